"""Zarr stores with each provider's dimensions, chunks and encodings, on a coarse global grid."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr
import zarr

from tests.workers.sources.feeds.replicas import weather

HOURS = {"units": "hours"}


def naive(times):
    return pd.DatetimeIndex(times).tz_localize(None).as_unit("ns")


def ensemble(times, leads, members, names, *, latitude=weather.SOUTH_TO_NORTH, longitude=weather.FROM_GREENWICH):
    """Float32 kelvin. `names` gives those of init time, lead, member, latitude and longitude, in that order."""
    hours = np.array([weather.hours_of(time) for time in times])[:, None] + leads
    axes = naive(times), pd.to_timedelta(leads, unit="h"), np.array(members), latitude, longitude
    values = weather.kelvin(latitude[:, None], longitude, hours[..., None, None, None], axes[2][:, None, None])
    return xr.DataArray(values.astype("f4"), dict(zip(names.split(), axes, strict=True)))


def analysis(times):
    names, latitude = "time lead member latitude longitude", weather.NORTH_TO_SOUTH
    return ensemble(times, [0], [0], names, latitude=latitude).isel(lead=0, member=0, drop=True)


def publish(server, path, dataset, zarr_format=2, consolidated=True, **encoding):
    """Replaces the store at `path`. `encoding` applies to each variable, with `chunks` by dimension."""
    store, chunks = zarr.storage.MemoryStore(keys := {}), encoding.pop("chunks", {})
    encodings = {
        name: {"chunks": [chunks.get(dim, size) for dim, size in array.sizes.items()]} | encoding
        for name, array in dataset.data_vars.items()
    }
    with warnings.catch_warnings(action="ignore"):
        dataset.to_zarr(store, zarr_format=zarr_format, consolidated=consolidated, encoding=encodings)
    server.objects.update({f"{path}/{key}": value.to_bytes() for key, value in keys.items()})
    for key in [key for key in server.objects if key.startswith(f"{path}/") and key[len(path) + 1 :] not in keys]:
        del server.objects[key]
    return f"{server.url}/{path}"


def with_leads_as_integers(array, name):
    return array.assign_coords({name: (name, (array[name] / np.timedelta64(1, "h")).values.astype("i8"), HOURS)})


def publish_weatherbench_ifs(server, times, empty=()):
    array = ensemble(times, [0, 6, 12, 18, 24], range(1, 51), "time prediction_timedelta number latitude longitude")
    array = array.where(~array["time"].isin(naive(empty))).transpose("time", "number", ...)
    array = array.assign_coords(latitude=array["latitude"].astype("f4"), number=array["number"].astype("i4"))
    dataset = xr.Dataset({"2m_temperature": array, "temperature": array.expand_dims(level=[850]) - 10})
    return publish(server, "wb2/ifs_ens.zarr", dataset, chunks={"time": 1, "prediction_timedelta": 1})


def publish_arco(server, first, final, preliminary, *, empty=(), bias=0):
    """Hourly, with an axis that runs on into the future. Days after `final` are off by `bias`."""
    times = pd.date_range(first, preliminary + pd.Timedelta(days=8), freq="h")
    days = xr.DataArray(naive(times).normalize().values, dims="time")
    array = analysis(times) + bias * (days > naive([final])[0])
    array = array.where((days <= naive([preliminary])[0]) & ~days.isin(naive(empty))).astype("f4")
    # The hours that no test reads are left unwritten, which is quicker.
    array = array.where(array["time.hour"] % 6 == 0)
    stops = {"valid_time_start": first, "valid_time_stop": final, "valid_time_stop_era5t": preliminary}
    attributes = {name: f"{day:%Y-%m-%d}" for name, day in stops.items()}
    dataset = xr.Dataset({"2m_temperature": array.assign_attrs(units="K", short_name="t2m")}, attrs=attributes)
    dataset["time"].encoding = {"units": "hours since 1900-01-01", "dtype": "i8"}
    return publish(server, "arco/full_37-1h-0p25deg-chunk-1.zarr-v3", dataset, chunks={"time": 1})


def publish_weathernext_run(server, folder, time, members=4, marker=True):
    """Here `time` is the lead, and the init time a scalar."""
    array = ensemble([time], [12, 24, 36], range(members), "init_time time sample lat lon").isel(init_time=0)
    array = with_leads_as_integers(array.transpose("sample", ...), "time")
    run = f"{folder}/{time:%Y%m%d_%H}hr_01_preds"
    publish(server, f"{run}/predictions.zarr", xr.Dataset({"2m_temperature": array}), chunks={"sample": 1, "time": 1})
    server.objects.update({f"{run}/success": b""} if marker else {})
    return run


def publish_yearly(server, path, times, members=4):
    """As WeatherNext's past years, and GenCast and FGN in WeatherBench 2."""
    array = ensemble(times, [12, 24, 36], range(members), "time prediction_timedelta sample lat lon")
    array = with_leads_as_integers(array.transpose("time", "sample", ...), "prediction_timedelta")
    return publish(server, path, xr.Dataset({"2m_temperature": array}), chunks={"time": 1, "prediction_timedelta": 1})


def publish_gem_reforecast(server, times):
    from zarr.codecs.numcodecs import FixedScaleOffset, PCodec

    array = ensemble(
        times, [12, 24, 36], range(5), "forecast_date lead sample lat lon", longitude=weather.FROM_DATE_LINE
    )
    with warnings.catch_warnings(action="ignore"):
        codecs = {"filters": [FixedScaleOffset(offset=273, scale=200, dtype="<f4", astype="<i4")]}
        codecs |= {"serializer": PCodec(), "compressors": None, "shards": (1, 3, 5, 16, 24)}
    dataset = xr.Dataset({"2m_temperature": array.assign_attrs(units="K")})
    return publish(server, "gem/forecast", dataset, 3, chunks={"forecast_date": 1, "lat": 8, "lon": 8}, **codecs)
