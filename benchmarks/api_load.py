"""Load from `wrk`, on this machine's loopback address alone."""

import json
import signal
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

_SCRIPT = """
local requests, at = {}, 0
function init()
  for path in io.lines("paths") do requests[#requests + 1] = wrk.format("GET", path) end
end
function request()
  at = at % #requests + 1
  return requests[at]
end
function done(summary, latency)
  local errors = 0
  for _, count in pairs(summary.errors) do errors = errors + count end
  print(string.format("[%f, %f, %f, %d]", latency:percentile(50) / 1e3, latency:percentile(99) / 1e3,
    summary.requests / summary.duration * 1e6, errors))
end
"""


class Load(NamedTuple):
    median_ms: float
    p99_ms: float
    per_second: float
    errors: int
    """Failed connections, time-outs, and statuses from 400 up."""


def load(
    port: int, paths: Sequence[str], seconds: int, connections: int = 1, during: Callable[[], object] | None = None
) -> Load:
    """Ask for the paths in turn, for `seconds` or until `during` returns."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "paths").write_text("\n".join(paths))
        Path(folder, "load.lua").write_text(_SCRIPT)
        options = ["-t1", f"-c{connections}", f"-d{seconds}s", "--timeout=10s", "-sload.lua"]
        command = ["wrk", *options, f"http://127.0.0.1:{port}"]
        with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as process:
            if during:
                try:
                    during()
                finally:
                    process.send_signal(signal.SIGINT)
            return Load(*json.loads(process.communicate()[0].splitlines()[-1]))
