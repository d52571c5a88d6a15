"""A function of one design's scalars, frozen as a jaxpr and then evaluated for batches.

The function is unrolled into operations on single numbers, while there is no batch axis that an
array of the same length could be mistaken for. Each of those operations then works on a whole
batch as it is. A function that can't be unrolled goes through `jax.vmap`.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .elements import BatchAxis, Elements, InexpressibleError, known_element
from .fingerprints import all_equations, fingerprint, with_copied_constants
from .jaxprs import (
    Atom,
    depth_first,
    evaluate_equation,
    is_variable,
    live_equations,
    type_of,
    used_variables,
)
from .unrolling import Unroller

if TYPE_CHECKING:  # slow to import
    from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn

_DTYPES = ("bool", "int32", "uint32", "int64", "uint64", "float32", "float64")


def _refuse_hidden_state(jaxpr: Jaxpr) -> None:
    """Raise an error if the results could depend on more than the inputs and the constants."""
    names = [
        equation.primitive.name
        for equation in all_equations(jaxpr)
        if equation.effects or "callback" in equation.primitive.name
    ]
    if names:
        raise TypeError(
            f"it uses {names[-1]}, but must have no callbacks, printing or mutable arrays"
        )


def _in_primitives(traced: ClosedJaxpr) -> ClosedJaxpr:
    """Expand the operations that JAX defines by others, such as `searchsorted` from JAX 0.12 on."""
    from jax.extend.core import jaxpr_as_fun

    if not traced.jaxpr.is_high:
        return traced
    return jax.jit(jaxpr_as_fun(traced)).trace(*traced.in_avals).lojax.jaxpr


def _apply_to_scalars(equation: JaxprEqn, operands: Elements) -> Array:
    if (dtype := type_of(equation.outvars[0]).dtype).name not in _DTYPES:
        raise InexpressibleError(f"numbers of the type {dtype}")
    return evaluate_equation(equation, operands)[0]


def _unrolled(closed: ClosedJaxpr, max_operations: int) -> ClosedJaxpr:
    def on_scalars(*inputs: Array) -> Elements:
        unroller = Unroller(BatchAxis(1), _apply_to_scalars, max_operations=max_operations)
        return [result for (result,) in unroller.run_closed(closed, [[x] for x in inputs])]

    return jax.make_jaxpr(on_scalars)(*closed.in_avals)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _limited(name: str, limit: np.floating, x: Array) -> Array:
    """The "min" or "max" of `x` and a constant, in one instruction that passes on a NaN in `x`."""
    is_beyond = lax.gt if name == "min" else lax.lt
    return lax.select(is_beyond(x, limit), lax.full_like(x, limit), x)


@_limited.defjvp
def _limited_jvp(
    name: str, limit: np.floating, primals: tuple[Array], tangents: tuple[Array]
) -> tuple[Array, Array]:
    (x,), result = primals, _limited(name, limit, *primals)
    share = jnp.where(x == limit, 0.5, (result == x).astype(x.dtype))  # as for `jnp.minimum`
    return result, share * tangents[0]


def _min_or_max(equation: JaxprEqn, operands: list[Array]) -> Array:
    """Keep a NaN, which the tuned loops' fast min and max may drop, so that it is reported."""
    for x, limit in (operands, operands[::-1]):
        if isinstance(limit, np.floating) and not np.isnan(limit):
            return _limited(equation.primitive.name, limit, x)
    (result,) = evaluate_equation(equation, operands)
    is_nan = lax.bitwise_or(*(lax.ne(x, x) for x in operands))
    return lax.select(is_nan, lax.full_like(result, np.nan), result)


def _apply_to_batches(equation: JaxprEqn, operands: list[Array]) -> Array:
    name, shape = equation.primitive.name, np.broadcast_shapes(*map(np.shape, operands))
    operands = [
        jnp.broadcast_to(x, shape) if np.ndim(x) or name in ("select_n", "clamp") else x
        for x in operands
    ]
    if name in ("min", "max") and jnp.issubdtype(operands[0].dtype, jnp.floating):
        return _min_or_max(equation, operands)
    return evaluate_equation(equation, operands)[0]


class Recording:
    """A traced function from scalars to scalars, with copies of all that it closed over.

    The rules of custom derivatives are not recorded, so a function that has any must not be
    differentiated in this form.

    Args:
        traced: the function.
        inputs: the names of its arguments.
        max_operations: the most operations that are unrolled.

    Attributes:
        reads: the inputs on which a result depends.
        obstacle: why the function is not unrolled, such as "sort". Empty if it is.
        fingerprint: a hash of what the function computes.
    """

    def __init__(self, traced: ClosedJaxpr, inputs: Sequence[str], max_operations: int) -> None:
        _refuse_hidden_state(traced.jaxpr)
        self._closed, self.obstacle = with_copied_constants(_in_primitives(traced)), ""
        try:
            self._closed = _unrolled(self._closed, max_operations)
        except InexpressibleError as error:
            self.obstacle = str(error)
        jaxpr = self._closed.jaxpr
        self._equations = live_equations(jaxpr)
        if not self.obstacle:
            # A network is then computed unit by unit, and not layer by layer. So few values wait
            # in registers, or between the passes of a fused loop.
            self._equations = depth_first(jaxpr.outvars, {e.outvars[0]: e for e in jaxpr.eqns})
        used = used_variables(jaxpr)
        self._inputs = {name: v for name, v in zip(inputs, jaxpr.invars, strict=True) if v in used}
        self.reads = tuple(self._inputs)
        self.fingerprint = fingerprint(jaxpr, self._closed.consts, inputs, not self.obstacle)
        if self.obstacle:  # an operation that vmap lacks should fail now, and not in a search
            batches = {name: np.zeros(2, type_of(v).dtype) for name, v in self._inputs.items()}
            jax.eval_shape(self.__call__, batches)

    def __call__(self, inputs: Mapping[str, Array]) -> list[Array]:
        """Evaluate the function for inputs that broadcast together."""
        values = [inputs[name] for name in self.reads]
        if self.obstacle and values:
            return list(jnp.vectorize(self._evaluate)(*values))
        return list(self._evaluate(*values))

    def _evaluate(self, *inputs: Array) -> tuple[Array, ...]:
        jaxpr = self._closed.jaxpr
        variables = [*jaxpr.constvars, *self._inputs.values()]
        values = dict(zip(variables, [*self._closed.consts, *inputs], strict=True))

        def read(atom: Atom) -> Array:
            if is_variable(atom):
                return values[atom]
            return known_element(atom.val, type_of(atom).dtype)

        for equation in self._equations:
            operands = list(map(read, equation.invars))
            if self.obstacle:
                results = evaluate_equation(equation, operands)
            else:
                results = [_apply_to_batches(equation, operands)]
            values.update(zip(equation.outvars, results, strict=True))
        return tuple(jnp.asarray(read(atom)) for atom in jaxpr.outvars)
