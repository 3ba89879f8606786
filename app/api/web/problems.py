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
_MOST_FAULTS = 5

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
    # A list whose items were all refused is then called too short as well, which says nothing new.
    faults = [fault for fault in error.errors() if fault["type"] != "too_short"] or error.errors()
    sentences = []
    for fault in faults[:_MOST_FAULTS]:
        sentence = fault["msg"].removeprefix("Value error, ")
        if not sentence.endswith((".", "?")):
            sentence += "."
        where = ".".join(map(str, fault["loc"]))
        sentences.append(f"{where}: {sentence}" if where else sentence)
    return InputError(" ".join(sentences))


def answer_errors(app: FastAPI) -> None:
    for kind in (AdaWeatherError, HTTPException, ClientDisconnect, Exception):
        app.add_exception_handler(kind, _explain)


async def _explain(request: Request, error: Exception) -> Response:
    if isinstance(error, InputError):
        return problem(422, str(error))
    if isinstance(error, NotFoundError):
        return problem(404, str(error))
    if isinstance(error, AdaWeatherError):
        # The message may name paths and hosts, so only the log gets it.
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
