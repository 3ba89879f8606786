"""Whether a network for stations, or boosted trees, would earn a place as one more expert of `adaptive`.

    python benchmarks/station_network.py ARCHIVE [ARCHIVE ...] [--keep DIR]

The network is that of Rasp and Lerch (2018): one hidden layer, and an embedding of the station. Both candidates see the
same predictors, from all variables and leads, and fit a censored Gaussian by its CRPS. They join after a fifth of the
runs, and are fitted anew after each further tenth, on the truth known then. The second half of the runs is scored.
The settings are the same for every archive. Needs the `torch` and `benchmarks` extras.
"""

import argparse
from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import lightgbm
import numpy as np
import pandas as pd
import torch
import xarray as xr
from scipy.special import ndtri
from torch import Tensor, nn

from adaweather.progress import silent
from models.crps import quantile_crps
from models.learner import Learner
from models.method import BODY_LEVELS
from models.space import Space
from workers.evaluation import Options
from workers.evaluation.entrants import Entrant
from workers.evaluation.run import Backtest
from workers.evaluation.tables.bootstrap import gain, gain_intervals
from workers.sources.describe.archive import archive_product

AXES = "init_time", "lead_time", "station"
HOUR = np.timedelta64(1, "h")
FITS = 3
"""Their outputs are averaged. Each stops early on another fifth of the runs, which it is not trained on."""
FAR = 1e3
"""Stands for no bound."""


class History:
    """One variable of an archive. Its arrays have the `AXES`, and all but `truth` are in the `space` of `adaptive`."""

    def __init__(self, path: Path, space: Space) -> None:
        self.path, self.space = path, space
        self.archive = archive = xr.load_dataset(path, decode_timedelta=True).drop_encoding()
        if "station" not in archive.dims:
            raise SystemExit(f"{path} holds no stations. For a grid, see `adaweather train`.")
        self.valid = archive.init_time + archive.lead_time
        truth = archive.observation.reindex(time=np.unique(self.valid)).sel(time=self.valid, drop=True)
        self.truth = truth.transpose(*AXES).drop_vars("time", errors="ignore")
        self.observed = self.truth.copy(data=space.enter(self.truth.values))
        experts = [each.copy(data=space.enter(each.values)) for name, each in archive.items() if "forecast_" in name]
        members = [(each, [name for name in each.dims if name not in AXES]) for each in experts]
        self.means = xr.concat([each.mean(over) for each, over in members], "expert")
        self.spreads = xr.concat([each.std(over) for each, over in members], "expert")
        self.corrected = self.means - xr.concat([self.past(each - self.observed, 30) for each in self.means], "expert")
        self.consensus = self.corrected.mean("expert").transpose(*AXES)
        self.error = self.observed - self.consensus

    def past(self, values: xr.DataArray, half_life: float) -> xr.DataArray:
        """The fading mean over the same lead's rounds that were verified by each init time."""
        values, starts = values.transpose(*AXES), self.archive.init_time.values
        leads = zip(self.valid.values.T, values.values.swapaxes(0, 1), strict=True)
        means = [_known_mean(pd.DataFrame(each, valid), half_life, starts) for valid, each in leads]
        return self.truth.copy(data=np.stack(means, axis=1))

    def freshest(self, half_life: float) -> xr.DataArray:
        """The fading mean of the errors at the last valid times before each init time, whatever their lead."""
        errors = pd.DataFrame(self.error.values.reshape(self.valid.size, -1), self.valid.values.ravel())
        means = _known_mean(errors.groupby(level=0).mean(), half_life, self.archive.init_time.values)
        return self.truth.isel(lead_time=0, drop=True).copy(data=means)

    def shared_predictors(self) -> Iterator[xr.DataArray]:
        """Those that the other variables see too."""
        yield from (self.consensus, self.corrected.std("expert"), self.freshest(0.5))
        yield self.consensus - self.past(self.consensus, 14)
        yield self.consensus - self.consensus.mean("lead_time")

    def own_predictors(self) -> Iterator[xr.DataArray]:
        archive, hours, valid = self.archive, self.archive.lead_time / HOUR, self.valid.dt
        yield from (*(self.corrected - self.consensus), *self.spreads, self.means.mean("expert") - self.consensus)
        yield from (self.consensus.shift(lead_time=step) - self.consensus for step in (-3, -1, 1, 3))
        yield from (self.past(each, life) for each in (self.error, abs(self.error)) for life in (0.5, 4, 30))
        yield from (self.freshest(0.5) * np.exp(-hours / 4), self.freshest(12), self.freshest(0.5).mean("station"))
        yield self.consensus - self.past(self.consensus, 0.5)
        for turn in valid.dayofyear / 365.25, valid.hour / 24:
            yield from (np.sin(2 * np.pi * turn), np.cos(2 * np.pi * turn))
        yield from (hours, *(archive[name] for name in ("latitude", "longitude", "elevation") if name in archive))


def _known_mean(values: pd.DataFrame, half_life: float, times: np.ndarray) -> np.ndarray:
    return values.ewm(halflife=half_life, ignore_na=True).mean().reindex(times, method="ffill").fillna(0).to_numpy()


@dataclass(frozen=True)
class Cases:
    predictors: Tensor
    """NaN where one is missing."""
    station: Tensor
    targets: Tensor
    """The observation and both bounds, each less the consensus."""

    def __getitem__(self, rows: np.ndarray | Tensor) -> "Cases":
        return Cases(self.predictors[rows], self.station[rows], self.targets[rows])

    def crps(self, outputs: Tensor) -> Tensor:
        """Of the censored Gaussians with these means and logarithms of their deviations."""
        deviation = outputs[:, 1:].exp()
        seen, lower, upper = ((self.targets - outputs[:, :1]) / deviation).T
        ends = torch.stack([seen, -seen, lower, -upper])
        cdf, density = torch.special.ndtr(ends), torch.exp(-(ends**2) / 2) / np.sqrt(2 * np.pi)
        areas = ends * cdf**2 + 2 * density * cdf - torch.special.ndtr(ends * np.sqrt(2)) / np.sqrt(np.pi)  # under Φ²
        return deviation[:, 0] * (areas[0] + areas[1] - areas[2] - areas[3])


Candidate = Callable[[Cases, Cases], Callable[[Cases], Tensor]]
"""From the cases to train and to validate on, to what gives the outputs of others."""


class StationNetwork(nn.Module):
    def __init__(self, predictors: int, stations: int) -> None:
        super().__init__()
        self.embedding = nn.Embedding(stations, 4)
        self.hidden = nn.Sequential(nn.Linear(predictors + 4, 64), nn.SiLU())
        self.output = nn.Linear(64 + predictors, 2)
        for parameter in self.embedding.weight, *self.output.parameters():
            nn.init.zeros_(parameter)  # It starts as the consensus, and a station without truth as a usual one.

    def forward(self, cases: Cases) -> Tensor:
        predictors = cases.predictors.nan_to_num().clamp(-5, 5)
        stations = self.embedding(cases.station.clamp(max=self.embedding.num_embeddings - 1))
        return self.output(torch.cat([self.hidden(torch.cat([predictors, stations], 1)), predictors], 1))


def fit_network(training: Cases, validation: Cases) -> Callable[[Cases], Tensor]:
    size, network = len(training.station), StationNetwork(training.predictors.shape[1], int(training.station.max()) + 2)
    optimiser = torch.optim.AdamW(network.parameters(), lr=3e-3, weight_decay=0.1, fused=True)
    scores, best = [], network
    while len(scores) < 60 and (not scores or len(scores) - np.argmin(scores) <= 5):
        for rows in torch.randperm(size).split(min(max(size // 16, 32), 1024)):
            batch = training[rows]
            optimiser.zero_grad()
            batch.crps(network(batch)).mean().backward()
            optimiser.step()
        with torch.no_grad():
            scores.append(float(validation.crps(network(validation)).mean()))
        best = deepcopy(network) if scores[-1] == min(scores) else best
    return best.requires_grad_(False)


def fit_trees(training: Cases, validation: Cases) -> Callable[[Cases], Tensor]:
    def derivatives(raw: np.ndarray, _: object) -> tuple[np.ndarray, np.ndarray]:
        """The curvature is the expected one, which is never negative."""
        outputs = torch.tensor(raw, dtype=torch.float32, requires_grad=True)
        training.crps(outputs).sum().backward()
        return outputs.grad.numpy(), np.exp(raw[:, 1:] * [-1, 1]) * [1, 0.5] / np.sqrt(np.pi)

    def score(raw: np.ndarray, _: object) -> tuple[str, float, bool]:
        return "crps", float(validation.crps(torch.tensor(raw, dtype=torch.float32)).mean()), False

    def table(cases: Cases) -> np.ndarray:
        return np.column_stack([cases.station, cases.predictors])

    settings = {"objective": derivatives, "num_class": 2, "learning_rate": 0.08, "num_leaves": 15, "max_bin": 63}
    settings |= {"min_data_in_leaf": min(max(len(training.station) // 100, 10), 200), "feature_fraction": 0.5}
    settings |= {"early_stopping_round": 15, "metric": "none", "num_threads": 1, "verbose": -1}
    data, held = (lightgbm.Dataset(table(each), np.zeros(len(each.station))) for each in (training, validation))
    trees = lightgbm.train(settings, data, 300, [held], feval=score)
    return lambda cases: torch.tensor(trees.predict(table(cases), raw_score=True, num_threads=1))


CANDIDATES: dict[str, Candidate] = {"network": fit_network, "trees": fit_trees}


def gather_cases(history: History, histories: list[History]) -> Cases:
    """A row for each run, lead and station."""

    def flat(values: xr.DataArray) -> np.ndarray:
        return values.broadcast_like(history.truth).transpose(*AXES).values.ravel()

    shared = (each.reindex_like(history.truth) for other in histories for each in other.shared_predictors())
    predictors = np.column_stack([flat(each) for each in (*history.own_predictors(), *shared)])
    consensus, space = flat(history.consensus), history.space
    lower = np.full_like(consensus, -FAR) if space.lower is None else space.enter(np.array(space.lower)) - consensus
    upper = np.full_like(consensus, FAR) if space.upper is None else space.upper - consensus
    targets = np.column_stack([flat(history.error), lower, upper])
    stations = torch.arange(len(targets)) % history.truth.sizes["station"]
    return Cases(torch.tensor(predictors, dtype=torch.float32), stations, torch.tensor(targets, dtype=torch.float32))


def standardise(cases: Cases, known: np.ndarray) -> tuple[Cases, float]:
    """By the `known` rows alone. Also the unit of the targets."""
    sample, unit = pd.DataFrame(cases.predictors[known].numpy()), float(cases.targets[known, 0].std())
    mean, deviation = (torch.tensor(each.to_numpy(np.float32)) for each in (sample.mean(), sample.std()))
    predictors = ((cases.predictors - mean) / deviation)[:, deviation > 1e-4]
    return replace(cases, predictors=predictors, targets=cases.targets / unit), unit


def forecast(candidate: Candidate, history: History, cases: Cases) -> xr.DataArray:
    """100 quantiles of each case, from a candidate that knows only the truth up to that case's init time."""
    torch.manual_seed(0)
    starts, shape = history.archive.init_time.values, history.truth.shape
    run, valid = np.arange(len(starts)).repeat(shape[1] * shape[2]), history.valid.values.ravel().repeat(shape[2])
    outputs = np.full((len(run), 2), np.nan, np.float32)
    for first, end in pairwise(len(starts) * np.arange(2, 11) // 10):
        known, due = (valid <= starts[first]) & cases.targets[:, 0].isfinite().numpy(), (first <= run) & (run < end)
        scaled, unit = standardise(cases, known)
        fold = np.unique(run[known]).searchsorted(run) // max(first // 50, 1) % 5
        fits = (candidate(scaled[known & (fold != held)], scaled[known & (fold == held)]) for held in range(FITS))
        mean, spread = np.mean([fit(scaled[due]).numpy() for fit in fits], axis=0).T
        outputs[due] = unit * np.column_stack([mean, np.exp(spread)])
    mean, deviation = outputs.T.reshape(2, *shape, 1)
    quantiles = history.space.leave(history.consensus.values[..., None] + mean + deviation * ndtri(BODY_LEVELS))
    return xr.DataArray(quantiles.astype(np.float32), history.truth.coords, (*AXES, "member_candidate"))


def join(name: str, histories: dict[str, History], folder: Path) -> dict[str, xr.DataArray]:
    """Write the archive into `folder`, with a candidate as one more expert. Returns its quantiles by variable."""
    folder.mkdir(parents=True, exist_ok=True)
    forecasts = {}
    for variable, history in histories.items():
        archive = history.archive
        if history.truth.notnull().any():
            forecasts[variable] = forecast(CANDIDATES[name], history, gather_cases(history, [*histories.values()]))
            like = next(each for key, each in archive.items() if "forecast_" in key)
            archive = archive.assign(forecast_candidate=forecasts[variable].assign_attrs(like.attrs))
        archive.to_netcdf(folder / history.path.name)
    return forecasts


def blend(archive: Path, variables: list[str]) -> dict[str, xr.DataArray]:
    """The quantiles of `adaptive` in a backtest. It takes a candidate as it would a network."""
    product = archive_product(archive)
    test = Backtest(product, Options(methods=("adaptive",), save_quantiles=True), archive, silent)
    experts = tuple(product.settings.experts)
    network = "candidate" if "candidate" in experts else None
    setups = {each: product.setup(each, experts, network) for each in product.settings.variables}
    test.entrants = test.ranked = [Entrant("adaptive", Learner("adaptive", setups))]
    with TemporaryDirectory() as name:
        test.run(Path(name))
        files = {each: Path(name, f"quantiles-{each}.nc" if archive.is_dir() else "quantiles.nc") for each in variables}
        return {each: xr.load_dataarray(file, decode_timedelta=True).isel(method=0) for each, file in files.items()}


def score(quantiles: xr.DataArray, truth: xr.DataArray) -> np.ndarray:
    """The CRPS of the second half of the runs, as `(run, case)`."""
    tables = quantiles.reindex_like(truth).transpose(*AXES, ...).values.reshape(truth.size, -1)
    return quantile_crps(tables, truth.values.ravel(), BODY_LEVELS).reshape(len(truth), -1)[len(truth) // 2 :]


def compare(scores: dict[str, np.ndarray], history: History) -> dict[str, str]:
    """On the cases that all have. The gains are over the first, with their 95% intervals."""
    shared = np.isfinite(sum(scores.values()))
    sums = np.stack([np.where(shared, each, 0).sum(axis=1) for each in scores.values()], axis=1)
    hours = (history.valid[-len(sums) :, 0] - history.valid[0, 0]).values / HOUR
    longest = history.archive.lead_time.values[-1:] / HOUR
    intervals = gain_intervals(sums[:, None], sums[:, :1], shared.any(axis=1, keepdims=True), hours, longest)[:, 0]
    means, gains = sums.sum(axis=0) / shared.sum(), gain(sums.sum(axis=0), sums[:, 0].sum())
    row = {"Cases": f"{shared.sum():,}"}
    for name, mean, percent, (low, high) in zip(scores, means, gains, intervals.T, strict=True):
        row[name] = f"{mean:.4f}" + (f" {percent:+.2f}% ({low:+.1f} to {high:+.1f})" if "+" in name else "")
    return row


def measure(archive: Path, folder: Path) -> dict[str, dict[str, str]]:
    """A row for each variable that has truth."""
    product = archive_product(archive)
    spaces = {name: Space.of(variable) for name, variable in product.settings.variables.items()}
    histories = {
        name: History(archive / f"{name}.nc" if archive.is_dir() else archive, space) for name, space in spaces.items()
    }
    truths = {name: each.truth for name, each in histories.items() if each.truth.notnull().any()}
    forecasts = {"adaptive": blend(archive, [*truths])}
    for name in CANDIDATES:
        joined = folder / name / archive.name
        forecasts[name] = join(name, histories, joined if archive.is_dir() else joined.parent)
        forecasts[f"adaptive + {name}"] = blend(joined, [*truths])
    return {
        f"{archive.stem}, {variable}": compare(
            {name: score(each[variable], truth) for name, each in forecasts.items()}, histories[variable]
        )
        for variable, truth in truths.items()
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("archives", type=Path, nargs="+", metavar="ARCHIVE", help="of stations: a file or a folder")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="leave the archives with the candidates here")
    options = parser.parse_args()
    if missing := [each for each in options.archives if not each.exists()]:
        parser.error(f"There is no {missing[0]}. docs/skill.md says where the archives come from.")
    torch.set_num_threads(1)
    rows = {}
    for archive in options.archives:
        with TemporaryDirectory() as scratch:
            rows |= measure(archive, options.keep or Path(scratch))
    print(pd.DataFrame(rows).T.to_string())


if __name__ == "__main__":
    main()
