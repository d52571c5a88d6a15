"""Refuse a function's series before they are computed, if they would not fit into memory.

Only JAX's transformations know how many batches `vmap` adds, and whether a gradient is taken. So
the check is a primitive that passes its operands on, and checks again under each transformation.
"""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from .. import devices
from ..errors import InputError

Item = TypeVar("Item")

_COPIES = 4  # of the result, on its way from the tiles to the user's layout
_COPIES_WITH_GRADIENT = 8  # the cotangents make the same way back
_STATE_VALUES = 8  # that a backward pass stores for each step, in a typical plant
_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


def available_bytes() -> int | None:
    """Return the memory of the device in use, or None if it is unknown."""
    if devices.platform() == "gpu":
        return devices.gpu_memory_bytes()
    limits = []
    with suppress(AttributeError, OSError, ValueError):  # Windows has no `sysconf`
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(OSError, ValueError):
        limits.append(int(_CONTAINER_LIMIT.read_text()))
    return min(limits, default=None)


@dataclass(frozen=True)
class SeriesSize:
    """The size of the series that a call returns."""

    designs: int
    realisations: int
    columns: int
    steps: int
    bytes_per_value: int
    with_gradient: bool = False

    def check(self) -> None:
        """Raise an `InputError` with the size, if the series need more memory than there is."""
        column_bytes = self.designs * self.realisations * self.steps * self.bytes_per_value
        needed = column_bytes * self.columns * _COPIES
        if self.with_gradient:
            needed = column_bytes * (self.columns * _COPIES_WITH_GRADIENT + _STATE_VALUES)
        if (available := available_bytes()) is None or needed <= available:
            return
        counts = {"design": self.designs, "realisation": self.realisations, "column": self.columns}
        factors = [f"{count:,} {name}s" for name, count in counts.items() if count > 1]
        work = "their gradient" if self.with_gradient else "computing them"
        raise InputError(
            f"the series of {' x '.join([*factors, f'{self.steps:,} steps'])} are "
            f"{column_bytes * self.columns / 1e9:,.1f} GB, and {work} needs about "
            f"{needed / 1e9:,.1f} GB, but there are {available / 1e9:,.1f} GB of memory. Pass up "
            f"to {self.designs * available // needed:,} designs at a time, ask for fewer columns, "
            "or add them up in a jg.Total"
        )


def if_series_fit(size: SeriesSize, *arrays: Array) -> Sequence[Array]:
    """Return the arrays from which series of this size will be computed, or refuse them."""
    size.check()
    return _check_p.bind(*arrays, size=size)


def _pass_on(*operands: Item, size: SeriesSize) -> Sequence[Item]:
    return operands


def _jvp_rule(
    primals: Sequence[Array], tangents: Sequence[Array], *, size: SeriesSize
) -> tuple[Sequence[Array], Sequence[Array]]:
    return if_series_fit(replace(size, with_gradient=True), *primals), tangents


def _vmap_rule(
    operands: Sequence[Array], axes: Sequence[int | None], *, size: SeriesSize
) -> tuple[Sequence[Array], Sequence[int | None]]:
    batches = next(
        x.shape[axis] for x, axis in zip(operands, axes, strict=True) if axis is not None
    )
    return if_series_fit(replace(size, designs=size.designs * batches), *operands), axes


_check_p = Primitive("jaxgrid_memory_check")
_check_p.multiple_results = True
_check_p.def_impl(_pass_on)
_check_p.def_abstract_eval(_pass_on)
mlir.register_lowering(_check_p, lambda _context, *operands, size: operands)
ad.primitive_jvps[_check_p] = _jvp_rule
batching.primitive_batchers[_check_p] = _vmap_rule
