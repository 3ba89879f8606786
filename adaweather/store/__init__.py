"""The store: a database that says what exists, and Zarr arrays that it points to.

Arrays and state are written first, under new names. One transaction then makes them visible, so a crash
leaves at worst an orphan. The modules of this package are functions over a connection, by table.
"""

from functools import cache

from adaweather.config.settings import StoreSettings
from adaweather.store.arrays import ArrayStore
from adaweather.store.database import Database
from adaweather.store.objects import open_objects


class Store:
    def __init__(self, settings: StoreSettings) -> None:
        """Touches nothing yet. Use `open_store` unless the database may be down or absent."""
        self.settings = settings
        self.database = Database(settings.database)
        self.objects = open_objects(settings.arrays)
        self.arrays = ArrayStore(self.objects)

    def __reduce__(self) -> tuple[object, tuple[StoreSettings]]:
        # A task sent to another process shares that process's connections.
        return _store_of_this_process, (self.settings,)


@cache
def _store_of_this_process(settings: StoreSettings) -> Store:
    return Store(settings)


def open_store(settings: StoreSettings) -> Store:
    """Open a store, creating it if it is new. One of another format version is refused."""
    store = Store(settings)
    store.database.prepare()
    return store
