"""The one place for remote bytes. No message of it carries a credential."""

from workers.formats.remote.addresses import absolute, is_remote, join, redact
from workers.formats.remote.failures import (
    RETRY,
    AbsentError,
    DeniedError,
    RateLimitError,
    RejectedError,
    UnreachableError,
)
from workers.formats.remote.http import ask, ask_json
from workers.formats.remote.objects import Config, RemoteEntry, children, download, get, head, listing
from workers.formats.remote.ranges import RemoteFile

__all__ = [
    "RETRY",
    "AbsentError",
    "Config",
    "DeniedError",
    "RateLimitError",
    "RejectedError",
    "RemoteEntry",
    "RemoteFile",
    "UnreachableError",
    "absolute",
    "ask",
    "ask_json",
    "children",
    "download",
    "get",
    "head",
    "is_remote",
    "join",
    "listing",
    "redact",
]
