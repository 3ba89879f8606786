"""Which columns hold a variable, and what their cells amount to."""
