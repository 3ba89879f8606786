"""The routes for stations' posts.

They stay on the event loop, and no answer repeats anything of the request, which holds a secret.
"""

import asyncio

from fastapi import Response
from fastapi.responses import PlainTextResponse
from pydantic import BaseModel
from starlette.exceptions import HTTPException

from adaweather.store.keys import digest
from adaweather.store.stations import ECOWITT_PATH, WUNDERGROUND_PATH
from app.api.stations.protocols import Post
from app.api.web.guards import read_body
from app.api.web.routing import Call, Routes

routes = Routes("Uploads")

_BODY_BYTES = 8192
_BODY_SECONDS = 10


class RestOfPath(BaseModel):
    rest: str


async def take_reading(path: RestOfPath, call: Call) -> Response:
    try:
        body = await asyncio.wait_for(read_body(call.request, _BODY_BYTES), _BODY_SECONDS)
    except TimeoutError:
        raise HTTPException(408, "The body did not arrive in time.") from None
    post = Post.parse(path.rest, call.request.scope["query_string"], body)
    if not call.snapshot.known:
        raise HTTPException(503, "The database has not answered yet.", {"Retry-After": "5"})
    digests = (digest(secret) for secret in post.secrets)
    station = next((candidate for candidate in digests if candidate in call.snapshot.stations), None)
    if station is None:
        raise HTTPException(401, "This needs a station's secret. `adaweather stations add NAME` says where it goes.")
    call.service.inbox.add(station, post.time, post.values)
    return PlainTextResponse("success\n")


for _path in (WUNDERGROUND_PATH, ECOWITT_PATH):
    for _method in (routes.get, routes.post):
        _method(_path + "{rest:path}", None, access="open", reuse="never", listed=False)(take_reading)
