"""The time by which the planner goes: the wall's in the service, and a logical one in a replay."""

from dataclasses import dataclass
from datetime import datetime, timedelta

PATIENCE = timedelta(minutes=5)
"""How long the scoring of a provisional revision is deferred. It is a round guess at how long a person or a script
takes to hand over the next expert's history."""


@dataclass(frozen=True)
class Clock:
    now: datetime
    replaying: bool = False
    """In a replay every run is history, and is issued as of its init time."""
    horizon: datetime | None = None
    """Events after this logical time are left for a later plan."""
    patient: bool = True
    """Whether provisional revisions are given time to be completed."""

    def is_live(self, last_valid_time: datetime) -> bool:
        """Whether a run that ends at this time is issued as of now."""
        return not self.replaying and self.now < last_valid_time

    def defers(self, issued_at: datetime) -> bool:
        """Whether the scoring of a provisional revision that was issued at this time must still wait."""
        return self.patient and not self.replaying and self.now < issued_at + PATIENCE
