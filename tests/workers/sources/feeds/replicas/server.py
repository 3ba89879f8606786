"""A web server on loopback that also answers as S3 does, and fails when it is told to."""

import re
import threading
import zlib
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple
from urllib.parse import parse_qs, unquote, urlsplit

CUT_SHORT, SILENT = "cut short", "silent"


class Exchange(NamedTuple):
    method: str
    path: str
    size: int
    authorization: str


@dataclass
class Fault:
    pattern: str
    kind: int | str
    times: float
    method: str | None


class Server(ThreadingHTTPServer):
    """`objects` maps paths, without a leading slash, to bytes or to functions that make them."""

    request_queue_size = 128
    gives_ranges = True

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.objects, self.faults, self.log = {}, [], []
        self.lock, self.closing = threading.Lock(), threading.Event()

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.closing.set()
        self.shutdown()
        self.server_close()

    def handle_error(self, *_):
        """Clients hang up on a reply that they no longer want."""

    def fail(self, pattern, kind=503, times=float("inf"), method=None):
        """Answers the next requests whose path matches with this status, `CUT_SHORT` or `SILENT`."""
        self.faults.append(fault := Fault(pattern, kind, times, method))
        return fault

    def withhold(self, pattern):
        """Removes the objects that match, and returns them."""
        return {path: self.objects.pop(path) for path in list(self.objects) if re.search(pattern, path)}

    def content(self, path):
        with self.lock:
            found = self.objects.get(path)
            return found() if callable(found) else found

    def fetched(self, pattern=""):
        return [each for each in self.log if each.method == "GET" and each.size and re.search(pattern, each.path)]

    def fault_for(self, method, path):
        with self.lock:
            for fault in self.faults:
                if fault.times and fault.method in (None, method) and re.search(fault.pattern, path):
                    fault.times -= 1
                    return fault.kind
        return None


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        address = urlsplit(self.path)
        path, query = unquote(address.path).lstrip("/"), parse_qs(address.query)
        fault = self.server.fault_for(self.command, path)
        if fault == SILENT:
            self.server.closing.wait(30)
            self.close_connection = True
        elif isinstance(fault, int):
            # Real servers echo what they were sent.
            self._reply(path, fault, f"<Error>{self.path} {self.headers['Authorization']}</Error>".encode())
        elif "list-type" in query:
            self._reply(path, 200, self._listing(path, query.get("prefix", [""])[0]))
        elif path not in self.server.objects:
            self._reply(path, 404, b"<Error><Code>NoSuchKey</Code></Error>")
        else:
            self._send_object(path, cut=fault == CUT_SHORT)

    do_HEAD = do_GET  # noqa: N815

    def _send_object(self, path, cut):
        data, span = self.server.content(path), re.fullmatch(r"bytes=(\d*)-(\d*)", self.headers["Range"] or "")
        headers = {"ETag": f'"{zlib.crc32(data):x}"', "Last-Modified": "Mon, 01 Jan 2024 00:00:00 GMT"}
        if span is None or not self.server.gives_ranges:
            return self._reply(path, 200, data, headers, cut)
        first = int(span[1]) if span[1] else max(0, len(data) - int(span[2]))
        part = data[first : int(span[2]) + 1 if span[1] and span[2] else None]
        headers["Content-Range"] = f"bytes {first}-{first + len(part) - 1}/{len(data)}"
        return self._reply(path, 206 if part else 416, part, headers, cut)

    def _listing(self, bucket, prefix):
        keys = [
            path.removeprefix(f"{bucket}/") for path in self.server.objects if path.startswith(f"{bucket}/{prefix}")
        ]
        names = sorted({re.match("[^/]*/?", key.removeprefix(prefix))[0] for key in keys})
        entries = (
            f"<CommonPrefixes><Prefix>{prefix}{name}</Prefix></CommonPrefixes>"
            if name.endswith("/")
            else f"<Contents><Key>{prefix}{name}</Key><Size>1</Size><LastModified>2024-01-01T00:00:00Z</LastModified>"
            "</Contents>"
            for name in sorted(names, key=lambda name: name.endswith("/"))
        )
        return f"<ListBucketResult>{''.join(entries)}</ListBucketResult>".encode()

    def _reply(self, path, status, body, headers=(), cut=False):
        size = len(body) if status < 300 else 0
        self.server.log.append(Exchange(self.command, path, size, self.headers["Authorization"] or ""))
        self.send_response(status)
        for name, value in {**dict(headers), "Content-Length": len(body)}.items():
            self.send_header(name, str(value))
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body[: len(body) // 2] if cut else body)
            self.close_connection |= cut

    def log_message(self, *_):
        pass
