"""Settings of the HTTP service."""

from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt

from adaweather.sections import Section

PATH_PREFIX = r"^(/[A-Za-z0-9_~-][A-Za-z0-9_.~-]*)*/?$"


class ServerSettings(Section):
    host: str = "127.0.0.1"
    port: int = Field(default=8000, ge=0, le=65535)
    """These set where it listens."""
    root_path: str = Field(default="", pattern=PATH_PREFIX)
    """The path under which a proxy publishes the service. `X-Forwarded-Prefix` does the same."""
    cors_origins: tuple[str, ...] = ()
    """The web sites whose pages may call the API, or "*" for all."""
    private: bool = False
    """Reads and `/metrics` need a key too. Health and the API's description do not."""
    requests_per_minute: NonNegativeInt | None = None
    """For each key or address, in each process; 0 is no limit. Unset, it is 6,000 and spares this machine."""
    max_points: PositiveInt = 10_000
    """In one request. A JSON body may have 64 KiB, and 400 bytes for each."""
    max_cells: PositiveInt = 250_000
    """In one map or EDR area."""
    max_values: PositiveInt = 5_000_000
    """The numbers in one answer."""
    max_upload_mb: PositiveFloat = 256
    """An upload as it is sent."""
    max_unpacked_mb: PositiveFloat = 2048
    """What an uploaded file may grow to when it is decompressed and decoded."""
    max_age_seconds: NonNegativeInt = 30
    """How long a browser or proxy may reuse an answer, except the lists of products and runs."""
    cache_mb: PositiveInt = 256
    """For the newest runs, in each process. Past runs and written answers take up to 176 MB more."""
