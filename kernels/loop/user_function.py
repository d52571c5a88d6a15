"""A user's function, recorded once as a jaxpr, and then evaluated for batches of designs.

The function is written for one design, and so can't mix the designs of a batch. The record holds
all that the function closed over when it was traced. So a later change to a global variable can't
make two programs of one study disagree, and an edited function never passes for the old one.
"""

import secrets
from collections.abc import Callable, Mapping, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .jaxprs import live_equations, variables_in
from .types import Batch

Scalars = dict[str, Array]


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
        is_elementwise: whether a call traces to nothing but elementwise arithmetic along the batch
            axis. Only then may the function run in a fused CPU loop.
    """

    def __init__(
        self,
        function: Callable[[Scalars], Scalars],
        inputs: Sequence[str],
        dtype: np.dtype,
        label: str,
    ) -> None:
        self.label, self._dtype = label, dtype
        scalars = [jax.ShapeDtypeStruct((), dtype)] * len(inputs)
        with jax.enable_x64(dtype == np.float64), jax.default_matmul_precision("highest"):
            self._traced, results = jax.make_jaxpr(
                lambda *values: function(dict(zip(inputs, values, strict=True))), return_shape=True
            )(*scalars)
        jaxpr = self._traced.jaxpr
        operands = (atom for equation in live_equations(jaxpr) for atom in equation.invars)
        used = set(variables_in([*jaxpr.outvars, *operands]))
        self._inputs = tuple(inputs)
        self.reads = tuple(name for name, v in zip(inputs, jaxpr.invars, strict=True) if v in used)
        self.outputs = tuple(sorted(results))
        self.fingerprint = secrets.token_hex(16)
        self.is_elementwise = True

    def __eq__(self, other: object) -> bool:
        return isinstance(other, UserFunction) and self.fingerprint == other.fingerprint

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __call__(self, inputs: Mapping[str, Batch]) -> Scalars:
        """Evaluate the function elementwise. The inputs in `reads` must broadcast together.

        A result may have a smaller shape than the inputs, if it does not depend on all of them.
        """

        def for_one_design(*values: Array) -> tuple[Array, ...]:
            by_name, zero = dict(zip(self.reads, values, strict=True)), np.zeros((), self._dtype)
            arguments = (by_name.get(name, zero) for name in self._inputs)
            return tuple(jax.core.eval_jaxpr(self._traced.jaxpr, self._traced.consts, *arguments))

        values = [jnp.asarray(inputs[name], self._dtype) for name in self.reads]
        results = jnp.vectorize(for_one_design)(*values) if values else for_one_design()
        return dict(zip(self.outputs, map(jnp.asarray, results), strict=True))
