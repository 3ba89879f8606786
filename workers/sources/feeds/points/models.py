"""Open-Meteo's models: where they reach, how far ahead, and when their runs are out."""

from dataclasses import dataclass
from datetime import date

import numpy as np

PREVIOUS_DAYS = 7


@dataclass(frozen=True)
class Model:
    id: str
    """What Open-Meteo calls it."""
    hours: int
    """How far ahead its runs reach."""
    step: int = 1
    """The hours between the model's own values. Open-Meteo interpolates the others."""
    cycle: int = 6
    """The hours between two runs, or a divisor of them."""
    delay: int = 12
    """The hours after which a run is surely out."""
    since: date = date(2024, 1, 1)
    """Previous Runs has little or nothing before this day."""
    box: tuple[float, float, float, float] | None = None
    """West, south, east and north of a regional model. Within it, only the provider knows the exact area."""
    has_past_gusts: bool = True
    """Whether Previous Runs has its gusts."""
    members: int = 1
    is_usual: bool = True
    """Whether a new product takes it unasked."""

    @property
    def previous_days(self) -> int:
        """How many `_previous_dayN` it fills: a run feeds day N only if it spans N + 1 days."""
        return 0 if self.members > 1 else min(PREVIOUS_DAYS, self.hours // 24 - 1)

    def may_cover(self, latitude: float, longitude: float) -> bool:
        west, south, east, north = self.box or (-180, -90, 180, 90)
        return west <= longitude <= east and south <= latitude <= north

    def days_back(self, leads: np.ndarray, *, is_mean: bool = False) -> np.ndarray:
        """For each lead from 00 UTC, the least N for which `_previous_dayN` holds only runs that were out by then.

        Day N of an hour comes from the newest run that began at least 24 N hours before it. Between the model's own
        steps it is a spline, which draws on the next two steps and so on their runs. An hour's mean is cut from the
        mean of a longer step, so it counts as interpolated even where it ends with one.

        Take IFS at a lead of 25 h. Its steps are 3 h apart, so the spline reaches to 30 h. Its newest run that is
        surely out began at -12 h, and the first unseen one at -6 h. Day 1 of 30 h comes from the run of 6 h, and day 2
        from that of -18 h, so N is 2.
        """
        past_step = leads % self.step
        is_interpolated = (past_step > 0) | (is_mean and self.step > 1)
        latest = np.where(is_interpolated, leads - past_step + 2 * self.step, leads)
        first_unseen_run = (-self.delay // self.cycle + 1) * self.cycle
        return (latest - first_unseen_run) // 24 + 1


def _regional(name: str, hours: int, cycle: int, box: tuple[float, float, float, float]) -> Model:
    return Model(name, hours, cycle=cycle, delay=6, box=box)


def _ensemble(name: str, hours: int, members: int) -> Model:
    return Model(name, hours, members=members, is_usual=False)


MODELS = {
    "ifs": Model("ecmwf_ifs025", 360, step=3, since=date(2024, 2, 3), has_past_gusts=False),
    "aifs": Model("ecmwf_aifs025_single", 360, step=6, since=date(2025, 2, 20), has_past_gusts=False),
    "gfs": Model("ncep_gfs_global", 384),
    "icon": Model("dwd_icon_global", 180),
    "gem": Model("cmc_gem_gdps", 240, step=3),
    "ukmo": Model("ukmo_global_deterministic_10km", 168, since=date(2024, 8, 6)),
    "arpege": Model("meteofrance_arpege_world", 102),
    "jma": Model("jma_gsm", 264, step=6, has_past_gusts=False, is_usual=False),
    "ifs-9km": Model("ecmwf_ifs", 360, since=date(2025, 10, 1), has_past_gusts=False, is_usual=False),
    "icon-eu": _regional("icon_eu", 120, 3, (-23.5, 29.5, 62.5, 70.5)),
    "icon-d2": _regional("icon_d2", 48, 3, (-3.9, 43.2, 20.3, 58.1)),
    "arome": _regional("meteofrance_arome_france", 48, 3, (-12, 37.5, 16, 55.4)),
    "ukv": _regional("ukmo_uk_deterministic_2km", 54, 1, (-13, 48, 5, 61.5)),
    "harmonie": _regional("dmi_harmonie_arome_europe", 60, 3, (-25, 40, 30, 70)),
    "met-nordic": _regional("metno_nordic", 58, 1, (1, 52.3, 41, 72.2)),
    "hrrr": _regional("ncep_hrrr_conus", 48, 1, (-134, 21, -61, 53)),
    "nbm": _regional("ncep_nbm_conus", 264, 1, (-138, 19, -59, 57)),
    "hrdps": _regional("cmc_gem_hrdps", 48, 6, (-152, 39, -41, 70)),
    "msm": _regional("jma_msm", 78, 3, (120, 22.4, 150, 47.6)),
    "ifs-ens": _ensemble("ecmwf_ifs025_ensemble", 360, 51),
    "aifs-ens": _ensemble("ecmwf_aifs025_ensemble", 360, 51),
    "gefs": _ensemble("ncep_gefs025", 240, 31),
    "aigefs": _ensemble("ncep_aigefs025", 384, 31),
    "icon-eps": _ensemble("icon_global_eps", 180, 40),
    "geps": _ensemble("gem_global_ensemble", 384, 21),
    "mogreps": _ensemble("ukmo_global_ensemble_20km", 192, 18),
    "weathernext": _ensemble("google_weathernext2_ensemble", 360, 64),
}


def find_model(name: str) -> Model | None:
    """Takes our name of a model, or Open-Meteo's."""
    return MODELS.get(name) or next((model for model in MODELS.values() if model.id == name), None)
