"""Stand-ins for Open-Meteo, IEM and aviationweather.gov on one loopback port, with their documented habits."""

import gzip
import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

from tests.providers.airports import TIVAT, Airports
from tests.providers.open_meteo import OpenMeteoStandIn
from tests.providers.weather import SimulatedWeather


class Providers:
    """`faults` holds functions of (path, query), and the first to return a (status, body) answers the request."""

    def __init__(self, weather=None, stations=(TIVAT,), quota=None):
        self.weather = weather or SimulatedWeather()
        self.open_meteo, self.airports = OpenMeteoStandIn(self.weather, quota), Airports(self.weather, stations)
        self.requests, self.faults = [], []
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.providers = self
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        self.env = {f"ADAWEATHER_FEEDS__{name}__URL": self.url for name in ("OPEN_METEO", "IEM", "AVIATIONWEATHER")}

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def answer(self, path, query):
        faults = (reply for fault in self.faults if (reply := fault(path, query)))
        status, body = next(faults, None) or (self.open_meteo if path.startswith("/v1") else self.airports)(path, query)
        self.requests.append((path, query, status, time.time()))
        return status, body if isinstance(body, str) else json.dumps(body)

    def statuses(self):
        return [status for _, _, status, _ in self.requests]


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        address = urlsplit(self.path)
        query = {key: ",".join(values) for key, values in parse_qs(address.query).items()}
        status, text = self.server.providers.answer(address.path, query)
        self.send_response(status)
        if status == 204:
            self.end_headers()
            return
        self.send_header("Transfer-Encoding", "chunked")
        self.send_header("Content-Encoding", "gzip")
        self.end_headers()
        body = gzip.compress(text.encode(), 1)
        for piece in (*(body[at : at + 16384] for at in range(0, len(body), 16384)), b""):
            self.wfile.write(b"%x\r\n%b\r\n" % (len(piece), piece))

    def log_message(self, *_):
        pass
