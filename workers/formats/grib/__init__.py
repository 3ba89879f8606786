"""GRIB 1 and 2, through ecCodes."""

from workers.formats.grib.blocks import GROUNDS, file_blocks, message_blocks

__all__ = ["GROUNDS", "file_blocks", "message_blocks"]
