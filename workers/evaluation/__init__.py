"""Compares methods on a product's history, each forecast seeing only what was known when it was issued."""

from pathlib import Path
from tempfile import TemporaryDirectory

from adaweather.errors import InputError
from adaweather.progress import Progress, silent
from workers.evaluation.findings import Findings
from workers.evaluation.options import Options
from workers.evaluation.run import Backtest
from workers.product import Product
from workers.sources.describe.archive import archive_product

__all__ = ["Findings", "Options", "backtest"]


def backtest(
    subject: str | Path | Product, options: Options | None = None, out: Path | None = None, progress: Progress = silent
) -> Findings:
    """Test on an archive or a product. With `out`, the CSV files and quantiles appear there once all are whole."""
    if isinstance(subject, Product):
        test = Backtest(subject, options or Options(), None, progress)
    else:
        test = Backtest(archive_product(subject), options or Options(), Path(subject), progress)
    if out:
        if out.exists() and not out.is_dir():
            raise InputError(f"{out} is a file. Give --out the name of a folder.")
        out.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(dir=out, prefix=".backtest-") as name:
        scratch = Path(name)
        findings = test.run(scratch)
        if out:
            findings.save(scratch)
            for file in [*scratch.glob("*.csv"), *scratch.glob("*.nc")]:
                file.replace(out / file.name)
    return findings
