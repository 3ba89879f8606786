"""What `--device` means for a network, and for a worker."""

from importlib.util import find_spec

from adaweather.errors import InputError, require
from models.devices import resolve_device


def network_device(name: str) -> str:
    """The PyTorch device for `auto`, `cpu` or `cuda`. Refuses if it, or PyTorch itself, isn't there."""
    require("torch", extra="torch", purpose="A network")
    return _resolve(name)


def worker_device(name: str | None) -> str | None:
    """Where a worker blends and runs its network. None is Numba, with the network on the CPU.

    `auto` takes PyTorch only for a GPU, since on a CPU Numba is many times faster.
    """
    if name == "auto":
        return "cuda" if find_spec("torch") and _resolve(name) == "cuda" else None
    return name and _resolve(name)


def _resolve(name: str) -> str:
    try:
        return resolve_device(name)
    except ValueError as error:
        raise InputError(str(error)) from None
