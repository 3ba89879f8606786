"""GRIB 1 and 2, through ecCodes."""

from workers.formats.grib.blocks import GROUNDS, read_blocks
from workers.formats.grib.isolation import require_eccodes
from workers.formats.grib.message import read_messages

__all__ = ["GROUNDS", "read_blocks", "read_messages", "require_eccodes"]
