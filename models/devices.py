"""The choice between the Numba kernels and PyTorch on a device."""

from collections.abc import Callable
from functools import wraps
from importlib import import_module
from importlib.util import find_spec
from typing import Any, Protocol, TypeVar

DEVICES = ("auto", "cpu", "cuda")

Result_co = TypeVar("Result_co", covariant=True)


def resolve_device(name: str) -> str:
    """The PyTorch device that `auto`, `cpu` or `cuda` stands for. Raises ValueError if it isn't there."""
    if name not in DEVICES:
        raise ValueError(f"There is no device {name!r}. Choose one of: {', '.join(DEVICES)}.")
    if find_spec("torch") is None:
        raise ValueError(f"Device {name!r} needs PyTorch. Install it with: pip install 'adaweather[torch]'")
    import torch

    if name != "cpu" and torch.cuda.is_available():
        return "cuda"
    if name == "cuda":
        cause = "it finds no GPU" if torch.version.cuda else "it was built without CUDA"
        raise ValueError(f"PyTorch {torch.__version__} cannot use device 'cuda': {cause}. Use 'cpu' or 'auto'.")
    return "cpu"


class Portable(Protocol[Result_co]):
    def __call__(self, *arguments: Any, device: str | None = None) -> Result_co: ...


def portable(function: Callable[..., Result_co]) -> Portable[Result_co]:
    """Add a keyword `device`, which hands the call to the function of the same name in `models.tensors`."""

    @wraps(function)
    def dispatch(*arguments: Any, device: str | None = None) -> Result_co:
        if device is None:
            return function(*arguments)
        return import_module("models.tensors").run(function.__name__, arguments, device)

    return dispatch
