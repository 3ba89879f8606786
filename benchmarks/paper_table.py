"""The paper's table of CRPS by method and lead, on two simulated years of India.

The networks train on the first year, the online methods learn throughout, and the second year is scored:
once as it is, and once with two models upgraded and a third degrading from April on.
Rows marked "tuned" have the U-Net fine-tuned every week.
The weather is simulated, so the table shows that the methods work together and says nothing of real skill.

    python benchmarks/paper_table.py [--resolution 2] [--epochs 4] [--size small] [--seed 0] [--keep DIR]
"""

import argparse
import resource
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

METHODS = ("vtmos+unet", "vtmos+mowe", "vtmos", "vovk+unet", "vovk", "unet", "mowe", "equal", "adaptive")
TUNED = ("vtmos+unet", "unet", "adaptive")
START, TRAIN_UNTIL, SCORE_FROM, DAYS = "2022-01-01", "2022-12-31", "2023-01-01", 730
WORLDS = {"steady": (), "changing": ("--changes-from", "2023-04-01")}


def cpu_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def adaweather(*arguments: object) -> None:
    """Runs a command with its output on stderr, which leaves stdout to the table."""
    before, command = cpu_seconds(), [str(Path(sys.executable).with_name("adaweather")), *map(str, arguments)]
    subprocess.run(command, check=True, stdout=sys.stderr)
    print(f"{arguments[0]}: {cpu_seconds() - before:.0f} CPU-seconds", file=sys.stderr)


def measure(folder: Path, options: argparse.Namespace) -> dict[str, pd.DataFrame]:
    """The scores in each world. They are the same in the first year, so the networks are trained once."""
    seed = ("--seed", options.seed)
    weather = ("--start", START, "--days", DAYS, "--resolution", options.resolution, *seed)
    for world, changes in WORLDS.items():
        adaweather("simulate", folder / f"{world}.nc", *weather, *changes)
    training = ("--train-until", TRAIN_UNTIL, "--epochs", options.epochs, "--size", options.size, *seed)
    for kind in ("unet", "mowe"):
        adaweather("train", folder / "steady.nc", "--network", kind, "--out", folder / kind, *training)
    return {world: score(folder, world) for world in WORLDS}


def score(folder: Path, world: str) -> pd.DataFrame:
    def backtest(name: str, methods: tuple[str, ...], *options: object) -> pd.DataFrame:
        scoring = ("--methods", ",".join(methods), "--score-from", SCORE_FROM, "--out", folder / name)
        adaweather("backtest", folder / f"{world}.nc", "--model", folder / "unet", *options, *scoring)
        return pd.read_csv(folder / name / "scores.csv")

    frozen = backtest(world, METHODS, "--model", folder / "mowe")
    tuned = backtest(f"{world}-tuned", TUNED, "--fine-tune", "7d").query("method in @TUNED")
    return pd.concat([frozen, tuned.assign(method=tuned.method + ", tuned")])


def by_lead(scores: pd.DataFrame) -> pd.DataFrame:
    """The methods and then the raw experts, each from the best down."""
    crps, cases = (scores.pivot(index="method", columns="lead_hours", values=name) for name in ("crps", "cases"))
    table = crps.rename(columns="{} h".format).assign(Overall=(crps * cases).sum(axis=1) / cases.sum(axis=1))
    return table.loc[
        sorted(table.index, key=lambda name: (name.removesuffix(", tuned") not in METHODS, table.Overall[name]))
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--resolution", type=float, default=2.0, help="degrees between cells")
    parser.add_argument("--epochs", type=int, default=4)
    parser.add_argument("--size", choices=["small", "paper"], default="small")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--keep", type=Path, metavar="DIR", help="leave the archive, networks and report here")
    options = parser.parse_args()
    with TemporaryDirectory() as scratch:
        folder = options.keep or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        scores = measure(folder, options)
    for world, table in scores.items():
        print(f"\nCRPS (K) on SIMULATED India at {options.resolution:g}° from {SCORE_FROM}, with {world} experts\n")
        print(by_lead(table).rename_axis(index=None, columns=None).to_string(float_format="{:.3f}".format))
    print(f"\n{cpu_seconds() / 60:.1f} CPU-minutes")


if __name__ == "__main__":
    main()
