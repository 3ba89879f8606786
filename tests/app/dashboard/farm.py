"""An invented wind farm at sea, whose variables the user declares."""

from functools import cache

import numpy as np
import pandas as pd
import tomlkit
import xarray as xr

from tests.app.dashboard.products import MARKUP
from tests.services import Site

STATIONS = {"Alpha": (54.0, 6.6), "Bravo": (54.4, 7.2), "Charlie": (54.7, 6.1)}
EXPERTS = {"sharp": (0.0, 0.8), "blunt": (1.0, 1.5)}
"""The bias and the error of each expert's wind, in m/s."""
MEMBERS = 5
RUNS, LEADS = 2, np.arange(1, 49)
POWER = {"units": "MW", "minimum": 0, "maximum": 20, "statistic": "mean", "period": "1h"}
ODD_CAPACITY = 8.1
"""In float32, this many MW times a million is more than this many million W."""
VARIABLES = {
    "power": POWER,
    "waves": {"units": "m", "family": "magnitude"},
    "temperature": {},
    "precipitation": {},
    "wind_speed": {},
    "wind_speed_100m": {"standard_name": "wind_speed", "height": 100, "title": "Wind at 100 m"},
    "time": {"units": "MW", "minimum": 0, "maximum": ODD_CAPACITY, "at_most": "power", "title": MARKUP},
    "summary": {"minimum": 0, "maximum": 1, "title": "Load"},
    "name": {"units": "MWh", "minimum": 0, "maximum": 20, "statistic": "sum", "daily": ["sum", "maximum"]},
    "swell": {"units": "degree", "family": "direction"},
    "minimum_temperature": {},
    "maximum_temperature": {},
    "unmade": {"units": "kW"},
}
"""`time` is one turbine's power, `summary` the load and `name` the energy. Answers use these names for other things."""


def load(wind):
    """The share of its capacity that a turbine gives. It is often exactly 0, and often exactly 1."""
    return ((wind - 5) / 6).clip(0, 1)


SHAPES = {
    "power": ("MW", lambda wind: 20 * load(wind)),
    "waves": ("m", lambda wind: 0.2 + 0.02 * wind**2),
    "wind_speed": ("m/s", lambda wind: wind),
    "wind_speed_100m": ("m/s", lambda wind: 1.3 * wind),
    "temperature": ("K", lambda wind: 280 + wind),
    "precipitation": ("mm", lambda wind: (wind - 11).clip(0)),
    "time": ("MW", lambda wind: ODD_CAPACITY * load(wind)),
    "summary": ("1", load),
    "name": ("MWh", lambda wind: 20 * load(wind)),
    "swell": ("degree", lambda wind: (350 + wind) % 360),
    "minimum_temperature": ("K", lambda wind: (280 + wind).sel(lead_time=["24h", "48h"])),
    "maximum_temperature": ("K", lambda wind: (281 + wind).sel(lead_time=["24h", "48h"])),
    "daily_energy": ("MWh", lambda wind: (480 * load(wind)).sel(lead_time=["24h", "48h"])),
}
"""Each variable's unit, and how it follows from the wind at 10 m."""


def invent_wind():
    """Daily runs up to 3 May 2026. The wind rises and falls every 30 hours, and is observed up to the last run."""
    random = np.random.default_rng(0)
    init_times = pd.date_range(end="2026-05-03", periods=RUNS, freq="24h")
    valid = 24 * np.arange(RUNS)[:, None] + LEADS
    hours = np.arange(valid.max() + 1)
    truth = 8 + 6 * np.sin(2 * np.pi * hours[:, None] / 30 + np.arange(len(STATIONS)))
    observed = hours[: 24 * (RUNS - 1) + 1]
    variables = {"observation": (("time", "station"), truth[observed])}
    for name, (bias, error) in EXPERTS.items():
        centre = truth[valid] + random.normal(bias, error, (RUNS, 1, len(STATIONS)))
        members = centre[:, :, None] + random.normal(0, error, (*valid.shape, MEMBERS, len(STATIONS)))
        # At the last station, the forecasts begin two hours later.
        members[:, :2, :, -1] = np.nan
        variables[f"forecast_{name}"] = (("init_time", "lead_time", f"member_{name}", "station"), members.clip(0))
    latitude, longitude = np.transpose([*STATIONS.values()])
    coordinates = {
        "init_time": init_times,
        "lead_time": pd.to_timedelta(LEADS, unit="h"),
        "time": init_times[0] + pd.to_timedelta(observed, unit="h"),
        "station": list(STATIONS),
        "latitude": ("station", latitude),
        "longitude": ("station", longitude),
    }
    return xr.Dataset(variables, coordinates)


def deploy_farm(folder, variables, **keys):
    """A replayed site with a file for each of these variables that has a shape."""
    files, wind = folder / "files", invent_wind()
    files.mkdir(parents=True)
    for name in variables.keys() & SHAPES:
        units, shape = SHAPES[name]
        archive = shape(wind).astype("f4")
        for values in archive.data_vars.values():
            values.attrs = {"units": units}
        archive.to_netcdf(files / f"{name}.nc")
    product = {
        "variables": variables,
        "leads": LEADS.tolist(),
        "max_gap": "0h",
        "timezone": "Europe/Berlin",
        "domain": {"like": str(files / "power.nc")},
        "experts": {name: {"path": str(files)} for name in EXPERTS},
        "truth": {"path": str(files), "delay": "0h"},
    }
    site = Site(folder)
    site.config.write_text(tomlkit.dumps({"products": {"farm": product | keys}}))
    site.run("replay")
    return site


@cache
def farm_site(session_folder):
    """The farm with all `VARIABLES`. The tests of the API and of the page share it, and none changes it."""
    return deploy_farm(session_folder / "shared-farm", VARIABLES, method="equal")
