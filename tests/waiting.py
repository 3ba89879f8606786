"""Helpers for tests that start other processes."""

import socket
import time


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def wait_for(condition, timeout=180):
    """Returns the first true result. The limit is generous, since it only ends a test that has failed."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {condition.__qualname__}"
        time.sleep(0.1)
    return result
