"""The default method: VT-MOS over experts that are themselves learned online."""

from models.adaptive.method import Adaptive

__all__ = ["Adaptive"]
