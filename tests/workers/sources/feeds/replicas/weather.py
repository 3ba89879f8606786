"""Invented weather in which a value tells its place, its valid time and its member."""

from collections import defaultdict
from datetime import UTC, datetime, timedelta

import numpy as np

from adaweather.config.product import ProductSettings
from tests.workers.sources.making import by_lead
from workers.sources import load_product, open_source

SOUTH_TO_NORTH = np.arange(-90, 91, 15.0)
NORTH_TO_SOUTH = SOUTH_TO_NORTH[::-1]
FROM_GREENWICH = np.arange(0, 360, 15.0)
FROM_DATE_LINE = FROM_GREENWICH - 180
NOW = datetime(2026, 11, 18, 15, 30, tzinfo=UTC)
"""The feeds' clock stands here, since which runs are due depends on the hour."""


def kelvin(latitude, longitude, hours, member=0):
    """`hours` count from 1970. Linear in space, so that interpolation gives it back."""
    return 275 + 0.2 * latitude + 0.05 * ((longitude + 180) % 360 - 180) + 0.03 * (hours % 251) + 0.1 * member


def lowest(end):
    """The minimum of the period that ends at this hour. Over a day, that of the last period before 00 UTC wins."""
    return 260 - end % 24 / 3


def highest(end):
    return 320 + end % 24 / 3


def hours_of(time):
    return time.timestamp() / 3600


def utc(*parts):
    return datetime(*parts, tzinfo=UTC)


def midnight(days_ago, now=NOW):
    return now.replace(hour=0, minute=0, second=0, microsecond=0) - timedelta(days=days_ago)


def open_replica(feed, path, *, truth=False, source=None, **product):
    """A feed at a replica's address, for a product across Greenwich. The source knows it as `product`."""
    configured = {"feed": feed, "path": path} | (source or {})
    sources = {"experts": {"x": {}}, "truth": configured} if truth else {"experts": {"x": configured}}
    settings = {"domain": {"bbox": [-10, 20, 10, 30], "resolution": 5}, "leads": [12, 24]} | sources | product
    loaded = load_product("test", ProductSettings.model_validate(settings))
    opened = open_source(loaded, "truth" if truth else "x")
    opened.product = loaded
    return opened


def assert_reads(source, time, members, leads=(12, 24), offset=0, tolerance=0.01):
    """That the source gives exactly these leads and members of the invented weather."""
    fields, cells = by_lead(source.read([time])), source.product.domain
    if getattr(source, "is_truth", False):
        fields = [(day + timedelta(hours=hour), 0, values) for day, hour, values in fields]
    assert [field[:2] for field in fields] == [(time, lead) for lead in leads], source.problems
    for _, lead, values in fields:
        expected = kelvin(cells.latitude, cells.longitude, hours_of(time) + lead, np.array(members)[:, None]) + offset
        np.testing.assert_allclose(values, expected, atol=tolerance)


def values_of(source, time):
    """By variable and lead, all that a source gives of a time. It must have no problem with it."""
    values = defaultdict(dict)
    for fields in source.read([time]):
        values[fields.variable] |= zip(fields.leads.tolist(), fields.values, strict=True)
    assert source.problems == []
    return dict(values)


def assert_gives(source, time, names, leads, rain):
    """That the source gives just these variables, of a steady weather with a dew point 5 K below the temperature."""
    found = values_of(source, time)
    assert set(found) == set(names)
    assert {tuple(sorted(each)) for each in found.values()} == {tuple(leads)}
    right = {"cloud_cover": 75, "wind_speed": 5, "wind_direction": 216.87, "wind_gust": 9, "pressure": 1010}
    for name, by_lead_of in found.items():
        for lead, values in by_lead_of.items():
            if name == "dew_point":
                np.testing.assert_allclose(found["temperature"][lead] - values, 5, atol=0.5)
            elif name != "temperature":
                wanted = (right | {"humidity": 70, "precipitation": rain})[name]
                np.testing.assert_allclose(values, wanted, atol=2.5 if name == "humidity" else 0.01, err_msg=name)
