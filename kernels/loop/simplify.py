"""Remove the needless operations from a step that `jax.vjp` has made.

LLVM would remove them too, but only after `passes.py` has counted them and stored their results.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import TYPE_CHECKING, TypeVar

import jax
import numpy as np
from jax import Array

from .jaxprs import CUSTOM_DERIVATIVES, evaluate_equation, live_equations, read_atoms, type_of
from .types import PyTree

if TYPE_CHECKING:  # slow to import
    from jax.extend.core import ClosedJaxpr, JaxprEqn

Result = TypeVar("Result")


def _key_of(value: Array) -> Hashable:
    """Return a key that two operands share only if they are equal."""
    if isinstance(value, jax.core.Tracer) or np.ndim(value):
        return id(value)
    return str(jax.typeof(value)), np.asarray(value).tobytes()


class _Simplifier:
    """Evaluates jaxprs with their calls inlined, and each distinct operation only once."""

    def __init__(self) -> None:
        # The operands are kept too, so that no other object can get the `id` of one of them.
        self._known: dict[Hashable, tuple[Sequence[Array], list[Array]]] = {}
        self._zeros: set[Hashable] = set()

    def call(self, closed: ClosedJaxpr, operands: Sequence[Array]) -> list[Array]:
        jaxpr = closed.jaxpr
        inputs = [*jaxpr.constvars, *jaxpr.invars]
        values = dict(zip(inputs, [*closed.consts, *operands], strict=True))
        for equation in live_equations(jaxpr):
            results = self._apply(equation, read_atoms(values, equation.invars))
            values.update(zip(equation.outvars, results, strict=True))
        return read_atoms(values, jaxpr.outvars)

    def _is_zero(self, value: Array) -> bool:
        if isinstance(value, jax.core.Tracer) or np.ndim(value):
            return id(value) in self._zeros
        return bool(np.asarray(value) == 0)

    def _unchanged_operand(self, equation: JaxprEqn, operands: list[Array]) -> Array | None:
        """Return the operand that the equation's result equals, if there is one."""
        name = equation.primitive.name
        adds_zero = name in ("add", "add_any", "sub") and self._is_zero(operands[1])
        if adds_zero or name in ("stop_gradient", "convert_element_type"):
            candidate = operands[0]
        elif name in ("add", "add_any") and self._is_zero(operands[0]):
            candidate = operands[1]
        else:
            return None
        given, wanted = jax.typeof(candidate), type_of(equation.outvars[0])
        return candidate if (given.shape, given.dtype) == (wanted.shape, wanted.dtype) else None

    def _apply(self, equation: JaxprEqn, operands: list[Array]) -> list[Array]:
        name, params = equation.primitive.name, equation.params
        if name == "jit" or name in CUSTOM_DERIVATIVES:
            return self.call(params["jaxpr" if name == "jit" else "call_jaxpr"], operands)
        if (unchanged := self._unchanged_operand(equation, operands)) is not None:
            return [unchanged]
        key = name, tuple(params.items()), *map(_key_of, operands)
        if key not in self._known:
            self._known[key] = operands, evaluate_equation(equation, operands)
        results = self._known[key][1]
        if name in ("broadcast_in_dim", "convert_element_type", "neg") and self._is_zero(
            operands[0]
        ):
            self._zeros.add(id(results[0]))
        return results


def simplified(function: Callable[..., Result]) -> Callable[..., Result]:
    """Return an equivalent of `function` with fewer operations. It must not be differentiated."""

    def run(*arguments: PyTree) -> Result:
        traced, result_types = jax.make_jaxpr(function, return_shape=True)(*arguments)
        results = _Simplifier().call(traced, jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(result_types), results)

    return run
