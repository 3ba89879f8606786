"""A backtest's findings as one page of HTML that needs nothing beside it."""

from importlib.metadata import version
from importlib.resources import files
from pathlib import Path

import orjson
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from workers.evaluation.findings import Findings
from workers.evaluation.report import (
    calibration,
    extremes,
    geography,
    history,
    protocol,
    skill,
    studies,
    trust,
    verdict,
)
from workers.evaluation.report.parts import Plot
from workers.evaluation.report.subject import Subject

_SECTIONS = (
    skill.ranking,
    geography.places,
    history.over_time,
    extremes.extremes,
    calibration.calibration,
    trust.weights,
    history.regret,
    studies.leave_out,
    geography.stations,
    studies.sensitivity,
    protocol.protocol,
)


def write_report(findings: Findings, path: Path) -> None:
    subject, settings = Subject(findings), findings.product.settings
    title = settings.title or findings.product.name
    facts = protocol.describe_variable(settings.variable), protocol.describe_domain(subject)
    templates = Environment(
        loader=PackageLoader(__name__, "page"), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    templates.filters["script_json"] = _script_json
    page = templates.get_template("report.html").render(
        title=title,
        subtitle=" · ".join(fact for fact in facts if fact.casefold() != title.casefold()),
        banner=verdict.SIMULATED if settings.simulated else None,
        warnings=findings.warnings,
        verdict=verdict.verdict(subject),
        key_figures=verdict.key_figures(subject),
        sections=[section for make in _SECTIONS if (section := make(subject))],
        plotly=files("plotly").joinpath("package_data/plotly.min.js").read_text(encoding="utf-8"),
        version=version("adaweather"),
    )
    path.write_text(page, encoding="utf-8")


def _script_json(plots: list[Plot]) -> Markup:
    """JSON that cannot end the script element it stands in. NaN becomes null."""
    data = orjson.dumps(plots, option=orjson.OPT_SERIALIZE_NUMPY).decode()
    return Markup(data.replace("<", "\\u003c"))  # noqa: S704
