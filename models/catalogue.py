"""The table of methods. Reading it imports none of them."""

from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Literal

from models.method import Method, Setup


@dataclass(frozen=True)
class MethodEntry:
    target: str
    """The class, as `module:name`."""
    network: Literal["unet", "mowe", "any"] | None = None
    """The kind of network that joins the experts. With `any`, it is whichever is active, if one is."""

    def build(self, setup: Setup) -> Method:
        return resolve_name(self.target)(setup)


METHODS: dict[str, MethodEntry] = {
    "adaptive": MethodEntry("models.adaptive:Adaptive", "any"),
    "vtmos": MethodEntry("models.vtmos:Vtmos"),
    "vtmos-sampled": MethodEntry("models.vtmos:SampledVtmos"),
    "vovk": MethodEntry("models.mixtures:Vovk"),
    "equal": MethodEntry("models.mixtures:Equal"),
    "unet": MethodEntry("models.mixtures:NetworkAlone", "unet"),
    "mowe": MethodEntry("models.mixtures:NetworkAlone", "mowe"),
    "vtmos+unet": MethodEntry("models.vtmos:Vtmos", "unet"),
    "vtmos+mowe": MethodEntry("models.vtmos:Vtmos", "mowe"),
    "vovk+unet": MethodEntry("models.mixtures:Vovk", "unet"),
    "emos": MethodEntry("models.emos:Emos"),
    "boa": MethodEntry("models.boa:Boa"),
}
