"""Real runs on a projected grid, from the files to the scores, as a new user would take them."""

import numpy as np
import pytest
import xarray as xr
from fastapi.testclient import TestClient

from app.api import create_app
from app.scaffold import write_for_archive
from tests.services import Site
from workers.sources.describe.product import describe_files

POINT = {"lat": 51.7, "lon": -2.76}


def test_the_folder_is_one_expert_and_its_truth(real_data):
    table = describe_files(real_data / "mogreps")
    paths = {"path": [f"{real_data}/mogreps/mogreps_uk_*T*_*h.nc"]}
    assert table["experts"] == {"mogreps_uk": paths | {"leads": [12], "members": 12}}
    assert table["truth"] == {"path": [f"{real_data}/mogreps/ukmo_analysis_*T*.nc"]}


@pytest.mark.long
def test_runs_are_ingested_served_and_scored(real_data, tmp_path):
    runs, analyses = (sorted((real_data / "mogreps").glob(pattern)) for pattern in ("mogreps*", "ukmo*"))
    site = Site(write_for_archive(tmp_path, runs[0]).parent)
    with site.editing() as document:
        (product,) = document["products"].values()
        product["domain"] = {"bbox": [-3, 51.5, -2.5, 51.9], "resolution": 0.02}
        product["places"] = {"Usk": list(POINT.values())}
    assert "3 fields read" in site.run("ingest", "forecast", "--expert", "mogreps_uk", *runs)
    assert "learned 3 rounds" in site.run("ingest", "truth", *analyses)
    with TestClient(create_app(site.settings)) as client:
        (step,) = client.get("/v1/forecast", params=POINT).json()["steps"]
        scores = client.get("/v1/scores", params={"place": "Usk"}).json()["scores"]

    # The point lies 80 m from the centre of this cell of the files' own 2 km grid.
    members, truth = (
        np.array([xr.load_dataset(p).air_temperature[..., 140, 170] for p in ps]) for ps in (runs, analyses)
    )
    crps = np.abs(members - truth[:, None]).mean() - np.abs(members[:, None] - members[..., None]).mean() / 2
    assert step["valid_time"] == "2017-06-04T15:00:00Z"
    assert step["mean"] == pytest.approx(members[-1].mean(), abs=0.1)
    assert [score["cases"] for score in scores] == [3, 3]
    assert {score["method"]: score["crps"] for score in scores}["mogreps_uk"] == pytest.approx(crps, abs=0.03)
