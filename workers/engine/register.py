"""Brings the store into line with a product's configuration, whatever has changed."""

import hashlib
import logging

import orjson
from sqlalchemy import Connection

from adaweather.config.product import ProductSettings
from adaweather.config.source import TRUTH
from adaweather.domain import Domain, Stations
from adaweather.errors import AdaWeatherError, InputError, suggest
from adaweather.store import Store, feeds, inputs, products, runs, states
from adaweather.store.database import ConflictError, again_on_conflict
from adaweather.store.products import Description, Terms
from adaweather.variable import Variable
from models.catalogue import METHODS
from workers.engine.repair.rebuilding import abandon_rebuild, begin_rebuild
from workers.engine.repair.stations import StationMove
from workers.formats.remote import is_remote
from workers.product import Product
from workers.sources import load_product, open_source
from workers.sources.files.paths import Lister

log = logging.getLogger(__name__)


def register(store: Store, name: str, settings: ProductSettings) -> tuple[Product, str | None]:
    """With the identity that the store now has for it."""
    if settings.method not in METHODS:
        raise InputError(
            f"products.{name}.method: {settings.method!r} cannot be served. {suggest(settings.method, METHODS)}"
        )
    product = _load(store, name, settings)
    return product, _record(store, product, describe(product))


@again_on_conflict
def _record(store: Store, product: Product, description: Description) -> str | None:
    name, settings = product.name, product.settings
    with store.database.read() as connection:
        if move := _station_move(store, connection, product):
            move.copy_arrays(connection)
    with store.database.write() as connection:
        if name in products.read_generations(connection):
            _reconcile(store, connection, product, description, move)
        else:
            products.add_product(connection, name, description, product.domain)
            store.arrays.write_cells(f"{name}/cells.zarr", product.domain.latitude, product.domain.longitude)
        products.enlist(connection, name, list(settings.experts), list(settings.variables))
        for source in settings.sources:
            feeds.adopt_seen(connection, name, source, describe_reading(settings, source))
        feeds.record_fault(connection, name, "configuration", None)
        return products.read_product_state(connection, name).identity


def _load(store: Store, name: str, settings: ProductSettings) -> Product:
    """The file of `domain.like` only lends its cells. Once they are stored, the product outlives it."""
    try:
        return load_product(name, settings)
    except AdaWeatherError as error:
        like = settings.domain.like
        if like is None or (not is_remote(str(like)) and Lister().items(str(like))):
            raise
        with store.database.read() as connection:
            if name not in products.read_generations(connection):
                raise
            log.warning("%s keeps the cells that are stored. %s", name, error)
            return Product(name, settings, products.read_domain(connection, name))


def describe(product: Product) -> Description:
    settings = product.settings
    terms, sources = {}, {name: open_source(product, name) for name in settings.sources}
    for name, configured in settings.sources.items():
        source = sources[name]
        terms[name] = Terms(licence=configured.licence or source.licence, credit=configured.credit or source.credit)
    copied = ("variables", "timezone", "leads", "cycles", "interval", "deadline", "method", "simulated")
    return Description(
        title=settings.title or product.name,
        truth=terms.pop(TRUTH),
        truth_origins=dict(sources[TRUTH].origins),
        experts=terms,
        places=product.places,
        **{key: getattr(settings, key) for key in copied},
    )


def describe_reading(settings: ProductSettings, source: str) -> str:
    """A word that changes with the way in which a source is read, since the same file then gives other data."""
    own = settings.sources[source].model_dump_json(include={"read", "table", "leads", "max_age"}, exclude_defaults=True)
    # The word is stored, so its text must stay as it is: another text would have every source read again.
    shared: dict[str, object] = {"variables": {name: _how_read(each) for name, each in settings.variables.items()}}
    if source != TRUTH:
        shared |= settings.model_dump(mode="json", include={"leads", "max_age", "max_gap"}, exclude_defaults=True)
    reading = own + orjson.dumps(shared).decode()
    return feeds.READING + hashlib.sha256(reading.encode()).hexdigest()[:8]


def _how_read(variable: Variable) -> dict[str, object]:
    """Its meaning, less what it has in common with an instant's temperature in kelvin, and less a usual height."""
    default = Variable().meaning
    if variable.usual_name:
        default["height"] = variable.height
    return {key: value for key, value in variable.meaning.items() if value not in (None, default[key])}


def _reconcile(
    store: Store, connection: Connection, product: Product, description: Description, move: StationMove | None
) -> None:
    name, settings = product.name, product.settings
    predecessor = products.read_product_state(connection, name).predecessor
    if predecessor and _needs_rebuild(connection, product):
        abandon_rebuild(connection, name, predecessor)
        move = _station_move(store, connection, product)
    stored, domain = products.read_description(connection, name), products.read_domain(connection, name)
    changed, has_inputs = _changed_variable(stored, settings), _has_inputs(connection, name)
    if changed and has_inputs:
        old = ", ".join(str(value) for value in changed.meaning.values() if value is not None)
        raise InputError(
            f"The store holds {name!r} with another variable ({old}), and what it has learned does not carry over. "
            "Undo the change, or give the product a new name and run `adaweather replay`: the old one's data stay."
        )
    is_same = _same_cells(domain, product.domain)
    if _needs_rebuild(connection, product):
        log.warning("%s has another method or grid, and is rebuilt. What it was is served until then.", name)
        begin_rebuild(connection, name, keeps_inputs=is_same)
    elif not is_same and has_inputs:
        if move is None:
            raise ConflictError(f"Another process has changed the stations of {name!r} meanwhile.")
        move.publish(connection)
        products.renew_identity(connection, name)
    elif changed or not is_same:
        feeds.forget_seen(connection, name)
        products.renew_identity(connection, name)
    if not is_same:
        store.arrays.write_cells(f"{name}/cells.zarr", product.domain.latitude, product.domain.longitude)
    if stored != description or products.pack_domain(domain) != products.pack_domain(product.domain):
        values = {"description": description.model_dump(mode="json"), "domain": products.pack_domain(product.domain)}
        products.change_product(connection, name, products.read_product_state(connection, name).generation, **values)


def _has_inputs(connection: Connection, name: str) -> bool:
    return bool(inputs.first_init_time(connection, name) or inputs.newest_time(connection, name, TRUTH))


def _needs_rebuild(connection: Connection, product: Product) -> bool:
    """Whether nothing that it has learned carries over."""
    name, old, new = product.name, products.read_domain(connection, product.name), product.domain
    is_rebuilt = bool(products.read_product_state(connection, name).predecessor)
    # Before there is a state, there may be revisions, and only the method that issued one can learn from it.
    methods = states.read_methods(connection, name) or runs.read_methods(connection, name)
    methods |= {products.read_description(connection, name).method} if is_rebuilt else set()
    if any(METHODS[each].target != METHODS[product.settings.method].target for each in methods):
        return True
    are_stations = isinstance(old, Stations) and isinstance(new, Stations)
    return not (are_stations or _same_cells(old, new)) and (is_rebuilt or _has_inputs(connection, name))


def _station_move(store: Store, connection: Connection, product: Product) -> StationMove | None:
    if product.name not in products.read_generations(connection):
        return None
    old, new = products.read_domain(connection, product.name), product.domain
    if isinstance(old, Stations) and isinstance(new, Stations) and old.ids != new.ids:
        return StationMove(store, product, old, new)
    return None


def _changed_variable(stored: Description, settings: ProductSettings) -> Variable | None:
    """Variables may come and go, as long as one stays. One that stays must keep its meaning."""
    common = [name for name in stored.variables if name in settings.variables] or list(stored.variables)
    for name in common:
        if name not in settings.variables or settings.variables[name].meaning != stored.variables[name].meaning:
            return stored.variables[name]
    return None


def _same_cells(one: Domain, other: Domain) -> bool:
    """A station keeps its state when its name, position or height is put right."""
    if isinstance(one, Stations) or isinstance(other, Stations):
        return isinstance(one, Stations) and isinstance(other, Stations) and one.ids == other.ids
    return one.rows.tolist() == other.rows.tolist() and one.columns.tolist() == other.columns.tolist()
