"""Most readers' tests go through many spellings of one feature. `make test` runs a few, and `make test-all` all."""

import pytest

_COUNTS = pytest.StashKey()


def pytest_itemcollected(item):
    """In a module that sets `QUICK_CASES`, only so many cases of each parametrized test are quick."""
    quick_cases = getattr(getattr(item, "module", None), "QUICK_CASES", None)
    if quick_cases is None or not hasattr(item, "callspec"):
        return
    counts = item.parent.stash.setdefault(_COUNTS, {})
    counts[item.originalname] = counts.get(item.originalname, 0) + 1
    if counts[item.originalname] > quick_cases:
        item.add_marker(pytest.mark.long)
