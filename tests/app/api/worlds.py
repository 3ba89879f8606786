"""Invented archives with the awkward cases in them."""

import numpy as np
import xarray as xr

from tests.workers.engine.weather import EXPERTS, invent, row_as_stations

FORMULA, MARKUP, SILENT, HALF = "=cmd|'/c calc'!A1", '<b>"Aspen", CO/2</b>', "Silent", "São Tomé"
STATIONS = {"Denver": (39.74, -104.99, 1609), FORMULA: (40.5, -105, 1500), MARKUP: (39.2, -106.8, 2400)}
STATIONS |= {SILENT: (38, -104, 1400), HALF: (38, -107, np.nan)}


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
