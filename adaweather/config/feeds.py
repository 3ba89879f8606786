"""Where the providers of point forecasts and airport reports are, and how much may be asked of them."""

from datetime import timedelta
from typing import Annotated

from pydantic import AfterValidator, Field, PositiveFloat, PositiveInt, SecretStr

from adaweather.sections import Duration, Location, Section


def _check_url(url: str) -> str:
    if not url.startswith(("http://", "https://")):
        raise ValueError("an address starts with http:// or https://.")
    return url.rstrip("/")


Url = Annotated[str, AfterValidator(_check_url)]


class ProviderSettings(Section):
    url: Url | None = None
    """Another server than the provider's own. The paths stay."""


class QuotaSettings(Section):
    """In Open-Meteo's weighted calls. The defaults are those of its free service."""

    minute: PositiveFloat = 600
    hour: PositiveFloat = 5000
    day: PositiveFloat = 10000
    """These are counted before each request is sent, and 5% is left unused."""


class OpenMeteoSettings(ProviderSettings):
    key: SecretStr | None = None
    """Of a paid plan. It selects the customers' servers and lifts the quota."""
    limited: bool = True
    """Whether requests without a key keep to `quota`. A server of one's own has no need."""
    quota: QuotaSettings = QuotaSettings()
    every: Annotated[Duration, Field(ge=timedelta(minutes=1))] = timedelta(hours=6)
    """How often the newest runs are fetched. Each time makes a revision."""
    stride: PositiveInt = 5
    """The days between the past runs that are over three months old. A replay's time goes by their number."""

    @property
    def has_quota(self) -> bool:
        return self.limited and not self.key


class FeedSettings(Section):
    cache: Location = "cache"
    """The folder of the downloads and the quota's count. Deployments behind one address should share it."""
    open_meteo: OpenMeteoSettings = OpenMeteoSettings()
    iem: ProviderSettings = ProviderSettings()
    aviationweather: ProviderSettings = ProviderSettings()
    """Not asked if only `iem.url` is set."""
