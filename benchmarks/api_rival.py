"""Serve an exported run with xpublish-edr, from memory. It needs nothing of AdaWeather, so it can have its own venv.

python benchmarks/api_rival.py RUN.nc PORT
"""

import sys

import uvicorn
import xarray as xr
import xpublish

run = xr.load_dataset(sys.argv[1], decode_timedelta=False).swap_dims(lead_time="valid_time")
quantiles = run[["forecast"]].reset_coords(drop=True).rename(valid_time="time")
for name, axis in (("longitude", "X"), ("latitude", "Y"), ("time", "T")):
    quantiles[name].attrs["axis"] = axis
uvicorn.run(xpublish.SingleDatasetRest(quantiles).app, port=int(sys.argv[2]), log_level="warning", access_log=False)
