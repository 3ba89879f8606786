"""A tiny invented archive, and ways to hand it to a site piece by piece and to see what the store makes of it."""

import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import xarray as xr

from adaweather.store import ledger, runs, scores, states
from adaweather.store.forecast_arrays import read_members, read_quantiles
from tests.services import PRODUCT, Site

EXPERTS = {"sharp": (0.0, 0.5, 5), "warm": (3.0, 1.0, 4), "single": (-1.0, 1.5, 1)}
TEMPERATURE = {"standard_name": "air_temperature", "units": "K"}


def invent(days=12, *, start="2024-01-01", every="24h", leads=(24, 48), shape=(3, 4), seed=0):
    random = np.random.default_rng(seed)
    init_times, leads = pd.date_range(start, periods=days, freq=every), pd.to_timedelta(leads, unit="h")
    valid = init_times.to_numpy()[:, None] + leads.to_numpy()
    times, where = np.unique(valid, return_inverse=True)
    truth = random.normal(290, 4, (len(times), *shape))
    cells = {"latitude": 20 + 0.25 * np.arange(shape[0]), "longitude": 70 + 0.25 * np.arange(shape[1])}
    variables = {"observation": (("time", *cells), truth.astype("f4"), TEMPERATURE)}
    for name, (bias, error, size) in EXPERTS.items():
        centre = (truth[where] + random.normal(bias, error, (*valid.shape, *shape)))[:, :, None]
        members = centre + random.normal(0, error, (*valid.shape, size, *shape))
        dimensions = ("init_time", "lead_time", f"member_{name}", *cells)
        variables[f"forecast_{name}"] = (dimensions, members.astype("f4"), TEMPERATURE)
    return xr.Dataset(variables, {"init_time": init_times, "lead_time": leads, "time": times, **cells})


def row_as_stations(archive, stations):
    """A grid of one row as these stations, each with its latitude, its longitude and perhaps its elevation."""
    archive = archive.isel(latitude=0, drop=True).rename(longitude="station").assign_coords(station=list(stations))
    columns = zip(("latitude", "longitude", "elevation"), np.array(list(stations.values()), float).T, strict=False)
    return archive.assign_coords({name: ("station", values) for name, values in columns})


class Bench(Site):
    """A site for an invented archive, which it has not read yet."""

    @classmethod
    def of(cls, folder, archive, database=None, **product):
        folder.mkdir(parents=True, exist_ok=True)
        archive.to_netcdf(folder / "archive.nc")
        bench = cls.from_archive(folder, folder / "archive.nc", database, **product)
        bench.archive = archive
        return bench

    def copy_to(self, folder):
        """A site with a copy of this one's SQLite store, which is quicker than a replay. It shares the archive."""
        with closing(sqlite3.connect(self.store.database.url.database)) as database:
            database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        shutil.copytree(self.folder, folder, ignore=shutil.ignore_patterns("*-wal", "*-shm"))
        bench = type(self)(folder)
        bench.archive = self.archive
        return bench

    def save(self, dataset):
        path = self.folder / f"piece-{len(list(self.folder.glob('piece-*')))}.nc"
        dataset.to_netcdf(path)
        return path

    def give_run(self, day, experts=EXPERTS, archive=None):
        path = self.save((archive or self.archive).isel(init_time=[day]).drop_dims("time"))
        return [self.run("ingest", "forecast", "--expert", expert, path) for expert in experts][-1]

    def give_truth(self, observation):
        return self.run("ingest", "truth", self.save(observation.assign_attrs(TEMPERATURE).to_dataset()))

    def revisions(self, variable=None):
        with self.store.database.read() as connection:
            return runs.read_revisions(connection, PRODUCT, None, None, variable)

    def rounds(self):
        """Those of all runs, one after another."""
        with self.store.database.read() as connection:
            return np.concatenate([each.rounds for each in ledger.rounds_of_runs(connection, PRODUCT, None, None)])

    def array(self, revision, name):
        """`(lead, cell, ...)`."""
        arrays = self.store.arrays
        return read_quantiles(arrays, revision.address) if name == "quantiles" else arrays.read(revision.address, name)

    def members(self, revision, expert):
        return read_members(self.store.arrays, revision.inputs[expert].address)

    def score_sums(self, cell=scores.DOMAIN, variable="temperature", **options):
        """By lead."""
        with self.store.database.read() as connection:
            return scores.read_score_sums(connection, PRODUCT, variable, cell, None, None, **options)

    def learned(self):
        """Every array of state, and by lead the scores of the first variable."""
        found, arrays = {}, self.store.arrays
        with self.store.database.read() as connection:
            addresses = states.read_states(connection, PRODUCT)
        for key, address in addresses.items():
            names = arrays.group(address.segments[-1].path).layouts.keys() - {"time", "lead_time"}
            found |= {(key, address.leads, name): arrays.read(address, name) for name in names}
        return found | self.score_sums(variable=self.settings.products[PRODUCT].variable.name)

    def issued(self):
        """Every number that has been served."""
        return {
            (each.variable, each.init_time, each.number, each.as_of, each.leads, name): self.array(each, name)
            for each in self.revisions()
            for name in ("quantiles", "weights", "rounds_learned")
        }


def assert_same(one, other, tolerance=0):
    assert one
    assert one.keys() == other.keys()
    for key in one:
        np.testing.assert_allclose(one[key], other[key], rtol=tolerance, atol=tolerance, err_msg=str(key))
