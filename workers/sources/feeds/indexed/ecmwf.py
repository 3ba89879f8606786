"""ECMWF's open data: the IFS and AIFS ensembles."""

import json
import re
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import ClassVar

from workers.sources.feeds.indexed.feed import IndexedFeed
from workers.sources.feeds.indexed.messages import File, Spans
from workers.sources.feeds.indexed.parameters import FeedParameter

_QUARTER_DEGREE = datetime(2024, 2, 1, tzinfo=UTC)
_MODEL_IN_PATH = datetime(2024, 2, 28, 6, tzinfo=UTC)
_CONTROL_MOVED = datetime(2026, 5, 12, 6, tzinfo=UTC)
"""Since cycle 50r1 the single forecast is the control, and the ensemble's file has none."""
_CYCLE_49R1 = datetime(2024, 11, 13, tzinfo=UTC)
"""The gusts begin here. When the extremes of temperature begin is not known, and they are taken to have come along."""
_LAST_SHORT_STEP = 144
"""The steps of IFS are 3 h apart up to here, and 6 h apart after."""


def _step_before(step: int) -> int:
    return step - 3 if step <= _LAST_SHORT_STEP else step - 6


class _OpenData(IndexedFeed):
    licence = "CC-BY-4.0"
    credit = "Based on data and products of the European Centre for Medium-Range Weather Forecasts (ECMWF), modified"
    addresses = (
        "https://ecmwf-forecasts.s3.eu-central-1.amazonaws.com",
        "https://storage.googleapis.com/ecmwf-open-data",
        "https://data.ecmwf.int/forecasts",
    )
    members = 51
    message_bytes = 690_000  # with its share of the index
    parameters: ClassVar = {
        "temperature": FeedParameter(("2t",)),
        "dew_point": FeedParameter(("2d",)),
        "cloud_cover": FeedParameter(("tcc",)),
        "eastward_wind": FeedParameter(("10u",)),
        "northward_wind": FeedParameter(("10v",)),
        "pressure": FeedParameter(("msl",)),
        "precipitation": FeedParameter(("tp",), first_step=3, period_from=lambda _: 0),
    }

    def _spans(self, index: str, file: File) -> Spans:
        wanted = {label: name for name in file.names for label in self.parameters[name].names}
        lines = index.strip().splitlines()
        # An index has thousands of lines, so only those that mention a wanted parameter are decoded.
        mentions = re.compile("|".join(f'"{label}"' for label in wanted)).search
        json.loads(lines[-1])  # fails if the index was cut short
        return {
            (wanted[row["param"]], int(row.get("number", 0))): (row["_offset"], row["_offset"] + row["_length"])
            for row in map(json.loads, filter(mentions, lines))
            if row["param"] in wanted and row["levtype"] == "sfc" and row["type"] in ("pf", "cf", "fc")
        }


class IfsEns(_OpenData):
    title = "ECMWF IFS ENS"
    first_run = datetime(2023, 1, 18, tzinfo=UTC)
    parameters: ClassVar = _OpenData.parameters | {
        "dew_point": FeedParameter(("2d",), since=datetime(2024, 3, 5, 6, tzinfo=UTC)),
        "wind_gust": FeedParameter(("10fg", "10fg3"), since=_CYCLE_49R1, first_step=3),
        "cloud_cover": FeedParameter(("tcc",), since=datetime(2025, 11, 20, 12, tzinfo=UTC)),
        "minimum_temperature": FeedParameter(("mn2t3", "mn2t6"), _CYCLE_49R1, first_step=3, period_from=_step_before),
        "maximum_temperature": FeedParameter(("mx2t3", "mx2t6"), _CYCLE_49R1, first_step=3, period_from=_step_before),
    }

    def _steps(self, time: datetime) -> Sequence[int]:
        last = 360 if time.hour in (0, 12) else _LAST_SHORT_STEP
        return [*range(0, _LAST_SHORT_STEP, 3), *range(_LAST_SHORT_STEP, last + 1, 6)]

    def _files(self, time: datetime, step: int, names: frozenset[str]) -> list[File]:
        folder = _ifs_folder(time)
        control = [_file(time, step, names, folder, "oper", "fc")] if time >= _CONTROL_MOVED else []
        return [_file(time, step, names, folder, "enfo", "ef"), *control]


class AifsEns(_OpenData):
    title = "ECMWF AIFS ENS"
    first_run = datetime(2025, 7, 2, tzinfo=UTC)

    def _steps(self, time: datetime) -> Sequence[int]:
        return range(0, 361, 6)

    def _files(self, time: datetime, step: int, names: frozenset[str]) -> list[File]:
        return [_file(time, step, names, "aifs-ens/0p25", "enfo", kind) for kind in ("pf", "cf")]


def _ifs_folder(time: datetime) -> str:
    if time >= _MODEL_IN_PATH:
        return "ifs/0p25"
    return "0p25" if time >= _QUARTER_DEGREE else "0p4-beta"


def _file(time: datetime, step: int, names: frozenset[str], folder: str, stream: str, kind: str) -> File:
    stem = f"{time:%Y%m%d/%H}z/{folder}/{stream}/{time:%Y%m%d%H}0000-{step}h-{stream}-{kind}"
    return File(f"{stem}.grib2", f"{stem}.index", names)
