"""What happens around every request."""

import re
import time

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from adaweather.config.server import PATH_PREFIX
from app.api.web.latency import Latency

_PREFIX = re.compile(PATH_PREFIX.encode())


class AroundRequests:
    """Settles the path prefix, answers HEAD as GET, and times the request."""

    def __init__(self, app: ASGIApp, root_path: str, latency: Latency) -> None:
        self.app = app
        self.root_path = root_path
        self.latency = latency

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        if scope["method"] == "HEAD":
            # The server, which keeps the original, leaves out the body.
            scope = {**scope, "method": "GET"}
        added = [(b"x-content-type-options", b"nosniff")]
        prefix = (self.root_path or _forwarded_prefix(scope)).rstrip("/")
        if prefix:
            scope = _under(prefix, scope)
        if prefix and not self.root_path:
            # Without this, a shared cache would hand one caller's links to the next.
            added.append((b"vary", b"X-Forwarded-Prefix"))
        started = time.perf_counter()
        status = 500

        async def watch(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [*message["headers"], *added]
            await send(message)

        try:
            return await self.app(scope, receive, watch)
        finally:
            route = getattr(scope.get("route"), "path", "other")
            self.latency.observe(route, status, time.perf_counter() - started)


def _forwarded_prefix(scope: Scope) -> str:
    for name, value in scope["headers"]:
        if name == b"x-forwarded-prefix" and _PREFIX.fullmatch(value):
            return value.decode()
    return ""


def _under(prefix: str, scope: Scope) -> Scope:
    """The request as it stands under a prefix. A proxy may have stripped the prefix or left it on."""
    path = scope["path"]
    if not f"{path}/".startswith(f"{prefix}/"):
        path = prefix + path
    return {**scope, "root_path": prefix, "path": path}
