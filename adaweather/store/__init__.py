"""The store: a database that says what exists, and Zarr arrays that it points to.

Arrays are written first, under new names, and never change. One transaction then makes them visible, so a crash leaves
at worst an orphan. Most modules are plain functions over a connection, so that the caller decides what one transaction
holds. Read `addresses` first: it is how a row of the database points into the arrays.

The database:

    database         connections, transactions, and creating or upgrading the store
    schema           every table; the package `migrations` leads to it from each earlier format

The arrays, from the bottom up:

    objects          named bytes in a folder or a bucket
    zarr_format      how a chunk and a group's metadata are encoded and checked
    groups           how a new group is cut into files, and written tile by tile
    addresses        which rows of which groups hold the leads of a run
    arrays           reads by address, with caches
    forecast_arrays  reads quantiles and members, which are stored in another form than they are used in

The way of a run, with the tables that each module keeps:

    products         what each product is, and how far it has come (products)
    feeds            what each source has offered, and whether it keeps up (seen, feeds)
    inputs           the experts' forecasts and the truth that were taken in (inputs)
    held             inputs that are doubted, and held aside (held)
    runs             the revisions that were issued (revisions)
    ledger           for each lead of each run, which truth it has learned from (rounds)
    states           where the learned state lies (states)
    scores           the score sums of each run (scores)
    history          which periods the oldest scores are summed over

Beside it:

    jobs             the queue, and the leases of workers (jobs)
    registry         trained networks (networks)
    stations         the user's own stations, and their readings (stations, station_readings)
    deliveries       what alerts and publishing have sent (deliveries)
    keys             API keys (api_keys)
    references       every address in the database, for pruning, compaction and backup
    sizes            the room that the store takes (sizes)
    status           the summary that `adaweather status` and the metrics show
"""

from adaweather.config.settings import StoreSettings
from adaweather.store.arrays import ArraysInMemory, ArrayStore
from adaweather.store.database import IN_MEMORY, Database
from adaweather.store.objects import open_objects


class Store:
    def __init__(self, settings: StoreSettings) -> None:
        """Nothing is opened yet. Use `open_store` unless the database may be down or absent."""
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
