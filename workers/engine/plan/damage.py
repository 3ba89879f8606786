"""Takes out of a plan whatever needs a damaged group of arrays, so that the rest can go on."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

from adaweather.store.addresses import Address
from adaweather.store.states import StateKey
from adaweather.times import to_hours
from workers.engine.plan.planner import Event, Plan, Rounds, Update
from workers.engine.plan.run_states import Issue


def leave_out_damaged(plan: Plan, states: Mapping[StateKey, Address], damaged: Collection[str]) -> None:
    """In place. What is left out keeps its news, and is tried again by the next advance."""

    def are_sound(addresses: Iterable[Address]) -> bool:
        return all(each.paths.isdisjoint(damaged) for each in addresses)

    def can_issue(issue: Issue) -> bool:
        needed = [states.get(StateKey(name, issue.init_time.hour), Address()) for name in issue.inputs]
        return are_sound([*needed, *(each.address for given in issue.inputs.values() for each in given.values())])

    def can_learn(key: StateKey, part: Rounds) -> bool:
        name = key.variable, part.run.init_time, part.revision
        needed = [states.get(key, Address()), plan.rounds[part.run].scored if part.run in plan.rounds else Address()]
        if revision := plan.revisions.get(name):
            needed += [revision.address, *(each.address for each in revision.inputs.values())]
        truth = plan.truth[key.variable].only(to_hours(part.run.init_time) + lead for lead in part.leads)
        return bool(revision or name[1:] in issued) and are_sound([truth, *(each.only(part.leads) for each in needed)])

    events: list[Event] = []
    issued = {(each.init_time, each.number) for each in plan.events if isinstance(each, Issue) and can_issue(each)}
    for event in plan.events:
        if not isinstance(event, Update):
            events += [event] * ((event.init_time, event.number) in issued)
            continue
        parts = [part for part in event.parts if can_learn(event.key, part)]
        events += [replace(event, parts=parts)] if parts else []
        for run in {part.run for part in event.parts if not any(part is each for each in parts)}:
            plan.settled.pop(run, None)
    plan.events = events
