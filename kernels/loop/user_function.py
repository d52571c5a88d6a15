"""A user's function, recorded once as a jaxpr, and then evaluated for batches of designs.

The function is written for one design, and so can't mix the designs of a batch. The record holds
all that the function closed over when it was traced. So a later change to a global variable can't
make two programs of one study disagree, and an edited function never passes for the old one.
"""

from collections.abc import Callable, Mapping, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .custom_derivative import CustomDerivative, has_custom_rule
from .dependence import arguments_reaching
from .fingerprints import all_equations, digest
from .jaxprs import used_variables
from .recording import Recording
from .types import Batch
from .unrolling import inexpressible

Scalars = dict[str, Array]

_MAX_OPERATIONS = 3000  # unrolled, a longer function and its gradient would compile for minutes
_JUMPING = {"gt", "ge", "lt", "le", "floor", "ceil", "round", "rem", "sign", "argmax", "argmin"}
# JAX keeps the traces of a jitted function, of a branch of `lax.cond` and of a loop's body, with
# the globals that they read at that time. Under a new value of this context it traces them again.
_TRACE_CONTEXT = jax.make_user_context(None)


class UserFunction:
    """A traced function from named scalars to named scalars, all of one float type.

    Two of these are equal if they compute the same. Studies with equal functions share their
    compiled code.

    Args:
        function: the function to trace. It may build arrays from the scalars.
        inputs: the names of all scalars that the function may read.
        dtype: the precision of the study.
        label: names the user's function in messages, such as "the rule `peak` (my.py, line 3)".

    Attributes:
        reads: the inputs on which a result depends. A call needs only those.
        outputs: the names of the results.
        fingerprint: a hash of the operations, the constants and the custom derivatives. It is the
            same in every process with the same version of JAX.
        jumps_with: the inputs that are compared or rounded, so that a result may jump.
        obstacle: why the function can't be written as elementwise arithmetic, as a noun such as
            "sort" or "a loop whose length is decided at run time". Empty if it can.

    Raises:
        TypeError: if the function has side effects, or calls back to Python.
    """

    def __init__(
        self,
        function: Callable[[Scalars], Scalars],
        inputs: Sequence[str],
        dtype: np.dtype,
        label: str,
    ) -> None:
        self.label, self._dtype = label, np.dtype(dtype)
        with (
            _TRACE_CONTEXT(object()),
            jax.enable_x64(self._dtype == np.float64),
            jax.default_matmul_precision("highest"),
        ):
            self._record(function, inputs)
        self.obstacle = self._values.obstacle
        parts = [self._dtype.name, repr((self.reads, self.outputs)), self._values.fingerprint]
        if self._derivative:
            parts.append(self._derivative.fingerprint)
            if self._derivative.obstacle and not self.obstacle:
                self.obstacle = f"a custom derivative with {self._derivative.obstacle}"
        self.fingerprint = digest(*parts)

    def _record(self, function: Callable[[Scalars], Scalars], inputs: Sequence[str]) -> None:
        traced, results = jax.make_jaxpr(
            lambda *values: function(dict(zip(inputs, values, strict=True))), return_shape=True
        )(*[jax.ShapeDtypeStruct((), self._dtype)] * len(inputs))
        self._values = Recording(traced, inputs, _MAX_OPERATIONS)
        self.reads, self.outputs = self._values.reads, tuple(sorted(results))
        self.jumps_with = arguments_reaching(traced.jaxpr, inputs, _JUMPING)
        self._derivative: CustomDerivative | None = None
        custom = {e.primitive.name for e in all_equations(traced.jaxpr) if has_custom_rule(e)}
        if not custom:
            return
        # A custom derivative may depend on an input on which the value does not.
        used = used_variables(traced.jaxpr)
        self.reads = tuple(n for n, v in zip(inputs, traced.jaxpr.invars, strict=True) if v in used)

        def of_reads(*values: Array) -> list[Array]:
            by_name, zero = dict(zip(self.reads, values, strict=True)), np.zeros((), self._dtype)
            arguments = (by_name.get(name, zero) for name in inputs)
            return jax.core.eval_jaxpr(traced.jaxpr, traced.consts, *arguments)

        if self.reads:
            reverse_only = "custom_vjp_call" in custom
            self._derivative = CustomDerivative(
                of_reads, self.reads, self._dtype, self.label, reverse_only, 4 * _MAX_OPERATIONS
            )

    @property
    def is_elementwise(self) -> bool:
        """Whether a call is only elementwise arithmetic, as a fused CPU loop and a kernel need."""
        return not self.obstacle

    def __eq__(self, other: object) -> bool:
        return isinstance(other, UserFunction) and self.fingerprint == other.fingerprint

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __call__(self, inputs: Mapping[str, Batch]) -> Scalars:
        """Evaluate the function elementwise. The inputs in `reads` must broadcast together.

        A result may have a smaller shape than the inputs, if it does not depend on all of them.
        """
        values = {name: jnp.asarray(inputs[name], self._dtype) for name in self.reads}
        if self.obstacle:
            obstacle = f"{self.obstacle} in {self.label}"
            values = {name: inexpressible(value, obstacle) for name, value in values.items()}
        # Under vmap the function still has its custom rules, which JAX must not run again.
        hides_rules = self._derivative and self._values.obstacle
        results = self._values(lax.stop_gradient(values) if hides_rules else values)
        if self._derivative:
            results = self._derivative.attach(results, list(values.values()))
        return dict(zip(self.outputs, results, strict=True))
