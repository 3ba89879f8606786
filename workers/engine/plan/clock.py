"""The time by which the planner goes: the wall's in the service, and a logical one in a replay."""

from dataclasses import dataclass
from datetime import datetime, timedelta

PATIENCE = timedelta(minutes=5)


@dataclass(frozen=True)
class Clock:
    now: datetime
    replaying: bool = False
    """Every run is then history, issued as of its init time."""
    horizon: datetime | None = None
    """Events after this logical time wait."""
    patient: bool = True
    """Whether provisional revisions are given time to be completed."""

    def is_live(self, last_valid_time: datetime) -> bool:
        """Whether a run that ends then is issued as of now."""
        return not self.replaying and self.now < last_valid_time

    def holds(self, issued_at: datetime) -> bool:
        """Whether the scoring of a provisional revision waits."""
        return self.patient and not self.replaying and self.now < issued_at + PATIENCE
