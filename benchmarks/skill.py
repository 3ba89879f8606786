"""The tables of docs/skill.md: the backtest on the real archives, whole and in parts.

    python benchmarks/skill.py ARCHIVES [--table peers|others|parts]

ARCHIVES is the folder that holds toulouse.nc and the rest. Every figure is the backtest's own, over the cases that
have an observation and every expert.
"""

import argparse
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import xarray as xr

from adaweather.times import parse_duration, parse_time
from workers.evaluation import Options, backtest

Cut = Callable[[xr.Dataset], xr.Dataset]


@dataclass(frozen=True)
class Trial:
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


TABLES = {
    "peers": [
        Trial("Toulouse", "toulouse", "2019-05-01"),
        Trial("Magdeburg", "magdeburg", "2003-01-01"),
        Trial("Northwest", "northwest", "2004-01-26"),
    ],
    "others": [
        Trial("Toulouse", "toulouse"),
        Trial("Northwest", "northwest"),
        Trial("Mediterranean", "mediterranean-grid"),
        Trial("Frankfurt rain", "frankfurt-rain"),
        Trial("India rain", "india-rain-grid"),
    ],
    "parts": [
        Trial("Magdeburg, started in 2005", "magdeburg", "2005-03-01", runs("2005", "2006")),
        Trial("Frankfurt rain, started in 2010", "frankfurt-rain", "2010-03-01", runs("2010", "2011")),
        Trial("Northwest, other stations", "northwest", "2004-01-26", stations(slice(3, None, 6))),
        Trial("Northwest, two models", "northwest", "2004-01-26", only("gfs", "jma")),
        Trial("Toulouse, KMA and NCMRWF", "toulouse", "2019-05-01", only("kma", "ncmrwf")),
        Trial("Toulouse, ECCC alone", "toulouse", "2019-05-01", only("eccc")),
        Trial("Magdeburg, HRES alone", "magdeburg", "2003-01-01", only("hres")),
        Trial("Toulouse, truth six days late", "toulouse", "2019-05-01", truth_delay="6d"),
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


def print_table(columns: dict[str, dict[str, str]], *, transposed: bool) -> None:
    frame = pd.DataFrame(columns).T if transposed else pd.DataFrame(columns)
    rows = [["", *frame.columns], ["---"] * (1 + frame.shape[1]), *np.column_stack([frame.index, frame])]
    print(*(f"| {' | '.join(row)} |" for row in rows), "", sep="\n", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("archives", type=Path, metavar="ARCHIVES")
    parser.add_argument("--table", choices=TABLES, help="by default all")
    options = parser.parse_args()
    names = [options.table] if options.table else list(TABLES)
    wanted = {f"{trial.archive}.nc" for name in names for trial in TABLES[name]}
    if missing := sorted(name for name in wanted if not (options.archives / name).is_file()):
        parser.error(f"{options.archives} lacks {', '.join(missing)}. docs/skill.md says where they come from.")
    for name in names:
        columns = {trial.title: describe(trial.run(options.archives, METHODS)) for trial in TABLES[name]}
        print_table(columns, transposed=name == "parts")


if __name__ == "__main__":
    main()
