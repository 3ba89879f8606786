"""One deployment with a product of every shape that the page must draw."""

from datetime import UTC, datetime, timedelta

import numpy as np

from adaweather.times import now
from adaweather.variable import CORE_VARIABLES
from tests.services import Site
from tests.workers.engine.weather import EXPERTS, Bench, invent, row_as_stations
from workers.simulator import simulate, simulate_stations

MARKUP = '<img src=x onerror="alert(1)">&amp;'
CREDIT = f"{MARKUP} Weather by Heron (https://heron.example/terms?a=1), javascript:alert(1)"
LONG = "Llanfair" * 12
STATIONS = {
    "Silent": (38.0, -104.0),
    "Denver": (39.74, -104.99),
    MARKUP: (39.2, -106.8),
    "São Tomé #1 & 2?": (38.0, -107.0),
    LONG: (40.5, -105.0),
}


def rockies():
    """Its last run, of 7 March 2026, spans Denver's clock change. The first station has no forecasts."""
    archive = row_as_stations(invent(4, start="2026-03-04", leads=(24, 48, 72, 96), shape=(1, len(STATIONS))), STATIONS)
    for expert in EXPERTS:
        archive[f"forecast_{expert}"].loc[{"station": "Silent"}] = np.nan
    return archive


def rain():
    """One station and one lead. About half of the days are dry."""
    archive = row_as_stations(invent(6, leads=(30,), shape=(1, 1)), {"Nome": (64.5, -165.4)})
    attributes = {"standard_name": "precipitation_amount", "units": "mm"}
    return archive.assign({name: (values - 290).clip(0).assign_attrs(attributes) for name, values in archive.items()})


def bering():
    """A grid across 180°, with no cities."""
    return invent(2, shape=(3, 5)).assign_coords(latitude=[62.0, 64, 66], longitude=[176.0, 178, -180, -178, -176])


def week(folder):
    """One place with nine variables and 168 hourly leads, up to today. Its cloud is not observed."""
    simulate_stations(folder, stations=1, days=3, hours=168, start=now() - timedelta(days=2))
    observed = [str(folder / f"{name}.nc") for name in CORE_VARIABLES if name != "cloud_cover"]
    return {
        "simulated": True,
        "variables": list(CORE_VARIABLES),
        "leads": "1..168",
        "domain": {"like": observed[0]},
        "experts": {
            "sim_heron": {"path": str(folder), "credit": CREDIT, "licence": "CC BY 4.0. For all"},
            "sim_ibex": {"path": str(folder)},
        },
        "truth": {"path": observed, "delay": "0h"},
    }


def deploy(folder):
    simulate(folder / "india.nc", days=5, resolution=4.0, start=datetime(2024, 1, 1, tzinfo=UTC))
    site = Site.from_archive(folder, folder / "india.nc", name="india")
    for make in (rockies, rain, bering):
        name = make.__name__
        with Bench.of(folder / name, make(), title=name.title()).editing() as own, site.editing() as document:
            (document["products"][name],) = own["products"].values()
    with site.editing() as document:
        document["products"]["week"] = week(folder / "week")
        document["default_product"] = "india"
    site.run("replay")
    return site
