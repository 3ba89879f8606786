"""A network as one safetensors file: its weights and climate as tensors, and its card as metadata."""

import hashlib
import json
import tempfile
from pathlib import Path

import numpy as np
import safetensors.numpy
from pydantic import ValidationError
from safetensors import SafetensorError

from adaweather.config.settings import describe_faults
from adaweather.errors import InputError
from models.method import Arrays
from workers.networks.card import FORMAT, Card

_CARD_KEY = "adaweather"
_CURE = "Use a file that `adaweather train` wrote."


def encode_network(card: Card, weights: Arrays) -> bytes:
    # One key, since safetensors writes several in no fixed order, and equal networks should be equal files.
    return pack(weights, {_CARD_KEY: json.dumps(card.model_dump(mode="json") | {"checksum": _checksum(weights)})})


def decode_network(content: bytes, name: str) -> tuple[Card, Arrays]:
    """`name` is what errors call the file."""
    weights, metadata = unpack(content, name)
    try:
        card = json.loads(metadata[_CARD_KEY])
        if card["format"] > FORMAT:
            raise InputError(f"{name} has format {card['format']}, and this version reads up to {FORMAT}. Upgrade.")
        if card.pop("checksum") != _checksum(weights):
            raise InputError(f"{name} is damaged: its weights do not match their checksum. Copy it again.")
        if not all(np.isfinite(each).all() for each in weights.values()):
            raise InputError(f"{name} is damaged: some of its weights are not numbers. {_CURE}")
        return Card.model_validate(card), weights
    except (KeyError, TypeError, json.JSONDecodeError):
        raise InputError(f"{name} is a safetensors file, but not an AdaWeather network. {_CURE}") from None
    except ValidationError as error:
        raise InputError(f"{name} is damaged. {_CURE}\n{describe_faults(error)}") from None


def _checksum(arrays: Arrays) -> str:
    return hashlib.sha256(b"".join(arrays[name].tobytes() for name in sorted(arrays))).hexdigest()


def pack(arrays: Arrays, metadata: dict[str, str]) -> bytes:
    return safetensors.numpy.save({name: np.require(each, requirements="C") for name, each in arrays.items()}, metadata)


def unpack(content: bytes, name: str) -> tuple[Arrays, dict[str, str]]:
    try:
        arrays = safetensors.numpy.load(content)
    except (SafetensorError, KeyError, TypeError):  # the last two for a type that NumPy lacks
        raise InputError(f"{name} is not a network's safetensors file, or it is cut short. {_CURE}") from None
    # The library gives the metadata only of a file on disk. A file starts with the size of its JSON header, in 8 bytes.
    header_size = int.from_bytes(content[:8], "little")
    header = json.loads(content[8 : 8 + header_size])
    return arrays, header.get("__metadata__") or {}


def read_file(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read the network {path}: {error.strerror}. {_CURE}") from None


def check_writable(path: Path) -> None:
    """Makes the folder, and finds out before hours of training whether their result can be kept."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file with --out.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place with --out.") from None


def write_file(path: Path, content: bytes) -> None:
    """Replaces the file in one step, so that a kill never leaves half of one."""
    partial = path.with_name(f".{path.name}.partial")
    partial.write_bytes(content)
    partial.replace(path)
