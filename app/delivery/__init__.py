"""What a worker sends out by itself. It reads the store as the API does, so both say the same."""

import logging
from collections.abc import Iterator
from datetime import timedelta
from functools import partial

from sqlalchemy import Connection

from adaweather.config.settings import Settings
from adaweather.errors import InputError, NotFoundError, UnavailableError
from adaweather.store import deliveries, feeds, products
from adaweather.store.jobs import Request
from adaweather.times import now
from workers.engine.context import Context
from workers.engine.jobs.scheduler import OnChange, Routine

log = logging.getLogger(__name__)

KIND = "deliver"
_LOOK_EVERY = timedelta(seconds=5)
_RETRY_EVERY = timedelta(minutes=1)
_CACHE_BYTES = 16 * 2**20


def routines(settings: Settings) -> Iterator[tuple[timedelta, Routine]]:
    for name, product in settings.products.items():
        if product.alerts or product.publish:
            request = Request(f"{KIND}:{name}", KIND, name)
            yield _LOOK_EVERY, Routine(request, OnChange(partial(_what_is_served, name, bool(product.alerts))))
            yield _RETRY_EVERY, Routine(request, partial(_has_failed, name))


def deliver(context: Context, _: object = None) -> str | None:
    """A receiver that fails delays no other. What it is owed waits, and `status` says why."""
    from app.api.reading.caching import Cache
    from app.api.reading.views import ProductView
    from app.delivery.alerts import update_alert
    from app.delivery.publishing import publish_runs

    name = context.product.name
    settings = context.product.settings
    with context.store.database.read() as connection:
        states = deliveries.read_deliveries(connection, name)
        stored_as, _ = products.read_served(connection)[name]
    view = ProductView(context.store, name, Cache(_CACHE_BYTES), stored_as)
    tasks = {f"alerts.{key}": partial(update_alert, view, key, rule) for key, rule in settings.alerts.items()}
    tasks |= {f"publish.{key}": partial(publish_runs, view, target) for key, target in settings.publish.items()}

    def save(label: str, state: dict) -> None:
        with context.publishing() as connection:
            deliveries.write_delivery(connection, name, label, state)

    messages = []
    faults = []
    for label, task in tasks.items():
        try:
            messages += task(states.get(label, {}), partial(save, label))
        except (InputError, NotFoundError, UnavailableError) as error:
            faults.append(f"{label}: {error}")
            log.warning("%s", faults[-1], extra={"product": name})
    with context.publishing() as connection:
        feeds.record_fault(connection, name, "deliveries", "\n".join(faults) or None)
    return " ".join(messages) or None


def _what_is_served(product: str, has_alerts: bool, connection: Connection) -> object:
    """It changes with the product's answers. An alert's window also moves with the clock, by the hour."""
    hour = now().hour if has_alerts else None
    return products.read_served(connection).get(product), hour


def _has_failed(product: str, connection: Connection) -> bool:
    return (product, "deliveries") in feeds.read_faults(connection)
