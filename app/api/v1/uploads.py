"""Files sent to the service. A worker reads them: the API never opens one."""

from datetime import datetime
from typing import Any

from fastapi import Response
from pydantic import Field
from starlette.exceptions import HTTPException

from adaweather.config.source import TRUTH
from adaweather.errors import InputError, NotFoundError, suggest
from adaweather.store import jobs
from adaweather.times import now
from app.api.reading.views import ProductView
from app.api.reading.watcher import LAG_SECONDS
from app.api.v1.answers import Answer
from app.api.web.parameters import OfProduct, Parameters, Text
from app.api.web.responses import as_json, stamp
from app.api.web.routing import Call, Routes

routes = Routes("Uploads")

_UPLOAD: dict[str, Any] = {"access": "write", "takes": "file", "statuses": (202,)}


class Upload(OfProduct):
    variable: Text | None = None
    """The variable of an archive that would otherwise be known by its file's name, as `power.nc` is."""


class ForecastUpload(Upload):
    expert: Text
    """One of the product's experts."""


class JobQuery(Parameters):
    id: Text


class Job(Answer):
    id: str = Field(examples=["3f9c2a7be01d44a6c85f10de"])
    kind: str = Field(examples=["upload"])
    product: str = Field(examples=["india-t2m"])
    source: str | None = Field(examples=["ifs"])
    state: jobs.State
    attempts: int
    updated_at: datetime
    message: str | None
    """What was taken in, or why the job failed. Shown only to a caller whose key may write."""
    url: str = Field(examples=["/v1/jobs/3f9c2a7be01d44a6c85f10de"])


@routes.post("/v1/ingest/forecast/{expert}", Job, **_UPLOAD)
def upload_forecast(query: ForecastUpload, call: Call) -> Response:
    """Send one expert's forecast file.

    The body is the file itself. Poll the job until it is `done` or `failed`.
    """
    product = call.snapshot.product(query.product)
    experts = product.description.experts
    if query.expert not in experts:
        raise NotFoundError(f"{product.name} has no expert {query.expert!r}. {suggest(query.expert, experts)}")
    return _queue(call, product, query.expert, query.variable)


@routes.post("/v1/ingest/truth", Job, **_UPLOAD)
def upload_truth(query: Upload, call: Call) -> Response:
    """Send a file of observations.

    The body is the file itself. Poll the job until it is `done` or `failed`.
    """
    return _queue(call, call.snapshot.product(query.product), TRUTH, query.variable)


@routes.get("/v1/jobs/{id}", Job, reuse="never")
async def job(query: JobQuery, call: Call) -> dict[str, Any]:
    """The state of a job."""
    call.snapshot.require_known()
    record = await call.on_thread(_find, call, query.id)
    if record.state == "done" and (now() - record.updated_at).total_seconds() < LAG_SECONDS:
        # The caller's next request must see what the job published.
        await call.service.watcher.catch_up()
    return _describe(record, call)


def _find(call: Call, job_id: str) -> jobs.Job:
    # A store without products may have no tables yet, and PostgreSQL refuses text that holds a NUL.
    if call.snapshot.products and job_id.isprintable():
        with call.service.store.database.read() as connection:
            record = jobs.find_job(connection, job_id)
        if record:
            return record
    raise NotFoundError(f"There is no job {job_id!r}. Use the id that the upload answered with.")


def _queue(call: Call, product: ProductView, source: str, variable: str | None) -> Response:
    if call.request.headers.get("content-type", "").lower().startswith("multipart/"):
        raise HTTPException(415, "Send the file itself as the body, not a form: curl --data-binary @FILE.")
    if not call.body:
        raise InputError("The body is empty. Send the file as the body: curl --data-binary @FILE.")
    request = jobs.Request.upload(product.name, source)
    if variable is not None:
        request.arguments["variable"] = product.variable(variable).name
    call.service.store.objects.put(request.arguments["key"], call.body)
    with call.service.store.database.write() as connection:
        jobs.enqueue(connection, request)
    document = _describe(_find(call, request.id), call)
    return as_json(document, status=202, headers={"Location": document["url"]})


def _describe(job: jobs.Job, call: Call) -> dict[str, Any]:
    return {
        "id": job.id,
        "kind": job.kind,
        "product": job.product,
        "state": job.state,
        "attempts": job.attempts,
        "source": job.arguments.get("source"),
        "updated_at": stamp(job.updated_at),
        "message": job.message if call.trusted else None,
        "url": f"{call.request.scope.get('root_path', '')}/v1/jobs/{job.id}",
    }
