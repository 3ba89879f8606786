"""Reads the store for the routes and for `export`. It knows nothing of HTTP."""
