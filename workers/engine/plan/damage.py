"""Takes out of a plan whatever needs a damaged group of arrays, so that the rest can go on."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

from adaweather.store.addresses import Address
from adaweather.store.states import StateKey
from adaweather.times import to_hours
from workers.engine.plan.events import Event, Issue, Plan, Rounds


def leave_out_damaged(plan: Plan, states: Mapping[StateKey, Address], damaged: Collection[str]) -> None:
    """Changes the plan in place. A run that loses a round keeps its news, so the next advance tries it again."""

    def are_sound(addresses: Iterable[Address]) -> bool:
        return all(address.paths.isdisjoint(damaged) for address in addresses)

    sound_issues = {
        (event.init_time, event.number)
        for event in plan.events
        if isinstance(event, Issue) and are_sound(_read_to_issue(event, states))
    }

    def can_learn(key: StateKey, part: Rounds) -> bool:
        has_revision = part.revision_key in plan.revisions or (part.run.init_time, part.revision) in sound_issues
        return has_revision and are_sound(_read_to_learn(part, states.get(key, Address()), plan))

    events: list[Event] = []
    for event in plan.events:
        if isinstance(event, Issue):
            if (event.init_time, event.number) in sound_issues:
                events.append(event)
            continue
        sound_parts = []
        for part in event.parts:
            if can_learn(event.key, part):
                sound_parts.append(part)
            else:
                plan.settled.pop(part.run, None)
        if sound_parts:
            events.append(replace(event, parts=sound_parts))
    plan.events = events


def _read_to_issue(issue: Issue, states: Mapping[StateKey, Address]) -> list[Address]:
    addresses = [states.get(key, Address()) for key in issue.state_keys]
    for by_expert in issue.inputs.values():
        addresses += [contribution.address for contribution in by_expert.values()]
    return addresses


def _read_to_learn(part: Rounds, state: Address, plan: Plan) -> list[Address]:
    by_lead = [state]
    if part.run in plan.rounds:
        by_lead.append(plan.rounds[part.run].scored)
    revision = plan.revisions.get(part.revision_key)
    if revision:
        by_lead.append(revision.address)
        by_lead += [contribution.address for contribution in revision.inputs.values()]
    valid_hours = [to_hours(part.run.init_time) + lead for lead in part.leads]
    truth = plan.truth[part.run.variable].only(valid_hours)
    return [truth, *(address.only(part.leads) for address in by_lead)]
