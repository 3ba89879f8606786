"""Brings the store into line with a product's configuration, or refuses a change that would void its state."""

import hashlib
import logging

from sqlalchemy import Connection

from adaweather.config.product import ProductSettings
from adaweather.config.source import TRUTH
from adaweather.domain import Domain, Stations
from adaweather.errors import AdaWeatherError, InputError, suggest
from adaweather.store import Store, feeds, inputs, products, states
from adaweather.store.database import again_on_conflict
from adaweather.store.products import Description, Terms
from adaweather.variable import Variable
from models.catalogue import METHODS
from workers.formats.remote import is_remote
from workers.product import Product
from workers.sources import load_product, open_source
from workers.sources.files.paths import Lister

log = logging.getLogger(__name__)


def register(store: Store, name: str, settings: ProductSettings) -> Product:
    if settings.method not in METHODS:
        raise InputError(
            f"products.{name}.method: {settings.method!r} cannot be served. {suggest(settings.method, METHODS)}"
        )
    product = _load(store, name, settings)
    _record(store, product, describe(product))
    return product


@again_on_conflict
def _record(store: Store, product: Product, description: Description) -> None:
    with store.database.write() as connection:
        _reconcile(store, connection, product, description)
        products.enrol(connection, product.name, list(product.settings.experts), list(product.settings.variables))
        for name in product.settings.sources:
            feeds.adopt_seen(connection, product.name, name, describe_reading(product.settings, name))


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
    terms = {}
    for name, configured in settings.sources.items():
        source = open_source(product, name)
        terms[name] = Terms(licence=configured.licence or source.licence, credit=configured.credit or source.credit)
    copied = ("variables", "timezone", "leads", "cycles", "interval", "deadline", "method", "simulated")
    return Description(
        title=settings.title or product.name,
        truth_delay=settings.truth.delay,
        truth=terms.pop(TRUTH),
        experts=terms,
        places=product.places,
        **{key: getattr(settings, key) for key in copied},
    )


def describe_reading(settings: ProductSettings, source: str) -> str:
    """A word that changes with the way in which a source is read, since the same file then gives other data."""
    own = settings.sources[source].model_dump_json(include={"read", "table", "leads", "max_age"}, exclude_defaults=True)
    shared = {"variables"} if source == TRUTH else {"variables", "leads", "max_age", "max_gap"}
    reading = own + settings.model_dump_json(include=shared, exclude_defaults=True)
    return feeds.READING + hashlib.sha256(reading.encode()).hexdigest()[:8]


def _reconcile(store: Store, connection: Connection, product: Product, description: Description) -> None:
    name = product.name
    generation = products.read_generations(connection).get(name)
    if generation is None:
        products.add_product(connection, name, description, product.domain)
        store.arrays.write_cells(f"{name}/cells.zarr", product.domain.latitude, product.domain.longitude)
        return
    stored, domain = products.read_description(connection, name), products.read_domain(connection, name)
    packed = products.pack_domain(product.domain)
    if change := _voiding_change(connection, product, stored, domain):
        raise InputError(
            f"The store holds {name!r} with {change}, and what it has learned does not carry over. Undo the change, "
            "or give the product a new name and run `adaweather replay`: the old one's data stay as they are."
        )
    if not _same_cells(domain, product.domain) or _changed_variable(stored, product.settings):
        feeds.forget_seen(connection, name)
        store.arrays.write_cells(f"{name}/cells.zarr", product.domain.latitude, product.domain.longitude)
    if stored != description or products.pack_domain(domain) != packed:
        products.change_product(
            connection, name, generation, description=description.model_dump(mode="json"), domain=packed
        )


def _voiding_change(connection: Connection, product: Product, stored: Description, domain: Domain) -> str | None:
    name, settings = product.name, product.settings
    if inputs.first_init_time(connection, name) or inputs.newest_time(connection, name, TRUTH):
        if changed := _changed_variable(stored, settings):
            return f"another variable ({', '.join(map(str, changed.model_dump(exclude_none=True).values()))})"
        if not _same_cells(domain, product.domain):
            kind = "list of stations" if isinstance(domain, Stations) else "grid"
            return f"another {kind} ({domain.size} cells within {list(domain.bbox)})"
    for method in states.read_methods(connection, name):
        if METHODS[method].target != METHODS[settings.method].target:
            return f"another method ({method})"
    return None


def _changed_variable(stored: Description, settings: ProductSettings) -> Variable | None:
    """Variables may come and go, as long as one stays. One that stays must keep its meaning."""
    common = [name for name in stored.variables if name in settings.variables] or list(stored.variables)
    return next(
        (stored.variables[name] for name in common if stored.variables[name] != settings.variables.get(name)), None
    )


def _same_cells(one: Domain, other: Domain) -> bool:
    """A station keeps its state when its name, position or height is put right."""
    if isinstance(one, Stations) or isinstance(other, Stations):
        return isinstance(one, Stations) and isinstance(other, Stations) and one.ids == other.ids
    return one.rows.tolist() == other.rows.tolist() and one.columns.tolist() == other.columns.tolist()
