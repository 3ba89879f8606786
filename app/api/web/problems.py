"""Every error as RFC 9457 problem details."""

import logging
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from pydantic import BaseModel, Field, ValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.routing import Match

from adaweather.errors import AdaWeatherError, InputError, NotFoundError
from app.api.web.responses import as_json

PROBLEM = "application/problem+json"

log = logging.getLogger(__name__)


class Problem(BaseModel):
    type: str = Field(examples=["about:blank"])
    title: str = Field(examples=["Not Found"])
    status: int = Field(examples=[404])
    detail: str = Field(examples=["There is no place 'Dehli'. Did you mean 'Delhi'?"])


def problem(status: int, detail: str, headers: Mapping[str, str] | None = None, **extras: Any) -> Response:
    document = {"type": "about:blank", "title": HTTPStatus(status).phrase, "status": status, "detail": detail}
    return as_json(document | extras, PROBLEM, status, {"Cache-Control": "no-store", **(headers or {})})


def invalid(error: ValidationError) -> InputError:
    """One sentence for each of the first faults, with the parameter's name."""
    sentences = []
    faults = error.errors()
    # A list whose items were all refused is then called empty too, which says nothing new.
    for fault in [each for each in faults if each["type"] != "too_short"][:5] or faults[:5]:
        where, message = ".".join(map(str, fault["loc"])), fault["msg"].removeprefix("Value error, ")
        sentences.append((f"{where}: " if where else "") + message + ("" if message.endswith((".", "?")) else "."))
    return InputError(" ".join(sentences))


def answer_errors(app: FastAPI) -> None:
    for kind in (AdaWeatherError, HTTPException, ClientDisconnect, Exception):
        app.add_exception_handler(kind, _explain)


async def _explain(request: Request, error: Exception) -> Response:
    if isinstance(error, InputError | NotFoundError):
        return problem(422 if isinstance(error, InputError) else 404, str(error))
    if isinstance(error, AdaWeatherError):
        # Its message may name paths and hosts.
        log.warning("%s", error)
        return problem(503, "The store cannot give this now. Try again, or see /readyz.", {"Retry-After": "5"})
    if isinstance(error, HTTPException):
        return _explain_refusal(request, error)
    if isinstance(error, ClientDisconnect):
        return problem(400, "The request ended before its body did.")
    return problem(500, "The server failed. Its log has the cause.")


def _explain_refusal(request: Request, error: HTTPException) -> Response:
    if error.status_code == 404:
        return problem(404, "There is no such route. /docs lists them.")
    if error.status_code == 405:
        routes = [route for route in request.app.routes if route.matches(request.scope)[0] != Match.NONE]
        allowed = ", ".join(sorted({method for route in routes for method in getattr(route, "methods", ["GET"])}))
        return problem(405, f"This route takes only {allowed}.", {"Allow": allowed})
    return problem(error.status_code, error.detail, error.headers)
