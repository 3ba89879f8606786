"""The job queue. A worker holds a job under a lease, and can publish only while it still does.

Work that recurs, such as polling a source, has one row with a fixed id, so asking twice queues it once.
"""

import secrets
from collections.abc import Collection
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Any, Literal

from sqlalchemy import ColumnElement, Connection, and_, case, or_, select

from adaweather.errors import AdaWeatherError
from adaweather.store.database import upsert
from adaweather.store.schema import jobs
from adaweather.times import now

State = Literal["queued", "running", "done", "failed"]

REST_AFTER_FAILURE = timedelta(minutes=10)
"""After this long, asking for a job that was set aside gives it one more try."""
WORKER_DIED = "Its worker died or went silent. If that repeats, check the worker's memory and log."


class LeaseLostError(AdaWeatherError):
    """Another worker has taken this job over."""


@dataclass(frozen=True)
class Request:
    id: str
    kind: str
    product: str
    arguments: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def poll(cls, product: str, source: str) -> "Request":
        return cls(f"poll:{product}:{source}", "poll", product, {"source": source})

    @classmethod
    def advance(cls, product: str) -> "Request":
        """Issue and learn whatever is due."""
        return cls(f"advance:{product}", "advance", product)

    @classmethod
    def stations(cls, product: str) -> "Request":
        """Take in the hours that the user's own stations have finished."""
        return cls(f"stations:{product}", "stations", product)

    @classmethod
    def prune(cls, product: str) -> "Request":
        return cls(f"prune:{product}", "prune", product)

    @classmethod
    def fine_tune(cls, product: str) -> "Request":
        return cls(f"fine-tune:{product}", "fine-tune", product)

    @classmethod
    def upload(cls, product: str, source: str) -> "Request":
        """Take in the object at `arguments["key"]`, which the caller writes before queueing this."""
        token = secrets.token_hex(12)
        arguments = {"source": source, "key": f"{product}/uploads/{token}", "sent": now().timestamp()}
        return cls(token, "upload", product, arguments)


@dataclass(frozen=True)
class Job:
    id: str
    kind: str
    product: str
    arguments: dict[str, Any]
    state: State
    again: bool
    attempts: int
    due_at: datetime
    lease: str | None
    updated_at: datetime
    message: str | None
    seconds: float | None

    @property
    def is_routine(self) -> bool:
        """Only the passing of time has asked for it."""
        return "routine" in self.arguments


def enqueue(connection: Connection, request: Request, *, routine: bool = False) -> None:
    """Queue a job. One that is running may have missed what has just arrived, and runs again unless `routine`."""
    time = now()
    arguments = dict(request.arguments)
    if routine:
        arguments["routine"] = True
    fresh = {"state": "queued", "arguments": arguments, "due_at": time, "updated_at": time}
    upsert(connection, jobs, [vars(request) | fresh | {"again": False, "attempts": 0}], replace=False)
    this = jobs.update().filter_by(id=request.id)
    if not routine:
        connection.execute(this.values(arguments=arguments, again=jobs.c.state == "running"))
    rested = and_(jobs.c.state == "failed", jobs.c.updated_at < time - REST_AFTER_FAILURE)
    connection.execute(this.where(or_(jobs.c.state == "done", rested)).values(fresh))


def can_be_queued(connection: Connection, job_id: str) -> bool:
    """Whether a routine request for it would change anything."""
    job = find_job(connection, job_id)
    if job is None or job.state == "done":
        return True
    return job.state == "failed" and job.updated_at < now() - REST_AFTER_FAILURE


def due_jobs(connection: Connection, products: Collection[str]) -> list[Job]:
    """The jobs that are queued, or whose worker has gone silent. The one that has waited longest comes first."""
    return read_jobs(connection, _is_due(), jobs.c.product.in_(products))


def claim(connection: Connection, job_id: str, lease: timedelta) -> Job | None:
    """Take a due job, unless another worker was quicker."""
    taken = {"state": "running", "again": False, "attempts": jobs.c.attempts + 1, "lease": secrets.token_hex(8)}
    # A job that is due while it runs has lost its worker. After a failure the message stays, and otherwise it goes.
    taken["message"] = case((jobs.c.state == "running", WORKER_DIED), (jobs.c.attempts > 0, jobs.c.message))
    statement = jobs.update().filter_by(id=job_id).where(_is_due())
    row = connection.execute(statement.values(**taken, due_at=now() + lease, updated_at=now()).returning(jobs)).first()
    return Job(**row._mapping) if row else None


def renew(connection: Connection, job: Job, lease: timedelta) -> None:
    """Extend the lease. In a transaction that publishes, this also proves that the job is still ours."""
    _change_leased(connection, job, due_at=now() + lease)


def note_progress(connection: Connection, job: Job, **arguments: Any) -> None:
    """Add to a job's arguments what a later attempt must not do again."""
    _change_leased(connection, job, arguments=job.arguments | arguments)


def finish(connection: Connection, job: Job, message: str | None = None) -> None:
    state = case((jobs.c.again, "queued"), else_="done")
    _release(connection, job, state=state, attempts=0, due_at=now(), message=message)


def postpone(connection: Connection, job: Job, wait: timedelta) -> None:
    """Put a job back without counting a failure."""
    _change_leased(connection, job, state="queued", attempts=job.attempts - 1, lease=None, due_at=now() + wait)


def fail(connection: Connection, job: Job, message: str, *, final: bool) -> None:
    """Try again after a pause that grows, or if `final`, set the job aside."""
    wait = timedelta(seconds=3 ** min(job.attempts - 1, 6))
    _release(connection, job, state="failed" if final else "queued", due_at=now() + wait, message=message)


def retry(connection: Connection, job_id: str | None = None) -> int:
    """Queue one job that was set aside, or all of them. Returns how many."""
    statement = jobs.update().filter_by(state="failed")
    if job_id:
        statement = statement.filter_by(id=job_id)
    return connection.execute(statement.values(state="queued", attempts=0, due_at=now(), updated_at=now())).rowcount


def discard(connection: Connection, job_id: str) -> bool:
    """Forget a job that was set aside. Returns whether there was one."""
    return bool(connection.execute(jobs.delete().filter_by(id=job_id, state="failed")).rowcount)


def find_job(connection: Connection, job_id: str) -> Job | None:
    return next(iter(read_jobs(connection, jobs.c.id == job_id)), None)


def unfinished_jobs(connection: Connection, product: str) -> list[Job]:
    return read_jobs(connection, jobs.c.product == product, jobs.c.state != "done")


def latest_job_seconds(connection: Connection, product: str) -> dict[str, float]:
    """By kind, how long the latest attempt took."""
    query = select(jobs.c.kind, jobs.c.seconds).filter_by(product=product).where(jobs.c.seconds.is_not(None))
    return {row.kind: row.seconds for row in connection.execute(query.order_by(jobs.c.updated_at))}


def read_jobs(connection: Connection, *conditions: ColumnElement[bool]) -> list[Job]:
    return [Job(**row._mapping) for row in connection.execute(select(jobs).where(*conditions).order_by(jobs.c.due_at))]


def _is_due() -> ColumnElement[bool]:
    return and_(jobs.c.state.in_(("queued", "running")), jobs.c.due_at <= now())


def _release(connection: Connection, job: Job, **values: Any) -> None:
    _change_leased(connection, job, **values, lease=None, seconds=(now() - job.updated_at).total_seconds())


def _change_leased(connection: Connection, job: Job, **values: Any) -> None:
    statement = jobs.update().filter_by(id=job.id, lease=job.lease, state="running")
    if not connection.execute(statement.values(**values, updated_at=now())).rowcount:
        raise LeaseLostError(f"The lease on {job.id} ran out, and another worker has taken it.")
