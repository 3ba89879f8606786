"""Invented archives with the awkward cases in them."""

import copy
import shutil

import numpy as np
import xarray as xr

from adaweather.variable import CORE_VARIABLES, Variable
from tests.services import PRODUCT, Site
from tests.workers.engine.weather import EXPERTS, Bench, invent, row_as_stations

FORMULA, MARKUP, SILENT, HALF = "=cmd|'/c calc'!A1", '<b>"Aspen", CO/2</b>', "Silent", "São Tomé"
STATIONS = {"Denver": (39.74, -104.99, 1609), FORMULA: (40.5, -105, 1500), MARKUP: (39.2, -106.8, 2400)}
STATIONS |= {SILENT: (38, -104, 1400), HALF: (38, -107, np.nan)}


def copy_of(site, folder):
    """A site that a test may change, which is far sooner copied than built. Its database must lie in its folder."""
    twin = copy.copy(site)
    Site.__init__(twin, shutil.copytree(site.folder, folder))
    return twin


def empty_bench(folder, database=None):
    """Three experts on a 3x4 grid from 20° N, 70° E. It takes runs only as they are given to it."""
    site = Bench.of(folder, invent(6), database, method="vtmos", places={"Diu": [20.25, 70.5]})
    with site.editing() as document:
        for product in document["products"].values():
            for source in (*product["experts"].values(), product["truth"]):
                del source["path"]
    return site


def rockies():
    """Five stations over Denver's clock change of 8 March 2026. One has no forecasts, and one lacks `warm`."""
    archive = row_as_stations(invent(4, start="2026-03-04", shape=(1, len(STATIONS))), STATIONS)
    for expert in EXPERTS:
        archive[f"forecast_{expert}"].loc[{"station": [SILENT, HALF] if expert == "warm" else [SILENT]}] = np.nan
    return archive


def globe():
    """A 3° grid on 0..360 in two tiles. Its forecasts are `signature`, so each cell can be told from every other."""
    archive = invent(3, leads=(24,), shape=(61, 120))
    archive = archive.assign_coords(latitude=np.arange(-90, 91.0, 3), longitude=np.arange(0, 360.0, 3))
    field = signature(archive.latitude, archive.longitude)
    return archive.map(lambda values: xr.zeros_like(values) + field.astype("f4"), keep_attrs=True).assign(
        observation=lambda each: each.observation.copy(data=each.observation + 1)
    )


def signature(latitude, longitude):
    return 260 + (latitude + 90) / 3 + longitude % 360 / 400


def coast(folder):
    """A folder of four variables on 2x2 cells, for three runs of six hours.

    The wind is 330° to 10° in the west, and 40° more in the east. Cloud has no truth, and is in the first run alone.
    """
    air = invent(3, leads=range(1, 7), shape=(2, 2))
    air = air.assign_coords(elevation=(("latitude", "longitude"), [[0.0, 400.0], [0.0, 400.0]]))

    def spread(centre, width):
        def members(values):
            (axis,) = [name for name in values.dims if name.startswith("member")] or [None]
            steps = xr.DataArray(np.linspace(-1, 1, values.sizes[axis] + 2)[1:-1], dims=axis) if axis else 0
            return (0 * values + centre + width * steps).astype("f4")

        return air.map(members)

    archives = {
        "temperature": air,
        "dew_point": spread(265, 3),
        "wind_direction": spread(350 + 160 * (air.longitude - 70), 30) % 360,
        "cloud_cover": spread(50, 30).drop_dims("time").isel(init_time=[0]),
    }
    folder.mkdir()
    for name, archive in archives.items():
        for values in archive.data_vars.values():
            values.attrs = CORE_VARIABLES[name].model_dump(include={"standard_name", "units"})
        archive.to_netcdf(folder / f"{name}.nc")
    return archives


def coast_site(folder):
    """It reads `coast`, and has not been replayed."""
    archives = coast(folder / "coast")
    site = Bench.of(folder, archives["temperature"], method="equal", places={"Port": [20, 70]})
    with site.editing() as document:
        (table,) = document["products"].values()
        del table["variable"]
        table["variables"] = list(archives)
        for expert in table["experts"].values():
            expert["path"] = str(folder / "coast")
        table["truth"]["path"] = [str(folder / f"coast/{name}.nc") for name in archives if name != "cloud_cover"]
    return site


POWER_TITLE = '=1+1, "Énergie"'
HARBOUR = {
    "power": {
        "title": POWER_TITLE,
        "units": "MW",
        "minimum": 0,
        "maximum": 20,
        "statistic": "mean",
        "period": "30min",
        "grib": {"discipline": 2, "category": 192, "number": 200, "units": "W"},
    },
    "waves": {"standard_name": "sea_surface_wave_significant_height", "units": "m", "family": "magnitude"},
    "lock": {"units": "m", "minimum": 0.37, "maximum": 19.73, "likely_error": 1},
    "precipitation": {},
    "wind_speed": {},
    "wind_speed_100m": {"standard_name": "wind_speed", "height": 100},
    "temperature": {},
    "shed": {"standard_name": "air_temperature", "units": "degC", "height": 1.5, "minimum": 0.1},
    "pipe": {"units": "K", "at_least": "shed"},
    "price": {"standard_name": "electricity_price", "units": "EUR/MWh"},
    "tariff": {"standard_name": "electricity_price", "units": "EUR/MWh"},
}
"""Declarations. The shed is heated against frost."""
TARGETS = ("price", "tariff")
"""No expert forecasts these."""
_HARBOUR_CENTRES = {
    "power": [[20, 10], [10, 0]],
    "waves": 3,
    "lock": [[0.37, 10], [10, 19.73]],
    "precipitation": 5,
    "wind_speed": 6,
    "wind_speed_100m": 12,
    "temperature": 290,
    "shed": 4,
    "pipe": 280,
    "price": 50,
    "tariff": 80,
}


def harbour():
    """An archive for each of `HARBOUR`, with two runs of two hours on 2x2 cells that lie 400 m high.

    The power and the lock are at one bound in the south-west, and at the other in the north-east.
    """
    noise = (invent(2, leads=(1, 2), shape=(2, 2)) - 290) / 20
    noise = noise.assign_coords(elevation=(("latitude", "longitude"), np.full((2, 2), 400.0)))
    archives = {}
    for name, table in HARBOUR.items():
        variable = Variable.model_validate(table | {"name": name})
        centre = xr.DataArray(np.broadcast_to(_HARBOUR_CENTRES[name], (2, 2)), dims=("latitude", "longitude"))
        archive = noise.map(lambda values: values - values.mean())
        archive = (archive + centre).clip(*variable.valid_range).astype("f4")
        for values in archive.data_vars.values():
            values.attrs = variable.model_dump(include={"standard_name", "units"}, exclude_none=True)
        archives[name] = archive if variable.height is None else archive.assign_coords(height=variable.height)
    for name in TARGETS:
        archives[name] = archives[name].drop_vars([f"forecast_{expert}" for expert in EXPERTS])
    return archives


def harbour_site(folder):
    """It reads `harbour`, and has not been replayed."""
    (folder / "harbour").mkdir(parents=True)
    for name, archive in harbour().items():
        archive.to_netcdf(folder / "harbour" / f"{name}.nc")
    site = Site.from_archive(folder, folder / "harbour", variables=HARBOUR, places={"Port": [20, 70]})
    with site.editing() as document:
        document["products"][PRODUCT].pop("variable", None)
    return site
