"""The derivative of a recorded function in which some part has a `custom_jvp` or `custom_vjp`.

Unrolling keeps only the values of such a part. Also, JAX would run the part's Python rule only when
a derivative is first needed, and by then a global that the rule reads may have changed. So the
derivative of the whole function is recorded at once, and each call attaches it to its results.
JAX's own `relu` and `softplus` are such parts.
"""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

from .jaxprs import CUSTOM_DERIVATIVES, type_of
from .recording import Recording

if TYPE_CHECKING:  # slow to import
    from jax.extend.core import JaxprEqn

Arrays = list[Array]


def has_custom_rule(equation: "JaxprEqn") -> bool:
    """Return whether an operation's derivative may differ from that of the code that it runs."""
    if equation.primitive.name == "call_hi_primitive":  # JAX's newer form of such an operation
        return any(jnp.issubdtype(type_of(out).dtype, jnp.inexact) for out in equation.outvars)
    return equation.primitive.name in CUSTOM_DERIVATIVES


class CustomDerivative:
    """The first derivative of a function from scalars to scalars, by the function's custom rules.

    Args:
        function: takes the inputs by position.
        inputs: their names.
        dtype: the type of all inputs and results.
        label: names the function in errors.
        reverse_only: whether a part has a `custom_vjp`, for which JAX has no forward mode.
        max_operations: the most operations that are unrolled.

    Attributes:
        obstacle: why the derivative is not unrolled. Empty if it is.
        fingerprint: a hash of what the derivative computes.
    """

    def __init__(
        self,
        function: Callable[..., Arrays],
        inputs: Sequence[str],
        dtype: np.dtype,
        label: str,
        reverse_only: bool,
        max_operations: int,
    ) -> None:
        self._label, self._reverse_only = label, reverse_only

        def push_forward(values: Arrays, tangents: Arrays) -> tuple[Arrays, Arrays]:
            return jax.jvp(function, values, tangents)

        def pull_back(values: Arrays, cotangents: Arrays) -> Arrays:
            return jax.vjp(function, *values)[1](cotangents)

        scalars = [jax.ShapeDtypeStruct((), dtype)] * len(inputs)
        directions = jax.eval_shape(function, *scalars) if reverse_only else scalars
        self._names = [*inputs, *(f"direction {index}" for index in range(len(directions)))]
        self._recording: Recording | Exception
        try:
            derivative = pull_back if reverse_only else push_forward
            traced = jax.make_jaxpr(derivative)(scalars, directions)
            self._recording = Recording(traced, self._names, max_operations)
            self.obstacle = self._recording.obstacle
            self.fingerprint = f"{derivative.__name__} {self._recording.fingerprint}"
        except Exception as error:  # the function still serves those who need no derivative
            self._recording, self.obstacle, self.fingerprint = error, "", "none"

    def attach(self, results: Arrays, inputs: Arrays) -> Arrays:
        """Return `results` with this derivative by `inputs`, in place of the one that they have."""
        shape = np.broadcast_shapes(*map(np.shape, inputs))

        def unchanged(results: Arrays, inputs: Arrays) -> Arrays:
            return results

        results = [jnp.broadcast_to(result, shape) for result in results]
        if not self._reverse_only:
            with_jvp = jax.custom_jvp(unchanged)
            with_jvp.defjvp(self._jvp, symbolic_zeros=True)
            return with_jvp(results, inputs)
        with_vjp = jax.custom_vjp(unchanged)
        with_vjp.defvjp(
            lambda results, inputs: (results, inputs),
            lambda inputs, cotangents: (None, self._evaluate(self._last_order(inputs), cotangents)),
        )
        # Each design pulls back its part of a shared input's cotangent, and JAX adds them up.
        return with_vjp(results, [jnp.broadcast_to(x, shape) for x in inputs])

    def _evaluate(self, inputs: Arrays, directions: Arrays) -> Arrays:
        if isinstance(self._recording, Exception):
            raise TypeError(f"{self._label} has no derivative: {self._recording}")
        shape = np.broadcast_shapes(*map(np.shape, inputs))
        results = self._recording(dict(zip(self._names, [*inputs, *directions], strict=True)))
        return [jnp.broadcast_to(result, shape) for result in results]

    def _jvp(
        self, primals: tuple[Arrays, Arrays], tangents: tuple[Arrays, Arrays]
    ) -> tuple[Arrays, Arrays]:
        inputs, count = self._last_order(primals[1]), len(primals[0])
        nonzero = {i: x for i, x in enumerate(tangents[1]) if not isinstance(x, SymbolicZero)}
        zero = jnp.zeros((), inputs[0].dtype)

        def linear(chosen: dict[int, Array]) -> Arrays:
            return self._evaluate(inputs, [chosen.get(index, zero) for index in range(len(inputs))])

        # A linear function is its own derivative. In this form JAX leaves out the terms of the
        # other tangents, in which 0 x infinity would give NaN.
        at = {index: jnp.zeros_like(tangent) for index, tangent in nonzero.items()}
        values, derivatives = jax.jvp(linear, (at,), (nonzero,))
        return values[:count], derivatives[count:]

    def _last_order(self, inputs: Arrays) -> Arrays:
        """Return `inputs`, but refuse a further derivative, which would miss the custom rules."""

        def refuse(*_: object) -> NoReturn:
            raise TypeError(
                f"{self._label} has no second derivative, as it uses a function with a custom "
                "derivative, such as relu or softplus; write that function with jax.numpy"
            )

        unchanged = jax.custom_jvp(lambda values: values)
        unchanged.defjvp(refuse)
        return unchanged(inputs)
