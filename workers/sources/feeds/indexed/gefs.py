"""NOAA's Global Ensemble Forecast System, which has a file for each member and lead."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import ClassVar

from workers.sources.feeds.indexed.feed import IndexedFeed
from workers.sources.feeds.indexed.messages import File, Spans
from workers.sources.feeds.indexed.parameters import FeedParameter

_LAST_QUARTER_DEGREE_STEP = 240
_IN_SECOND_FILE = {"dew_point", "wind_gust"}
"""At half a degree, these are in a second file of less common parameters."""


def bucket_start(step: int) -> int:
    """The totals and extremes of GEFS start afresh every 6 h, so that of 9 h spans 3 h, and that of 12 h spans 6 h."""
    return (step - 1) // 6 * 6


class Gefs(IndexedFeed):
    title = "NOAA GEFS"
    licence = "US government open data"
    credit = "NOAA Global Ensemble Forecast System (GEFS), modified"
    addresses = (
        "https://noaa-gefs-pds.s3.amazonaws.com",
        "https://storage.googleapis.com/gfs-ensemble-forecast-system",
    )
    first_run = datetime(2020, 9, 23, 12, tzinfo=UTC)
    members = 31
    message_bytes = 440_000
    parameters: ClassVar = {
        "temperature": FeedParameter(("TMP:2 m above ground",)),
        "dew_point": FeedParameter(("DPT:2 m above ground",)),
        "humidity": FeedParameter(("RH:2 m above ground",)),
        "cloud_cover": FeedParameter(("TCDC:entire atmosphere",), first_step=3, counts_as_instant=True),
        "eastward_wind": FeedParameter(("UGRD:10 m above ground",)),
        "northward_wind": FeedParameter(("VGRD:10 m above ground",)),
        "wind_gust": FeedParameter(("GUST:surface",)),
        "pressure": FeedParameter(("PRMSL:mean sea level",)),
        "precipitation": FeedParameter(("APCP:surface",), first_step=3, period_from=bucket_start),
        "minimum_temperature": FeedParameter(("TMIN:2 m above ground",), first_step=3, period_from=bucket_start),
        "maximum_temperature": FeedParameter(("TMAX:2 m above ground",), first_step=3, period_from=bucket_start),
    }

    def _steps(self, time: datetime) -> Sequence[int]:
        last = 840 if time.hour == 0 else 384
        return [*range(0, _LAST_QUARTER_DEGREE_STEP, 3), *range(_LAST_QUARTER_DEGREE_STEP, last + 1, 6)]

    def _files(self, time: datetime, step: int, names: frozenset[str]) -> list[File]:
        if step <= _LAST_QUARTER_DEGREE_STEP:
            return self._members_files(time, step, names, "pgrb2sp25", "pgrb2s.0p25")
        first = self._members_files(time, step, names - _IN_SECOND_FILE, "pgrb2ap5", "pgrb2a.0p50")
        second = self._members_files(time, step, names & _IN_SECOND_FILE, "pgrb2bp5", "pgrb2b.0p50")
        return first + second

    def _members_files(self, time: datetime, step: int, names: frozenset[str], folder: str, kind: str) -> list[File]:
        if not names:
            return []
        members = ["c00", *(f"p{number:02}" for number in range(1, self.members))]
        paths = (f"gefs.{time:%Y%m%d/%H}/atmos/{folder}/ge{member}.t{time:%H}z.{kind}.f{step:03}" for member in members)
        return [File(path, f"{path}.idx", names) for path in paths]

    def _spans(self, index: str, file: File) -> Spans:
        """A row reads `number:offset:date:parameter:level:...`, and its message ends where the next begins."""
        rows = [line.split(":") for line in index.split("\n") if line.strip()]
        offsets = [int(row[1]) for row in rows]
        # Of two rows for one parameter and level, the first counts.
        starts = {":".join(row[3:5]): int(row[1]) for row in reversed(rows)}
        member = int(re.findall(r"/ge[cp](\d\d)\.", file.data)[0])
        spans: Spans = {}
        for name in file.names:
            start = starts.get(self.parameters[name].names[0])
            if start is not None:
                end = min((offset for offset in offsets if offset > start), default=None)
                spans[name, member] = start, end
        return spans
