"""NetCDF files and Zarr stores, read by the CF conventions and the habits of those who write them."""

from workers.formats.cf.blocks import read_blocks

__all__ = ["read_blocks"]
