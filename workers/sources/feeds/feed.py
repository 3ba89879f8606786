"""What all feeds have in common: a description, a calendar, and the way they own up to gaps."""

from abc import abstractmethod
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import Any, ClassVar, TypeVar

from adaweather.errors import AdaWeatherError, InputError, UnavailableError
from adaweather.times import format_time, now
from workers.formats import remote
from workers.formats.names import listing
from workers.product import Product
from workers.sources.fitting.field_index import FieldIndex
from workers.sources.requests import requests_of
from workers.sources.source import Fields, FileBlocks, Source, gathered

Item = TypeVar("Item")
Result = TypeVar("Result")

_REQUESTS_AT_ONCE = 8


class Described(Source):
    """A source that `adaweather sources list` can present."""

    title: ClassVar[str]
    needs: ClassVar[str] = ""
    """What the user has to bring."""
    is_truth: ClassVar[bool] = False
    lacks: Sequence[str] = ()
    """The product's variables that it is known not to give. A store finds that out when it is first listed."""
    runs_arrive_together: ClassVar[bool] = False
    """Whether the runs of all its models come at once, as where each is fetched on one schedule."""


class Feed(Described):
    """A provider's data at an address. A time that is read with a problem is offered, and read, again."""

    is_local = False
    addresses: Sequence[str]
    has_mirrors: ClassVar[bool] = False
    patience: ClassVar[timedelta | None] = timedelta(days=2)
    """The age at which its newest data show that it has stopped. None for an archive, which never grows."""

    def __init__(self, product: Product, name: str, paths: Sequence[str]) -> None:
        """`paths` replace the feed's own addresses."""
        super().__init__()
        if not all(map(remote.is_remote, paths)):
            raise InputError("Its path must be an address. To read a copy on disk, keep path and remove feed.")
        if len(paths) > 1 and not self.has_mirrors:
            raise InputError("It has one address. Give only one in path.")
        self.addresses = list(paths or self.addresses)
        self._product, self._name, self._requests = product, name, requests_of(product, name)
        self._forget()

    def __getstate__(self) -> dict[str, Any]:
        """Without what it remembers, which is large and of no use to another process."""
        blank = object.__new__(type(self))
        blank._forget()
        return vars(self) | vars(blank)

    def available(self, since: datetime | None = None, until: datetime | None = None) -> dict[datetime, str]:
        """Without `since`, only what is recent: a provider's whole history is terabytes."""
        self.problems, self.notes = [], []
        end = min(until or now(), now())
        if since is None and self.patience is None:
            self.problems.append(f"{self.title} is an archive. Read it with `adaweather replay --from DATE`.")
            return {}
        horizon = end - (self.patience or timedelta(0))
        offered = self._offered(since or horizon, end)
        if self.patience and not until and (since or horizon) <= horizon and max(offered, default=horizon) <= horizon:
            self.problems.append(
                f"{remote.redact(self.addresses[0])} has nothing for this product after "
                f"{format_time(max(offered, default=since or horizon))}. Check the address and the provider's notices."
            )
        return dict(sorted(offered.items()))

    def read(self, times: Sequence[datetime], cells: slice | None = None) -> Iterator[Fields]:
        """Raises if the whole provider is down, so that a replay stops and does not blend history without it."""
        fields = (each for time in sorted(set(times)) for each in self._try(time, self._leads(time), cells))
        return gathered(fields, is_whole=cells is None)

    def sample(self, time: datetime) -> Iterator[Fields]:
        for lead in self._leads(time):
            problems = len(self.problems)
            yield from list(self._try(time, [lead], None))
            if len(self.problems) > problems:
                return

    def _try(self, time: datetime, leads: Sequence[int], cells: slice | None) -> Iterator[Fields]:
        try:
            yield from self._read(time, leads, cells)
        except AdaWeatherError as error:
            self.problems.append(f"{format_time(time)}: {error}")
            if isinstance(error, UnavailableError):
                self._require_answer(time)

    @abstractmethod
    def _forget(self) -> None:
        """Sets up empty caches."""

    @abstractmethod
    def _offered(self, since: datetime, until: datetime) -> dict[datetime, str]: ...

    @abstractmethod
    def _read(self, time: datetime, leads: Sequence[int], cells: slice | None) -> Iterator[Fields]: ...

    @abstractmethod
    def _require_answer(self, time: datetime) -> None:
        """Raises unless the provider answers at all."""

    def _leads(self, time: datetime) -> Sequence[int]:
        """Those of a run that can serve the product."""
        if self.is_truth:
            return (0,)
        settings = self._product.settings
        if not settings.max_age_of(self._name):
            return settings.expected_leads(self._name, time) if time.hour in settings.cycles else ()
        is_own = time.hour in (settings.experts[self._name].cycles or range(24))
        return settings.useful_leads(self._name, time.hour) if is_own else ()

    def _runs(self, since: datetime, until: datetime) -> list[datetime]:
        """The product's runs at the four usual cycles that this expert has a part in."""
        midnight = since.astimezone(UTC).replace(hour=0, minute=0, second=0, microsecond=0)
        times = (midnight + timedelta(hours=6 * step) for step in range(4 * ((until - midnight).days + 1)))
        return [time for time in times if since <= time <= until and self._is_wanted(time)]

    def _is_wanted(self, time: datetime) -> bool:
        return self.is_truth or (time >= (self._product.settings.start or time) and bool(self._leads(time)))

    def _fields(
        self, offers: Iterable[FileBlocks], time: datetime, leads: Sequence[int], cells: slice | None
    ) -> Iterator[Fields]:
        """The offers hold only what these leads of this run need, so nothing else is missed."""
        product, settings = self._product, self._product.settings
        if not self.is_truth:
            own = settings.experts[self._name].model_copy(update={"max_age": timedelta(0)})
            narrow = {"leads": tuple(leads), "cycles": (time.hour,), "experts": {self._name: own}}
            product = replace(product, settings=settings.model_copy(update=narrow))
        index = FieldIndex(product, self._requests, offers)
        self.problems += index.problems
        self.notes += index.notes
        return index.read([time], cells, self)

    def _note_unpublished(self, time: datetime, published: Collection[int]) -> None:
        settings = self._product.settings
        expected = settings.expected_leads(self._name, time) if time.hour in settings.cycles else ()
        lacking = [lead for lead in expected if lead not in published]
        note = (
            f"Its {time:%H} UTC runs have no lead of {_hours(lacking)}, so they wait until the deadline. "
            "Set this expert's leads or cycles to those that it has."
        )
        if lacking and note not in self.notes:
            self.notes.append(note)

    def _describe_gaps(self, time: datetime, members: Mapping[str, Mapping[int, int]], size: int) -> list[str]:
        """From how many members of each variable were found at each lead, out of `size`."""
        kinds: dict[str, list[str]] = defaultdict(list)
        for name, found in members.items():
            gaps = [
                f"{count or 'none'} of its {size} members at {_hours(lead for lead in found if found[lead] == count)}"
                for count in sorted({count for count in found.values() if count < size})
            ]
            if gaps:
                kinds["no values" if self.is_truth else ", and ".join(gaps)].append(name)
        subject = format_time(time) if self.is_truth else f"The run of {format_time(time)}"
        return [
            f"{subject} has {gaps}{f' for {listing(names)}' * (len(names) < len(members))}."
            for gaps, names in kinds.items()
        ]


def in_parallel(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """For requests. The first failure calls off those that have not begun."""
    if len(items) < 2:
        return list(map(function, items))
    with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
        return list(pool.map(function, items))


def _hours(leads: Iterable[int]) -> str:
    return f"{', '.join(map(str, leads))} h"
