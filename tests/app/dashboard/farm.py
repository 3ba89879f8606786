"""An invented wind farm at sea, whose variables the user declares."""

import numpy as np
import pandas as pd
import tomlkit
import xarray as xr

from tests.services import Site

STATIONS = {"Alpha": (54.0, 6.6), "Bravo": (54.4, 7.2), "Charlie": (54.7, 6.1)}
EXPERTS = {"sharp": (0.0, 0.8), "blunt": (1.0, 1.5)}
"""The bias and the error of each expert's wind, in m/s."""
MEMBERS = 5
POWER = {"units": "MW", "minimum": 0, "maximum": 20, "statistic": "mean", "period": "1h"}
FARM = {
    "power": POWER,
    "waves": {"units": "m", "family": "magnitude"},
    "wind_speed": {},
    "wind_speed_100m": {"standard_name": "wind_speed", "height": 100, "title": "Wind at 100 m"},
}


def load(wind):
    """The share of its capacity that a turbine gives. It is often exactly 0, and often exactly 1."""
    return ((wind - 5) / 6).clip(0, 1)


SHAPES = {
    "power": ("MW", lambda wind: 20 * load(wind)),
    "waves": ("m", lambda wind: 0.2 + 0.02 * wind**2),
    "wind_speed": ("m/s", lambda wind: wind),
    "wind_speed_100m": ("m/s", lambda wind: 1.3 * wind),
}
"""Each variable's unit, and how it follows from the wind at 10 m."""


def invent_wind(start, days, leads, stations):
    """Daily runs. The wind rises and falls every 30 hours, and is observed up to the last run's start."""
    random = np.random.default_rng(0)
    init_times = pd.date_range(start, periods=days, freq="24h")
    hours = np.arange(24 * days + leads[-1])
    truth = 8 + 6 * np.sin(2 * np.pi * hours[:, None] / 30 + np.arange(len(stations)))
    valid = 24 * np.arange(days)[:, None] + np.array(leads)
    observed = hours[: 24 * (days - 1) + 1]
    variables = {"observation": (("time", "station"), truth[observed])}
    for name, (bias, error) in EXPERTS.items():
        centre = truth[valid] + random.normal(bias, error, (days, 1, len(stations)))
        members = centre[:, :, None] + random.normal(0, error, (days, len(leads), MEMBERS, len(stations)))
        variables[f"forecast_{name}"] = (("init_time", "lead_time", f"member_{name}", "station"), members.clip(0))
    latitude, longitude = np.transpose([STATIONS[name] for name in stations])
    coordinates = {
        "init_time": init_times,
        "lead_time": pd.to_timedelta(leads, unit="h"),
        "time": init_times[0] + pd.to_timedelta(observed, unit="h"),
        "station": list(stations),
        "latitude": ("station", latitude),
        "longitude": ("station", longitude),
    }
    return xr.Dataset(variables, coordinates)


def farm_product(folder, variables, shapes=SHAPES, *, start="2026-05-01", days=3, hours=54, stations=STATIONS, **keys):
    """Writes a file for each variable that has a shape, and returns the product's table."""
    folder.mkdir(parents=True)
    wind = invent_wind(start, days, range(1, hours + 1), stations)
    files = []
    for name in variables.keys() & shapes:
        units, shape = shapes[name]
        archive = shape(wind).astype("f4")
        for values in archive.data_vars.values():
            values.attrs = {"units": units}
        files.append(str(folder / f"{name}.nc"))
        archive.to_netcdf(files[-1])
    return {
        "variables": variables,
        "leads": f"1..{hours}",
        "timezone": "Europe/Berlin",
        "domain": {"like": files[0]},
        "experts": {name: {"path": str(folder)} for name in EXPERTS},
        "truth": {"path": str(folder), "delay": "0h"},
        **keys,
    }


def deploy_products(folder, **products):
    """A site of these products' tables, replayed. The first is the default."""
    site = Site(folder)
    site.config.write_text(tomlkit.dumps({"default_product": next(iter(products)), "products": products}))
    site.run("replay")
    return site
