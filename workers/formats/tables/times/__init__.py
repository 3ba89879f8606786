"""When a row is valid."""
