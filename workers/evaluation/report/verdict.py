"""The outcome of a backtest in plain words."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from adaweather.times import to_hours
from adaweather.words import count
from workers.evaluation.report import wording
from workers.evaluation.report.subject import ReportSubject
from workers.evaluation.tables.bootstrap import gain, gain_intervals
from workers.evaluation.tables.ranking import EXPERT

SIMULATED = "Simulated data. The weather and the forecasts are invented, and prove nothing about skill on real ones."
_CAUSAL = "Each forecast used only the observations that had arrived when it was issued."
_NEGLIGIBLE_PERCENT = 0.5
"""Merely turning members into a table of quantiles moves a score by tenths of a percent, and always the same way."""


class Verdict(NamedTuple):
    tone: Literal["better", "worse", "unclear"]
    headline: str
    explanation: str
    points: list[str]


class KeyFigure(NamedTuple):
    value: str
    label: str
    note: str


def verdict(subject: ReportSubject) -> Verdict:
    row = subject.summary.loc[subject.featured]
    blend, rival = f"The {subject.featured} blend", _rival(subject)
    size = f"{abs(row.gain_percent):.{int(abs(row.gain_percent) < 10)}f}%"
    points = [point for describe in (_leads, _places, _methods, _extremes, _coverage) if (point := describe(subject))]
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
    explanation = "It was blended, but no scored run has an observation of it. So it is neither calibrated nor scored."
    return Verdict("unclear", f"{subject.title} has no truth.", explanation, [])


def overall_verdict(subjects: Sequence[ReportSubject]) -> Verdict:
    """On several variables."""
    tones = {each.title.lower(): verdict(each).tone for each in subjects if each.is_scored}
    better, worse, unclear = (
        [name for name in tones if tones[name] == tone] for tone in ("better", "worse", "unclear")
    )
    unscored = [each.title.lower() for each in subjects if not each.is_scored]
    where = wording.some_of(len(better), len(tones), "scored variable" if unscored else "variable")
    others = {
        "It does worse for": worse,
        "There is no clear difference for": unclear,
        "There is no truth for": unscored,
    }
    sentences = [f"{opening} {wording.series(names)}." for opening, names in others.items() if names]
    return Verdict(
        "better" if len(better) == len(tones) else "worse" if len(worse) > len(better) else "unclear",
        f"The blend beats the best raw forecast for {where}.",
        " ".join([*sentences, _CAUSAL]),
        [],
    )


def key_figures(subject: ReportSubject) -> list[KeyFigure]:
    row, unit = subject.summary.loc[subject.featured], subject.unit
    interval = f"95% interval {wording.span(row.gain_low, row.gain_high)}"
    return [
        KeyFigure(
            wording.change(row.gain_percent),
            "Gain over the best raw forecast",
            "Too few runs for an interval" if math.isnan(row.gain_low) else interval,
        ),
        KeyFigure(
            f"{subject.crps(row.crps)} {unit}",
            "Error of the blend (CRPS)",
            f"Best raw forecast: {subject.crps(subject.rival_crps)} {unit}",
        ),
        KeyFigure(wording.share(row.coverage_80), "Observations in its 10-90% range", "80% would be right"),
        KeyFigure(f"{subject.cases:,}", "Forecasts verified", f"From {count(len(subject.scored_runs), 'run')}"),
    ]


def _rival(subject: ReportSubject) -> str:
    if not subject.rivals:
        return "the best raw forecast of each lead"
    return f"the {'best ' * (len(subject.experts) > 1)}raw forecast ({subject.best_expert})"


def _explanation(subject: ReportSubject) -> str:
    runs, unit = subject.scored_runs, subject.unit
    return (
        f"Over the runs from {wording.day(runs[0])} to {wording.day(runs[-1])}, its average error (CRPS) was "
        f"{subject.crps(subject.summary.crps[subject.featured])} {unit}, against "
        f"{subject.crps(subject.rival_crps)} {unit}. {_CAUSAL}"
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
    crps, other = subject.summary.crps, subject.methods[1]
    score = f"{subject.crps(crps[other])} {subject.unit}"
    if subject.crps(crps[other]) == subject.crps(crps[subject.featured]):
        return f"The {other} method did as well, with {score}."
    if crps[other] < crps[subject.featured]:
        return f"Another method did better here: {other}, with {score}{_certainty(subject, other)}."
    best = f"It is the best of the {len(subject.methods)} methods tried."
    return f"{best} Next comes {other}, with {score}{_certainty(subject, other)}."


def _certainty(subject: ReportSubject, other: str) -> str:
    sums = subject.by_run("crps") * subject.by_run("cases")
    own, others = sums[[subject.featured]].to_numpy()[:, None], sums[[other]].to_numpy()
    times = np.array([*map(to_hours, sums.index)]), np.array([subject.tables["scores"].lead_hours.max()])
    low, high = gain_intervals(own, others, np.ones(others.shape, bool), *times).ravel()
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
