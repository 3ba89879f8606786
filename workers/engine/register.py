"""Brings the store into line with a product's configuration, whatever has changed."""

import hashlib
import logging

import orjson
from sqlalchemy import Connection

from adaweather.config.product import ProductSettings
from adaweather.config.source import TRUTH
from adaweather.domain import Stations
from adaweather.errors import AdaWeatherError, InputError, suggest
from adaweather.store import Store, feeds, products
from adaweather.store.database import ConflictError, again_on_conflict
from adaweather.store.products import Description, Terms
from adaweather.variable import Variable
from models.catalogue import METHODS
from workers.engine.repair.changes import (
    are_same_cells,
    changed_meaning,
    former_variables,
    has_inputs,
    reason_to_rebuild,
)
from workers.engine.repair.rebuilding import abandon_rebuild, begin_rebuild
from workers.engine.repair.stations import StationMove
from workers.formats.remote import is_remote
from workers.product import Product
from workers.sources import load_product, open_source
from workers.sources.files.paths import Lister

log = logging.getLogger(__name__)


def register(store: Store, name: str, settings: ProductSettings) -> tuple[Product, str | None]:
    """Returns the product, and the identity that the store now has for it."""
    if settings.method not in METHODS:
        raise InputError(
            f"products.{name}.method: {settings.method!r} cannot be served. {suggest(settings.method, METHODS)}"
        )
    product = _load(store, name, settings)
    return product, _record(store, product, describe(product))


def describe(product: Product) -> Description:
    """The part of the configuration that the store keeps, and the API shows."""
    settings = product.settings
    sources = {name: open_source(product, name) for name in settings.sources}
    terms = {
        name: Terms(
            licence=configured.licence or sources[name].licence, credit=configured.credit or sources[name].credit
        )
        for name, configured in settings.sources.items()
    }
    return Description(
        title=settings.title or product.name,
        variables=settings.variables,
        timezone=settings.timezone,
        leads=settings.leads,
        cycles=settings.cycles,
        interval=settings.interval,
        deadline=settings.deadline,
        method=settings.method,
        simulated=settings.simulated,
        experts={name: terms[name] for name in settings.experts},
        truth=terms[TRUTH],
        truth_origins=dict(sources[TRUTH].origins),
        places=product.places,
    )


def describe_reading(settings: ProductSettings, source: str) -> str:
    """A word that changes with the way in which a source is read, since the same file then gives other data.

    The word is stored, so the text that is hashed must stay as it is: another text would have every source read again.
    """
    keys = {"read", "table", "leads", "max_age"}
    of_source = settings.sources[source].model_dump_json(include=keys, exclude_defaults=True)
    variables = {name: _how_read(variable) for name, variable in settings.variables.items()}
    of_product: dict[str, object] = {"variables": variables}
    if source != TRUTH:
        of_product |= settings.model_dump(mode="json", include={"leads", "max_age", "max_gap"}, exclude_defaults=True)
    text = of_source + orjson.dumps(of_product).decode()
    return feeds.READING + hashlib.sha256(text.encode()).hexdigest()[:8]


def _how_read(variable: Variable) -> dict[str, object]:
    """Its meaning, less what it has in common with an instant's temperature in kelvin, and less a usual height."""
    default = Variable().meaning
    if variable.usual_name:
        default["height"] = variable.height
    return {key: value for key, value in variable.meaning.items() if value not in (None, default[key])}


def _load(store: Store, name: str, settings: ProductSettings) -> Product:
    """The file of `domain.like` only lends its cells. Once they are stored, the product outlives it."""
    try:
        return load_product(name, settings)
    except AdaWeatherError as error:
        like = settings.domain.like
        may_be_gone = like is not None and (is_remote(str(like)) or not Lister().items(str(like)))
        if not may_be_gone:
            raise
        with store.database.read() as connection:
            if not _is_stored(connection, name):
                raise
            log.warning("%s keeps the cells that are stored. %s", name, error)
            return Product(name, settings, products.read_domain(connection, name))


@again_on_conflict
def _record(store: Store, product: Product, description: Description) -> str | None:
    name = product.name
    settings = product.settings
    # Copying takes long, so it is done before the transaction that other writers would wait for.
    with store.database.read() as connection:
        move = _station_move(store, connection, product)
        if move:
            move.copy_arrays(connection)
    with store.database.write() as connection:
        if _is_stored(connection, name):
            _reconcile(store, connection, product, description, move)
        else:
            products.add_product(connection, name, description, product.domain)
            _write_cells(store, product)
        products.enlist(connection, name, list(settings.experts), list(settings.variables))
        for source in settings.sources:
            feeds.adopt_seen(connection, name, source, describe_reading(settings, source))
        feeds.record_fault(connection, name, "configuration", None)
        return products.read_product_state(connection, name).identity


def _reconcile(
    store: Store, connection: Connection, product: Product, description: Description, move: StationMove | None
) -> None:
    """Does what the table in `repair/changes.py` says."""
    name = product.name
    stored = products.read_description(connection, name)
    predecessor = products.read_product_state(connection, name).predecessor
    if predecessor and reason_to_rebuild(connection, product, stored):
        # The change is judged against what is being served. If it undoes the earlier change, nothing is lost.
        abandon_rebuild(connection, name, predecessor)
        stored = products.read_description(connection, name)
        move = _station_move(store, connection, product)

    has_data = has_inputs(connection, name)
    other_meaning = changed_meaning(stored, product.settings)
    if other_meaning and has_data:
        raise InputError(
            f"The store holds {name!r} with another variable: {other_meaning}. "
            "What it has learned does not carry over. "
            "Declare it as it is stored, or give the product a new name and run `adaweather replay`: "
            "the old one's data stay."
        )

    former = former_variables(connection, name, stored, product.settings)
    description = description.model_copy(update={"former_variables": former})
    stored_domain = products.read_domain(connection, name)
    has_same_cells = are_same_cells(stored_domain, product.domain)
    reason = reason_to_rebuild(connection, product, stored)
    if reason:
        log.warning("%s has %s, and is rebuilt. What it was is served until then.", name, reason)
        begin_rebuild(connection, name, keeps_inputs=has_same_cells)
    elif has_data and not has_same_cells:
        if move is None:
            raise ConflictError(f"Another process has changed the stations of {name!r} meanwhile.")
        move.publish(connection)
        products.renew_identity(connection, name)
    elif other_meaning or not has_same_cells:
        # Nothing is stored yet, but files that gave nothing may give something now.
        feeds.forget_seen(connection, name)
        products.renew_identity(connection, name)

    if not has_same_cells:
        _write_cells(store, product)
    packed_domain = products.pack_domain(product.domain)
    if stored != description or products.pack_domain(stored_domain) != packed_domain:
        generation = products.read_product_state(connection, name).generation
        as_json = description.model_dump(mode="json")
        products.change_product(connection, name, generation, description=as_json, domain=packed_domain)


def _is_stored(connection: Connection, name: str) -> bool:
    return name in products.read_generations(connection)


def _write_cells(store: Store, product: Product) -> None:
    store.arrays.write_cells(f"{product.name}/cells.zarr", product.domain.latitude, product.domain.longitude)


def _station_move(store: Store, connection: Connection, product: Product) -> StationMove | None:
    if not _is_stored(connection, product.name):
        return None
    old = products.read_domain(connection, product.name)
    new = product.domain
    if isinstance(old, Stations) and isinstance(new, Stations) and old.ids != new.ids:
        return StationMove(store, product, old, new)
    return None
