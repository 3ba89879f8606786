"""Addresses of remote files."""

import re
from pathlib import Path


def is_remote(location: str) -> bool:
    return "://" in location


def absolute(location: str | Path) -> str:
    """An address as it is, or a path that holds from any working directory."""
    return str(location) if is_remote(str(location)) else str(Path(location).absolute())


def redact(url: str) -> str:
    """Removes the user, the password and the query, where tokens travel."""
    without_query = re.sub(r"(?<=.)\?[^/]*=.*", "", url)
    return re.sub(r"(?<=://)[^/]*@", "", without_query)


def join(url: str, key: str) -> str:
    """A web address keeps its query at the end. In a bucket's, a question mark is part of the key."""
    if not url.startswith("http"):
        return f"{url.rstrip('/')}/{key}"
    address, mark, query = url.partition("?")
    return f"{address.rstrip('/')}/{key}{mark}{query}"
