"""The arrays that may describe a variable's dimensions, and how one of them is picked."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from adaweather.config.reading import FileOptions
from adaweather.errors import InputError, suggest
from workers.formats.cf.container import Array, Container


@dataclass(frozen=True, eq=False)
class Spread:
    """Values along named dimensions, which broadcast by name."""

    dims: tuple[str, ...]
    values: np.ndarray

    def along(self, dims: Sequence[str]) -> np.ndarray:
        """With these dimensions, those that it lacks having length one."""
        own = [self.dims.index(dim) for dim in dims if dim in self.dims]
        lacking = tuple(axis for axis, dim in enumerate(dims) if dim not in self.dims)
        return np.expand_dims(np.transpose(self.values, own), lacking)

    def __add__(self, other: "Spread") -> "Spread":
        dims = tuple(dict.fromkeys(self.dims + other.dims))
        return Spread(dims, self.along(dims) + other.along(dims))

    def __sub__(self, other: "Spread") -> "Spread":
        return self + Spread(other.dims, -other.values)


class Coordinates:
    def __init__(self, file: Container, variable: Array, options: FileOptions) -> None:
        self.variable, self.options = variable, options
        self.arrays = {
            name: array
            for name, array in file.arrays.items()
            if array is not variable and set(array.label_dims) <= set(variable.dims)
        }

    def named(self, name: str) -> Array | None:
        return self.arrays.get(name) or next((a for a in self.arrays.values() if a.name.lower() == name), None)

    def find(
        self,
        setting: str,
        names: str,
        *,
        standard_name: str | None = None,
        test: Callable[[Array], bool] | None = None,
        besides: Sequence[Array | None] = (),
    ) -> Array | None:
        """The array that `setting` names, else the first of the usual `names`, else the only one that fits."""
        if chosen := getattr(self.options, setting, None):
            if chosen not in self.arrays and chosen not in self.variable.dims:
                raise InputError(f"read.{setting} names {chosen!r}, which it lacks. {suggest(chosen, self.arrays)}")
            return self.arrays.get(chosen)
        taken = {self.options.init_time, self.options.lead_time, self.options.valid_time}
        taken |= {array.name for array in besides if array}
        for name in names.split():
            if (array := self.named(name)) and array.name not in taken:
                return array
        fitting = [
            array
            for array in self.arrays.values()
            if array.name not in taken and (array.text("standard_name") == standard_name or (test and test(array)))
        ]
        if len(fitting) > 1:
            found = " and ".join(repr(array.name) for array in fitting)
            raise InputError(f"Both {found} could be its {setting.replace('_', ' ')}. Name one in read.{setting}.")
        return next(iter(fitting), None)

    def listing(self) -> str:
        return ", ".join(list(dict.fromkeys([*self.variable.dims, *self.arrays]))[:20]) or "no coordinates"
