"""A backtest's shares on a Dask cluster. Each stays on its worker from the first round to the last."""

import weakref
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar
from uuid import uuid4

import numpy as np

from adaweather.domain import tiles
from adaweather.errors import UnavailableError
from workers.evaluation.band import reopen
from workers.evaluation.crew import Crew
from workers.evaluation.feed import History
from workers.evaluation.share import Share
from workers.networks import load_network

if TYPE_CHECKING:
    from distributed import Client

T = TypeVar("T")
_WAIT_FOR_WORKERS_SECONDS = 60
_ROLL_CALL_SECONDS = 1


class WorkerLostError(UnavailableError):
    """What its tiles had learned is gone with it."""

    @classmethod
    def at(cls, address: str) -> "WorkerLostError":
        return cls(f"The Dask worker {address} was lost. Its log says why: it may have run out of memory.")


@dataclass
class _Seat:
    """A share on a worker. Dask would make it anew if that worker came back, which the count of jobs gives away."""

    address: str
    share: Share
    jobs_done: int = 0


class DaskCrew(Crew):
    """Jobs change their share in place, so they are pinned to its worker."""

    def __init__(self, client: "Client", openers: dict[str, Callable[[], Share]]) -> None:
        self._client, self._jobs_done, self._gatherer = client, 0, ThreadPoolExecutor(1)
        self._seats = {
            address: self._submit(address, partial(_sit, address, each)) for address, each in openers.items()
        }

    def ask(self, job: Callable[[Share], T]) -> list[T]:
        task = partial(_work, job, self._jobs_done)
        self._jobs_done += 1
        answers = [self._submit(address, task, seat) for address, seat in self._seats.items()]
        # A task that is pinned to a lost worker waits for ever.
        gathering = self._gatherer.submit(self._client.gather, answers)
        while not wait([gathering], _ROLL_CALL_SECONDS).done or gathering.exception():
            if lost := set(self._seats).difference(self._client.nthreads()):
                raise WorkerLostError.at(min(lost))
            if gathering.done():
                break
        return gathering.result()

    def dismiss(self) -> None:
        self._client.cancel(list(self._seats.values()))
        self._gatherer.shutdown(wait=False)

    def _submit(self, address: str, task: Callable[..., Any], *arguments: Any) -> Any:
        return self._client.submit(task, *arguments, key=f"backtest-{uuid4().hex}", workers=[address])


@contextmanager
def open_dask_crew(client: "Client", history: History, networks: Sequence[bytes], device: str | None) -> Iterator[Crew]:
    """The tiles are shared out evenly among the workers that are there."""
    try:
        client.wait_for_workers(1, timeout=_WAIT_FOR_WORKERS_SECONDS)
    except TimeoutError:
        raise UnavailableError("The Dask scheduler has no workers. Start some, or unset worker.dask.") from None
    threads, all_tiles = client.nthreads(), tiles(history.product.domain.size)
    addresses = sorted(threads)[: len(all_tiles)]
    parts = np.array_split(np.arange(len(all_tiles)), len(addresses))
    cells = [slice(all_tiles[part[0]].start, all_tiles[part[-1]].stop) for part in parts]
    openers: dict[str, Callable[[], Share]] = {
        address: partial(_open_share, history, own, networks, device, threads[address])
        for address, own in zip(addresses, cells, strict=True)
    }
    crew = DaskCrew(client, openers)
    try:
        yield crew
    finally:
        crew.dismiss()


def _open_share(history: History, cells: slice, files: Sequence[bytes], device: str | None, threads: int) -> Share:
    """A network sees the whole grid, so with one each share reads it all."""
    from distributed import get_worker

    networks = [load_network(file, history.product, device) for file in files]
    feed = reopen(history, slice(0, history.product.domain.size) if networks else cells)
    return Share(feed, cells, networks, threads, Path(get_worker().local_directory))


def _sit(address: str, open_share: Callable[[], Share]) -> _Seat:
    seat = _Seat(address, open_share())
    weakref.finalize(seat, seat.share.close)
    return seat


def _work(job: Callable[[Share], T], jobs_done: int, seat: _Seat) -> T:
    if seat.jobs_done != jobs_done:
        raise WorkerLostError.at(seat.address)
    seat.jobs_done += 1
    return job(seat.share)
