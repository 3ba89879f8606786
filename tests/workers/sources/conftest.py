from tests.workers.formats.sweeps import pytest_itemcollected  # noqa: F401
