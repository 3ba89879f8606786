"""Settings of the HTTP service."""

from pydantic import Field

from adaweather.config.base import Section


class ServerSettings(Section):
    host: str = "127.0.0.1"
    port: int = Field(default=8000, ge=0, le=65535)
