from contextlib import nullcontext

import pytest

from adaweather.progress import ignore
from adaweather.store import runs
from app.demo import prepare_demo
from tests.commands import adaweather
from tests.services import Site, serving


@pytest.mark.long
def test_the_demo_serves_a_hybrid_that_has_learned_and_says_that_it_is_simulated(tmp_path):
    with serving("demo", "--days", 30, "--resolution", 8, "--dir", "kept", cwd=tmp_path) as client:
        forecast = client.get("/v1/forecast?place=Delhi").json()
        week = client.get("/v1/weather?product=places&place=Delhi").json()
        products = client.get("/v1/products").json()["products"]
    first = forecast["steps"][0]
    assert forecast["simulated"] is True
    assert first["weights"]["unet"] > 0
    assert first["rounds_learned"] == 29
    assert (week["simulated"], week["outdated"]) == (True, False)
    assert len(week["daily"]) >= 7
    assert [(each["name"], each["default"]) for each in products] == [("india-t2m", True), ("places", False)]
    assert [each["name"] for each in products[1]["variables"] if not each["calibrated"]] == ["cloud_cover"]
    assert adaweather("replay", cwd=tmp_path / "kept").stdout.count("Issued 0 runs") == 2


def test_a_small_demo_issues_both_of_its_products(tmp_path):
    prepare_demo(tmp_path, 2, 16, lambda _: nullcontext(ignore), with_network=False)
    with Site(tmp_path).store.database.read() as connection:
        assert all(runs.run_span(connection, product) for product in ("india-t2m", "places"))


@pytest.mark.long
def test_the_demo_leaves_another_deployment_alone(tmp_path):
    (tmp_path / "adaweather.toml").write_text("")
    assert "holds another deployment" in adaweather("demo", "--port", 0, "--dir", tmp_path, check=False).stderr
    assert [path.name for path in tmp_path.iterdir()] == ["adaweather.toml"]
