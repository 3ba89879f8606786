"""A proxy that publishes a service under /weather, and can be told to fail."""

import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

PREFIX = "/weather"


class _Relay(BaseHTTPRequestHandler):
    def do_GET(self):
        proxy = self.server
        if not self.path.startswith(PREFIX):
            return self.send_error(404)
        path = "/" + self.path.removeprefix(PREFIX).removeprefix("/")
        if proxy.failing and path.startswith(proxy.failing):
            return self.send_error(502)
        answer = proxy.client.get(path, headers={"X-Forwarded-Prefix": PREFIX} if proxy.tells_prefix else {})
        with suppress(ConnectionError):
            self.send_response(answer.status_code)
            for name in ("Content-Type", "Content-Security-Policy"):
                self.send_header(name, answer.headers.get(name, ""))
            self.end_headers()
            self.wfile.write(answer.content)
        return None

    def log_message(self, *_):
        pass


class _Proxy(ThreadingHTTPServer):
    request_queue_size = 64
    failing = None
    """The paths that start with this get 502."""


@contextmanager
def proxy_to(client, *, tells_prefix=False):
    with _Proxy(("127.0.0.1", 0), _Relay) as proxy:
        proxy.client, proxy.tells_prefix = client, tells_prefix
        proxy.address = f"http://127.0.0.1:{proxy.server_port}{PREFIX}"
        threading.Thread(target=proxy.serve_forever).start()
        try:
            yield proxy
        finally:
            proxy.shutdown()
