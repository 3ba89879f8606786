"""How a request fails, and how often it is tried."""

from collections.abc import Callable
from datetime import timedelta
from math import inf
from time import sleep
from typing import TypeVar

from adaweather.errors import UnavailableError

Result = TypeVar("Result")

RETRY = {"attempts": 5, "first_wait": 0.5, "timeout": 60.0}
"""The wait in seconds doubles after each attempt. A transfer times out when it has been silent for so long."""
_LONGEST_WAIT = timedelta(minutes=1)


class UnreachableError(UnavailableError):
    """No connection could be made, or the server stayed silent."""


class AbsentError(UnavailableError):
    """The server answered that there is no such object."""


class DeniedError(UnavailableError):
    """The server refused the credentials, or wants some."""


class RejectedError(UnavailableError):
    """The server finds the request itself wrong, so it is not repeated. `reason` has the server's own words."""

    def __init__(self, message: str, reason: str = "") -> None:
        super().__init__(message)
        self.reason = reason


class RateLimitError(UnavailableError):
    """Too many requests. `retry_after` is how long the server asks us to wait, if it says."""

    def __init__(self, message: str, reason: str = "", retry_after: timedelta | None = None) -> None:
        super().__init__(message)
        self.reason, self.retry_after = reason, retry_after


def refusal(label: str, status: int, reason: str = "", retry_after: timedelta | None = None) -> UnavailableError:
    """The error for an HTTP status. `reason` has the server's own words."""
    said = f"the server answered {status} ({reason})" if reason else f"the server answered {status}"
    if status in (404, 410):
        return AbsentError(f"{label} does not exist. Check the address.")
    if status in (401, 403, 407):
        return DeniedError(f"Access to {label} was denied: {said}. Check the credentials in the environment.")
    if status == 429 or (status == 503 and retry_after is not None):
        return RateLimitError(f"Cannot read {label}: {said}. Try later.", reason, retry_after)
    if status >= 500 or status == 408:
        return UnavailableError(f"Cannot read {label}: {said}. Try later.")
    return RejectedError(f"Cannot read {label}: {said}. Check the address and the settings.", reason)


def retrying(attempt: Callable[[], Result], *, patient: bool = True, most: float = inf) -> Result:
    """Only the patient wait for a server that cannot be reached, or guess once at when a rate limit ends."""
    failures = 0
    while True:
        try:
            return attempt()
        except UnavailableError as error:
            wait = _wait(error, failures, patient)
            if wait is None or failures + 1 >= min(most, RETRY["attempts"]):
                raise
        sleep(wait)
        failures += 1


def _wait(error: UnavailableError, failures: int, patient: bool) -> float | None:
    """The seconds until the next attempt, or None if there is to be none."""
    match error:
        case RateLimitError(retry_after=timedelta() as wait):
            return wait.total_seconds() if wait <= _LONGEST_WAIT else None
        case RateLimitError():
            return 4 * RETRY["first_wait"] if patient and not failures else None
        case AbsentError() | DeniedError() | RejectedError():
            return None
        case UnreachableError() if not patient:
            return None
    return RETRY["first_wait"] * 2**failures
