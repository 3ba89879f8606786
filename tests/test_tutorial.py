"""The tutorial's configuration and commands, as written, on simulated files."""

import re
import shlex
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

from tests.commands import adaweather
from tests.services import Site
from workers.simulator import simulate

PAGE = (Path(__file__).parents[1] / "docs" / "tutorial.md").read_text()
STATIONS = pd.DataFrame(
    {"id": [42182, 43003], "name": ["Delhi", "Mumbai"], "latitude": [28.6, 19.1], "longitude": [77.2, 72.9]}
)


def write_files(folder):
    simulate(folder / "source.nc", days=20, resolution=2)
    source = xr.load_dataset(folder / "source.nc").drop_encoding()
    for name, simulated in (("ifs", "forecast_sim_heron"), ("gefs", "forecast_sim_ibex")):
        (folder / "runs" / name).mkdir(parents=True)
        members = source[simulated].rename("t2m").rename({simulated.replace("forecast", "member"): "number"})
        for day, run in members.groupby("init_time"):
            run.to_netcdf(folder / "runs" / name / f"{str(day)[:10]}.nc")
    places = STATIONS.rename(columns={"id": "station"}).set_index("station").to_xarray()
    celsius = source.observation.interp(latitude=places.latitude, longitude=places.longitude) - 273.15
    readings = celsius.round(1).to_series().rename("temperature (°C)").reset_index()
    readings["time"] += pd.Timedelta("5h30min")
    (folder / "readings").mkdir()
    readings.to_csv(folder / "readings" / "2024.csv", index=False)
    STATIONS.to_csv(folder / "stations.csv", index=False)


@pytest.mark.long
def test_the_tutorial_ends_in_a_blend_that_beats_its_experts(tmp_path):
    write_files(tmp_path)
    (tmp_path / "adaweather.toml").write_text(re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL)[0])
    for command in re.findall(r"^adaweather (?!serve|init)(.*)", PAGE, re.MULTILINE):
        adaweather(*shlex.split(command), cwd=tmp_path)
    assert (tmp_path / "proof" / "report.html").exists()
    with Site(tmp_path).serve("--api-only") as client:
        answers = [client.get(path) for path in re.findall(r"curl 'http://127.0.0.1:8000(.*)'", PAGE)]
        scores = pd.DataFrame(client.get("/v1/scores").json()["scores"])
    assert [answer.status_code for answer in answers] == [200] * 3
    assert set(scores.cases) == {20}
    assert scores.groupby("method").crps.mean().idxmin() == "adaptive"
