"""Which forecasts go into a run: each expert's own, or else its newest earlier run, up to its `max_age`."""

from bisect import bisect_right
from collections import defaultdict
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
    """`inputs` and `expected` are by variable and expert."""

    init_time: datetime
    arrivals: list[Input] = field(default_factory=list)
    """The pending forecasts that are this run's to deal with: those since the run before."""
    inputs: dict[str, dict[str, Contribution]] = field(default_factory=dict)
    expected: dict[str, dict[str, Leads]] = field(default_factory=dict)
    lacking: list[str] = field(default_factory=list)

    @property
    def leads(self) -> dict[str, Leads]:
        return {
            variable: tuple(sorted(set().union(*{each.address.leads for each in given.values()})))
            for variable, given in self.inputs.items()
        }

    def is_early(self, now: datetime) -> bool:
        """Its time has not come, and it has nothing but earlier runs."""
        return now < self.init_time and all(
            each.init_time < self.init_time for given in self.inputs.values() for each in given.values()
        )


class Contributions:
    """`runs` are those that a pending forecast may change, and `unused` the pending forecasts that fit no run."""

    def __init__(self, connection: Connection, product: str, settings: ProductSettings) -> None:
        self._settings = settings
        self.runs: dict[datetime, RunInputs] = {}
        self.unused: list[Input] = []
        if not (pending := inputs.pending_times(connection, product)):
            return
        reach = max(map(settings.max_age_of, settings.experts))
        self._by_expert: dict[str, dict[datetime, dict[str, Input]]] = defaultdict(lambda: defaultdict(dict))
        for each in inputs.forecasts_between(
            connection, product, pending[0] - reach - settings.interval, pending[-1] + reach
        ):
            self._by_expert[each.source][each.time][each.variable] = each
            if (latest := bisect_right(pending, each.time)) and each.time - pending[latest - 1] <= reach:
                self._assign(each)
        self._times = {name: list(self._by_expert[name]) for name in settings.experts}
        self.runs = dict(sorted(self.runs.items()))
        for run in self.runs.values():
            for name in settings.experts:
                self._add_expert(run, name)
            run.inputs = {name: run.inputs[name] for name in settings.variables if name in run.inputs}

    def _assign(self, forecast: Input) -> None:
        """To the product's first run at or after it."""
        settings, time = self._settings, forecast.time
        age = timedelta(hours=min((cycle - time.hour) % 24 for cycle in settings.cycles))
        is_configured = forecast.source in settings.experts and forecast.variable in settings.variables
        if is_configured and age <= settings.max_age_of(forecast.source):
            run = self.runs.get(time + age) or self.runs.setdefault(time + age, RunInputs(time + age))
            run.arrivals += [forecast] if forecast.pending else []
        elif forecast.pending:
            self.unused.append(forecast)

    def _add_expert(self, run: RunInputs, name: str) -> None:
        settings, init_time = self._settings, run.init_time
        times = self._times[name][: bisect_right(self._times[name], init_time)]
        for time in reversed(times):
            if init_time - time > settings.max_age_of(name):
                break
            for variable, forecast in self._by_expert[name][time].items():
                address = forecast.address.shifted((time - init_time) // _HOUR).only(settings.leads)
                if address and variable in settings.variables:
                    run.inputs.setdefault(variable, {}).setdefault(name, Contribution(time, address))
        # An expert may lack a variable, so it is counted on for those that it gave last time and this time.
        usual = {
            variable for time in times[-2:] for variable in self._by_expert[name][time]
        } & settings.variables.keys()
        leads, own = settings.expected_leads(name, init_time), self._by_expert[name].get(init_time, {})
        for variable in (usual or settings.variables) if leads else ():
            run.expected.setdefault(variable, {})[name] = leads
            if name not in run.lacking and not _is_complete(own.get(variable), leads, settings.experts[name].members):
                run.lacking.append(name)


def _is_complete(forecast: Input | None, leads: Leads, members: int) -> bool:
    if forecast is None or (forecast.address.leads == leads and min(forecast.members) >= members):
        return forecast is not None
    counts = dict(zip(forecast.address.leads, forecast.members, strict=True))
    return all(counts.get(lead, 0) >= members for lead in leads)
