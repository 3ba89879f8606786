"""The names of columns: in lower case, without accents, spaces, units, heights or statistics."""
# ruff: noqa: RUF001, ISC004

import re

from adaweather.config.tables import Role

# Within a role, an earlier name wins over a later one.
_ROLE_NAMES: dict[Role, str] = {
    "station": "stationid stationsid climateid stationcode stationnumber stationno stationabbr stationsnummer stnid "
    "staid siteid sitecode locationid station stationlocation stn stid wmoid wmo usaf wbanno icao site location id "
    "code estacion stazione estacao messstelle stacja istasyon stasiun stasjon stanice asema havaintoasema numposte "
    "numersta станция 站号 区站号 站点 地点 지점",
    "name": "stationname stationsname stationsnamn sitename locationname cityname name city place town ort nom "
    "nombre navn 站名 지점명",
    "latitude": "latitude lat stationlatitude breite geogrbreite breitengrad latitud широта 纬度 緯度 위도",
    "longitude": "longitude lon long lng stationlongitude lange geogrlange langengrad longitud долгота 经度 経度 경도",
    "elevation": "elevation elev altitude alt stationelevation stationheight stationshohe hohe altitud height",
    "valid_time": "validtime valid validdate validdatetime validat validitytime targettime verificationtime ftime",
    "init_time": "inittime init initdate initdatetime initialtime initializationtime initialisationtime run runtime "
    "rundate referencetime reftime forecastreferencetime basetime issuetime issued issuedat issuedate",
    "time": "time datetime date timestamp dateandtime obstime obsdate observationtime observationdate observedat "
    "referencetimestamp dateutc unixtime epoch datum zeit uhrzeit zeitstempel zeitpunkt messdatum datumzeit "
    "datumuhrzeit fecha hora fechahora heure dateheure data ora tijd tid dato aika ortszeit godzina czas tarih saat "
    "tanggal jam waktu yyyymmdd yyyymmddhh yyyymmddhhmm yyyyddd yyyyjjj aaaammjj aaaammjjhh дата время 时间 日期 "
    "日時 年月日時 年月日 時刻 일시",
    "lead": "leadtime lead step forecasthour forecaststep forecastperiod fhr fhour fxx horizon predictiontimedelta",
    "year": "year yyyy yr yy jahr annee ano anno rok vuosi год 年 년",
    "month": "month mo mon monat mois mes mese kuukausi месяц 月 월",
    "day": "day dy tag jour dia giorno paiva день 日 일",
    "day_of_year": "dayofyear dayoftheyear doy julianday jday yday yearday julian jd ddd jjj ordinalday",
    "hour": "hour hr hh hhmm hrmn hrmin hourminute hh24 stunde inithour runhour cycle час срок 时 時 시",
    "minute": "minute minutes",
    "time_zone": "utcoffset gmtoffset timezoneoffset tzoffset datatimezone timezone tz",
    "member": "member ensemblemember ensmember memberid realization realisation number ensemble ens sample statistic",
    "quantile": "quantile percentile",
    "expert": "expert model system",
    "element": "element parameter variable param",
    "units": "units unit einheit",
}
ROLES = {name: (role, rank) for role, names in _ROLE_NAMES.items() for rank, name in enumerate(names.split())}

TEMPERATURE, DEW_POINT, HUMIDITY = "air_temperature", "dew_point_temperature", "relative_humidity"
WIND_SPEED, GUST, DIRECTION = "wind_speed", "wind_speed_of_gust", "wind_from_direction"
PRESSURE, STATION_PRESSURE = "air_pressure_at_mean_sea_level", "surface_air_pressure"
CLOUD, RAIN = "cloud_area_fraction", "lwe_thickness_of_precipitation_amount"
UNSPECIFIED = 3
"""The rank of a pressure that may be the station's own."""

_PRESSURE = (
    "(atmospheric|atm|barometric)?(pressure|press?|barometer|barom?|bar|bp|(luft)?druck|luchtdruk|lufttrykk|lufttryck"
    "|pression|presion|pressao|pressione|давление|気圧|气压|기압)"
)
_SEA_LEVEL = "(reduced|red)?(sealevel|sea|msl|nn|qff|rel|relative|relativer|海面|海平面|해면)"
_STATION = "(station(level)?|stn|surface|sfc|abs|absolute|absoluter|qfe|gro?u?nd(level)?|現地|本站|현지)"
_NAMES = (
    # The quantity, the rank among its names, and the names.
    (TEMPERATURE, 0, "temperatures?|temp|t|2t|tt|ta|tas|tair|tmp|(luft)?temperatur|temperatura|temperatuur|atmp|airtemp"
     "|drybulb(temp|temperature)?|airtemperature|temperatura(doar|delaire|powietrza)|temperaturedelair|teplota"
     "|aussentemperatur|sıcaklık|suhu|(ilman)?lampotila|температура(воздуха)?|气温|温度|氣溫|溫度|気温|기온"),
    (DEW_POINT, 0, "dew(point|pt)?(temp|temperature)?|td|t(2m)?dew|d|2d|dwpt?|dpt|dewp|taupunkt(temperatur)?"
     "|pointderosee|dauwpunts?(temperatuur)?|duggpunktstemperatur|puntoderocio|точкаросы|露点(温度)?|이슬점온도"),
    (HUMIDITY, 0, "(rel|relative)?(atmospheric)?(humidity|hum|humid|(luft)?feuchte|(luft)?feuchtigkeit)|rh|relh|rhum"
     "|hurs|humidite(relative)?|humedad(relativa)?|umidade(relativa)?|umidita(relativa)?|relativluftfuktighet"
     "|(relatieve)?vochtigheid|(относительная)?влажность|(相对|相対)?湿度|습도"),
    (WIND_SPEED, 0, "wind(speed|spd|velocity)?|ws|wspd?|ff|si10|ws10|sfcwind|wind(geschwindigkeit|snelheid)|middelvind"
     "|vindhastighet|vitesse(du)?vent|velocidad(del)?viento|velocidade(do)?vento|скоростьветра|風速|风速|풍속"),
    (WIND_SPEED, 1, "speed"),
    (GUST, 0, "(speed)?(wind)?(speed)?gusts?(speed|spd|wind)?|gst|wgust|wpgt|peakwind(speed|gust)?|(wind)?boen?"
     "|windspitze|windstoot|vindkast|rafales?|rachas?|порывы?(ветра)?|瞬間風速|阵风"),
    (DIRECTION, 0, "wind(from)?(direction|dir|deg|degrees?|bearing)(deg|degrees)?|wd|wdir|wdr|drct|wind(richtung"
     "|richting)|vindretning|direction(du)?vent|direccion(del)?viento|direcao(do)?vento|направлениеветра|風向|风向|풍향"),
    (DIRECTION, 1, "wind|dir|direction|dd"),
    ("eastward_wind", 0, "eastwardwind|u|u10|10u|ugrd|uas|windu|uwind|ucomponentwind"),
    ("northward_wind", 0, "northwardwind|v|v10|10v|vgrd|vas|windv|vwind|vcomponentwind"),
    (PRESSURE, 0, f"({_PRESSURE})?{_SEA_LEVEL}({_PRESSURE})?(?<!rel)(?<!relative)(?<!sea)|{_PRESSURE}{_SEA_LEVEL}"
     "|m?slp|prmsl|pmsl|psl"),
    (PRESSURE, 1, f"altimeter(setting)?|alti|altim|({_PRESSURE})?qnh({_PRESSURE})?"),
    (PRESSURE, UNSPECIFIED, _PRESSURE),
    (STATION_PRESSURE, 0, f"{_STATION}{_PRESSURE}|{_PRESSURE}{_STATION}|qfe|sp|ps|psfc|stp"),
    (CLOUD, 0, "clouds?(cover(age)?|amount|area|fraction|all)?|cloudiness|cloudcover|tcc|tcdc|clt|cld"
     "|sky(cover|conditions?)?|bewolkung|bedeckungsgrad|bewolking|nebulosite|nubosidad|облачность|雲量|总云量|전운량"),
    (RAIN, 0, "(lwe(thickness)?)?(precipitation|precip)(amount|flux)?|prcp|prec(totcorr)?|ppt|tp|rr|pr|apcp"
     "|niederschlags?(hohe)?|neerslag|nedbør|precipitations|precipitacion|precipitacao|осадки|降水量|강수량"),
    (RAIN, 1, "rain(fall)?(amount)?|regen|pluie|lluvia|chuva|pioggia|雨量|降雨量"),
)  # fmt: skip
QUANTITIES = [(quantity, rank, re.compile(names)) for quantity, rank, names in _NAMES]

STATISTICS = {
    word: statistic
    for statistic, words in {
        "maximum": "max maximum maksimums maxima maximale hi high highest 最高 最大 최고",
        "minimum": "min minimum minimums minima minimale lo low lowest 最低 最小 최저",
        "mean": "mean avg ave average mittel mittlere middel gemiddelde media moyenne 平均 평균",
        "sum": "sum tot total の合計",
    }.items()
    for word in words.split()
}
ABBREVIATED = {"tx": "tmax", "tn": "tmin", "tg": "tmean"}
OBSERVED = {"obs", "observed", "observation", "observations", "measured", "truth", "actual"}
FORECAST = {"fcst", "fc", "forecast", "predicted", "prediction"}
OUTDOOR = {"outdoor", "outdoors", "outside", "out", "aussen", "exterior", "exterieure", "ambient"}
FILLERS = {"value", "values", "reading", "wert", "air", "at", "of", "the", "to", "screen", "smp", "sample", "piezo"}
FILLERS |= (
    {"last", "past", "previous", "over", "during", "above", "agl", "instant", "prevailing"}
    | OBSERVED
    | FORECAST
    | OUTDOOR
)
FLAGS = {"flag", "flags", "quality", "qc", "qualitat", "品質情報"}
SPREADS = {"spread", "sd", "std", "stdev", "stddev", "sdev", "sigma", "sprd"}
COUNTERS = {"since", "today", "cumulative", "cumulated", "cum", "accum", "accumulated", "counter", "running"}
COUNTERS |= {"yearly", "annual", "monthly", "weekly", "event", "ytd", "season", "storm"}
RATES = {"rate", "intensity"}

ELSEWHERE = re.compile(
    r"indoor|inside|innen|interi|binnen|\bin$|^in\b|room|soil|boden|ground|grass|water|\bsea\b|lake|pool|\bwet|surface"
    r"|skin|panel|batt|logger|cpu|internal|road|globe|canopy|leaf|chill|feel|apparent|heat|virtual|potential|normal"
    r"|anomal|depart|change|tenden|diff|duration|probab|chance|\bch ?\d|\d ?(hpa|mb)|\btime$|室内|番号|情報|平年"
)
"""Beside the name of a quantity, these make it something other than the weather."""
OTHER_WEATHER = re.compile(
    r"temp|dew|humid|^rh$|press|^m?slp$|wind|gust|rain|precip|prcp|snow|cloud|soil|^sst$|feels|apparent|chill|"
    r"^t?(max|min|mean|avg)(imum)?$|flag|quality|^qc$|spread|^std?$|^sd$|error|anomaly|radiation|visibility"
)
