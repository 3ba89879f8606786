"""The messages of a GRIB file: their keys, their grids and their values."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice
from typing import Any, BinaryIO

import numpy as np
from cachetools import LRUCache, cached

from adaweather.errors import InputError
from workers.formats.geometry import Geometry, Window
from workers.formats.geometry.grids import Axes
from workers.formats.geometry.meshes import from_positions
from workers.formats.grib.framing import FieldPieces, frames_in, with_no_data
from workers.formats.grib.isolation import decode, require_eccodes
from workers.formats.untrusted import Guard

Opener = Callable[[], BinaryIO]

_TEXTS = "shortName cfVarName name units centre typeOfLevel stepType dataType expver md5GridSection"
_NUMBERS = (
    "paramId dataDate dataTime validityDate validityTime hdate significanceOfReferenceTime numberOfDataPoints "
    "typeOfGeneratingProcess generatingProcessIdentifier typeOfEnsembleForecast numberOfForecastsInEnsemble "
    "perturbationNumber derivedForecast probabilityType percentileValue uvRelativeToGrid"
)
_KINDS: dict[str, type | None] = dict.fromkeys(_TEXTS.split(), str) | dict.fromkeys(_NUMBERS.split(), int)
_GRID_KINDS = {"gridType": str, "Ni": int, "Nj": int, "jPointsAreConsecutive": int}
_MOST_POINTS = 100_000_000
_HEADS_AT_ONCE, _KEYS_BYTES = 64, 1000


@dataclass(frozen=True)
class Message:
    open_file: Opener
    frame: FieldPieces
    keys: dict[str, Any]

    @property
    def label(self) -> str:
        name, kind = self.keys["shortName"], self.keys["typeOfLevel"]
        return name if kind == "surface" else f"{name} at {kind} {self.keys['level']}"

    @property
    def grid_key(self) -> str:
        return f"GRIB {self.keys['md5GridSection']}"

    def loader(self, scale: float = 1) -> "_Loader":
        return _Loader(self.open_file, self.frame, geometry_of(self).shape, scale)

    def read(self, *, head: bool = False) -> bytes:
        with self.open_file() as file:
            return self.frame.read(file, head=head)


@dataclass(frozen=True)
class _Loader:
    open_file: Opener
    frame: FieldPieces
    shape: tuple[int, ...]
    scale: float

    def __call__(self, _slots: np.ndarray, window: Window) -> np.ndarray:
        with self.open_file() as file:
            data = self.frame.read(file)
        points = decode("values", int(np.prod(self.shape)), data, self.shape, window)
        return (points if self.scale == 1 else points * self.scale)[None, None]


def read_messages(open_file: Opener, guard: Guard | None = None) -> list[Message]:
    """Reads only their heads."""
    require_eccodes()
    messages, guard = [], guard or Guard()
    with open_file() as file:
        frames = frames_in(file)
        while batch := list(islice(frames, _HEADS_AT_ONCE)):
            guard.spend(sum(frame.head_bytes + _KEYS_BYTES for frame in batch))
            heads = decode("keys", 0, [frame.read(file, head=True) for frame in batch], _KINDS | {"level": None}, True)
            messages += [Message(open_file, frame, keys) for frame, keys in zip(batch, heads, strict=True)]
    return messages


def has_keys(message: Message, wanted: dict[str, Any]) -> bool:
    """Any key may be asked for, also one that only the whole message has."""
    kinds = {key: type(value) for key, value in wanted.items()}
    (found,) = decode("keys", 0, [message.read(head=True)], kinds, True)
    if any(found[key] is None for key in wanted):
        (found,) = decode("keys", 0, [message.read()], kinds, False)
    return all(found[key] == value for key, value in wanted.items())


@cached(LRUCache(4), key=lambda message: message.grid_key, lock=threading.Lock())
def geometry_of(message: Message) -> Geometry:
    head, size = message.read(head=True), message.keys["numberOfDataPoints"]
    data = with_no_data(head, size) if head[7] == 2 else message.read()
    (grid,) = decode("keys", 0, [data], _GRID_KINDS, False)
    kind, rows, columns = grid["gridType"], grid["Nj"], grid["Ni"]
    if kind in ("sh", "unstructured_grid"):
        raise InputError(f"Its grid ({kind}) carries no positions. Interpolate it to latitudes and longitudes first.")
    is_flat = not (rows and columns) or kind.startswith("reduced")
    if size > _MOST_POINTS or not (is_flat or rows * columns == size):
        raise InputError("Its grid and its number of points disagree: it is damaged. Write or fetch it again.")
    shape = (size,) if is_flat else (columns, rows) if grid["jPointsAreConsecutive"] else (rows, columns)
    geometry = from_positions(*(axis.reshape(shape) for axis in decode("positions", size, data)))
    if not isinstance(geometry, Axes):
        geometry.kind = f"{kind} grid".replace("_gg", " Gaussian").replace("_ll", "").replace("_", " ")
    geometry.key = message.grid_key
    return geometry
