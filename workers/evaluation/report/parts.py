"""What a page is made of. All text in these parts is plain, and the template escapes it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

Plot = dict[str, Any]
"""Plotly's `data` and `layout`."""


class Cell(NamedTuple):
    text: str
    style: str = ""
    """CSS classes."""
    note: str = ""
    colour: str = ""
    """Of a swatch before the text."""
    columns: int = 1


@dataclass(frozen=True)
class ReportTable:
    kind: ClassVar[str] = "table"
    title: str
    caption: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    wide: bool = True


@dataclass(frozen=True)
class Figure:
    """The reader chooses among `views`, if there are several."""

    kind: ClassVar[str] = "figure"
    title: str
    caption: str
    views: dict[str, Plot]
    wide: bool = False
    height: int = 370


@dataclass(frozen=True)
class ReportSection:
    anchor: str
    title: str
    introduction: str
    parts: Sequence[ReportTable | Figure]
