"""How a request fails, and how often it is tried."""

from adaweather.errors import UnavailableError

RETRY = {"attempts": 5, "first_wait": 0.5, "timeout": 60.0}
"""The wait in seconds doubles after each attempt. A transfer times out when it has been silent for so long."""


class AbsentError(UnavailableError):
    """The server answered that there is no such object."""


class DeniedError(UnavailableError):
    """The server refused the credentials, or wants some."""
