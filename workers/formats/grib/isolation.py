"""ecCodes aborts on some damage, so it runs in processes of its own, which are kept from one message to the next."""

import atexit
import os
import pickle
import subprocess
import sys
import threading
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from adaweather.errors import InputError, UnavailableError, require

_idle: dict[int, list["_Decoder"]] = {}
"""By process, since a fork must not share its parent's."""
_turns = threading.Semaphore(min(os.cpu_count() or 1, 8))


def require_eccodes() -> None:
    if not find_spec("eccodes"):
        require("eccodes", extra="grib", purpose="Reading GRIB")


def decode(task: str, points: int, *arguments: Any) -> Any:
    """The result of a function in `decoder`, which is given the memory for so many points."""
    with _turns:
        idle = _idle.setdefault(os.getpid(), [])
        while True:
            try:
                decoder, is_new = idle.pop(), False
            except IndexError:
                decoder, is_new = _Decoder(), True
            result, fault = decoder.ask(task, points, arguments)
            if fault is None:
                idle.append(decoder)
                return result
            decoder.close()
            # A used one may have been killed meanwhile, or harmed by an earlier message.
            if is_new or fault != _Decoder.DIED:
                raise InputError(f"It is damaged or not yet fully written ({fault}). Write or fetch it again.")


class _Decoder:
    DIED = "the GRIB decoder fails on it"

    def __init__(self) -> None:
        require_eccodes()
        self._process: Any = subprocess.Popen(  # noqa: S603
            [sys.executable, "-P", str(Path(__file__).with_name("decoder.py"))],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            start_new_session=True,
        )
        if self.ask("keys", 0, ([], {}, False))[1]:
            self.close()
            raise UnavailableError("The GRIB decoder does not start. See why with: python -m eccodes selfcheck")

    def ask(self, task: str, points: int, arguments: tuple[Any, ...]) -> tuple[Any, str | None]:
        try:
            pickle.dump((task, points, arguments), self._process.stdin, pickle.HIGHEST_PROTOCOL)
            self._process.stdin.flush()
            return pickle.load(self._process.stdout)  # noqa: S301
        except (OSError, EOFError, pickle.UnpicklingError):
            return None, self.DIED

    def close(self) -> None:
        with suppress(OSError), self._process:
            self._process.kill()


@atexit.register
def _close_all() -> None:
    for decoder in _idle.pop(os.getpid(), ()):
        decoder.close()
