import numpy as np
import pytest

from tests.app.api.serving import api
from tests.app.api.worlds import SILENT, signature
from tests.services import PRODUCT


def at_delhi(field):
    return field["values"][field["latitude"].index(28)][field["longitude"].index(78)]


def test_every_kind_of_map_agrees_with_the_point_routes(india):
    common = {"lead": 24, "units": "degF"}
    median = india.read("/v1/forecast?place=Delhi", **common)["steps"][0]["quantiles"]["0.5"]
    threshold, between = median + 0.5, f"{median - 1},{median}"
    (step,) = india.read("/v1/cdf?place=Delhi", thresholds=threshold, between=between, **common)["steps"]
    blend, *experts = india.read("/v1/scores?place=Delhi", **common)["scores"]
    skills = [1 - row["blend_crps"] / row["crps"] for row in experts]
    name = experts[0]["method"]
    expected = {
        "": median,
        "quantile=0.9": step["quantiles"]["0.9"],
        "kind=mean": step["mean"],
        "kind=spread": step["quantiles"]["0.9"] - step["quantiles"]["0.1"],
        f"threshold={threshold}": step["exceedance"][0],
        f"between={between}": step["probability_between"],
        f"expert={name}": step["weights"][name],
        "kind=crps": blend["crps"],
        f"kind=crps&expert={name}": experts[0]["crps"],
        "kind=skill": min(skills),
        f"kind=skill&expert={name}": skills[0],
    }
    found = {query: at_delhi(india.read(f"/v1/field?{query}", **common)) for query in expected}
    assert found == pytest.approx(expected, abs=1e-4)
    leaders = india.read("/v1/field?kind=leader", **common)
    assert leaders["categories"][int(at_delhi(leaders))] == max(step["weights"], key=step["weights"].get)


@pytest.mark.parametrize(
    ("query", "longitudes"),
    [
        ("bbox=-6,9,3,18", [-6, -3, 0, 3]),
        ("bbox=354,9,3,18", [354, 357, 360, 363]),
        ("bbox=176,9,-174,18", [177, 180, 183, 186]),
        ("bbox=-180,-90,180,90&stride=30", [-180, -90, 0, 90]),
    ],
)
def test_a_box_may_cross_either_meridian_and_the_edge_of_a_tile(globe, query, longitudes):
    field = globe.read(f"/v1/field?{query}")
    assert field["longitude"] == longitudes
    expected = signature(np.array(field["latitude"])[:, None], np.array(longitudes))
    np.testing.assert_allclose(field["values"], expected, atol=1e-3)


@pytest.mark.parametrize("kind", ["quantile", "spread", "leader", "crps", "skill"])
def test_a_map_of_stations_is_null_where_there_is_nothing(rockies, kind):
    field = rockies.read("/v1/field", kind=kind)
    assert field["layout"] == "stations"
    assert [name for name, value in zip(field["ids"], field["values"], strict=True) if value is None] == [SILENT]


@pytest.mark.long
def test_skill_is_by_default_over_the_configured_experts_alone(started):
    started.give_run(0, ["warm"])
    started.give_truth(started.archive.observation.isel(time=[0]))
    with started.editing() as document:
        document["products"][PRODUCT]["experts"] = {"warm": {}}
    started.give_run(1, ["warm"])
    with api(started) as client:
        best, warm, sharp = (
            client.read("/v1/field?kind=skill", expert=name)["values"] for name in ("", "warm", "sharp")
        )
    assert best == warm != sharp


def test_equal_weights_have_no_leader(globe):
    assert globe.read("/v1/field?kind=leader&bbox=0,0,3,0")["values"] == [[None, None]]


def test_netcdf_and_csv_hold_the_same_map(india, tmp_path):
    path = "/v1/field?lead=24&quantile=0.9&bbox=76,24,82,30&units=degC"
    field, dataset = india.read(path), india.dataset(path, tmp_path)
    np.testing.assert_array_equal(dataset.forecast[0], np.float32(field["values"]))
    assert (dataset.forecast.units, dataset.simulated) == ("degC", "true")
    assert dataset.valid_time == np.datetime64("2024-01-09")
    rows = {(row["latitude"], row["longitude"]): float(row["value"]) for row in india.table(path)}
    assert (len(rows), rows["28.0", "78.0"]) == (16, at_delhi(field))


def test_too_many_cells_are_refused_with_the_way_round(india_site):
    with api(india_site, max_cells=100) as client:
        assert "272 cells, and the limit is 100" in client.refusal(422, "/v1/field")
        assert np.shape(client.read("/v1/field?stride=2")["values"]) == (9, 8)
