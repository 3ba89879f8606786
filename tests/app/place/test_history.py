import pytest

from adaweather.errors import UnavailableError
from tests.app.place.places import GFS, ICON, PlaceSite, days_answered, is_history, midnight
from tests.providers.open_meteo import refusal
from tests.providers.weather import SimulatedWeather
from workers.sources.feeds.points.cache import today
from workers.sources.feeds.points.history import History

pytestmark = pytest.mark.usefixtures("clock")


def fetch(site):
    history = History(site.product, site.product.settings.start)
    history.fetch(lambda done, total: None)
    return history


@pytest.mark.long
def test_the_quota_is_counted_before_asking(provide, tmp_path, monkeypatch, clock):
    providers = provide(SimulatedWeather([GFS, ICON]), quota={"Minutely": 30})
    monkeypatch.setenv("ADAWEATHER_FEEDS__OPEN_METEO__QUOTA__MINUTE", "30")
    site = PlaceSite(tmp_path, days=90)
    before, started = providers.open_meteo.spent["all"], clock.seconds
    assert fetch(site).cost == pytest.approx(providers.open_meteo.spent["all"] - before)
    assert 429 not in providers.statuses()
    assert 120 < clock.seconds - started < 300


@pytest.mark.long
def test_a_minute_that_others_have_used_up_is_waited_out(provide, tmp_path):
    providers = provide(SimulatedWeather([GFS]), quota={"Minutely": 20})
    assert fetch(PlaceSite(tmp_path, days=90)).since == midnight(90)
    assert 429 in providers.statuses()
    assert sorted(days_answered(providers)) == [(GFS, day) for day in range(today() - 90, today() + 7)]


@pytest.mark.parametrize("is_known", [True, pytest.param(False, marks=pytest.mark.long)])
def test_a_short_quota_gives_the_newest_history_and_nothing_is_asked_twice(
    provide, tmp_path, monkeypatch, clock, is_known
):
    providers = provide(SimulatedWeather([GFS, ICON]), quota={"Hourly": 70})
    site = PlaceSite(tmp_path, days=90)
    monkeypatch.setenv("ADAWEATHER_FEEDS__OPEN_METEO__QUOTA__HOUR", "70" if is_known else "5000")
    history = fetch(site)
    assert midnight(90) < history.since <= midnight(21)
    assert "shortened" in history.notes[0]
    assert providers.statuses().count(429) == (not is_known)
    for name in ("gfs", "icon"):
        assert min(site.source(name, replaying=True).available(history.since)) == history.since
    clock.skip(1)
    assert fetch(site).since == midnight(90)
    assert len(days := days_answered(providers)) == len(set(days)) == 97 + 96


@pytest.mark.long
def test_older_runs_are_replayed_at_a_stride(provide, tmp_path, monkeypatch):
    provide(SimulatedWeather([GFS]))
    site = PlaceSite(tmp_path, days=112)
    runs = list(site.source("gfs", replaying=True).available(midnight(112)))
    assert runs[4:] == [midnight(days) for days in range(92, 0, -1)]
    assert (runs[3] - runs[0]).days == 15
    monkeypatch.setenv("ADAWEATHER_FEEDS__OPEN_METEO__STRIDE", "1")
    assert len(site.source("gfs", replaying=True).available(midnight(112))) == 112


@pytest.mark.long
def test_an_outage_stops_the_download_and_it_resumes(provide, tmp_path):
    providers = provide(SimulatedWeather([GFS, ICON, "icon_eu"]))
    site = PlaceSite(tmp_path, days=60)
    providers.faults.append(lambda *_: len(days_answered(providers)) > 80 and refusal(503, "Overloaded"))
    with pytest.raises(UnavailableError, match="goes on where it stopped"):
        fetch(site)
    providers.faults.clear()
    fetch(site)
    assert len(days := days_answered(providers)) == len(set(days)) == 67 + 66 + 64


@pytest.mark.long
def test_a_model_without_a_history_is_asked_once_and_left_out(provide, tmp_path):
    providers = provide(SimulatedWeather([GFS, ICON]))
    providers.faults.append(lambda _, query: is_history(query) and query["models"] == ICON and refusal(400, "No data"))
    site = PlaceSite(tmp_path, days=60)
    (note,) = fetch(site).notes
    assert note.startswith(f"Left out the past forecasts of {ICON}")
    assert [each.time for each in site.fields("icon", "temperature")] == [midnight()]
    assert sum(is_history(query) and query["models"] == ICON for _, query, *_ in providers.requests) == 1
