"""What the report says, for good, bad and odd results."""

import re

import numpy as np
import pytest

from tests.workers.engine.weather import invent
from tests.workers.evaluation.trials import at_stations, observed, save
from workers.evaluation import Options, backtest
from workers.evaluation.report import write_report
from workers.evaluation.report.subject import ReportSubject
from workers.evaluation.report.terminal import ranked_table
from workers.evaluation.report.verdict import verdict


def station(days, **options):
    return at_stations(invent(days, **options), ["here"])


def rain(archive):
    attributes = {"standard_name": "lwe_thickness_of_precipitation_amount", "units": "mm"}
    return archive.assign({name: (each - 290).clip(0).assign_attrs(attributes) for name, each in archive.items()})


def one_lead_each(archive):
    archive.forecast_sharp[:, 0] = archive.forecast_warm[:, 1] = archive.forecast_single[:] = np.nan
    return archive


def perfect(archive):
    archive.forecast_single[:, :, 0] = observed(archive).values
    return archive


@pytest.mark.parametrize(
    ("archive", "method", "tone", "headline"),
    [
        (station(30).drop_vars("forecast_sharp"), "adaptive", "better", r"beats the best .* with \d+% less error"),
        (station(30), "equal", "worse", r"does worse than the best raw forecast \(sharp\), with \d+% more error"),
        (station(30)[["observation", "forecast_single"]], "equal", "unclear", r"neither .* the raw forecast"),
        (station(1, leads=(24,)), "equal", "unclear", "too few runs"),
        (perfect(station(9)), "equal", "unclear", "made no error"),
        (one_lead_each(station(12)), "equal", "unclear", "neither .* the best raw forecast of each lead"),
        (rain(station(30)), "equal", "worse", "does worse"),
        (rain(station(9) - 100), "equal", "unclear", "made no error"),
    ],
)
def test_the_page_opens_with_an_honest_verdict(archive, method, tone, headline, tmp_path):
    findings = backtest(save(archive, tmp_path), Options([method]))
    write_report(findings, tmp_path / "report.html")
    page = re.sub(r"(?s)<(script|style).*?</\1>", "", (tmp_path / "report.html").read_text(encoding="utf-8"))
    assert re.search(rf'<h1 class="{tone}">[^<]*{headline}', page)
    assert not re.search(r"\b(nan|NaN|inf|None)\b", page)
    assert any(re.search(headline, str(line)) for line in ranked_table(findings).renderables)


@pytest.mark.parametrize(
    ("rival", "words"), [("equal", "too large to be chance"), ("vtmos-sampled", "could be chance|as well")]
)
@pytest.mark.long
def test_the_lead_over_the_next_method_is_put_to_a_test(rival, words, tmp_path):
    findings = backtest(save(station(30), tmp_path), Options(["vtmos", rival]))
    assert re.search(words, " ".join(verdict(ReportSubject(findings, "temperature")).points))


def test_rain_has_dry_and_wet_cases_and_thresholds_above_zero(tmp_path):
    archive = rain(station(30))
    tables = backtest(save(archive, tmp_path), Options(["equal"])).tables
    assert tables["buckets"].groupby("bucket").cases.max()["dry"] == np.sum(observed(archive).values == 0)
    assert tables["brier"].threshold.min() > 0
