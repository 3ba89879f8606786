"""A backtest's findings as one page of HTML that needs nothing beside it."""

from dataclasses import replace
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

import orjson
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from adaweather.words import count
from workers.evaluation.findings import Findings
from workers.evaluation.report import verdict
from workers.evaluation.report.parts import Plot, ReportSection
from workers.evaluation.report.sections import (
    by_place,
    calibration,
    days,
    extremes,
    over_time,
    overview,
    protocol,
    skill,
    studies,
    trust,
)
from workers.evaluation.report.subject import ReportSubject, subjects_of

_SECTIONS = (
    skill.ranking,
    by_place.places,
    over_time.over_time,
    extremes.extremes,
    calibration.calibration,
    days.days,
    trust.weights,
    over_time.regret,
    studies.leave_out,
    by_place.stations,
    studies.sensitivity,
    protocol.protocol,
)


class Chapter(NamedTuple):
    """All that is said of one variable. Its anchors begin with `prefix`."""

    title: str
    prefix: str
    verdict: verdict.Verdict
    key_figures: list[verdict.KeyFigure]
    sections: list[ReportSection]


def write_report(findings: Findings, path: Path) -> None:
    settings = findings.product.settings
    title = settings.title or findings.product.name
    subjects = subjects_of(findings)
    several = len(subjects) > 1
    what = count(len(subjects), "variable") if several else protocol.describe_variable(subjects[0])
    facts = [fact for fact in (what, protocol.describe_domain(subjects[0])) if fact.casefold() != title.casefold()]
    chapters = [_chapter(subject, f"{subject.name}-" if several else "") for subject in subjects]
    templates = Environment(
        loader=PackageLoader(__name__, "page"), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    templates.filters["script_json"] = _script_json
    page = templates.get_template("report.html").render(
        title=title,
        subtitle=" · ".join(facts),
        banner=verdict.SIMULATED if settings.simulated else None,
        warnings=findings.warnings,
        verdict=verdict.overall_verdict(subjects) if several else chapters[0].verdict,
        overview=overview.overview(subjects) if several else None,
        chapters=chapters,
        plotly=files("plotly").joinpath("package_data/plotly.min.js").read_text(encoding="utf-8"),
        version=version("adaweather"),
    )
    path.write_text(page, encoding="utf-8")


def _chapter(subject: ReportSubject, prefix: str) -> Chapter:
    if not subject.is_scored:
        return Chapter(subject.title, prefix, verdict.unscored_verdict(subject), [], [])
    made = (make(subject) for make in _SECTIONS)
    sections = [replace(section, anchor=prefix + section.anchor) for section in made if section]
    return Chapter(subject.title, prefix, verdict.verdict(subject), verdict.key_figures(subject), sections)


def _script_json(plots: list[Plot]) -> Markup:
    """JSON that cannot end the script element it stands in. NaN becomes null."""
    data = orjson.dumps(plots, option=orjson.OPT_SERIALIZE_NUMPY).decode()
    return Markup(data.replace("<", "\\u003c"))  # noqa: S704
