"""A configured product with its cells resolved: all that a worker needs to know of it."""

from dataclasses import dataclass
from functools import cached_property

from adaweather import units
from adaweather.config.product import ProductSettings
from adaweather.domain import Domain, Place, Stations
from adaweather.errors import InputError
from adaweather.variable import USUAL_VARIABLES, Variable
from models.method import Conversion, Setup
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
        declaration = self.settings.variables[variable]
        learning = self.settings.learning
        rate = learning.rate
        if rate == "theorem":
            low, high = learning.support or declaration.valid_range
            rate = 2 / (high - low) / declaration.rate_scale
        names = variables or tuple(self.settings.variables)
        # A usual variable that was removed is still known, so the others keep all that they have learned from it.
        known = USUAL_VARIABLES | self.settings.variables
        return Setup(
            experts=experts,
            declaration=declaration,
            other_declarations=tuple(known[name] for name in names if name != variable and name in known),
            variables=names,
            conversions=self._conversions_of_limits(declaration),
            network=network,
            record=record,
            rate=rate,
            half_life=learning.half_life,
            interval_days=self.settings.interval.total_seconds() / 86400,
            samples=learning.samples,
            device=device,
            leads=self.settings.leads,
            cells=self.domain.size,
        )

    def _conversions_of_limits(self, declaration: Variable) -> dict[str, Conversion]:
        conversions = {}
        for name, other in self.settings.variables.items():
            if name in (declaration.at_most, declaration.at_least) and other.units != declaration.units:
                factor = units.convert(1.0, other.units, declaration.units, difference=True)
                offset = units.convert(0.0, other.units, declaration.units)
                conversions[name] = Conversion(factor, offset)
        return conversions
