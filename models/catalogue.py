"""The table of methods. Reading it imports none of them."""

from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Literal

from models.method import Method, Setup


@dataclass(frozen=True)
class Entry:
    target: str
    """The class, as `module:name`."""
    network: Literal["unet", "mowe", "any"] | None = None
    """The kind of network that joins the experts. With `any`, whichever is active, if one is."""

    def build(self, setup: Setup) -> Method:
        return resolve_name(self.target)(setup)


METHODS: dict[str, Entry] = {
    "adaptive": Entry("models.adaptive:Adaptive", "any"),
    "vtmos": Entry("models.vtmos:Vtmos"),
    "vtmos-sampled": Entry("models.vtmos:SampledVtmos"),
    "vovk": Entry("models.mixtures:Vovk"),
    "equal": Entry("models.mixtures:Equal"),
    "unet": Entry("models.mixtures:NetworkAlone", "unet"),
    "mowe": Entry("models.mixtures:NetworkAlone", "mowe"),
    "vtmos+unet": Entry("models.vtmos:Vtmos", "unet"),
    "vtmos+mowe": Entry("models.vtmos:Vtmos", "mowe"),
    "vovk+unet": Entry("models.mixtures:Vovk", "unet"),
    "emos": Entry("models.emos:Emos"),
    "boa": Entry("models.boa:Boa"),
}
