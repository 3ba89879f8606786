"""The outcome of a backtest in plain words."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from adaweather.words import count
from workers.evaluation.report import wording
from workers.evaluation.report.subject import ReportSubject
from workers.evaluation.tables.bootstrap import gain, gain_intervals
from workers.evaluation.tables.ranking import EXPERT
from workers.evaluation.timeline import hours_of

SIMULATED = "Simulated data. The weather and the forecasts are invented, and prove nothing about skill on real ones."
_CAUSAL = "Each forecast used only the observations that had arrived when it was issued."
_NEGLIGIBLE_PERCENT = 0.5
"""Merely turning members into a table of quantiles moves a score by tenths of a percent, and always the same way."""


Tone = Literal["better", "worse", "unclear"]


class Verdict(NamedTuple):
    tone: Tone
    headline: str
    explanation: str
    points: list[str]


class KeyFigure(NamedTuple):
    value: str
    label: str
    note: str


def verdict(subject: ReportSubject) -> Verdict:
    row = subject.summary.loc[subject.featured]
    blend = f"The {subject.featured} blend"
    rival = _rival(subject)
    digits = 1 if abs(row.gain_percent) < 10 else 0
    size = f"{abs(row.gain_percent):.{digits}f}%"
    remarks = (describe(subject) for describe in (_leads, _places, _methods, _extremes, _coverage))
    points = [remark for remark in remarks if remark]
    explanation = _explanation(subject)
    if row.gain_low > 0 and row.gain_percent > _NEGLIGIBLE_PERCENT:
        return Verdict("better", f"{blend} beats {rival}, with {size} less error.", explanation, points)
    if row.gain_high < 0 and row.gain_percent < -_NEGLIGIBLE_PERCENT:
        return Verdict("worse", f"{blend} does worse than {rival}, with {size} more error.", explanation, points)
    if math.isnan(row.gain_percent):
        headline = f"{blend} has no gain to show: {rival} made no error."
    elif math.isnan(row.gain_low):
        direction = "less" if row.gain_percent >= 0 else "more"
        headline = f"{blend} has {size} {direction} error than {rival}, but on too few runs to be sure."
    else:
        headline = f"{blend} is neither clearly better nor clearly worse than {rival}."
    return Verdict("unclear", headline, explanation, points)


def unscored_verdict(subject: ReportSubject) -> Verdict:
    if not subject.has_forecasts:
        explanation = "No expert forecasts it in any scored run. So there was nothing to blend, and nothing to score."
        return Verdict("unclear", f"{subject.title} has no forecasts.", explanation, [])
    explanation = "It was blended, but no scored run has an observation of it. So it is neither calibrated nor scored."
    return Verdict("unclear", f"{subject.title} has no truth.", explanation, [])


def overall_verdict(subjects: Sequence[ReportSubject]) -> Verdict:
    """The verdict on several variables together."""
    scored = [subject for subject in subjects if subject.is_scored]
    unscored = [subject for subject in subjects if not subject.is_scored]
    nouns: dict[Tone, list[str]] = {"better": [], "worse": [], "unclear": []}
    for subject in scored:
        nouns[verdict(subject).tone].append(subject.noun)

    tone: Tone = "unclear"
    if len(nouns["better"]) == len(scored):
        tone = "better"
    elif len(nouns["worse"]) > len(nouns["better"]):
        tone = "worse"
    where = wording.some_of(len(nouns["better"]), len(scored), "scored variable" if unscored else "variable")
    others = {
        "It does worse for": nouns["worse"],
        "There is no clear difference for": nouns["unclear"],
        "There is no truth for": [subject.noun for subject in unscored if subject.has_forecasts],
        "There are no forecasts of": [subject.noun for subject in unscored if not subject.has_forecasts],
    }
    sentences = [f"{opening} {wording.series(names)}." for opening, names in others.items() if names]
    return Verdict(tone, f"The blend beats the best raw forecast for {where}.", " ".join([*sentences, _CAUSAL]), [])


def key_figures(subject: ReportSubject) -> list[KeyFigure]:
    row = subject.summary.loc[subject.featured]
    interval = f"95% interval {wording.span(row.gain_low, row.gain_high)}"
    return [
        KeyFigure(
            wording.change(row.gain_percent),
            "Gain over the best raw forecast",
            "Too few runs for an interval" if math.isnan(row.gain_low) else interval,
        ),
        KeyFigure(
            subject.crps_with_unit(row.crps),
            "Error of the blend (CRPS)",
            f"Best raw forecast: {subject.crps_with_unit(subject.rival_crps)}",
        ),
        KeyFigure(wording.share(row.coverage_80), "Observations in its 10-90% range", "80% would be right"),
        KeyFigure(f"{subject.cases:,}", "Forecasts verified", f"From {count(len(subject.scored_runs), 'run')}"),
    ]


def _rival(subject: ReportSubject) -> str:
    if not subject.rivals:
        return "the best raw forecast of each lead"
    which = "the best" if len(subject.experts) > 1 else "the"
    return f"{which} raw forecast ({subject.best_expert})"


def _explanation(subject: ReportSubject) -> str:
    runs = subject.scored_runs
    return (
        f"Over the runs from {wording.day(runs[0])} to {wording.day(runs[-1])}, its average error (CRPS) was "
        f"{subject.crps_with_unit(subject.summary.crps[subject.featured])}, against "
        f"{subject.crps_with_unit(subject.rival_crps)}. {_CAUSAL}"
    )


def _leads(subject: ReportSubject) -> str | None:
    scores = subject.tables["scores"]
    gains = scores.gain_percent[scores.method == subject.featured]
    if len(gains) < 2:
        return None
    span = f"{wording.change(gains.min())} to {wording.change(gains.max())}"
    where = wording.some_of((gains > 0).sum(), len(gains), "lead")
    return f"It is ahead of the best raw forecast at {where}. Its gain runs from {span}."


def _places(subject: ReportSubject) -> str | None:
    cells = subject.tables["cells"].query("cases > 0")
    if len(cells) < 2:
        return None
    ahead = int((cells[f"crps_{subject.featured}"] < cells.best_expert_crps).sum())
    return (
        f"It is ahead at {wording.some_of(ahead, len(cells), subject.cell_noun)}, "
        "even with the best raw forecast chosen for each one afterwards."
    )


def _methods(subject: ReportSubject) -> str | None:
    if len(subject.methods) < 2:
        return None
    crps = subject.summary.crps
    other = subject.methods[1]
    score = subject.crps_with_unit(crps[other])
    if subject.crps(crps[other]) == subject.crps(crps[subject.featured]):
        return f"The {other} method did as well, with {score}."
    if crps[other] < crps[subject.featured]:
        return f"Another method did better here: {other}, with {score}{_certainty(subject, other)}."
    best = f"It is the best of the {len(subject.methods)} methods tried."
    return f"{best} Next comes {other}, with {score}{_certainty(subject, other)}."


def _certainty(subject: ReportSubject, other: str) -> str:
    sums = subject.by_run("crps") * subject.by_run("cases")
    # All leads count as one, and that is the longest.
    featured_sums = sums[[subject.featured]].to_numpy()[:, None]
    other_sums = sums[[other]].to_numpy()
    lead_hours = np.array([subject.tables["scores"].lead_hours.max()])
    scored = np.ones(other_sums.shape, bool)
    low, high = gain_intervals(featured_sums, other_sums, scored, hours_of(sums.index), lead_hours).ravel()
    if math.isnan(low):
        return ""
    return ", a difference that could be chance" if low <= 0 <= high else ", a difference too large to be chance"


def _extremes(subject: ReportSubject) -> str | None:
    if not subject.rivals or "buckets" not in subject.tables:
        return None
    buckets = subject.tables["buckets"].pivot(index="bucket", columns="method", values="crps")
    low, _, high = subject.tables["buckets"].bucket.unique()
    gains = gain(*buckets.loc[[low, high], [subject.featured, subject.best_expert]].to_numpy().T)
    pairs = zip((low, high), gains, strict=True)
    parts = [f"{wording.change(percent)} in {bucket} cases" for bucket, percent in pairs if math.isfinite(percent)]
    return f"In the extremes its gain is {wording.series(parts)}." if parts else None


def _coverage(subject: ReportSubject) -> str:
    summary = subject.summary
    covered = summary.coverage_80[subject.featured]
    if covered < 0.75:
        judgement = "It is too sure of itself"
    elif covered <= 0.85:
        judgement = "Its stated uncertainty is about right"
    else:
        judgement = "It is more cautious than it need be"
    raw = summary.coverage_80[summary.kind == EXPERT].max()
    others = f" No raw forecast's held more than {wording.share(raw)}." if 0.05 < raw < min(covered, 0.75) else ""
    return f"{judgement}: its 10-90% range held {wording.share(covered)} of the observations.{others}"
