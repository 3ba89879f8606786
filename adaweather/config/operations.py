"""Settings of the workers and of housekeeping."""

from datetime import timedelta
from typing import Literal

from pydantic import Field, PositiveInt

from adaweather.config.base import Duration, Section

Device = Literal["auto", "cpu", "cuda"]


class WorkerSettings(Section):
    threads: PositiveInt | None = None
    """Tiles computed at once. By default, one for each core."""
    dask: str | None = None
    """The address of a Dask scheduler, whose workers then compute the tiles."""
    device: Device | None = None
    """Run VT-MOS and the network in PyTorch on this device. Unset, VT-MOS runs in Numba."""
    lease: Duration = Field(default=timedelta(seconds=30), ge=timedelta(seconds=1))
    """How long a silent worker keeps its job."""
    attempts: PositiveInt = 5
    """How often a job may fail before it is set aside."""


class RetentionSettings(Section):
    corrections: Duration = timedelta(days=200)
    """How long after its valid time an observation can still be learned or corrected."""
