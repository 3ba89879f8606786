"""Settings of the workers and of housekeeping."""

from datetime import timedelta
from typing import Annotated, Literal

from pydantic import Field, PositiveInt

from adaweather.sections import Duration, Location, Section

Device = Literal["auto", "cpu", "cuda"]


class WorkerSettings(Section):
    threads: PositiveInt | None = None
    """Tiles computed at once. By default, one for each core."""
    dask: str | None = None
    """The address of a Dask scheduler, whose workers then compute the tiles."""
    device: Device | None = None
    """Where PyTorch runs VT-MOS and the network. Unset, or `auto` with no GPU, VT-MOS runs in Numba."""
    lease: Duration = Field(default=timedelta(seconds=30), ge=timedelta(seconds=1))
    """How long a silent worker keeps its job."""
    attempts: PositiveInt = 5
    """How often a job may fail before it is set aside."""
    heartbeat: Location | None = None
    """A file that the worker touches while it lives, for a container's health check."""


class RetentionSettings(Section):
    corrections: Duration = timedelta(days=200)
    """How long after its valid time an observation can still be learned or corrected."""
    members: Duration | None = None
    """How long the experts' members are kept, which training reads. At most as long as `runs`."""
    runs: Duration | None = None
    """How long issued runs and their scores by cell are kept. At most as long as `history`."""
    history: Duration | None = None
    """How long truth, the ledger and the scores of single runs are kept. Older scores stay, summed by month."""
    refreshes: Duration | None = None
    """How long a scored refresh is kept, unless it is its run's last revision. By default, with its run."""
    compact: bool = False
    """Whether `prune` joins small groups of arrays, and rewrites those that have mostly expired."""
    every: Annotated[Duration, Field(ge=timedelta(minutes=10))] | None = None
    """How often the service prunes. If set, `replay` prunes too as it goes. By default the service does so daily."""
    uploads: Duration = timedelta(days=30)
    """How long an upload's job is remembered, and the file of one that failed."""
    orphans: Duration = Field(default=timedelta(days=1), ge=timedelta(hours=1))
    """How long unpublished arrays are spared, since their writer may still be at work."""
