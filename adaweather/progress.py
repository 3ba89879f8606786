"""How long work tells its caller how far it has come."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

Report = Callable[[int, int], None]
"""Takes (done, total)."""
Progress = Callable[[str], AbstractContextManager[Report]]
"""Takes the name of a stage."""


def ignore(_done: int, _total: int) -> None:
    """The report that goes nowhere."""


@contextmanager
def silent(_: str) -> Iterator[Report]:
    yield ignore
