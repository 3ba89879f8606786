"""Addresses of remote files."""

import re
from pathlib import Path


def is_remote(location: str) -> bool:
    return "://" in location


def absolute(location: str | Path) -> str:
    """An address as it is, or a path that holds from any working directory."""
    return str(location) if is_remote(str(location)) else str(Path(location).absolute())


def redact(url: str) -> str:
    """Without user, password and query, where tokens travel."""
    return re.sub(r"(?<=://)[^/]*@", "", re.sub(r"(?<=.)\?[^/]*=.*", "", url))


def join(url: str, key: str) -> str:
    address, mark, query = url.partition("?") if url.startswith("http") else (url, "", "")
    return f"{address.rstrip('/')}/{key}{mark}{query}"
