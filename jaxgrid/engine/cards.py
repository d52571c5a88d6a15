"""The NVIDIA cards for which the GPU kernel can be compiled.

A compilation that can't succeed must never be tried, because LLVM would end the process.
docs/how-to/run-on-a-gpu.md has the table of cards and versions of JAX.
"""

from importlib.util import find_spec
from typing import NamedTuple

import jax

from .. import devices

# The compute capabilities for which compiling was tried, from the V100 to the RTX 5090 and GB10.
_SUPPORTED = ("7.0", "7.5", "8.0", "8.6", "8.7", "8.9", "9.0", "10.0", "10.3", "12.0", "12.1")
_NAN_MIN_MAX = (8, 0)  # from this capability on, a card has a min and max that propagate NaN
_HOPPER = (9, 0)  # the capability of the H100
_FIRST_JAX = (0, 10, 2)
_FIRST_JAX_BEFORE_HOPPER = (0, 11)  # earlier versions give every card the H100's instructions


class Card(NamedTuple):
    """A GPU, as far as it matters to the kernel."""

    name: str
    capability: str  # the compute capability, such as "8.0"; other makers put a name here
    multiprocessors: int

    @property
    def version(self) -> tuple[int, ...]:
        """The compute capability as numbers; empty for a card of another maker."""
        parts = self.capability.split(".")
        return tuple(map(int, parts)) if all(map(str.isdigit, parts)) else ()

    @property
    def lacks_nan_min_max(self) -> bool:
        return self.version < _NAN_MIN_MAX

    @property
    def obstacle(self) -> str:
        """Why the kernel can't be compiled for this card, and the cure. Empty if it can."""
        if self.version < (7, 0):
            return (
                "it needs an NVIDIA card of compute capability 7.0 (V100) or later, and the "
                f"{self.name} has {self.capability}"
            )
        if self.capability not in _SUPPORTED:
            return (
                f"this jaxgrid doesn't know the {self.name}'s compute capability, "
                f"{self.capability}. Install the latest jaxgrid and JAX"
            )
        if self.version < _HOPPER and jax.__version_info__ < _FIRST_JAX_BEFORE_HOPPER:
            return (
                f"JAX {jax.__version__} can't compile it for the {self.name}. Install Python 3.12 "
                'or later, and there run pip install ".[cuda]" in the jaxgrid folder, which brings '
                "JAX 0.11 or later"
            )
        if jax.__version_info__ < _FIRST_JAX:
            return 'it needs JAX 0.10.2 or later. Run pip install ".[cuda]" in the jaxgrid folder'
        if find_spec("absl") is None:
            return "its compiler needs the package absl-py. Run pip install absl-py"
        return ""


def in_use() -> Card | None:
    """Return the first GPU, for which JAX compiles the kernel, or None if there is no GPU."""
    if not (gpus := devices.local("gpu")):
        return None
    capability = str(getattr(gpus[0], "compute_capability", "no such number"))
    return Card(gpus[0].device_kind, capability, getattr(gpus[0], "core_count", 0))
