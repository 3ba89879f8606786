"""The page as the service fills, fails, moves behind a proxy or asks for a key."""

from datetime import UTC, datetime

import pytest
from playwright.sync_api import expect

from tests.app.api.serving import api
from tests.app.dashboard.proxy import proxy_to
from tests.app.dashboard.visit import shows, written
from tests.waiting import wait_for
from tests.workers.engine.weather import Bench, invent

pytestmark = pytest.mark.long

NOW = datetime(2024, 1, 3, 12, tzinfo=UTC)


def test_the_page_fills_and_refreshes_itself_as_runs_land(visit, tmp_path):
    bench = Bench.of(tmp_path, invent(3), places={"Diu": [20.25, 70.5]})
    with api(bench) as service:
        viewer = visit(f"{service.address}/?variable=temperature", now=NOW)
        shows(viewer["#notice"], "No forecasts yet")
        shows(viewer["#notice"], "adaweather replay")

        bench.run("replay", "--until", "2023-12-01")
        viewer.wait_a_poll()
        shows(viewer["#notice"], "Waiting for the first run")
        shows(viewer["#notice"], "Nothing has arrived yet")

        bench.run("replay", "--until", "2024-01-01")
        viewer.wait_a_poll()
        shows(viewer["#run"], "Newest run: Mon 1 Jan, 00:00")
        shows(viewer["#skill"], "Scores come with the first")
        shows(viewer["#feeds li:has-text('sharp')"], "Overdue2 days ago")

        bench.run("replay", "--until", "2024-01-03")
        viewer.wait_a_poll()
        shows(viewer["#toast"], "A new run has landed: Wed 3 Jan, 00:00")
        (step,) = service.read("/v1/forecast", place="Diu", lead=24, units="degC")["steps"]
        shows(viewer[".what"], f"Thu 4 Jan, 00:00 UTC{written(step['quantiles']['0.5'])}")
        shows(viewer["#feeds li:has-text('sharp')"], "12 h ago")
        shows(viewer["#skill"], "2 cases")
        viewer.settle()
        viewer.page.goto("about:blank")


def test_data_that_are_held_aside_and_a_withdrawn_run_are_told(visit, tmp_path):
    bench = Bench.of(tmp_path, invent(3), places={"Diu": [20.25, 70.5]})
    bench.run("replay")
    bench.give_run(0, ["sharp"], archive=invent(1, start="2124-01-01"))
    bench.run("withdraw", "run", "--init", "2024-01-03", "--yes")
    with api(bench) as service:
        viewer = visit(service.address)
        shows(viewer["#feed-warnings"], "sharp: some data are held aside, and are not used. It lies in the future")
        viewer["#tabs"].get_by_role("link", name="Temperature").click()
        shows(viewer["#feeds .held"], "Held aside, 1 Jan 2124, 00:00: It lies in the future")
        expect(viewer["#run option:checked"]).to_have_text("Newest run: 2 Jan 2024, 00:00")
        viewer["#run"].select_option(label="Withdrawn: 3 Jan 2024, 00:00")
        shows(viewer["#forecast"], "This run has been withdrawn")
        viewer.settle()
        viewer.page.goto("about:blank")


def test_an_outage_is_told_and_recovered_from(visit, service):
    with proxy_to(service) as proxy:
        proxy.failing = "/v1/"
        viewer = visit(f"{proxy.address}/?product=india&variable=temperature", refusals=True, now=NOW)
        shows(viewer["#notice"], "The forecasts cannot be reachedThe service answers with status 502.")

        proxy.failing = "/v1/weights"
        viewer.page.get_by_role("button", name="Try now").click()
        shows(viewer["#weights"], "status 502")
        shows(viewer[".what"], "80% range")
        proxy.failing = None
        viewer.wait_a_poll()
        shows(viewer["#weights"], "run by run")

        viewer.context.set_offline(True)
        viewer.wait_a_poll()
        shows(viewer["#trouble"], "The service does not answer. What you see may be out of date.")
        shows(viewer[".what"], "80% range")
        viewer.context.set_offline(False)
        expect(viewer["#trouble"]).to_be_hidden()


def test_a_run_that_cannot_be_read_is_told_and_shown_once_it_can(visit, tmp_path):
    bench = Bench.of(tmp_path, invent(2), places={"Diu": [20.25, 70.5]})
    bench.run("replay", "--until", "2024-01-01")
    with api(bench) as service:
        service.read("/v1/products")
        bench.run("replay")
        (issued,) = tmp_path.glob("data/**/issued")
        away = issued.rename(tmp_path / "away")
        wait_for(lambda: "AdaWeather-Stale" in service.get("/v1/products").headers)
        viewer = visit(f"{service.address}/?variable=temperature", refusals=True, now=NOW)
        shows(viewer["#trouble"], "a newer run may exist")
        shows(viewer["#forecast"], "This is a past run")

        away.rename(issued)
        wait_for(lambda: "AdaWeather-Stale" not in service.get("/v1/products").headers)
        viewer.wait_a_poll()
        shows(viewer[".what"], "Thu 4 Jan")
        expect(viewer["#trouble"]).to_be_hidden()
        viewer.page.goto("about:blank")


def test_an_address_that_names_nothing_says_so_and_offers_a_way_on(visit, service):
    viewer = visit(product="<b>mars</b>", refusals=True)
    shows(viewer["#notice"], "no product “<b>mars</b>”")
    viewer["#notice button"].click()
    shows(viewer["#now h1"], "Delhi")

    viewer.page.goto(f"{service.address}/?product=india&variable=<i>snow")
    shows(viewer["#notice"], "no forecast of “<i>snow”")

    viewer.page.goto(f"{service.address}/?product=india&init=yesterday")
    shows(viewer["#notice"], "No run of yesterday is stored")
    viewer["#notice button"].click()
    shows(viewer["h1"], "Delhi")

    nonsense = "lead=7&units=mm&threshold=3&timezone=Mars&layer=constructor&lat=NaN"
    viewer.page.goto(f"{service.address}/?product=india&place=Dehli&{nonsense}")
    shows(viewer["#forecast"], "Did you mean 'Delhi'?")
    shows(viewer["#map h3"], "Median of the blend, in °C")


@pytest.mark.parametrize(("tells_prefix", "ending"), [(False, "/"), (True, "")])
def test_it_works_under_a_path_prefix(visit, service, tells_prefix, ending):
    with proxy_to(service, tells_prefix=tells_prefix) as proxy:
        viewer = visit(f"{proxy.address}{ending}?product=india&variable=temperature")
        viewer.search("pune")
        viewer.arrives_at(place="Pune")
        shows(viewer["footer"], "Coastlines")
        assert viewer.page.url.startswith(proxy.address)
        assert viewer["footer > a"].evaluate("link => link.href") == f"{proxy.address}/docs"


def test_a_private_service_asks_for_a_key_and_keeps_it_out_of_addresses(visit, site):
    key = site.run("keys", "add", "viewer", "--scope", "read").strip()
    with api(site, private=True) as service:
        viewer = visit(f"{service.address}/?product=india&variable=temperature", refusals=True, now=NOW)
        addresses = []
        viewer.page.on("request", lambda request: addresses.append(request.url))
        viewer["#key"].fill("wrong")
        with viewer.page.expect_response("**/v1/products"):
            viewer.wait_a_poll()
        expect(viewer["#key"]).to_have_value("wrong")
        viewer["#key"].press("Enter")
        shows(viewer["#notice"], "That key was not accepted")

        viewer["#key"].fill(key)
        viewer["#key"].press("Enter")
        shows(viewer["footer"], "Coastlines")
        viewer.page.reload()
        shows(viewer[".what"], "80% range")
        assert key not in " ".join([*addresses, viewer.page.url, viewer.page.evaluate("JSON.stringify(localStorage)")])

        viewer.settle()
        site.run("keys", "revoke", "viewer")
        wait_for(lambda: service.get("/v1/products", headers={"X-API-Key": key}).status_code == 401)
        viewer.wait_a_poll()
        shows(viewer["#notice"], "needs a key")
        expect(viewer["#board"]).to_be_hidden()
