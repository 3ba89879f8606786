from datetime import timedelta

import pytest

from adaweather.errors import InputError, UnavailableError
from app.place.learning import fetch_history
from tests.app.place.places import GFS, ICON, PlaceSite, midnight
from tests.commands import invoke
from tests.providers.airports import DES_MOINES, TIVAT, StandInAirport
from tests.providers.open_meteo import refusal
from tests.providers.weather import SimulatedWeather
from tests.waiting import free_port
from workers.sources.feeds.points.history import History

pytestmark = pytest.mark.usefixtures("clock")

MOUNTAIN = StandInAirport("LYMT", "MOUNTAIN", 42.3, 18.85, elevation=900)
PART_TIME = StandInAirport("LYPT", "PART TIME", 42.3, 18.8, hours=range(6, 14))
CLOSED = StandInAirport("LYCL", "CLOSED", 42.29, 18.84, hours=range(0))


def airports_of(site):
    return site.product.settings.truth.airports


def test_the_models_that_answer_and_the_best_station_are_chosen(provide, tmp_path):
    provide(SimulatedWeather([GFS, "icon_eu"]), [MOUNTAIN, PART_TIME, CLOSED, TIVAT])
    site = PlaceSite(tmp_path)
    settings = site.product.settings
    assert list(settings.experts) == ["gfs", "icon-eu"]
    assert (settings.start, settings.timezone) == (midnight(730), "Europe/Podgorica")
    assert "Tivat (LYTV), 16 km away" in site.said
    assert site.said.count("non-commercial") == 1
    assert airports_of(site)["Budva"].lacks == ("cloud_cover", "wind_gust", "precipitation")
    assert settings.variables["pressure"].delay == timedelta(hours=1)
    assert settings.variables["precipitation"].delay == timedelta(6)


@pytest.mark.long
def test_a_station_can_be_named_or_refused(provide, tmp_path):
    provide(SimulatedWeather([GFS]), [MOUNTAIN, TIVAT])
    assert airports_of(PlaceSite(tmp_path / "a", "--station", "lymt"))["Budva"].id == "LYMT"
    site = PlaceSite(tmp_path / "b", "--station", "none")
    assert (airports_of(site), site.product.settings.truth.delay) == ({}, timedelta(6))
    with pytest.raises(InputError, match="hardly any recent reports from XXXX"):
        PlaceSite(tmp_path / "c", "--station", "XXXX")


@pytest.mark.long
def test_rain_is_taken_only_from_a_station_that_measures_it(provide, tmp_path):
    provide(SimulatedWeather([GFS]), [DES_MOINES]).open_meteo.elevation = 290
    airport = airports_of(PlaceSite(tmp_path, places=["KDSM"]))["KDSM"]
    assert (airport.id, airport.lacks) == ("DSM", ("wind_gust",))


@pytest.mark.long
def test_many_places_shorten_the_history_to_what_the_quota_buys(provide, tmp_path):
    provide()
    places = ["42.4,18.7", "-33.9,18.4", "45,10.5", "50,8", "0,0"]
    site = PlaceSite(tmp_path, "--station", "LYTV", places=places)
    product = site.product
    assert [(place.name, place.latitude) for place in product.places] == [
        (at, float(at.split(",")[0])) for at in places
    ]
    assert list(airports_of(site)) == ["42.4,18.7"]
    assert "-33.9,18.4 learns from the ERA5 reanalysis, since no station" in site.said
    assert f"shortened to {(midnight() - product.settings.start).days} days" in site.said
    assert 4000 < History(product, product.settings.start).cost < 4750


def test_without_a_network_init_guesses_and_start_names_the_cure(provide, tmp_path, monkeypatch):
    for name in provide().env:
        monkeypatch.setenv(name, f"http://127.0.0.1:{free_port()}")
    site = PlaceSite(tmp_path / "a")
    assert (airports_of(site)["Budva"].id, "untried" in site.said) == ("LYTV", True)
    for folder in ("a", "b"):
        with pytest.raises(UnavailableError, match="Check the network"):
            invoke("start", "Budva", "--dir", tmp_path / folder, "--port", 0)
    assert not (tmp_path / "b" / "adaweather.toml").exists()


@pytest.mark.parametrize(("path", "said"), [("/v1/forecast", "Open-Meteo cannot"), ("/cgi-bin", "--station none")])
def test_start_gives_up_on_a_provider_that_is_down_within_seconds(provide, tmp_path, clock, path, said):
    provide().faults.append(lambda asked, _: asked.startswith(path) and (503, "over capacity"))
    before = clock.seconds
    with pytest.raises(UnavailableError, match=said):
        invoke("start", "Budva", "--dir", tmp_path, "--port", 0)
    assert clock.seconds - before < 10


@pytest.mark.long
def test_what_is_optional_may_fail(provide, tmp_path):
    providers = provide(SimulatedWeather([GFS, ICON]))
    providers.faults.append(lambda path, _: path in ("/v1/elevation", "/geojson/network.py") and (404, ""))
    providers.faults.append(lambda _, query: query.get("models") == ICON and refusal(500, "Internal error"))
    site = PlaceSite(tmp_path, days=3)
    assert airports_of(site)["Budva"].id == "LYTV"
    with site.context() as context:
        assert fetch_history(context, print) == midnight(3)


def test_a_key_is_sent_but_never_shown(provide, tmp_path, monkeypatch):
    providers = provide(SimulatedWeather([GFS]))
    monkeypatch.setenv("ADAWEATHER_FEEDS__OPEN_METEO__KEY", "s3cret-key")
    site = PlaceSite(tmp_path)
    assert {query.get("apikey") for path, query, *_ in providers.requests if "v1" in path} == {"s3cret-key"}
    providers.faults.append(lambda _, query: refusal(400, f"The API key {query.get('apikey')} is invalid"))
    said = invoke("sources", "check", "gfs", "--config", site.config, check=False).stdout
    assert "feeds.open_meteo.key" in said
    written = b"".join(path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())
    assert "s3cret" not in said + site.said + repr(site.settings) + written.decode(errors="replace")
    monkeypatch.delenv("ADAWEATHER_FEEDS__OPEN_METEO__URL")
    assert site.source("gfs").addresses[0] == "https://customer-api.open-meteo.com/v1/forecast"
