"""A live product at one or two places with an airport's truth in a watched folder, and a console that posts to it."""

import re
import socket
from datetime import timedelta

import numpy as np
import tomlkit

from adaweather.store import inputs, stations
from adaweather.times import from_hours, now, to_hours
from tests.services import Site
from workers.engine.ingest.own_stations import take_readings
from workers.engine.opening import open_contexts

VARIABLES = ["temperature", "dew_point", "humidity", "wind_speed", "wind_gust", "pressure", "precipitation"]
PLACES = ["Budva,42.29,18.84", "Bar,42.09,19.10"]


def last_hour():
    """The last one that is over."""
    return from_hours(to_hours(stations.closed_until(now())))


class Garden(Site):
    def __init__(self, folder, places=1, database=None, variables=VARIABLES):
        super().__init__(folder)
        self.hour = last_hour()
        (folder / "airport").mkdir()
        (folder / "places.csv").write_text("\n".join(["id,latitude,longitude", *PLACES[:places]]))
        product = {"variables": variables, "leads": "1..48", "domain": {"stations": "places.csv"}, "refresh": True}
        product |= {"experts": {"model": {}}, "truth": {"path": "airport"}, "deadline": "0h"}
        store = {"store": {"database": database}} if database else {}
        self.config.write_text(tomlkit.dumps(store | {"products": {"coast": product}}))

    def add(self, name="garden", *options):
        return re.search(r"/data/report/(\w+)", self.run("stations", "add", name, *options))[1]

    def ago(self, hours):
        return self.hour - timedelta(hours=hours)

    def table(self, name, header, rows):
        """`rows` are by hours ago."""
        lines = [f"{self.ago(hours):%Y-%m-%dT%H:%MZ},{row}" for hours, row in sorted(rows.items(), reverse=True)]
        (self.folder / name).write_text("\n".join([f"time,{header}", *lines]))
        return self.folder / name

    def give_run(self):
        init = (self.hour - timedelta(hours=6)).replace(hour=0)
        rows = (f"{init:%Y-%m-%dT%H:%MZ},{lead},{10 + lead % 5}" for lead in range(1, 49))
        (self.folder / "run.csv").write_text("\n".join(["init_time,lead_hours,temperature (°C)", *rows]))
        self.run("ingest", "forecast", "--expert", "model", self.folder / "run.csv")

    def take(self):
        with open_contexts(self.settings) as contexts:
            return take_readings(contexts["coast"])

    def truth(self, variable="temperature", cell=0):
        """By hours ago. Temperatures are in °C."""
        store = self.store
        with store.database.read() as connection:
            address = inputs.read_truth(connection, "coast", variable, None, None)
        values = store.arrays.read(address, "observation")[:, cell] if address else []
        zero = 273.15 if variable in ("temperature", "dew_point") else 0
        found = zip(address.leads, values, strict=True)
        return {to_hours(self.hour) - hour: round(float(x) - zero, 1) for hour, x in found if not np.isnan(x)}

    def readings(self, name="garden"):
        with self.store.database.read() as connection:
            return stations.read_readings(connection, name, from_hours(0), now() + timedelta(days=1))


def post(client, secret, time="now", **fields):
    stated = time if isinstance(time, str) else f"{time:%Y-%m-%d %H:%M:%S}"
    return client.post(f"/data/report/{secret}", data={"PASSKEY": "0" * 32, "dateutc": stated, **fields})


def send_raw(client, request):
    with socket.create_connection((client.base_url.host, client.base_url.port), timeout=60) as connection:
        connection.sendall(request.encode())
        return connection.makefile("rb").read().decode()
