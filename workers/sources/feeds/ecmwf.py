"""ECMWF's open data: the IFS and AIFS ensembles."""

import json
from collections.abc import Collection
from datetime import UTC, datetime
from typing import ClassVar

from workers.sources.feeds.indexed import File, IndexedFeed, Spans

_QUARTER_DEGREE = datetime(2024, 2, 1, tzinfo=UTC)
_MODEL_IN_PATH = datetime(2024, 2, 29, tzinfo=UTC)
_CONTROL_MOVED = datetime(2026, 5, 12, 6, tzinfo=UTC)
"""Since cycle 50r1 the single forecast is the control, and the ensemble's file has none."""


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
    parameters: ClassVar = {"air_temperature": "2t", "dew_point_temperature": "2d"}

    def _spans(self, index: str, file: File) -> Spans:
        wanted = f'"{self._parameter}"'
        lines = index.strip().splitlines()
        json.loads(lines[-1])  # fails if the index was cut short
        rows = (json.loads(line) for line in lines if wanted in line)
        return {
            int(row.get("number", 0)): (row["_offset"], row["_offset"] + row["_length"])
            for row in rows
            if (row["param"], row["levtype"]) == (self._parameter, "sfc") and row["type"] in ("pf", "cf", "fc")
        }


class IfsEns(_OpenData):
    title = "ECMWF IFS ENS"
    first_run = datetime(2023, 1, 18, tzinfo=UTC)

    def _steps(self, time: datetime) -> Collection[int]:
        return {*range(0, 145, 3), *(range(150, 361, 6) if time.hour in (0, 12) else ())}

    def _files(self, time: datetime, lead: int) -> list[File]:
        folder = "ifs/0p25" if time >= _MODEL_IN_PATH else "0p25" if time >= _QUARTER_DEGREE else "0p4-beta"
        control = [_file(time, lead, folder, "oper", "fc")] if time >= _CONTROL_MOVED else []
        return [_file(time, lead, folder, "enfo", "ef"), *control]


class AifsEns(_OpenData):
    title = "ECMWF AIFS ENS"
    first_run = datetime(2025, 7, 2, tzinfo=UTC)

    def _steps(self, time: datetime) -> Collection[int]:
        return range(0, 361, 6)

    def _files(self, time: datetime, lead: int) -> list[File]:
        return [_file(time, lead, "aifs-ens/0p25", "enfo", kind) for kind in ("pf", "cf")]


def _file(time: datetime, lead: int, folder: str, stream: str, kind: str) -> File:
    stem = f"{time:%Y%m%d/%H}z/{folder}/{stream}/{time:%Y%m%d%H}0000-{lead}h-{stream}-{kind}"
    return File(f"{stem}.grib2", f"{stem}.index")
