"""Several servers with the same files. One that fails is asked last from then on."""

from collections.abc import Callable, Sequence
from functools import partial

from adaweather.errors import UnavailableError
from workers.formats import remote
from workers.sources.feeds.feed import Result, in_parallel


class Mirrors:
    def __init__(self, roots: Sequence[str]) -> None:
        self._roots, self._in_use = list(roots), list(roots)

    def call_roll(self, path: str) -> list[str]:
        """Sets aside those that cannot say whether they have a file, and says why. Raises if none is left."""
        faults = dict(zip(self._roots, in_parallel(partial(_fault, path), self._roots), strict=True))
        if all(faults.values()):
            raise UnavailableError(faults[self._roots[0]])
        self._in_use = [root for root, fault in faults.items() if not fault]
        return [f"Another mirror is used. {fault}" for fault in faults.values() if fault]

    def has(self, path: str) -> bool:
        return self.first(lambda root: remote.head(remote.join(root, path))) is not None

    def first(self, fetch: Callable[[str], Result | None]) -> Result | None:
        """The result from the first root that has one. None if all say that they have none, or some are too busy."""
        failures, is_absent = [], False
        for root in self._in_use:
            try:
                if (result := fetch(root)) is not None:
                    return result
                is_absent = True
            except UnavailableError as error:
                failures.append(error)
                self._in_use = [*(other for other in self._in_use if other != root), root]
        if failures and not (is_absent and all(isinstance(error, remote.RateLimitError) for error in failures)):
            raise failures[0]
        return None


def _fault(path: str, root: str) -> str | None:
    try:
        remote.head(remote.join(root, path))
    except UnavailableError as error:
        return str(error)
    return None
