"""Stores that a release wrote are upgraded, answer as they did, and go on as they would have under that release."""

import math
from contextlib import ExitStack
from datetime import timedelta

import orjson
import pytest

from adaweather.errors import InputError
from adaweather.store import products, registry, runs
from tests.workers.operations import frozen, frozen_events
from tests.workers.operations.frozen import assert_still_says
from tests.workers.operations.frozen_events import ask
from workers.engine.ingest.offers import find_new
from workers.engine.opening import open_contexts
from workers.networks.files import decode_network
from workers.sources import open_source

MISJUDGED = {"product=sun": "sun", "wave": "waves"}
"""A word in the path of a question, and the quantity that it asks for."""


@pytest.fixture
def thaw(tmp_path, monkeypatch):
    """A function that returns the story of a store of `frozen_events`, and what the release answered."""
    with ExitStack() as stack:

        def thaw(version, name, database=None):
            site, said = frozen.thaw(f"format-{version}-{name}", tmp_path, database)
            # The releases did not know this unit, and so kept the user's spelling of it.
            said = orjson.loads(orjson.dumps(said).replace(b'"W/m2"', b'"W m-2"'))
            return frozen_events.STORIES[name](site.folder, monkeypatch, stack), said

        yield thaw


def unread_times(site):
    """By product and source, what a worker would read if it started now."""
    unread = {}
    with open_contexts(site.settings) as contexts:
        for product, context in contexts.items():
            for name in context.product.settings.sources:
                offer = find_new(
                    context, name, open_source(context.product, name), context.product.settings.start, None
                )
                unread[product, name] = list(offer.fingerprints)
    return {key: times for key, times in unread.items() if times}


def test_a_place_that_start_made(thaw, database_url):
    place, said = thaw(2, "place", database_url)
    with pytest.raises(InputError, match=r"has format 2.*`adaweather db upgrade` in the folder of"):
        place.start()
    place.site.run("db", "upgrade")
    assert_still_says(ask(place.site, said["before"]), said["before"])

    assert "Learned from" not in place.start()
    assert not [query for _, query, *_ in place.providers.requests if "previous_day" in query.get("hourly", "")]
    assert unread_times(place.site) == {}
    assert_still_says(ask(place.site, said["before"]), said["before"])
    with place.site.store.database.read() as connection:
        variables = products.read_description(connection, "budva").variables
    delays = {name: variable.delay // timedelta(hours=1) for name, variable in variables.items()}
    assert delays == {"temperature": 1, "wind_speed": 1, "wind_direction": 1, "precipitation": 144}

    place.go_on()
    # The clock also moves by the seconds that the feeds pause between their requests.
    assert_still_says(ask(place.site, said["after"]), said["after"], ignored={"issued_at", "as_of"})
    assert "sound" in place.site.run("verify")


@pytest.mark.long
@pytest.mark.parametrize("version", [1, 2])
def test_variables_that_a_release_had_no_name_for(thaw, version, database_url):
    """One product has a provisional revision, and in format 2 another is being rebuilt."""
    story, said = thaw(version, "variables", database_url)
    story.site.run("db", "upgrade")
    assert_still_says(ask(story.site, said["before"]), said["before"])
    assert unread_times(story.site) == {}
    with story.site.store.database.read() as connection:
        revisions = runs.read_revisions(connection, "rain", None, None)
        assert version == 1 or products.read_product_state(connection, "rebuilt").predecessor
    assert [revision.provisional for revision in revisions] == [False] * 5 + [True]

    story.go_on()
    for path, answer in ask(story.site, said["after"]).items():
        assert_goes_on(path, answer, said["after"][path])
    assert "sound" in story.site.run("verify")


def assert_goes_on(path, now, then):
    """The releases took waves in metres for rain, and let irradiance be negative. Only those two may differ."""
    quantity = next((name for word, name in MISJUDGED.items() if word in path), None)
    if quantity is None or "init=" in path:
        assert_still_says(now, then, where=path)
        return
    assert_still_says(now, then, where=path, abs=math.inf)
    *_, spread = frozen_events.QUANTITIES[quantity]
    for step, old_step in zip(now.get("steps", ()), then.get("steps", ()), strict=True):
        assert step["mean"] == pytest.approx(old_step["mean"], abs=spread / 10)
        assert min(step["quantiles"].values()) >= 0


@pytest.mark.long
def test_a_network_keeps_the_bounds_that_it_was_trained_with(thaw):
    story, said = thaw(2, "network")
    story.site.run("db", "upgrade")
    assert_still_says(ask(story.site, said["before"]), said["before"])
    store = story.site.store
    with store.database.read() as connection:
        card, _ = decode_network(registry.read_weights(store.objects, registry.active_network(connection, "sun")), "it")
    assert (card.blueprint.lower_bound, card.blueprint.upper_bound) == (None, None)

    story.go_on()
    for path, answer in ask(story.site, said["after"]).items():
        if "/weights" in path:
            assert_still_says(answer, said["after"][path], where=path)
        assert_goes_on(path, answer, said["after"][path])
