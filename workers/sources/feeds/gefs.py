"""NOAA's Global Ensemble Forecast System, which has a file for each member and lead."""

import re
from collections.abc import Collection
from datetime import UTC, datetime
from typing import ClassVar

from workers.sources.feeds.indexed import File, IndexedFeed, Spans

_LAST_QUARTER_DEGREE_LEAD = 240


class Gefs(IndexedFeed):
    title = "NOAA GEFS"
    licence = "US government open data"
    credit = "NOAA Global Ensemble Forecast System (GEFS), modified"
    addresses = (
        "https://noaa-gefs-pds.s3.amazonaws.com",
        "https://storage.googleapis.com/gfs-ensemble-forecast-system",
    )
    first_run = datetime(2020, 9, 23, tzinfo=UTC)
    members = 31
    message_bytes = 440_000
    parameters: ClassVar = {"air_temperature": "TMP", "dew_point_temperature": "DPT"}

    def _steps(self, time: datetime) -> Collection[int]:
        return {*range(0, 241, 3), *range(246, (384 if time.hour else 840) + 1, 6)}

    def _files(self, time: datetime, lead: int) -> list[File]:
        folder, grid = ("sp25", "s.0p25") if lead <= _LAST_QUARTER_DEGREE_LEAD else ("ap5", "a.0p50")
        paths = (
            f"gefs.{time:%Y%m%d/%H}/atmos/pgrb2{folder}/ge{'p' if member else 'c'}{member:02}.t{time:%H}z."
            f"pgrb2{grid}.f{lead:03}"
            for member in range(self.members)
        )
        return [File(path, f"{path}.idx") for path in paths]

    def _spans(self, index: str, file: File) -> Spans:
        rows = [line.split(":") for line in index.split("\n") if line.strip()]
        offsets = [int(row[1]) for row in rows]
        starts = [int(row[1]) for row in rows if row[3:5] == [self._parameter, "2 m above ground"]]
        member = int(re.findall(r"/ge[cp](\d\d)\.", file.data)[0])
        return {member: (starts[0], min((offset for offset in offsets if offset > starts[0]), default=None))}
