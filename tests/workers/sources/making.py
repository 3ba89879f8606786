"""Made-up files whose right values are known, and products that read them."""

from datetime import UTC, datetime
from importlib import import_module

import numpy as np
import pandas as pd
import xarray as xr

from adaweather.config.product import ProductSettings
from workers.sources import load_product, open_files

START = datetime(2024, 5, 1, tzinfo=UTC)
LATITUDES, LONGITUDES = np.arange(48.0, 55), np.arange(-3.0, 4)
NINE = {
    "temperature": ("t2m", "degC", 20, 293.15),
    "dew_point": ("d2m", "degF", 50, 283.15),
    "humidity": ("r2", "%", 55, 55),
    "cloud_cover": ("tcc", "(0 - 1)", 0.25, 25),
    "wind_speed": ("si10", "km/h", 18, 5),
    "wind_gust": ("gust", "kt", 36, 18.52),
    "wind_direction": ("wdir10", "degree", 200, 200),
    "pressure": ("msl", "Pa", 101300, 1013),
    "precipitation": ("tp", "m", 0.002, 2),
}
"""For each variable a name, a unit and a value in a file, and that value in the usual unit."""


def kelvin(latitude, longitude):
    """Smooth all around the globe, and different at every cell of the test grids."""
    return 290 - 0.5 * np.asarray(latitude, float) + 20 * np.sin(np.radians(np.asarray(longitude, float) + 20))


def product(domain=None, *, read=None, table=None, **settings):
    source = {"read": read or {}, "table": table or {}}
    domain = domain or {"bbox": [-2, 50, 2, 53], "resolution": 1}
    settings = {"domain": domain, "leads": [6, 12], "experts": {"model": source}, "truth": source} | settings
    return load_product("test", ProductSettings.model_validate(settings))


def stations(folder, *rows):
    """A domain from rows of id, latitude, longitude and elevation."""
    path = folder / "stations.csv"
    path.write_text("\n".join(["id,latitude,longitude,elevation", *(",".join(map(str, row)) for row in rows)]))
    return {"stations": str(path)}


def expected(chosen, lead=6, members=range(3)):
    """What `forecast` and `grib` hold at a product's cells."""
    return np.array([kelvin(chosen.domain.latitude, chosen.domain.longitude) + lead / 6 + m / 10 for m in members])


def by_lead(fields):
    """Each lead's time, lead and `(member, cell)` values, in order."""
    leads = [(each.time, int(lead), v) for each in fields for lead, v in zip(each.leads, each.values, strict=True)]
    return sorted(leads, key=lambda lead: lead[:2])


class Reading(dict):
    """All that a source gives of a variable, with its problems and notes as one text.

    Values are by (hours after START, lead), and the truth's by (hours after START, 0).
    """

    def __init__(self, source, variable=None):
        fields = [each for each in source.read(list(source.available())) if variable in (None, each.variable)]
        for time, lead, values in by_lead(fields):
            hours = (time - START).total_seconds() / 3600
            self[(hours + lead, 0) if source._name == "truth" else (hours, lead)] = values
        self.problems, self.notes = "\n".join(source.problems), "\n".join(source.notes)


def read(paths, chosen=None, name="model", **options):
    return Reading(open_files(chosen or product(), name, paths if isinstance(paths, list) else [paths], **options))


def assert_reads(paths, chosen=None, *, leads=(6, 12), members=range(3), tolerance=2e-3):
    chosen = chosen or product()
    found = read(paths, chosen)
    assert not found.problems, found.problems
    assert list(found) == [(0, lead) for lead in leads], list(found)
    for lead in leads:
        np.testing.assert_allclose(found[0, lead], expected(chosen, lead, members), rtol=0, atol=tolerance)
    return found


def forecast(latitude=LATITUDES, longitude=LONGITUDES, leads=(6, 12), members=range(3), hours=(0,)):
    coordinates = {
        "init_time": times(*hours),
        "lead_time": pd.to_timedelta(list(leads), "h"),
        "member": list(members),
        "latitude": latitude,
        "longitude": longitude,
    }
    shifts = np.add.outer(np.array(leads) / 6, np.array(members) / 10)
    values = np.add.outer(shifts, kelvin(np.asarray(latitude)[:, None], longitude)).astype(np.float32)
    values = np.repeat(values[None], len(hours), axis=0)
    return xr.Dataset({"t2m": (tuple(coordinates), values, {"units": "K"})}, coordinates)


def weather(like=None, **arrays):
    """Each array is its unit and its values, which may differ by member."""
    shape = (forecast() if like is None else like).t2m
    return xr.Dataset({name: (shape * 0 + value).assign_attrs(units=unit) for name, (unit, value) in arrays.items()})


def analysis(*hours):
    """Valid so many hours after START, when it equals member 0 of `forecast`."""
    data = forecast(leads=hours, members=[0]).squeeze(["init_time", "member"], drop=True)
    return data.rename(lead_time="time").assign_coords(time=times(*hours))


def times(*hours):
    return pd.Timestamp(START).tz_localize(None) + pd.to_timedelta(list(hours), "h")


def save(data, path, **options):
    """NetCDF, or Zarr if the name says so."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".zarr":
        data.to_zarr(path, **{"consolidated": False} | options)
    else:
        data.to_netcdf(path, **options)
    return path


def library():
    # ecCodes brings its own copy of PROJ's symbols, and the process crashes at exit if pyproj is loaded after it.
    import_module("pyproj")
    return import_module("eccodes")


def box(north=54, west=357, south=48, east=3, step=1):
    """The keys of a regular GRIB grid."""
    return {
        "Ni": round((east - west) % 360 / step) + 1,
        "Nj": round(abs(north - south) / step) + 1,
        "jScansPositively": int(south > north),
        "latitudeOfFirstGridPointInDegrees": float(north),
        "longitudeOfFirstGridPointInDegrees": float(west),
        "latitudeOfLastGridPointInDegrees": float(south),
        "longitudeOfLastGridPointInDegrees": float(east),
        "iDirectionIncrementInDegrees": float(step),
        "jDirectionIncrementInDegrees": float(step),
    }


def grib(lead=6, member=None, *, sample="regular_ll_sfc_grib2", grid=None, values=None, **keys):
    """One message of 2 m temperature. `values` is a function of the right ones."""
    codes, grid = library(), box() if grid is None else grid
    handle = codes.codes_grib_new_from_samples(sample)
    ensemble = {} if member is None else {"number": member, "dataType": "pf" if member else "cf"}
    if member is not None and sample.endswith("2"):
        ensemble = {"productDefinitionTemplateNumber": 1} | ensemble
    usual = {"dataDate": 20240501, "dataTime": 0, "dataType": "fc", "shortName": "2t", "step": lead, "bitsPerValue": 16}
    for key, value in (*grid.items(), *usual.items(), *ensemble.items(), *keys.items()):
        codes.codes_set(handle, key, value)
    if "Ni" in grid:
        codes.codes_set_values(handle, np.arange(grid["Ni"] * grid["Nj"], dtype=float))
    right = kelvin(*(codes.codes_get_array(handle, key) for key in ("latitudes", "longitudes")))
    right = right + lead / 6 + (member or 0) / 10
    codes.codes_set_values(handle, values(right) if values else right)
    message = codes.codes_get_message(handle)
    codes.codes_release(handle)
    return message


def write(path, *messages):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(b"".join(messages))
    return path


def grib_run(**keys):
    return [grib(lead, member, **keys) for lead in (6, 12) for member in (2, 0, 1)]
