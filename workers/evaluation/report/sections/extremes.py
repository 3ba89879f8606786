"""The section on low, normal and high observations, such as cold and hot ones."""

from workers.evaluation.report import charts, wording
from workers.evaluation.report.parts import Figure, ReportSection, ReportTable
from workers.evaluation.report.sections.skill import name_cell, score_cells
from workers.evaluation.report.subject import ReportSubject


def extremes(subject: ReportSubject) -> ReportSection | None:
    buckets = subject.tables.get("buckets")
    if buckets is None:
        return None
    names = list(buckets.bucket.unique())
    low, _, high = names
    order = [name for name in subject.summary.index if name not in subject.part_timers]
    crps = buckets.pivot(index="bucket", columns="method", values="crps").loc[names, order]
    cases = buckets.groupby("bucket").cases.max()
    columns = [score_cells(row, subject.crps, subject.methods + subject.experts) for _, row in crps.iterrows()]
    table = ReportTable(
        subject.label("CRPS by bucket"),
        f"Cases: {wording.series([f'{cases[name]:,} {name}' for name in names])}.",
        ["", *(name.capitalize() for name in names)],
        [[name_cell(subject, name), *cells] for name, *cells in zip(order, *columns, strict=True)],
        wide=False,
    )
    bars = [
        {"type": "bar", "name": charts.text(name), "x": [each.capitalize() for each in names]}
        | {"y": charts.numbers(crps[name]), "marker": {"color": subject.contrast(name)}}
        for name in order
        if name in (*subject.methods, subject.best_expert)
    ]
    plot = charts.plot(bars, charts.axis(type="category"), charts.axis(subject.label("CRPS")), bargap=0.25)
    caption = "Choosing cases by their outcome favours a forecast that leans that way, so read the three together."
    introduction = (
        f"A case is {low} if its observation is in the lowest tenth for its {subject.cell_noun}, lead and hour over "
        f"the scored period, and {high} if it is in the highest tenth."
    )
    for bound, bucket in ((subject.variable.minimum, low), (subject.variable.maximum, high)):
        if bound is not None:
            introduction += f" Every observation of {subject.with_unit(f'{bound:g}')} is {bucket}."
    title = f"{low.capitalize()}, normal and {high} cases"
    figure = Figure(title, caption, {"": plot}, height=max(360, 34 * len(order)))
    return ReportSection("extremes", "Does it hold in the extremes?", introduction, [figure, table])
