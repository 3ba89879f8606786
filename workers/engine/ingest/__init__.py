"""Takes what sources offer into the store: first the arrays, then one transaction for the catalogue."""
