"""A configured product with its cells resolved: all that a worker needs to know of it."""

from dataclasses import dataclass
from functools import cached_property

from adaweather import units
from adaweather.config.product import ProductSettings
from adaweather.domain import Domain, Place, Stations
from adaweather.errors import InputError
from models.method import Setup
from models.record import Record


@dataclass(frozen=True)
class Product:
    name: str
    settings: ProductSettings
    domain: Domain

    @cached_property
    def places(self) -> tuple[Place, ...]:
        """The configured cities, then the stations."""
        cities = [self._city(name, *position) for name, position in self.settings.places.items()]
        if not isinstance(self.domain, Stations):
            return tuple(cities)
        return (*(city for city in cities if city.id not in self.domain.ids), *self.domain.places())

    def _city(self, name: str, latitude: float, longitude: float) -> Place:
        try:
            return Place(name, name, latitude, longitude, self.domain.nearest(latitude, longitude))
        except InputError as error:
            raise InputError(f"The place {name!r} of {self.name!r} cannot be served: {error}") from None

    def setup(
        self,
        variable: str,
        experts: tuple[str, ...],
        network: str | None = None,
        device: str | None = None,
        variables: tuple[str, ...] | None = None,
        record: Record | None = None,
    ) -> Setup:
        """What a method needs to know to blend these experts. `variables` may hold some that were removed."""
        quantity, learning = self.settings.variables[variable], self.settings.learning
        rate, unit = learning.rate, units.lookup(quantity.units)
        if rate == "theorem":
            low, high = learning.support or quantity.valid_range
            rate = 2 / (high - low) / quantity.rate_scale
        return Setup(
            experts=experts,
            network=network,
            record=record,
            rate=rate,
            rate_scale=quantity.rate_scale,
            half_life=learning.half_life,
            interval_days=self.settings.interval.total_seconds() / 86400,
            lower_bound=quantity.minimum,
            upper_bound=quantity.maximum,
            circle=quantity.circle,
            samples=learning.samples,
            device=device,
            variable=variable,
            variables=variables or tuple(self.settings.variables),
            leads=self.settings.leads,
            cells=self.domain.size,
            unit=unit.scale / (100 if unit.base == "Pa" else 1),
            zero=unit.offset,
            standard_unit="hPa" if unit.base == "Pa" else unit.base,
        )
