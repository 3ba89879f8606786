"""Made-up files in the layouts of Open-Meteo and DWD."""

import json

HOURS = ["2024-01-15T12:00", "2024-01-15T13:00"]


def open_meteo(section="hourly", time=HOURS, units="°C", place=(), **series):
    head = {"latitude": 42.25, "longitude": 19.0, "generationtime_ms": 0.1, "utc_offset_seconds": 7200}
    head |= {"timezone": "Europe/Podgorica", "elevation": 8.0, **dict(place)}
    return head | {f"{section}_units": dict.fromkeys(series, units), section: {"time": time, **series}}


def as_json(reply):
    return json.dumps(reply, ensure_ascii=False).encode()


def mosmix():
    def station(label, name, position, **elements):
        rows = "".join(
            f'<dwd:Forecast dwd:elementName="{key}"><dwd:value>  {text}</dwd:value></dwd:Forecast>'
            for key, text in elements.items()
        )
        return (
            f"<kml:Placemark><kml:name>{label}</kml:name><kml:description>{name}</kml:description>"
            f"<kml:ExtendedData>{rows}</kml:ExtendedData>"
            f"<kml:Point><kml:coordinates>{position}</kml:coordinates></kml:Point></kml:Placemark>"
        )

    steps = "".join(f"<dwd:TimeStep>2024-05-01T{hour}:00:00.000Z</dwd:TimeStep>" for hour in ("04", "05", "06"))
    munich = {"TTT": "287.35 - 288.45", "TN": "- - 280.15", "RR1c": "0.00 1.20 0.30", "PPPP": "101580 101550 101520"}
    return (
        '<?xml version="1.0" encoding="ISO-8859-1" standalone="yes"?>\n'
        '<kml:kml xmlns:dwd="https://opendata.dwd.de/x.xsd" xmlns:kml="http://www.opengis.net/kml/2.2"><kml:Document>'
        "<kml:ExtendedData><dwd:ProductDefinition><dwd:IssueTime>2024-05-01T03:00:00.000Z</dwd:IssueTime>"
        f"<dwd:ForecastTimeSteps>{steps}</dwd:ForecastTimeSteps></dwd:ProductDefinition></kml:ExtendedData>"
        f"{station('10865', 'MÜNCHEN', '11.53,48.17,515.0', **munich)}"
        f"{station('01001', 'JAN MAYEN', '-8.67,70.93,10.0', TTT='270.00 271.00 272.00', ww='1 2 3')}"
        "</kml:Document></kml:kml>"
    ).encode("latin-1")
