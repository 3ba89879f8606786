"""The tables of docs/skill.md: the backtest on the real archives, whole and in parts.

    python benchmarks/skill.py ARCHIVES [--table peers|others|site|chances|hidden|parts]

ARCHIVES is the folder that holds toulouse.nc and the rest. Every forecast is the backtest's own.
"""

import argparse
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import xarray as xr

from adaweather.times import parse_duration, parse_time
from models.crps import quantile_crps
from workers.evaluation import Options, backtest

Cut = Callable[[xr.Dataset], xr.Dataset]
Table = dict[str, dict[str, str]]
"""By row, then by column."""


@dataclass(frozen=True)
class Experiment:
    title: str
    archive: str
    score_from: str | None = None
    cut: Cut | None = None
    truth_delay: str | None = None

    def run(self, folder: Path, methods: Sequence[str]) -> pd.DataFrame:
        """A row for each method and raw expert, over all leads."""
        options = Options(
            methods=methods,
            score_from=parse_time(self.score_from) if self.score_from else None,
            truth_delay=parse_duration(self.truth_delay) if self.truth_delay else None,
        )
        path = folder / f"{self.archive}.nc"
        with TemporaryDirectory() as scratch:
            if self.cut:
                self.cut(xr.load_dataset(path)).drop_encoding().to_netcdf(path := Path(scratch, path.name))
            return backtest(path, options).tables["summary"].set_index("method")


def only(*experts: str) -> Cut:
    return lambda archive: archive[["observation", *(f"forecast_{expert}" for expert in experts)]]


def runs(first: str, last: str) -> Cut:
    return lambda archive: archive.sel(init_time=slice(first, last))


def stations(part: slice) -> Cut:
    return lambda archive: archive.isel(station=part)


TRIALS = {
    "peers": [
        Experiment("Toulouse", "toulouse", "2019-05-01"),
        Experiment("Magdeburg", "magdeburg", "2003-01-01"),
        Experiment("Northwest", "northwest", "2004-01-26"),
    ],
    "others": [
        Experiment("Mediterranean", "mediterranean-grid"),
        Experiment("US cities", "nws-cities"),
        Experiment("Frankfurt rain", "frankfurt-rain"),
        Experiment("Frankfurt rain, five leads", "frankfurt-rain-leads"),
        Experiment("India rain", "india-rain-grid"),
    ],
    "parts": [
        Experiment("Magdeburg, started in 2005", "magdeburg", "2005-03-01", runs("2005", "2006")),
        Experiment("Frankfurt rain, started in 2010", "frankfurt-rain", "2010-03-01", runs("2010", "2011")),
        Experiment("Northwest, other stations", "northwest", "2004-01-26", stations(slice(3, None, 6))),
        Experiment("Toulouse, KMA and NCMRWF", "toulouse", "2019-05-01", only("kma", "ncmrwf")),
        Experiment("Toulouse, ECCC alone", "toulouse", "2019-05-01", only("eccc")),
        Experiment("Toulouse, truth six days late", "toulouse", "2019-05-01", truth_delay="6d"),
    ],
}
METHODS = ("equal", "vtmos", "boa", "emos", "adaptive")


def describe(summary: pd.DataFrame) -> dict[str, str]:
    blend = summary.loc["adaptive"]
    return {
        "Cases": f"{blend.cases:,}",
        "Best raw expert": f"{summary.crps[summary.kind == 'raw expert'].min():.3f}",
        **{f"`{method}`": f"{summary.crps[method]:.3f}" for method in METHODS},
        "In its 10-90%": f"{blend.coverage_80:.1%}",
        "In its 1-99%": f"{blend.coverage_98:.1%}",
    }


def compare(name: str, folder: Path) -> Table:
    """Over the cases that have an observation and every expert."""
    return {trial.title: describe(trial.run(folder, METHODS)) for trial in TRIALS[name]}


def site(folder: Path) -> Table:
    """Hourly Budva, over all cases with an observation."""
    findings = backtest(folder / "budva", Options(methods=("emos", "adaptive"), score_from=parse_time("2024-06-01")))
    table = {}
    for variable, tables in findings.by_variable.items():
        if "summary" in tables:
            summary, scores = tables["summary"].set_index("method"), tables["scores"]
            early = scores[(scores.method == "adaptive") & (scores.lead_hours <= 6)]
            whole = summary[(summary.kind == "raw expert") & (summary.all_cases > 0.9 * summary.all_cases.max())]
            table[f"`{variable}`, {summary.units.iloc[0]}"] = {
                "Best raw expert": f"{whole.all_crps.min():.3f}",
                "`emos`": f"{summary.all_crps['emos']:.3f}",
                "`adaptive`": f"{summary.all_crps['adaptive']:.3f}",
                "Its first 6 h": f"{np.average(early.all_crps, weights=early.all_cases.astype(float)):.3f}",
                "In its 10-90%": f"{summary.all_coverage_80['adaptive']:.1%}",
            }
    return table


def chances(folder: Path) -> Table:
    """Frankfurt's five leads: the mean chance that was given, and how often it then rained so much."""
    options = Options(methods=("adaptive",), thresholds=(0.1, 10))
    bins = backtest(folder / "frankfurt-rain-leads.nc", options).tables["reliability"].query("method == 'adaptive'")
    sums = bins[["forecast", "observed"]].mul(bins.cases, axis=0).assign(cases=bins.cases)
    table: Table = {}
    for (threshold, fifth), row in sums.groupby([bins.threshold, (bins.bin_from + 0.01) // 0.2]).sum().iterrows():
        said = (
            f"{row.forecast / row.cases:.1%}, {row.observed / row.cases:.1%} of {row.cases:,.0f}" if row.cases else ""
        )
        table.setdefault(f"Over {threshold:g} mm", {})[f"{20 * fifth:.0f}-{20 * fifth + 20:.0f}%"] = said
    return table


def hidden(folder: Path) -> Table:
    """Every other station of the Northwest, with and without its truth. Scored from 100 quantiles."""
    archive, table = xr.load_dataset(folder / "northwest.nc", decode_timedelta=True).drop_encoding(), {}
    odd = xr.DataArray(np.arange(archive.sizes["station"]) % 2 == 1, dims="station")
    for title, known in ("With its truth", archive.observation), ("Without", archive.observation.where(~odd)):
        with TemporaryDirectory() as scratch:
            archive.assign(observation=known).to_netcdf(path := Path(scratch, "northwest.nc"))
            backtest(path, Options(methods=("adaptive",), save_quantiles=True), Path(scratch))
            issued = xr.load_dataset(Path(scratch, "quantiles.nc"), decode_timedelta=True).forecast
        issued = issued.squeeze().sel(init_time=slice("2004-01-26", None))
        truth = archive.observation.reindex(time=(issued.init_time + issued.lead_time).values).values[:, odd].ravel()
        quantiles = issued.transpose("init_time", "station", "level").values[:, odd].reshape(len(truth), -1)
        scores = quantile_crps(quantiles, truth, issued.level.values)
        low, high = quantiles[:, 9:11].mean(axis=1), quantiles[:, 89:91].mean(axis=1)
        inside = ((low <= truth) & (truth <= high))[~np.isnan(scores)]
        table[title] = {"CRPS, K": f"{np.nanmean(scores):.3f}", "In its 10-90%": f"{inside.mean():.1%}"}
    return table


TABLES = {name: partial(compare, name) for name in TRIALS} | {"site": site, "chances": chances, "hidden": hidden}


def print_table(table: Table) -> None:
    frame = pd.DataFrame(table).T
    rows = [["", *frame.columns], ["---"] * (1 + frame.shape[1]), *np.column_stack([frame.index, frame])]
    print(*(f"| {' | '.join(row)} |" for row in rows), "", sep="\n", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("archives", type=Path, metavar="ARCHIVES")
    parser.add_argument("--table", choices=TABLES, action="append", help="by default all")
    options = parser.parse_args()
    wanted = {f"{trial.archive}.nc" for trials in TRIALS.values() for trial in trials} | {"budva"}
    if missing := sorted(name for name in wanted if not (options.archives / name).exists()):
        parser.error(f"{options.archives} lacks {', '.join(missing)}. docs/skill.md says where they come from.")
    for name in options.table or TABLES:
        print_table(TABLES[name](options.archives))


if __name__ == "__main__":
    main()
