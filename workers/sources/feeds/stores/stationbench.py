"""StationBench: hourly readings of the world's stations, from Meteostat."""

from collections.abc import Sequence
from datetime import datetime

from workers.formats.block import HOUR, Block, ReadRequest, to_seconds
from workers.formats.cf.container import Container
from workers.sources.feeds.stores.feed import StoreFeed
from workers.sources.feeds.stores.slots import in_spans

_HOURS_IN_A_CHUNK = 4380


class StationBench(StoreFeed):
    title = "StationBench observations of 2018 to 2024"
    is_truth = True
    patience = None
    licence = "CC-BY-NC-4.0"
    credit = "Meteostat and its data providers, through Jua's StationBench"
    addresses = ("https://opendata.jua.sh/stationbench/meteostat_benchmark.zarr",)

    def _blocks(self, file: Container, request: ReadRequest) -> list[Block]:
        return [in_spans(block, _HOURS_IN_A_CHUNK) for block in super()._blocks(file, request)]

    def download_bytes(self, times: Sequence[datetime]) -> int:
        if not times:
            return 0
        block = self._stores_of(times[0])[0].first
        chunks = {(to_seconds(time) - block.valid_times[0]) // (HOUR * _HOURS_IN_A_CHUNK) for time in times}
        return round(len(chunks) * _HOURS_IN_A_CHUNK * block.geometry.size * self.chunks.value_bytes)
