"""The one place for remote bytes. No message of it carries a credential."""

from workers.formats.remote.addresses import absolute, is_remote, join, redact
from workers.formats.remote.failures import RETRY, AbsentError, DeniedError
from workers.formats.remote.objects import Config, Entry, children, download, get, head, listing

__all__ = [
    "RETRY",
    "AbsentError",
    "Config",
    "DeniedError",
    "Entry",
    "absolute",
    "children",
    "download",
    "get",
    "head",
    "is_remote",
    "join",
    "listing",
    "redact",
]
