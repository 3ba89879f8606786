"""Feeds that are Zarr stores."""
