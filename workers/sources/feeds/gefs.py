"""NOAA's Global Ensemble Forecast System, which has a file for each member and lead."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import ClassVar

from workers.product import Product
from workers.sources.feeds.indexed import IndexedFeed
from workers.sources.feeds.messages import File, Spans
from workers.sources.feeds.parameters import FeedParameter
from workers.sources.requests import with_defaults

_LAST_QUARTER_DEGREE_STEP = 240
_IN_SECOND_FILE = {"dew_point", "wind_gust"}
"""At half a degree."""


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
        "cloud_cover": FeedParameter(("TCDC:entire atmosphere",), first_step=3),
        "eastward_wind": FeedParameter(("UGRD:10 m above ground",)),
        "northward_wind": FeedParameter(("VGRD:10 m above ground",)),
        "wind_gust": FeedParameter(("GUST:surface",)),
        "pressure": FeedParameter(("PRMSL:mean sea level",)),
        "precipitation": FeedParameter(("APCP:surface",), first_step=3, total_from=lambda step: (step - 1) // 6 * 6),
    }

    def __init__(self, product: Product, name: str, paths: Sequence[str]) -> None:
        super().__init__(product, name, paths)
        if cloud := self._requests.get("cloud_cover"):
            # Its mean over the last 3 or 6 h is all that there is.
            self._requests["cloud_cover"] = with_defaults(cloud, statistic="point")

    def _steps(self, time: datetime) -> Sequence[int]:
        return [*range(0, 241, 3), *range(246, (384 if time.hour else 840) + 1, 6)]

    def _files(self, time: datetime, step: int, names: frozenset[str]) -> list[File]:
        kinds = {("ap5", "a.0p50"): names - _IN_SECOND_FILE, ("bp5", "b.0p50"): names & _IN_SECOND_FILE}
        return [
            File(path := f"gefs.{time:%Y%m%d/%H}/atmos/pgrb2{folder}/{stem}.pgrb2{grid}.f{step:03}", f"{path}.idx", own)
            for (folder, grid), own in (
                kinds if step > _LAST_QUARTER_DEGREE_STEP else {("sp25", "s.0p25"): names}
            ).items()
            if own
            for stem in (f"ge{'p' if member else 'c'}{member:02}.t{time:%H}z" for member in range(self.members))
        ]

    def _spans(self, index: str, file: File) -> Spans:
        rows = [line.split(":") for line in index.split("\n") if line.strip()]
        offsets = [int(row[1]) for row in rows]
        starts = {":".join(row[3:5]): int(row[1]) for row in reversed(rows)}
        member = int(re.findall(r"/ge[cp](\d\d)\.", file.data)[0])
        return {
            (name, member): (start, min((offset for offset in offsets if offset > start), default=None))
            for name in file.names
            if (start := starts.get(self.parameters[name].names[0])) is not None
        }
