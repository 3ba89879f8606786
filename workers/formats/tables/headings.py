"""What a column's heading says: its role, its quantity and its unit."""

import re
import unicodedata
from dataclasses import dataclass
from functools import cached_property

from adaweather import units as unit_table
from adaweather.config.tables import Role
from adaweather.variable import Variable

# Within a role, an earlier name wins over a later one.
_ROLE_NAMES: dict[Role, str] = {
    "station": "stationid stationsid climateid stationcode stationnumber stationno stnid staid siteid sitecode "
    "locationid station stn stid wmoid wmo icao site location id code estacion stazione estacao messstelle "
    "stacja istasyon stasiun stasjon stanice asema havaintoasema numposte numersta станция 站号 区站号 站点 地点 지점",
    "name": "stationname stationsname sitename locationname name city place town ort nom nombre 站名 지점명",
    "latitude": "latitude lat stationlatitude breite geogrbreite breitengrad latitud широта 纬度 緯度 위도",
    "longitude": "longitude lon long lng stationlongitude lange geogrlange langengrad longitud долгота 经度 経度 경도",
    "elevation": "elevation elev altitude alt stationelevation stationheight stationshohe hohe altitud height",
    "valid_time": "validtime valid validdate validdatetime validat validitytime targettime verificationtime",
    "init_time": "inittime init initdate initdatetime initialtime initializationtime initialisationtime run runtime "
    "rundate referencetime reftime forecastreferencetime basetime issuetime issued issuedat issuedate",
    "time": "time datetime date timestamp dateandtime obstime obsdate observationtime observationdate observedat "
    "unixtime epoch datum zeit uhrzeit zeitstempel zeitpunkt messdatum datumzeit datumuhrzeit fecha hora fechahora "
    "heure dateheure data ora tijd tid dato aika ortszeit godzina czas tarih saat tanggal jam waktu "
    "yyyymmdd yyyymmddhh yyyymmddhhmm aaaammjj aaaammjjhh дата время 时间 日期 日時 年月日時 時刻 일시",
    "lead": "leadtime lead step forecasthour forecaststep forecastperiod fhr fhour fxx horizon predictiontimedelta",
    "year": "year yyyy yr jahr annee ano anno rok vuosi год 年 년",
    "month": "month mo mon monat mois mes mese kuukausi месяц 月 월",
    "day": "day dy tag jour dia giorno paiva день 日 일",
    "hour": "hour hr hh hhmm stunde inithour runhour cycle час срок 时 時 시",
    "minute": "minute minutes",
    "time_zone": "timezone tz utcoffset",
    "member": "member ensemblemember ensmember memberid realization realisation number ensemble ens sample",
    "quantile": "quantile percentile",
    "expert": "expert model system",
    "element": "element parameter variable param",
    "units": "units unit einheit",
}
_ROLES = {name: (role, rank) for role, names in _ROLE_NAMES.items() for rank, name in enumerate(names.split())}
_ROLE_ASIDES = re.compile(r"utc|gmt|z|lo[ck]ale?|lst|[a-z]{1,2}[sd]t|[cm]es?[tz]|iso|\d+|in|m|ft|[ne]|deg(rees)?")
_LEAD_UNITS = re.compile(r"h|hrs?|hours?|d|days?|mins?|minutes?|s|seconds?")

_TEMPERATURE = "temperature temperatures temp t tt ta tas tair tmp tmpc tmpf temperatur lufttemperatur temperatura "
_TEMPERATURE += "temperatuur drybulb drybulbtemperature drybulbtemp airtemp airtemperature "
_TEMPERATURE += "temperaturadoar temperaturadelaire temperaturedelair temperaturapowietrza teplota sıcaklık "  # noqa: RUF001
_TEMPERATURE += "suhu lampotila ilmanlampotila температуравоздуха температура 气温 温度 氣溫 溫度 気温 기온"
_RAIN = "precipitation precip prcp rain rainfall tp rr pr totalprecipitation precipitationamount niederschlag"
_QUANTITY_NAMES = {
    ("air_temperature", "point"): _TEMPERATURE,
    ("air_temperature", "maximum"): "tmax tx tasmax maxtemp tempmax maxtemperature temperaturemax maximumtemperature",
    ("air_temperature", "minimum"): "tmin tn tasmin mintemp tempmin mintemperature temperaturemin minimumtemperature",
    ("air_temperature", "mean"): "tmean tavg tg meantemp tempmean meantemperature temperaturemean avgtemp",
    ("dew_point_temperature", None): "dewpoint dewpointtemperature dewpointtemp td d dwpt taupunkt",
    ("wind_speed", None): "windspeed wind ws wspd ff windgeschwindigkeit",
    ("wind_speed_of_gust", None): "gust windgust gustspeed",
    ("precipitation_amount", None): _RAIN,
    ("lwe_thickness_of_precipitation_amount", None): _RAIN,
}
_OBSERVED = {"obs", "observed", "observation", "observations", "measured", "truth", "actual"}
_FORECAST = {"fcst", "fc", "forecast", "predicted", "prediction"}
_FILLERS = {"value", "values", "reading", "wert", "air", "at", "in", "of", "outdoor", "outside", "screen", "hourly"}
_FILLERS |= _OBSERVED | _FORECAST
_OTHER_WEATHER = re.compile(
    r"temp|dew|humid|^rh$|press|^m?slp$|wind|gust|rain|precip|prcp|snow|cloud|soil|^sst$|feels|apparent|chill|"
    r"^t?(max|min|mean|avg)(imum)?$|flag|quality|^qc$|spread|^std?$|^sd$|error|anomaly|radiation|visibility"
)
_ANY_QUANTITY = {name for names in _QUANTITY_NAMES.values() for name in names.split()}
_HEIGHT = re.compile(r"(?<![\d.])(2|10)[ _]?m(et(er|re)s?)?(?![a-z/])")
_MEMBER = re.compile(r"(.*?)(?:member|mem|mbr|ensemble|ens|realization|perturbed|pf|m|e)(\d+)|(.*?)(control|ctrl|cf)")
_QUANTILE = re.compile(r"(.*?)[ _]?(?:q|p|quantile|percentile)[ _]?(\d*\.?\d+)")
TENTHS = re.compile(
    r"(?<![\d.])(0[.,]1|1/10(th)?|tenths?)( of( an?)?)?[ _]?(?=°|deg|grad|[cfk]\b|cel|fahr|mm|m/s)", re.IGNORECASE
)
_UNIT_SPELLINGS = {"gradc": "degC", "oc": "degC", "of": "degF", "centigrade": "degC", "ms": "m/s", "kmh": "km/h"}


def fold(text: str) -> str:
    """In lower case and without accents."""
    plain = "".join(letter for letter in unicodedata.normalize("NFKD", text) if not unicodedata.combining(letter))
    return unicodedata.normalize("NFC", plain).casefold()


def parse_unit(text: str) -> str | None:
    """The known unit that a text spells, be it as LaTeX or with a mangled degree sign."""
    bare = re.sub(r"\\circ|[\s$^{}()\[\]\\?']|[^\x00-\x7f]", "", unicodedata.normalize("NFKC", text.replace("º", "")))
    name = _UNIT_SPELLINGS.get(bare.lower()) or unit_table.canonical(bare)
    return name if name in unit_table.UNITS else None


def names_of(variable: Variable) -> set[str]:
    """The usual headings of a variable, without their units and fillers."""
    name = variable.standard_name
    usual = _QUANTITY_NAMES.get((name, variable.statistic)) or _QUANTITY_NAMES.get((name, None))
    return set((usual or name.replace("_", "")).split())


@dataclass(frozen=True)
class Heading:
    index: int
    text: str
    below: str = ""
    """Its cell in a row of units."""

    def is_called(self, name: str) -> bool:
        return _words(name) in (_words(self.text), _words(self.outside_brackets)) and bool(name.strip())

    @cached_property
    def outside_brackets(self) -> str:
        return re.sub(r"[(\[].*?[)\]]", " ", self.text).strip()

    @cached_property
    def words(self) -> list[str]:
        return _words(f"{self.text} {self.below}")

    @cached_property
    def ranked_role(self) -> tuple[Role, int] | None:
        words = _words(re.sub(r"\b[A-Z][a-z]+/[A-Z]\w+$(?<!Time)(?<!Zeit)(?<!Heure)", "", self.outside_brackets))
        core = [word for word in words if word in _ROLES or not _ROLE_ASIDES.fullmatch(word)]
        if found := _ROLES.get("".join(words)) or _ROLES.get("".join(core)):
            return found
        if words in (["utc"], ["gmt"]):
            return _ROLES["time"]
        found = _ROLES.get("".join(word for word in core if not _LEAD_UNITS.fullmatch(word)))
        return found if found and found[0] == "lead" else None

    @property
    def units(self) -> str | None:
        return self._split_unit[1]

    @property
    def is_at_ten_metres(self) -> bool:
        return any(match[1] == "10" for match in _HEIGHT.finditer(self.text.lower()))

    @property
    def is_in_tenths(self) -> bool:
        return bool(TENTHS.search(f"{self.text} {self.below}"))

    @cached_property
    def quantity(self) -> str:
        """The heading without unit, height and fillers. Empty for one like "value", which fits any quantity."""
        return _quantity(self._split_unit[0])

    @cached_property
    def _split_unit(self) -> tuple[str, str | None]:
        text = _HEIGHT.sub(" ", fold(split_camel_case(TENTHS.sub("", self.text))))
        for bracket in re.finditer(r"[(\[](.*?)[)\]]", text):
            if unit := parse_unit(bracket[1]):
                return text.replace(bracket[0], " "), unit
        text = re.sub(r"\(lgr s/n.*", "", text).strip()  # a HOBO logger's serial number
        if match := re.fullmatch(r"(tmp|temp)([cfk])", text):
            return match[1], parse_unit(match[2])
        for gap in re.finditer(r"(?<=[^\W_])[\s_,./°-]+", text):
            if unit := parse_unit(text[gap.end() :]):
                return text[: gap.start()], unit
        return text, parse_unit(TENTHS.sub("", self.below))

    @property
    def is_observed(self) -> bool:
        return not _OBSERVED.isdisjoint(self.words)

    @property
    def is_forecast(self) -> bool:
        return not _FORECAST.isdisjoint(self.words)

    @property
    def is_weather(self) -> bool:
        """Whether it names any quantity, or a statistic or flag of one."""
        return self.quantity in _ANY_QUANTITY or any(_OTHER_WEATHER.search(word) for word in self.words)

    def without_quantity(self, names: set[str]) -> str:
        """What is left of it without these names, its unit, height and fillers."""
        return "_".join(word for word in _words(self._split_unit[0]) if word not in _FILLERS | names)

    def member(self, names: set[str]) -> str | None:
        """The member of a heading such as m01 or temperature_member_1."""
        match = _MEMBER.fullmatch(self.quantity)
        return (match[2] or match[4]) if match and (match[1] or match[3] or "") in {"", *names} else None

    def level(self, names: set[str]) -> float | None:
        """The number in a heading such as q0.1 or p90."""
        match = _QUANTILE.fullmatch(self._split_unit[0].strip())
        return float(match[2]) if match and _quantity(match[1]) in {"", *names} else None


def split_camel_case(text: str) -> str:
    return re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text)


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", fold(split_camel_case(text)))


def _quantity(text: str) -> str:
    return "".join(word for word in _words(text) if word not in _FILLERS)
