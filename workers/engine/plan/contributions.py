"""Which forecasts go into a run: each expert's own, or else its newest earlier run, up to its `max_age`."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from sqlalchemy import Connection

from adaweather.config.product import ProductSettings
from adaweather.store import inputs
from adaweather.store.addresses import Leads
from adaweather.store.inputs import Input
from adaweather.store.runs import Contribution

_HOUR = timedelta(hours=1)


@dataclass
class RunInputs:
    """What there is to make one run of."""

    init_time: datetime
    arrivals: list[Input] = field(default_factory=list)
    """The pending forecasts that this run must deal with, which are those since the run before."""
    inputs: dict[str, dict[str, Contribution]] = field(default_factory=dict)
    """The forecasts that it would blend, by variable and expert."""
    expected: dict[str, dict[str, Leads]] = field(default_factory=dict)
    """The leads that each expert is counted on for, by variable and expert."""
    lacking: list[str] = field(default_factory=list)
    """The experts that have not given all that is expected of them."""

    @property
    def leads(self) -> dict[str, Leads]:
        """By variable, the leads that at least one expert has."""
        leads = {}
        for variable, by_expert in self.inputs.items():
            distinct = {contribution.address.leads for contribution in by_expert.values()}
            leads[variable] = tuple(sorted(set().union(*distinct)))
        return leads

    def contributions(self) -> Iterator[Contribution]:
        for by_expert in self.inputs.values():
            yield from by_expert.values()

    def is_early(self, now: datetime) -> bool:
        """Whether its init time has not come, and it has nothing but earlier runs that stand in."""
        if now >= self.init_time:
            return False
        return all(contribution.init_time < self.init_time for contribution in self.contributions())


def longest_max_age(settings: ProductSettings) -> timedelta:
    """No forecast serves a run that starts later than this after its own."""
    return max(settings.max_age_of(expert) for expert in settings.experts)


class Contributions:
    """Sorts the pending forecasts into runs. A forecast is pending from its arrival until a plan has dealt with it."""

    def __init__(self, connection: Connection, product: str, settings: ProductSettings) -> None:
        self._settings = settings
        self.runs: dict[datetime, RunInputs] = {}
        """The runs that a pending forecast may change, oldest first."""
        self.unused: list[Input] = []
        """The pending forecasts that fit no run."""
        pending_times = inputs.pending_times(connection, product)
        if not pending_times:
            return

        step = settings.shortest_step
        self._longer_than_a_step = {
            name for name, variable in settings.variables.items() if step and variable.period_hours(step) > step
        }
        reach = longest_max_age(settings)
        # One more interval shows which variables each expert gave last time.
        since = pending_times[0] - reach - settings.interval
        until = pending_times[-1] + reach
        self._forecasts: dict[str, dict[datetime, dict[str, Input]]] = defaultdict(lambda: defaultdict(dict))
        """By expert, init time and variable."""
        for forecast in inputs.forecasts_between(connection, product, since, until):
            self._forecasts[forecast.source][forecast.time][forecast.variable] = forecast
            if _follows_within(forecast.time, pending_times, reach):
                self._assign(forecast)

        self._init_times = {expert: list(self._forecasts[expert]) for expert in settings.experts}
        self.runs = dict(sorted(self.runs.items()))
        for run in self.runs.values():
            self._fill(run)

    def _assign(self, forecast: Input) -> None:
        """Gives a forecast to the product's first run at or after it."""
        settings = self._settings
        age = timedelta(hours=min((cycle - forecast.time.hour) % 24 for cycle in settings.cycles))
        is_configured = forecast.source in settings.experts and forecast.variable in settings.variables
        if not is_configured or age > settings.max_age_of(forecast.source):
            if forecast.pending:
                self.unused.append(forecast)
            return
        init_time = forecast.time + age
        if init_time not in self.runs:
            self.runs[init_time] = RunInputs(init_time)
        if forecast.pending:
            self.runs[init_time].arrivals.append(forecast)

    def _fill(self, run: RunInputs) -> None:
        for expert, init_times in self._init_times.items():
            so_far = init_times[: bisect_right(init_times, run.init_time)]
            self._add_inputs(run, expert, so_far)
            self._add_expectation(run, expert, so_far)
        # The variables are put into the configuration's order, whichever of them came first.
        run.inputs = {name: run.inputs[name] for name in self._settings.variables if name in run.inputs}

    def _add_inputs(self, run: RunInputs, expert: str, init_times: Sequence[datetime]) -> None:
        """For each variable, the expert's newest run that is young enough and reaches one of the leads."""
        settings = self._settings
        for time in reversed(init_times):
            if run.init_time - time > settings.max_age_of(expert):
                break
            for variable, forecast in self._forecasts[expert][time].items():
                address = forecast.address.shifted((time - run.init_time) // _HOUR).only(settings.leads)
                if address and variable in settings.variables:
                    by_expert = run.inputs.setdefault(variable, {})
                    by_expert.setdefault(expert, Contribution(time, address))

    def _add_expectation(self, run: RunInputs, expert: str, init_times: Sequence[datetime]) -> None:
        settings = self._settings
        leads = settings.expected_leads(expert, run.init_time)
        if not leads:
            return
        # An expert may lack a variable, so it is counted on for those of its last two runs.
        recent = {variable for time in init_times[-2:] for variable in self._forecasts[expert][time]}
        variables = recent & settings.variables.keys() or settings.variables.keys()
        expected = {variable: self._leads_to_expect(expert, variable, run.init_time, leads) for variable in variables}
        for variable, its_leads in expected.items():
            run.expected.setdefault(variable, {})[expert] = its_leads
        delivered = self._forecasts[expert].get(run.init_time, {})
        members = settings.experts[expert].members
        if not all(_is_complete(delivered.get(name), its_leads, members) for name, its_leads in expected.items()):
            run.lacking.append(expert)

    def _leads_to_expect(self, expert: str, variable: str, init_time: datetime, leads: Leads) -> Leads:
        """All of the expert's leads, but for a variable whose period is longer than the product's step.

        A daily maximum beside hourly temperatures may come only at 24 and 48 h. It is expected at the leads that it
        has in this run or had in the cycle's last one, or every run would wait until its deadline.
        """
        if variable not in self._longer_than_a_step:
            return leads
        given: set[int] = set()
        for time in (init_time - self._settings.interval, init_time):
            forecast = self._forecasts[expert].get(time, {}).get(variable)
            if forecast:
                given.update(forecast.address.leads)
        return tuple(lead for lead in leads if lead in given) or leads


def _follows_within(time: datetime, rising_times: Sequence[datetime], reach: timedelta) -> bool:
    """Whether a time is one of these, or at most `reach` after one."""
    count_before = bisect_right(rising_times, time)
    return count_before > 0 and time - rising_times[count_before - 1] <= reach


def _is_complete(forecast: Input | None, leads: Leads, members: int) -> bool:
    """Whether a forecast has each of these leads, with at least this many members."""
    if forecast is None:
        return False
    if forecast.address.leads == leads:
        return min(forecast.members) >= members
    counts = dict(zip(forecast.address.leads, forecast.members, strict=True))
    return all(counts.get(lead, 0) >= members for lead in leads)
