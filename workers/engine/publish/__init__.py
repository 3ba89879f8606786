"""Makes what was computed visible, in one transaction for each batch."""
