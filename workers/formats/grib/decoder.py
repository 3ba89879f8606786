"""The program in which ecCodes runs. It imports nothing of ours, so that it starts fast. See `isolation`."""

import os
import pickle
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import eccodes
import numpy as np

_MISSING = 1e30
_LONGEST_SECONDS = 120
_BASE_BYTES, _BYTES_A_POINT = 512 << 20, 100


def keys(messages: list[bytes], kinds: dict[str, type | None], are_heads: bool) -> list[dict[str, Any]]:
    """Of each message or head. A key that is absent or marked as missing is None. Steps are in minutes."""
    found = []
    for data in messages:
        with _opened(data, partial=are_heads) as handle:
            found.append({key: _get(handle, key, kind) for key, kind in kinds.items()})
            with suppress(eccodes.GribInternalError):
                eccodes.codes_set(handle, "stepUnits", "m")
                found[-1]["minutes"] = _get(handle, "endStep", int) - _get(handle, "startStep", int)
    return found


def positions(data: bytes) -> tuple[np.ndarray, ...]:
    with _opened(data) as handle:
        return tuple(eccodes.codes_get_double_array(handle, key) for key in ("latitudes", "longitudes"))


def values(data: bytes, shape: tuple[int, ...], window: tuple[tuple[slice, ...], ...]) -> np.ndarray:
    with _opened(data) as handle:
        eccodes.codes_set(handle, "missingValue", _MISSING)
        field = eccodes.codes_get_double_array(handle, "values").reshape(shape)
        if field.ndim == 2 and _get(handle, "alternativeRowScanning", int):
            field[1::2] = field[1::2, ::-1].copy()
    boxes = [np.ravel(field[box]) for box in window]
    points = boxes[0] if len(boxes) == 1 else np.concatenate(boxes)
    points[points == _MISSING] = np.nan
    return points


@contextmanager
def _opened(data: bytes, *, partial: bool = False) -> Iterator[Any]:
    handle = eccodes.codes_new_from_message(data, partial)
    try:
        yield handle
    finally:
        eccodes.codes_release(handle)


def _get(handle: Any, key: str, kind: type | None) -> Any:
    try:
        value = eccodes.codes_get(handle, key, kind)
    except eccodes.KeyValueNotFoundError:
        return None
    return None if value == eccodes.CODES_MISSING_LONG else value


def _limit(seconds: int, points: int) -> None:
    """Where the system has such limits. Going beyond either ends this process."""
    with suppress(ImportError, ValueError, OSError):
        import resource
        import signal

        signal.alarm(seconds)
        most = resource.getrlimit(resource.RLIMIT_DATA)[1]
        resource.setrlimit(resource.RLIMIT_DATA, (_BASE_BYTES + _BYTES_A_POINT * points, most))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))


def _serve() -> None:
    requests, replies = os.fdopen(0, "rb"), os.fdopen(os.dup(1), "wb")
    reply: tuple[Any, str | None]
    os.dup2(2, 1)  # ecCodes prints some of its complaints
    while requests.peek(1):
        task, points, arguments = pickle.load(requests)  # noqa: S301
        _limit(_LONGEST_SECONDS, points)
        try:
            reply = globals()[task](*arguments), None
        except Exception as error:
            reply = None, str(error) or type(error).__name__
        _limit(0, points)
        pickle.dump(reply, replies, pickle.HIGHEST_PROTOCOL)
        replies.flush()


if __name__ == "__main__":
    _serve()
