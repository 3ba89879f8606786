"""A throwaway S3 server on loopback."""

import subprocess
import sys
from contextlib import contextmanager, suppress

import httpx

from tests.waiting import free_port, wait_for


@contextmanager
def s3_server(*buckets):
    """Runs moto with these empty buckets, and yields the variables that lead a client there and nowhere else."""
    endpoint = f"http://127.0.0.1:{(port := free_port())}"
    command = [sys.executable, "-m", "moto.server", "--host", "127.0.0.1", "--port", str(port)]

    def create_buckets():
        with suppress(httpx.TransportError):
            return all(httpx.put(f"{endpoint}/{name}", timeout=60, trust_env=False).is_success for name in buckets)

    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as server:
        try:
            wait_for(create_buckets)
            yield {
                "AWS_ENDPOINT_URL": endpoint,
                "AWS_ALLOW_HTTP": "true",
                "AWS_ACCESS_KEY_ID": "test",
                "AWS_SECRET_ACCESS_KEY": "test",
                "AWS_REGION": "us-east-1",
            }
        finally:
            server.kill()
