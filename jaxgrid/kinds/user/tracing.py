"""Trace a user's function, with errors that name the function and say what to change."""

import functools
import inspect
from collections.abc import Callable, Sequence
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...errors import InputError, unknown, within
from ...kernels.loop.user_function import Scalars, UserFunction


def label_of(function: object, role: str) -> str:
    """Name a function for a message, as in "the rule `peak` (study.py, line 12)"."""
    while isinstance(function, functools.partial):
        function = function.func
    name = getattr(function, "__name__", type(function).__name__)
    code = getattr(inspect.unwrap(function), "__code__", None) if callable(function) else None
    place = f" ({Path(code.co_filename).name}, line {code.co_firstlineno})" if code else ""
    return f"{role}{place}" if name == "<lambda>" else f"{role} `{name}`{place}"


def trace(
    adapter: Callable[[Scalars], Scalars], inputs: Sequence[str], dtype: np.dtype, label: str
) -> UserFunction:
    """Trace `adapter`, which calls the user's function. `UserFunction` explains the arguments."""
    with within(label):
        try:
            return UserFunction(adapter, inputs, dtype, label)
        except InputError:
            raise
        except Exception as error:
            failure = error
    raise InputError(f"{label} {_explanation(failure)}") from failure


def _explanation(error: Exception) -> str:
    if isinstance(error, jax.errors.TracerBoolConversionError):
        return (
            "can't be batched, as it uses a simulated value in Python's if, and, or, min or max; "
            "write jnp.where, &, |, jnp.minimum or jnp.maximum"
        )
    conversions = (
        jax.errors.TracerArrayConversionError,
        jax.errors.TracerIntegerConversionError,
        jax.errors.ConcretizationTypeError,
    )
    if isinstance(error, conversions):
        return (
            "can't be batched, as it needs a simulated value as a Python or NumPy number; "
            "use jax.numpy in place of numpy and math, and index only JAX arrays by such a value"
        )
    if isinstance(error, AttributeError) and hasattr(error.obj, "_fields"):
        return f"reads an {unknown('field', error.name, error.obj._fields)}"
    first_line = next(iter(str(error).splitlines()), "")
    return f"failed with {type(error).__name__}: {first_line}"


def as_scalar(value: object, what: str, dtype: np.dtype) -> Array:
    """Return a result of the user's function as a float, or refuse it. `what` names the result."""
    if isinstance(value, bool | int | float | np.ndarray | np.generic | Array):
        if np.shape(value) != ():
            raise InputError(
                f"{what} has the shape {np.shape(value)}, but must be one number; write the "
                "function for one design, as jaxgrid adds the batch"
            )
        if not jnp.iscomplexobj(value):
            return jnp.asarray(value, dtype)
    raise InputError(f"{what} must be a real number, not {type(value).__name__}")
