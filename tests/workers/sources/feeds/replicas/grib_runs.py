"""Runs laid out as ECMWF's open data and NOAA's GEFS are, on a coarse global grid."""

import json
from functools import cache, partial
from itertools import accumulate

import numpy as np
import pyproj  # noqa: F401 - before ecCodes, or the process crashes at exit

from tests.workers.sources.feeds.replicas.weather import NORTH_TO_SOUTH, highest, hours_of, kelvin, lowest, utc

import eccodes  # isort: skip

_OTHER_FIELD = b"GRIB, but of another variable".ljust(3000) + b"7777"
"""It cannot be decoded, so that fetching it fails a test."""


RAIN_AN_HOUR = 0.5
STEADY = {"10u": 3, "10v": 4, "msl": 101000, "prmsl": 101000, "tcc": 75, "10fg": 9, "gust": 9, "2r": 70}


@cache
def _template(centre, in_ensemble, parameter, statistic):
    west = 180 if centre == "ecmf" else 0
    handle = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
    keys = {"centre": centre, "Ni": 24, "Nj": 13, "iDirectionIncrementInDegrees": 15}
    keys |= {"jDirectionIncrementInDegrees": 15, "latitudeOfFirstGridPointInDegrees": 90}
    keys |= {"latitudeOfLastGridPointInDegrees": -90, "longitudeOfFirstGridPointInDegrees": west}
    keys |= {"longitudeOfLastGridPointInDegrees": (west + 345) % 360, "productDefinitionTemplateNumber": in_ensemble}
    keys |= {"typeOfProcessedData": 4 if in_ensemble else 1, "bitsPerValue": 16}
    # NCEP gives its extremes numbers of their own, which ecCodes reads by name but cannot write so.
    number = {"tmax": 4, "tmin": 5}.get(parameter)
    keys |= {"shortName": "2t", "parameterNumber": number} if number else {"shortName": parameter}
    keys |= {"stepType": statistic} if statistic else {}
    for key, value in keys.items():
        eccodes.codes_set(handle, key, value)
    eccodes.codes_set_values(handle, np.arange(24 * 13.0))
    eccodes.codes_set(handle, "packingType", "grid_ccsds" if centre == "ecmf" else "grid_simple")
    return handle, west + np.arange(0, 360, 15)


def message(centre, time, lead, member, in_ensemble=True, parameter="2t", statistic=None, start=None):
    handle, longitude = _template(centre, int(in_ensemble), parameter, statistic)
    keys = {"dataDate": int(f"{time:%Y%m%d}"), "dataTime": 100 * time.hour}
    keys |= {"stepRange": f"{start}-{lead}"} if statistic else {"forecastTime": lead}
    for key, value in (keys | ({"perturbationNumber": member} if in_ensemble else {})).items():
        eccodes.codes_set(handle, key, value)
    temperature = kelvin(NORTH_TO_SOUTH[:, None], longitude, hours_of(time) + lead, member)
    values = {"2t": temperature, "2d": temperature - 5, "tp": RAIN_AN_HOUR * (lead - (start or 0))} | STEADY
    values |= dict.fromkeys(("mn2t3", "mn2t6", "tmin"), lowest(lead))
    values |= dict.fromkeys(("mx2t3", "mx2t6", "tmax"), highest(lead))
    to_own_unit = {"m": 1e-3, "(0 - 1)": 1e-2}.get(eccodes.codes_get(handle, "units"), 1)
    eccodes.codes_set_values(
        handle, np.broadcast_to(values[parameter] * to_own_unit, temperature.shape).ravel().astype(float)
    )
    return eccodes.codes_get_message(handle)


def _publish(server, data_path, index_path, make):
    made = cache(make)
    server.objects[data_path], server.objects[index_path] = (lambda: made()[0]), (lambda: made()[1])


def publish_ifs(server, time, leads=(12, 24), members=range(51), root="ecmwf", **options):
    folder = "0p4-beta" if time < utc(2024, 2, 1) else "0p25" if time < utc(2024, 2, 28, 6) else "ifs/0p25"
    files = {("enfo", "ef"): members}
    if time >= utc(2026, 5, 12, 6):
        files = {("enfo", "ef"): [member for member in members if member], ("oper", "fc"): [0]}
    _publish_ecmwf(server, f"{root}/{time:%Y%m%d}/{time:%H}z/{folder}", time, leads, files, **options)


def publish_aifs(server, time, leads=(12, 24), root="ecmwf", **options):
    files = {("enfo", "pf"): range(1, 51), ("enfo", "cf"): [0]}
    _publish_ecmwf(server, f"{root}/{time:%Y%m%d}/{time:%H}z/aifs-ens/0p25", time, leads, files, **options)


def _publish_ecmwf(server, folder, time, leads, files, others=()):
    for lead in leads:
        for (stream, kind), members in files.items():
            stem = f"{folder}/{stream}/{time:%Y%m%d%H}0000-{lead}h-{stream}-{kind}"
            make = partial(_ecmwf_file, time, lead, stream, members, others)
            _publish(server, f"{stem}.grib2", f"{stem}.index", make)


def _ecmwf_file(time, lead, stream, members, others):
    data, rows = b"", []
    for member in np.random.default_rng(lead).permutation(members).tolist():
        kind = {"type": "pf", "number": str(member)} if member else {"type": "cf" if stream == "enfo" else "fc"}
        run = {"domain": "g", "date": f"{time:%Y%m%d}", "time": f"{time:%H}00", "expver": "0001", "class": "od"}
        for parameter in dict.fromkeys(("mx2t3", "2t", *others, "t")):
            name, period = parameter.replace("10fg3", "10fg"), {"tp": ("accum", 0), "10fg3": ("max", lead - 3)}
            period |= {"mn2t3": ("min", lead - 3), "mx2t3": ("max", lead - 3)}
            period |= {"mn2t6": ("min", lead - 6), "mx2t6": ("max", lead - 6)}
            levels, part = "pl" if parameter == "t" else "sfc", _OTHER_FIELD
            if parameter in ("2t", *others):
                part = message("ecmf", time, lead, member, stream == "enfo", name, *period.get(parameter, ()))
            where = {"stream": stream, "step": str(lead), "levtype": levels, "param": parameter}
            rows.append(json.dumps(run | kind | where | {"_offset": len(data), "_length": len(part)}))
            data += part
    return data, "\n".join([*rows, ""]).encode()


def publish_gefs(server, time, leads=(12, 24), root="gefs", others=()):
    for lead in leads:
        second = {"DPT", "GUST"}.intersection(others)
        files = {("ap5", "a.0p50"): {"TMP", *others} - second, ("bp5", "b.0p50"): second}
        for (folder, grid), names in (files if lead > 240 else {("sp25", "s.0p25"): {"TMP", *others}}).items():
            for member in range(31):
                name = f"pgrb2{folder}/ge{'p' if member else 'c'}{member:02}.t{time:%H}z.pgrb2{grid}.f{lead:03}"
                path = f"{root}/gefs.{time:%Y%m%d}/{time:%H}/atmos/{name}"
                _publish(server, path, f"{path}.idx", partial(_gefs_file, time, lead, member, names))


def _gefs_file(time, lead, member, names):
    """In every second file a wanted field comes last, and so has no row after it."""
    fields, bucket = {"APTMP:2 m above ground": _OTHER_FIELD, "TMP:surface": _OTHER_FIELD}, (lead - 1) // 6 * 6
    known = {
        "TMP:2 m above ground": ["2t"],
        "DPT:2 m above ground": ["2d"],
        "RH:2 m above ground": ["2r"],
        "UGRD:10 m above ground": ["10u"],
        "VGRD:10 m above ground": ["10v"],
        "GUST:surface": ["gust"],
        "PRMSL:mean sea level": ["prmsl"],
        "APCP:surface": ["tp", "accum", bucket],
        "TCDC:entire atmosphere": ["tcc", "avg", bucket],
        "TMIN:2 m above ground": ["tmin", "min", bucket],
        "TMAX:2 m above ground": ["tmax", "max", bucket],
    }
    fields |= {
        row: message("kwbc", time, lead, member, True, *known[row]) for row in known if row.split(":")[0] in names
    }
    fields |= {"TMAX:2 m above ground": _OTHER_FIELD} if member % 2 and "TMAX" not in names else {}
    tail = f"{f'{lead} hour fcst' if lead else 'anl'}:ENS={f'+{member}' if member else 'low-res ctl'}"
    offsets = accumulate(map(len, fields.values()), initial=0)
    rows = (
        f"{number}:{offset}:d={time:%Y%m%d%H}:{name}:{tail}\n"
        for number, (name, offset) in enumerate(zip(fields, offsets, strict=False), 1)
    )
    return b"".join(fields.values()), "".join(rows).encode()
