"""What is asked of a file, and the one form in which every format answers."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta

import numpy as np

from adaweather.config.reading import FileOptions, Holds
from adaweather.config.source import TRUTH
from adaweather.config.tables import TableOptions
from adaweather.errors import AdaWeatherError, InputError
from adaweather.variable import Statistic, Variable
from workers.formats.geometry import Geometry, Window
from workers.product import Product

Member = int | float | str | None
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
HOUR = 3600


class UnreadableError(InputError):
    """The system would not give the file, which another process may hold locked."""


@dataclass(frozen=True)
class ReadRequest:
    variable: Variable = field(default_factory=Variable)
    options: FileOptions = field(default_factory=FileOptions)
    role: str | None = None
    """An expert's name, `TRUTH`, or None for whatever the file has."""
    table: TableOptions = field(default_factory=TableOptions)
    hours: frozenset[int] | None = None
    """The hours of the day at which the product's forecasts are valid."""
    siblings: tuple[Variable, ...] = ()
    """The product's other variables, whose fields are not this one's."""

    @classmethod
    def of(cls, product: Product, name: str) -> "ReadRequest":
        settings = product.settings
        source = settings.sources[name]
        hours = frozenset((cycle + lead) % 24 for cycle in settings.cycles for lead in settings.leads)
        return cls(settings.variable, source.read, name, source.table, hours)

    @property
    def is_truth(self) -> bool:
        return self.role == TRUTH


@dataclass(frozen=True, eq=False)
class Block:
    """One variable on one geometry. Each slot is one valid time of one run, with the same members."""

    name: str
    units: str
    geometry: Geometry
    valid_times: np.ndarray
    """Seconds since 1970, for each slot."""
    leads: np.ndarray | None
    """Seconds. None for observations, and where the file does not say when its run started."""
    members: tuple[Member, ...]
    """Their labels, None for a lone one without, or the levels of quantiles from 0 to 1."""
    load: Callable[[np.ndarray, Window], np.ndarray]
    """The `(slot, member, point)` values of these slots in a window, unpacked, with NaN where missing."""
    holds: Holds = "values"
    statistic: Statistic | None = None
    periods: np.ndarray | None = None
    """The seconds over which each slot's statistic is taken."""
    labelled: bool = True
    """False where members are known only by their position in this file."""
    preliminary: np.ndarray | None = None
    """The slots that a final analysis outranks."""
    heights: Callable[[np.ndarray, Window], np.ndarray] | None = None
    """Like `load`, for the height of the ground in metres."""
    grid_relative: bool = False
    """True for a wind component along the grid's own x or y axis, which need not point east or north."""
    standard_name: str | None = None
    long_name: str = ""
    subject: str = ""
    """What a table says that it holds. Its rows or its parts may hold several variables under one `name`."""
    height: float | None = None
    """The metres above the ground that a file of one variable states."""
    in_archive: bool = False
    is_whole_file: bool = False
    """True where the file holds one variable, in arrays that are named for their source and not for the quantity."""
    notes: tuple[str, ...] = ()

    @property
    def starts(self) -> np.ndarray:
        """For each slot, the init time of a forecast or the valid time of an observation."""
        return self.valid_times if self.leads is None else self.valid_times - self.leads


def held(values: np.ndarray) -> Callable[[np.ndarray, Window], np.ndarray]:
    """A block's `load` for `(slot, member, station)` values in memory."""
    return lambda slots, window: np.concatenate([values[slots, :, side] for (side,) in window], axis=-1)


def to_time(seconds: int) -> datetime:
    return EPOCH + timedelta(seconds=int(seconds))


def to_seconds(time: datetime) -> int:
    return round((time - EPOCH).total_seconds())


@contextmanager
def refusing_damage() -> Iterator[None]:
    """Decoders answer a damaged file with every kind of exception. All become one that a user can act on."""
    try:
        yield
    except AdaWeatherError:
        raise
    except (FileNotFoundError, PermissionError) as error:
        raise UnreadableError(f"It cannot be opened: {error.strerror or 'not found'}. Check the path.") from error
    except Exception as error:
        cause = str(getattr(error, "strerror", None) or error).partition("\n")[0][:200] or type(error).__name__
        kind = UnreadableError if isinstance(error, OSError) else InputError
        raise kind(f"It is damaged or not yet fully written ({cause}). Write or fetch it again.") from error
