import weakref

import numpy as np

from adaweather.store.arrays import ArrayStore
from adaweather.store.groups import NewGroup
from adaweather.store.objects import open_objects
from adaweather.times import now
from app.api.reading.caching import Cache
from tests.providers.clock import SetClock


def test_a_live_service_holds_a_day_of_answers_however_large_its_budget(monkeypatch):
    clock, cache, made = SetClock(monkeypatch), Cache(2**30), []
    for hour in range(100):
        made.append(weakref.ref(cache.get(hour, lambda: np.zeros(1))))
        clock.skip(1)
    assert [each() is not None for each in made] == [False] * 76 + [True] * 24


def test_the_array_store_lets_go_of_what_it_read_a_day_ago(monkeypatch, tmp_path):
    clock, arrays = SetClock(monkeypatch), ArrayStore(open_objects(str(tmp_path)))
    for path in ("old.zarr", "new.zarr"):
        arrays.write(
            NewGroup(path, ((now(), (0,)),), 1, 1, 1), {"observation": np.ones((1, 1), np.float32)}, {"units": "K"}
        )
    old = weakref.ref(arrays.group("old.zarr").layouts["observation"])
    clock.skip(23)
    assert arrays.group("old.zarr").layouts["observation"] is old()
    clock.skip(2)
    arrays.group("new.zarr")
    assert old() is None
