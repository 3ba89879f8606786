"""The last section: what was tested, how, and what was amiss in the data."""

import math

from adaweather.domain import Grid
from adaweather.times import format_duration, format_time
from adaweather.words import count
from workers.evaluation.options import describe_range
from workers.evaluation.report import wording
from workers.evaluation.report.parts import Cell, ReportSection, ReportTable
from workers.evaluation.report.subject import ReportSubject

_MOST_LINES = 50
_METHODS = {
    "adaptive": "VT-MOS over calibrated copies of the experts and regressions on them, all learned as it goes.",
    "vtmos": "The paper's aggregating algorithm over mixtures of the raw experts, by the moment solver.",
    "vtmos-sampled": "The same by the paper's Algorithm 1, which samples mixtures.",
    "vovk": "Exponential weights on each raw expert's past CRPS.",
    "equal": "The same weight for every raw expert.",
    "emos": "A regression on the ensembles' means and spread, refitted as it goes.",
    "boa": "Bernstein online aggregation of the raw experts' quantiles.",
    "unet": "A U-Net, trained beforehand to weigh and correct the experts.",
    "mowe": "A transformer, trained beforehand to weigh and correct the experts.",
}


def describe_variable(subject: ReportSubject) -> str:
    """As in "Temperature in K", or "Precipitation in mm, the sum over 1d"."""
    variable = subject.variable
    text = subject.in_unit(subject.title)
    if variable.statistic == "point":
        return text
    period = format_duration(variable.period) if variable.period else "each step"
    return f"{text}, the {variable.statistic} over {period}"


def _describe_bounds(subject: ReportSubject) -> str:
    low, high = subject.variable.minimum, subject.variable.maximum
    if low is None and high is None:
        return ""
    text = describe_range(-math.inf if low is None else low, math.inf if high is None else high)
    return subject.with_unit(text.capitalize())


def describe_domain(subject: ReportSubject) -> str:
    domain = subject.product.domain
    if isinstance(domain, Grid):
        return f"a grid of {domain.shape[0]} by {domain.shape[1]} cells"
    return domain.names[0] if domain.size == 1 else count(domain.size, "station")


def protocol(subject: ReportSubject) -> ReportSection:
    findings = subject.findings
    methods = {name: _describe_method(name) for name in subject.methods}
    parts = [_facts("The test", _setting(subject), wide=False), _facts("The methods", methods, wide=False)]
    if "flagged" in subject.tables:
        parts.append(_flagged(subject))
    remarks = [*findings.warnings, *findings.notes]
    if remarks:
        caption = f"The first {_MOST_LINES} of {len(remarks):,}." if len(remarks) > _MOST_LINES else ""
        rows = [[Cell(remark, "prose")] for remark in remarks[:_MOST_LINES]]
        parts.append(ReportTable("Remarks on the data", caption, [], rows))
    introduction = (
        "History was played through in order. Every method began knowing nothing, issued each run at its init time, "
        "and learned from an observation only once that had arrived. All cases count alike, whatever a cell's area."
    )
    return ReportSection("protocol", "How was it tested?", introduction, parts)


def _describe_method(name: str) -> str:
    method, _, network = name.partition("+")
    return f"As {method}, with the {network} network as one more expert." if network else _METHODS.get(name, "")


def _describe_network(subject: ReportSubject, kind: str) -> str:
    findings = subject.findings
    every = subject.product.settings.fine_tuning.every
    trials = findings.tables.get("trials")
    text = f"Trained until {wording.day(findings.networks[kind])}"
    if not every or trials is None:
        return text
    won = trials.has_won[trials.network == kind]
    return f"{text}, then fine-tuned every {format_duration(every)}: {won.sum()} of {len(won)} candidates took over"


def _setting(subject: ReportSubject) -> dict[str, str]:
    findings = subject.findings
    settings = subject.product.settings
    variable = subject.variable
    runs = findings.runs
    scored = subject.scored_runs
    leads = [str(lead) for lead in settings.leads]
    sources = (*settings.experts.values(), settings.truth)
    facts = {
        "Forecast": f"{describe_variable(subject)}, for {describe_domain(subject)}",
        "CF name": variable.standard_name,
        "Height": "" if variable.height is None else f"{variable.height:g} m above the ground",
        "Bounds": _describe_bounds(subject),
        "Raw experts": wording.series(list(settings.experts)),
        "Leads": f"{wording.series(leads)} h" if len(leads) <= 8 else f"{len(leads)}, from {leads[0]} to {leads[-1]} h",
        "Issued": f"{count(len(runs), 'run')}, {wording.day(runs[0])} to {wording.day(runs[-1])}",
        "Scored": f"{count(len(scored), 'run')}, {wording.day(scored[0])} to {wording.day(scored[-1])}",
        "Truth known": f"{format_duration(variable.delay)} after its valid time"
        if variable.delay
        else "At its valid time",
        **{f"Network {kind}": _describe_network(subject, kind) for kind in findings.networks},
        "Data": " ".join(dict.fromkeys(text for source in sources for text in (source.credit, source.licence) if text)),
        "Tables": ", ".join(f"{name}.csv" for name in findings.tables),
    }
    return {name: text for name, text in facts.items() if text}


def _facts(title: str, facts: dict[str, str], *, wide: bool) -> ReportTable:
    return ReportTable(title, "", [], [[Cell(name, "name"), Cell(text, "prose")] for name, text in facts.items()], wide)


def _flagged(subject: ReportSubject) -> ReportTable:
    flagged = subject.tables["flagged"]
    # A single value needs two decimals less than a mean score.
    digits = max(subject.digits - 2, 1)
    rows = [
        [
            Cell(getattr(row, "station", f"{row.latitude:g}°, {row.longitude:g}°"), "name"),
            Cell(format_time(row.valid_time)),
            Cell(wording.number(row.observation, digits)),
        ]
        for row in flagged.head(_MOST_LINES).itertuples()
    ]
    caption = "They lay far outside the forecast, and may be faults. They are scored like any other."
    if len(flagged) > _MOST_LINES:
        caption += " flagged.csv has more."
    return ReportTable("Observations flagged as outliers", caption, ["", "Valid time", subject.label("Observed")], rows)
