"""CPU time and memory of reading one run of made-up values, beside the library's own read of the same bytes.

Run from the checkout: python benchmarks/reading.py
"""

import resource
import time
import timeit
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import netCDF4
import numpy as np
import psutil
import xarray as xr
import zarr

from adaweather.config.product import ProductSettings
from workers.sources import load_product, open_files

LEADS = [12, 24, 36, 48, 60, 72]
INDIA, GLOBE = [68.0, 6, 98, 38], [0, -90, 359.75, 90]
CASES = [
    ("paper.nc", INDIA, 228, INDIA),
    ("paper.zarr", INDIA, 228, INDIA),
    ("globe.nc", GLOBE, 51, GLOBE),
    ("globe.nc", GLOBE, 51, INDIA),
    ("globe.grib", GLOBE, 51, GLOBE),
]


def write(path: Path, box: list[float], members: int) -> None:
    latitude, longitude = np.arange(box[3], box[1] - 0.1, -0.25), np.arange(box[0], box[2] + 0.1, 0.25)
    field = np.random.default_rng(0).normal(290, 2, (len(latitude), len(longitude))).astype(np.float32)
    if path.suffix == ".grib":
        write_grib(path, field, members)
        return
    axes = {"lead_time": np.array(LEADS, "m8[h]"), "member": range(members), "lat": latitude, "lon": longitude}
    values = np.broadcast_to(field, (len(LEADS), members, *field.shape))
    run = xr.Dataset({"t2m": (tuple(axes), values, {"units": "K"})}, axes | {"init_time": np.datetime64("2024-05-01")})
    if path.suffix == ".zarr":
        noise = np.random.default_rng(1).random(values.shape, np.float32)
        run.copy(data={"t2m": values + noise}).to_zarr(path, consolidated=False)
    else:
        run.to_netcdf(path)


def write_grib(path: Path, field: np.ndarray, members: int) -> None:
    import eccodes as codes

    handle = codes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
    codes.codes_set_key_vals(
        handle,
        "Ni=1440,Nj=721,iDirectionIncrement=250000,jDirectionIncrement=250000,latitudeOfFirstGridPoint=90000000,"
        "latitudeOfLastGridPoint=-90000000,longitudeOfFirstGridPoint=0,longitudeOfLastGridPoint=359750000,"
        "productDefinitionTemplateNumber=1,dataTime=0,shortName=2t,packingType=grid_ccsds,bitsPerValue=12",
    )
    codes.codes_set_values(handle, field.ravel().astype(float))
    with path.open("wb") as file:
        for lead, member in np.ndindex(len(LEADS), members):
            codes.codes_set_key_vals(handle, f"step={LEADS[lead]},number={member + 1}")
            codes.codes_write(handle, file)


def read_plainly(path: Path) -> None:
    if path.suffix == ".zarr":
        zarr.open_array(path / "t2m")[...]
    elif path.suffix == ".nc":
        with netCDF4.Dataset(path) as file:
            file.set_auto_mask(False)
            for lead in range(len(LEADS)):
                file["t2m"][lead]
    else:
        import eccodes as codes

        with path.open("rb") as raw:
            while handle := codes.codes_grib_new_from_file(raw):
                codes.codes_get_values(handle)
                codes.codes_release(handle)


def read_as_source(path: Path, box: list[float]) -> None:
    settings = ProductSettings.model_validate({"domain": {"bbox": box}, "leads": LEADS, "experts": {"model": {}}})
    source = open_files(load_product("benchmark", settings), "model", [path])
    if sum(len(fields.leads) for fields in source.read(list(source.available()))) != len(LEADS):
        raise SystemExit(source.problems)


def cpu_seconds() -> float:
    """With those of the processes in which GRIB is decoded."""
    return time.process_time() + sum(sum(child.cpu_times()[:2]) for child in psutil.Process().children())


def measured(work: Callable[..., None], *arguments: Any) -> tuple[float, float]:
    seconds = timeit.repeat(lambda: work(*arguments), timer=cpu_seconds, repeat=3, number=1)
    decoders = sum(child.memory_info().rss for child in psutil.Process().children()) / 2**30
    return min(seconds), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20 + decoders


def main() -> None:
    print("| File | Members | Product | Library, s | AdaWeather, s | Peak memory, GiB |\n" + "|---" * 6 + "|")
    fresh = ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1)
    with TemporaryDirectory() as folder, fresh:
        for name, stored, members, wanted in CASES:
            if not (path := Path(folder, name)).exists():
                fresh.submit(write, path, stored, members).result()
            plain, _ = fresh.submit(measured, read_plainly, path).result()
            seconds, memory = fresh.submit(measured, read_as_source, path, wanted).result()
            product = "India" if wanted == INDIA else "global"
            print(f"| {name} | {members} | {product} | {plain:.2f} | {seconds:.2f} | {memory:.2f} |", flush=True)


if __name__ == "__main__":
    main()
