"""What the lines above a header say: of the sites, and of the columns."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import takewhile

from workers.formats.tables.headings.heading import Heading
from workers.formats.tables.layout.sheet import Site, stated
from workers.formats.tables.text.cells import tidy

_SITE_ROLES = ("station", "name", "latitude", "longitude", "elevation", "time_zone")
_POSITION = re.compile(
    r"\b(lat(?:itude)?|lon(?:g|gitude)?|elev(?:ation)?|altitude)\b\.?( ?\([^()]*\))?[ \t:=]+"
    r"([-+]?\d+(?:[.,]\d+)?(?:[°'\"][\d.'\" ]*)?(?: ?(?:[NSEW]|ft|m)\b)?)(?![\w.])",
    re.IGNORECASE,
)
_KEY_AND_VALUE = re.compile(r"\W*([^:=\t]+?) ?[:=\t][ \t]*([^\t]+)")
_LEGEND = re.compile(r"[#%* ]*(?:([^:=\t]+?) ?[:=][ \t]|([A-Z][A-Z\d_]+)[ \t])(.+)")


def read_sites(rows: Sequence[list[str]]) -> list[Site]:
    """The rows of a table of sites, or else the one site that keys and values describe."""
    rows = [cells for cells in map(_cells, rows) if any(cells)]
    for position, names in enumerate(rows[:-1]):
        roles = {heading.ranked_role[0] for heading in _headings(names) if heading.ranked_role}
        is_header = len(roles.intersection(_SITE_ROLES)) > 1 and not any(re.match(r"[-+]?\d", name) for name in names)
        has_units = not _could_be_site(rows[position + 1])
        below = list(takewhile(_could_be_site, rows[position + 1 + has_units :])) if is_header else []
        if below and roles & {"latitude", "time_zone"}:
            return [_site(names, row) for row in below]
    site = dict(_pairs(rows))
    return [site] if site else []


def with_legends(headings: list[Heading], preamble: list[str], sites: list[Site]) -> list[Heading]:
    """From lines such as "T = temperature (°C)", and facts such as "Temperature Units"."""
    legends = {
        heading.text.casefold().removesuffix(" units"): cell for site in sites[:1] for heading, cell in site.items()
    }
    legends |= {(match[1] or match[2]).casefold(): match[3] for match in map(_LEGEND.fullmatch, preamble) if match}

    def legend(heading: Heading) -> str:
        found = legends.get(heading.text.lstrip("# ").casefold(), "")
        return found or stated(re.escape(heading.text) + " units?", preamble) or ""

    return [replace(heading, legend=legend(heading)) if heading.text else heading for heading in headings]


def _could_be_site(cells: list[str]) -> bool:
    return sum(map(bool, cells)) > 1 and any(re.match(r"[-+]?\d", cell) for cell in cells)


def _cells(row: list[str]) -> list[str]:
    """A table in a comment is set with spaces, whatever separates the readings."""
    if sum(bool(cell.strip()) for cell in row) == 1 and row[0].startswith("#"):
        row = re.split(r"\s{2,}", row[0].lstrip("# "))
    cells = [tidy(cell) for cell in row]
    return cells[1:] if cells[:1] == ["#"] else cells


def _headings(names: Sequence[str]) -> list[Heading]:
    return [Heading(index, name) for index, name in enumerate(names)]


def _site(names: list[str], cells: list[str]) -> Site:
    return {heading: cell.rstrip(":") for heading, cell in zip(_headings(names), cells, strict=False) if cell}


def _pairs(rows: list[list[str]]) -> Iterator[tuple[Heading, str]]:
    for cells in rows:
        line = "\t".join(filter(None, cells))
        for key, aside, value in _POSITION.findall(re.sub(r"(?<=\d)\t(?=\d+$)", ".", line)):
            yield Heading(0, key + aside + " (ft)" * value.endswith("ft")), re.sub(r" ?(ft|m)$", "", value)
        alternating = zip(cells[::2], cells[1::2], strict=False)
        for key, value in [*alternating, *_KEY_AND_VALUE.findall(line)[:1]]:
            if (Heading(0, key).ranked_role or ("",))[0] == "time_zone":
                yield Heading(0, key), value
