"""The store: a database that says what exists, and Zarr arrays that it points to.

Arrays and state are written first, under new names. One transaction then makes them visible, so a crash
leaves at worst an orphan. Most modules here are functions over a connection, by table.
"""

from adaweather.config.settings import StoreSettings
from adaweather.store.arrays import ArraysInMemory, ArrayStore
from adaweather.store.database import IN_MEMORY, Database
from adaweather.store.objects import open_objects


class Store:
    def __init__(self, settings: StoreSettings) -> None:
        """Touches nothing yet. Use `open_store` unless the database may be down or absent."""
        self.settings = settings
        self.database = Database(settings.database)
        self.objects = open_objects(settings.arrays)
        self.arrays = ArrayStore(self.objects)


def open_store(settings: StoreSettings) -> Store:
    """Open a store, creating it if it is new. One of another format version is refused."""
    store = Store(settings)
    store.database.prepare()
    return store


def open_scratch_store(location: str, *, shared: bool) -> Store:
    """A store in memory, with its objects at `location`. If other machines share it, its arrays lie there too."""
    store = open_store(StoreSettings(database=IN_MEMORY, arrays=location))
    if not shared:
        store.arrays = ArraysInMemory(store.objects)
    return store
