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
from workers.engine.jobs.scheduler import Routine

log = logging.getLogger(__name__)

KIND = "deliver"
_LOOK_EVERY, _RETRY_EVERY = timedelta(seconds=5), timedelta(minutes=1)
_CACHE_BYTES = 16 * 2**20


def routines(settings: Settings) -> Iterator[tuple[timedelta, Routine]]:
    for name, product in settings.products.items():
        if product.alerts or product.publish:
            request = Request(f"{KIND}:{name}", KIND, name)
            yield _LOOK_EVERY, Routine(request, _Changes(name, by_the_hour=bool(product.alerts)))
            yield _RETRY_EVERY, Routine(request, partial(_has_failed, name))


def deliver(context: Context, _: object = None) -> str | None:
    """A receiver that fails holds up no other. What it is owed waits, and `status` says why."""
    from app.api.reading.caching import Cache
    from app.api.reading.views import ProductView
    from app.delivery.alerts import update_alert
    from app.delivery.publishing import publish_runs

    name, settings = context.product.name, context.product.settings
    with context.store.database.read() as connection:
        states, (stored_as, _) = deliveries.read_deliveries(connection, name), products.read_served(connection)[name]
    view, said, faults = ProductView(context.store, name, Cache(_CACHE_BYTES), stored_as), [], []
    tasks = {f"alerts.{key}": partial(update_alert, view, key, rule) for key, rule in settings.alerts.items()}
    tasks |= {f"publish.{key}": partial(publish_runs, view, each) for key, each in settings.publish.items()}

    def save(label: str, state: dict) -> None:
        with context.publishing() as connection:
            deliveries.write_delivery(connection, name, label, state)

    for label, task in tasks.items():
        try:
            said += task(states.get(label, {}), partial(save, label))
        except (InputError, NotFoundError, UnavailableError) as error:
            faults.append(f"{label}: {error}")
            log.warning("%s", faults[-1], extra={"product": name})
    with context.publishing() as connection:
        feeds.record_fault(connection, name, "deliveries", "\n".join(faults) or None)
    return " ".join(said) or None


class _Changes:
    """An alert's window also moves with the clock."""

    def __init__(self, product: str, *, by_the_hour: bool) -> None:
        self._product, self._by_the_hour = product, by_the_hour
        self._seen: object = None

    def __call__(self, connection: Connection) -> bool:
        before, self._seen = (
            self._seen,
            (products.read_served(connection).get(self._product), self._by_the_hour and now().hour),
        )
        return before != self._seen


def _has_failed(product: str, connection: Connection) -> bool:
    return (product, "deliveries") in feeds.read_faults(connection)
