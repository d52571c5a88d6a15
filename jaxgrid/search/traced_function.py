"""A user's function for `minimize`, traced afresh at each call so that no edit goes unnoticed."""

import secrets
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import ClosedJaxpr

from ..errors import InputError, within
from ..kernels.loop.fingerprints import all_equations, fingerprint, with_copied_constants
from ..kernels.loop.jaxprs import type_of

# A function from one vector of variables to one number, or to several.
VectorFunction = Callable[[Array], Array | float | Sequence[Array | float]]
Constants = list[Array]


@dataclass(frozen=True)
class TracedFunction:
    """A function of its constants and of one vector. Equal ones share their compiled code.

    The constants are the arrays that the user's function closed over. They are arguments, so new
    data of the same shapes compile nothing.
    """

    fingerprint: str
    size: int  # the number of values that the function returns
    for_one: Callable[[Constants, Array], Array] = field(compare=False)
    label: str = field(compare=False)  # names the user's function in messages

    @staticmethod
    def of(function: VectorFunction, x: Array, label: str) -> tuple["TracedFunction", Constants]:
        """Trace `function` for vectors like `x`. Return it with the values of its constants."""

        # This function is new each time, as JAX would reuse its earlier trace of `function`.
        def directly(constants: Constants, x: Array) -> Array:
            return _as_vector(function(x), x)

        with _naming(label):
            traced = jax.make_jaxpr(directly)([], x)
        size = traced.out_avals[0].size
        if not _can_be_reused(traced):
            return TracedFunction(secrets.token_hex(16), size, directly, label), []
        of_constants = partial(jax.core.eval_jaxpr, traced.jaxpr)
        closed = with_copied_constants(jax.make_jaxpr(of_constants)(traced.consts, x))

        def from_trace(constants: Constants, x: Array) -> Array:
            return jax.core.eval_jaxpr(closed.jaxpr, closed.consts, *constants, x)[0]

        key = fingerprint(closed.jaxpr, closed.consts)
        return TracedFunction(key, size, from_trace, label), traced.consts

    def for_rows(self, constants: Constants, x: Array) -> Array:
        """Evaluate the function for each row of `x`, as [rows, values]."""
        with _naming(self.label):
            return jax.vmap(self.for_one, (None, 0))(constants, x)


def _can_be_reused(traced: ClosedJaxpr) -> bool:
    """Whether the trace can stand in for the function.

    Effects, such as printing, lead to no result and so are not in a fingerprint. And a function
    that switches to 64 bits for itself has numbers that the search's precision would round.
    """
    if traced.effects:
        return False
    equations = all_equations(traced.jaxpr)
    dtypes = {type_of(atom).dtype for eq in equations for atom in (*eq.invars, *eq.outvars)}
    return all(
        dtype == jax.dtypes.canonicalize_dtype(dtype, allow_extended_dtype=True) for dtype in dtypes
    )


def _as_vector(result: object, x: Array) -> Array:
    try:
        return jnp.asarray(result, x.dtype).ravel()
    except (TypeError, ValueError):
        found = type(result).__name__
        if isinstance(result, list | tuple):
            parts = (getattr(part, "shape", type(part).__name__) for part in result)
            found = f"a sequence of {', '.join(map(str, parts))}"
        raise InputError(
            f"it must return a number, or a sequence of numbers that have one shape, not {found}"
        ) from None


@contextmanager
def _naming(label: str) -> Iterator[None]:
    """Turn any failure of the user's function into an `InputError` that names the function."""
    try:
        with within(label):
            yield
    except InputError:
        raise
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise InputError(
            f"{label} can't be batched, as it needs a variable as a Python or NumPy value; use "
            "jax.numpy in place of numpy and math, and jnp.where in place of if and of masks"
        ) from error
    except Exception as error:
        first_line = next(iter(str(error).splitlines()), "")
        raise InputError(f"{label} failed with {type(error).__name__}: {first_line}") from error
