"""Chooses what a live product for some places is made of: its models, its stations and the length of its history."""

from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from adaweather.config.feeds import FeedSettings
from adaweather.config.settings import FILE_NAME, settings_before
from adaweather.config.source import AirportSettings
from adaweather.domain import distance_km
from adaweather.errors import InputError, UnavailableError, suggest
from adaweather.variable import CORE_VARIABLES
from adaweather.words import count
from app import scaffold
from app.place.configuration import LAST_LEAD, write_configuration
from app.place.gazetteer import Spot, find_place
from workers.formats import remote
from workers.formats.names import listing
from workers.sources.feeds.points import airports, open_meteo
from workers.sources.feeds.points.cache import DownloadCache, today
from workers.sources.feeds.points.forecasts import NewestForecast, PastForecasts
from workers.sources.feeds.points.models import MODELS, Model
from workers.sources.feeds.points.series import download_all, plan_downloads
from workers.sources.feeds.points.truth import describe_airport

HISTORY_DAYS = 730
NO_STATION = "none"

_AUTO = "auto"
_SHORTEST_HISTORY_DAYS = 14


class PlaceSetup:
    """What is chosen is told to `say`. Unless it `needs_providers`, it guesses what they cannot be asked."""

    def __init__(self, folder: Path, say: Callable[[str], None], *, needs_providers: bool) -> None:
        scaffold.refuse_existing(folder)
        self._folder = folder
        self._say = say
        self._needs_providers = needs_providers
        self._feeds = settings_before(folder / FILE_NAME).feeds
        self._chooser = airports.AirportChooser(self._feeds)
        self._is_online = True

    def write(
        self, places: Sequence[str], stations: Sequence[str] = (), added: Sequence[str] = (), name: str | None = None
    ) -> Path:
        """`added` are models besides the usual ones."""
        if unknown := [each for each in added if each not in MODELS]:
            raise InputError(f"There is no model {unknown[0]!r}. {suggest(unknown[0], MODELS)}")
        spots = _named_apart(list({spot.point: spot for spot in map(self._find, places)}.values()))
        codes = self._station_of_each(spots, stations)
        models = {key: model for key, model in MODELS.items() if model.is_usual or key in added}
        history_days(self._feeds, models, spots)  # Too many places are refused before any of the quota is spent.
        models = self._covering(models, spots)
        client = open_meteo.OpenMeteo(self._feeds)
        heights = [client.elevation(spot.point) if self._is_online else None for spot in spots]
        chosen = map(self._airport, spots, heights, codes)
        truth = {spot.id: airport for spot, airport in zip(spots, chosen, strict=True) if airport}
        days = history_days(self._feeds, models, spots)
        if days < HISTORY_DAYS:
            self._say(f"The history is shortened to {days} days, so that {count(len(spots), 'place')} fit the quota.")
        self._say(f"{open_meteo.CREDIT}, CC BY 4.0.")
        if not self._feeds.open_meteo.key:
            self._say("Its free service is for non-commercial use. For other uses, set feeds.open_meteo.key.")
        return write_configuration(self._folder, name, dict(zip(spots, heights, strict=True)), models, truth, days)

    def _station_of_each(self, spots: Sequence[Spot], stations: Sequence[str]) -> list[str]:
        """One airport among several places goes to the nearest."""
        if len(stations) == len(spots):
            return list(stations)
        if len(stations) > 1:
            raise InputError(f"Give --station once for each place, in their order: a code, {_AUTO} or {NO_STATION}.")
        code = stations[0] if stations else _AUTO
        if code.lower() in (_AUTO, NO_STATION):
            return [code] * len(spots)
        distances = distance_km(*self._chooser.named(code).point, *np.array([spot.point for spot in spots]).T)
        return [code if at == distances.argmin() else _AUTO for at in range(len(spots))]

    def _find(self, text: str) -> Spot:
        spot = find_place(text)
        self._say(f"{spot.title}: latitude {spot.point.latitude:.2f}, longitude {spot.point.longitude:.2f}")
        if spot.others:
            self._say(
                f"  It could also be {'; '.join(spot.others)}. For one of those, add its country or give LAT,LON."
            )
        return spot

    def _covering(self, models: dict[str, Model], spots: Sequence[Spot]) -> dict[str, Model]:
        """The models that have a forecast for any of the places now."""
        trials = {
            NewestForecast(self._feeds, model, spot.point, list(CORE_VARIABLES), LAST_LEAD): key
            for key, model in models.items()
            for spot in spots
            if model.may_cover(*spot.point)
        }
        DownloadCache(self._feeds.cache).forget_refusals()
        shortfall = download_all(plan_downloads(list(trials), today()))
        working = {key for series, key in trials.items() if not np.isnan(series.read(series.span(today()))).all()}
        if shortfall.stop or not working:
            causes = [*shortfall.failures.values(), *shortfall.refusals.values(), "It has no forecast for this place."]
            self._do_without("Open-Meteo", shortfall.stop or causes[0], "The models are chosen by their areas alone.")
            self._is_online = False
            working = set(trials.values())
        working |= {trials[series] for series in trials if series in shortfall.failures}
        self._say(f"Models: {', '.join(key for key in models if key in working)}")
        return {key: model for key, model in models.items() if key in working}

    def _airport(self, spot: Spot, height: float | None, code: str) -> AirportSettings | None:
        is_given = code.lower() != _AUTO
        if code.lower() == NO_STATION:
            candidates = []
        elif is_given:
            candidates = [self._chooser.named(code)]
        else:
            candidates = self._chooser.near(spot.point, height)
            if spot.airport and not any(each.id in (spot.airport, spot.airport[1:]) for each in candidates):
                candidates.append(self._chooser.named(spot.airport))
        try:
            airport = self._chooser.best(candidates, spot.point, height) if candidates else None
        except UnavailableError as error:
            cure = f"{error} To learn from ERA5 instead, add --station {NO_STATION}."
            self._do_without("IEM", cure, "The nearest airport is taken untried.")
            airport = airports.as_setting(candidates[0], spot.point)
        if airport:
            rest = f", and its {listing(list(airport.lacks)).replace('_', ' ')} from ERA5" if airport.lacks else ""
            self._say(f"{spot.id} learns from {describe_airport(airport)}{rest}.")
        elif is_given and candidates:
            raise InputError(f"IEM has hardly any recent reports from {code}. Check the code, or leave out --station.")
        else:
            reach = f"no station reports within {airports.REACH_KM} km and {airports.REACH_M} m of height"
            self._say(f"{spot.id} learns from the ERA5 reanalysis{'' if is_given else f', since {reach}'}.")
        return airport

    def _do_without(self, provider: str, cause: object, instead: str) -> None:
        if self._needs_providers or isinstance(cause, remote.DeniedError):
            raise UnavailableError(f"{provider} cannot be used now. {cause}")
        self._say(f"{provider} cannot be used now. {instead}")


def history_days(feeds: FeedSettings, models: dict[str, Model], spots: Sequence[Spot]) -> int:
    """As many as one hour's quota buys, up to two years."""
    if not feeds.open_meteo.has_quota:
        return HISTORY_DAYS
    pairs = [(model, spot.point) for model in models.values() for spot in spots if model.may_cover(*spot.point)]
    past = [PastForecasts(feeds, *pair, list(CORE_VARIABLES)) for pair in pairs if pair[0].previous_days]
    newest = sum(open_meteo.cost_of(len(CORE_VARIABLES) * model.members, 1) for model, _ in pairs)
    quota = feeds.open_meteo.quota
    budget = open_meteo.USABLE_SHARE**2 * min(quota.hour, quota.day) - newest

    def cost(days: int) -> float:
        reanalysis = len(spots) * open_meteo.cost_of(len(CORE_VARIABLES), days)
        return reanalysis + sum(series.cost(len(series.span(today() - days))) for series in past)

    days = next((days for days in range(HISTORY_DAYS, _SHORTEST_HISTORY_DAYS, -1) if cost(days) <= budget), None)
    if days is None:
        cure = "Name fewer, or set ADAWEATHER_FEEDS__OPEN_METEO__KEY to the key of a paid plan."
        raise InputError(f"Open-Meteo's quota is too small for {count(len(spots), 'place')}. {cure}")
    return days


def _named_apart(spots: Sequence[Spot]) -> list[Spot]:
    """Places of one name get their countries into their ids, and if that is not enough, their positions."""
    for longer in (lambda spot: spot.title, lambda spot: f"{spot.title} ({spot.point})"):
        uses = Counter(spot.id.casefold() for spot in spots)
        spots = [spot._replace(id=longer(spot)) if uses[spot.id.casefold()] > 1 else spot for spot in spots]
    return list(spots)
