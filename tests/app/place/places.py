"""Deployments for places, small enough to be quick."""

from contextlib import contextmanager

from adaweather.times import from_hours
from app.place.learning import catch_up
from tests.commands import invoke
from tests.providers.open_meteo import hours_of
from tests.services import Site
from workers.engine.opening import open_contexts
from workers.sources import load_product, open_source
from workers.sources.feeds.points.cache import iso_day, today

GFS, ICON = "ncep_gfs_global", "dwd_icon_global"


class PlaceSite(Site):
    def __init__(self, folder, *arguments, places=("Budva",), days=None, **product):
        """As `init --place` leaves it, with `days` of history and these keys of the product replaced."""
        super().__init__(folder)
        self.said = invoke("init", folder, *(f"--place={place}" for place in places), *arguments).stdout
        with self.editing() as document:
            ((self.name, table),) = document["products"].items()
            table.update(product | ({"start": iso_day(today() - days)} if days else {}))

    @property
    def product(self):
        return load_product(self.name, self.settings.products[self.name])

    def source(self, name, *, replaying=False):
        source = open_source(self.product, name)
        source.replaying = replaying
        return source

    def fields(self, name, variable, *, replaying=False):
        source = self.source(name, replaying=replaying)
        times = list(source.available(self.product.settings.start))
        assert not source.problems
        return [each for each in source.read(times) if each.variable == variable]

    @contextmanager
    def context(self):
        with open_contexts(self.settings) as contexts:
            yield contexts[self.name]

    def catch_up(self):
        with self.context() as context:
            catch_up(context, print)


def midnight(days_ago=0):
    return from_hours(24 * (today() - days_ago))


def is_history(query):
    return "previous_day" in query.get("hourly", "")


def days_answered(providers):
    """Each model and day of Previous Runs, as often as it was delivered."""
    return [
        (query["models"], int(hour) // 24)
        for _, query, status, _ in providers.requests
        if status == 200 and is_history(query)
        for hour in hours_of(query)[::24]
    ]
