"""What all feeds have in common: a description, a calendar, and the way they own up to gaps."""

from abc import abstractmethod
from collections import Counter, defaultdict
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
_SAMPLE_TRIES = 3
"""A sample looks for a variable at so many leads. An empty one must not have the whole run downloaded."""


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
        self._product = product
        self._name = name
        self._requests = requests_of(product, name)
        self._forget()

    def __getstate__(self) -> dict[str, Any]:
        """Leaves out the caches, which are large and of no use to another process."""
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
        since = since or horizon
        offered = self._offered(since, end)
        # Silence means something only if the whole of its patience, up to the present, was looked through.
        is_telling = self.patience is not None and until is None and since <= horizon
        if is_telling and max(offered, default=horizon) <= horizon:
            self.problems.append(
                f"{remote.redact(self.addresses[0])} has nothing for this product after "
                f"{format_time(max(offered, default=since))}. Check the address and the provider's notices."
            )
        return dict(sorted(offered.items()))

    def read(self, times: Sequence[datetime], cells: slice | None = None) -> Iterator[Fields]:
        """Raises if the whole provider is down, so that a replay stops and does not blend history without it."""
        fields = (each for time in sorted(set(times)) for each in self._try(time, self._leads(time), cells))
        return gathered(fields, is_whole=cells is None)

    def sample(self, time: datetime) -> Iterator[Fields]:
        """Reads one lead at a time, and only those that should have a variable which has not come yet."""
        seen: set[str] = set()
        tries: Counter[str] = Counter()
        for lead in self._leads(time):
            awaited = [name for name in self._variables_at(time, lead) - seen if tries[name] < _SAMPLE_TRIES]
            if not awaited:
                continue
            tries.update(awaited)
            problems_before = len(self.problems)
            all_fields = list(self._try(time, [lead], None))
            seen.update(fields.variable for fields in all_fields)
            yield from all_fields
            if len(self.problems) > problems_before:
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
    def _variables_at(self, time: datetime, lead: int) -> set[str]:
        """The product's variables that it should have at a lead."""

    @abstractmethod
    def _require_answer(self, time: datetime) -> None:
        """Raises unless the provider answers at all."""

    def _leads(self, time: datetime) -> Sequence[int]:
        """The leads of a run that can serve the product."""
        if self.is_truth:
            return (0,)
        settings = self._product.settings
        if not settings.max_age_of(self._name):
            return settings.expected_leads(self._name, time) if time.hour in settings.cycles else ()
        has_cycle = time.hour in (settings.experts[self._name].cycles or range(24))
        return settings.useful_leads(self._name, time.hour) if has_cycle else ()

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
            expert = settings.experts[self._name].model_copy(update={"max_age": timedelta(0)})
            narrow = {"leads": tuple(leads), "cycles": (time.hour,), "experts": {self._name: expert}}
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
        """`members` says how many of each variable were found at each lead, out of `size`."""
        variables_by_gaps: dict[str, list[str]] = defaultdict(list)
        for name, by_lead in members.items():
            if gaps := _short_leads(by_lead, size):
                variables_by_gaps["no values" if self.is_truth else gaps].append(name)
        subject = format_time(time) if self.is_truth else f"The run of {format_time(time)}"
        sentences = []
        for gaps, names in variables_by_gaps.items():
            which = f" for {listing(names)}" if len(names) < len(members) else ""
            sentences.append(f"{subject} has {gaps}{which}.")
        return sentences


def _short_leads(members: Mapping[int, int], size: int) -> str:
    """Words such as "3 of its 51 members at 12, 24 h". Empty if no lead is short of members."""
    leads_by_count: dict[int, list[int]] = defaultdict(list)
    for lead, count in members.items():
        if count < size:
            leads_by_count[count].append(lead)
    return ", and ".join(
        f"{count or 'none'} of its {size} members at {_hours(leads)}" for count, leads in sorted(leads_by_count.items())
    )


def in_parallel(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Makes requests side by side. The first failure calls off those that have not begun."""
    if len(items) < 2:
        return list(map(function, items))
    with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
        return list(pool.map(function, items))


def _hours(leads: Iterable[int]) -> str:
    return f"{', '.join(map(str, leads))} h"
