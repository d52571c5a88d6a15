"""Make a jaxpr independent of the arrays that it closed over, and hash what it computes."""

from __future__ import annotations

import enum
import hashlib
import secrets
from collections.abc import Iterator, Sequence
from functools import cache
from typing import TYPE_CHECKING

import jax
import numpy as np

from .jaxprs import CUSTOM_DERIVATIVES, ArrayType, Atom, is_variable, live_equations, type_of

if TYPE_CHECKING:  # slow to import
    from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Primitive

# The only parameter of each of these calls that decides its results.
_CALLED = {"jit": "jaxpr", "remat2": "jaxpr", **dict.fromkeys(CUSTOM_DERIVATIVES, "call_jaxpr")}


def all_equations(jaxpr: Jaxpr) -> Iterator[JaxprEqn]:
    """Yield the equations of a jaxpr, and those of all jaxprs inside it."""
    from jax.extend.core import jaxprs_in_params

    for equation in jaxpr.eqns:
        yield equation
        for inner in jaxprs_in_params(equation.params):
            yield from all_equations(inner)


def _is_random_key(like: ArrayType) -> bool:
    return jax.dtypes.issubdtype(like.dtype, jax.dtypes.prng_key)


def _copy(value: object, like: ArrayType) -> object:
    if isinstance(value, jax.core.Tracer):
        raise TypeError(
            "it closes over a value that JAX is tracing; load the study outside jit, grad and "
            "vmap, and make that value a parameter"
        )
    return value if _is_random_key(like) else np.array(value, like.dtype)


def with_copied_constants(closed: ClosedJaxpr) -> ClosedJaxpr:
    """Return an equal jaxpr that no later change to a NumPy array can reach."""
    from jax.extend.core import ClosedJaxpr, Jaxpr, Literal

    def copy_atom(atom: Atom) -> Atom:
        if is_variable(atom) or isinstance(atom.val, int | float | np.generic):
            return atom
        return Literal(_copy(atom.val, type_of(atom)), atom.aval)

    def copy_jaxpr(jaxpr: Jaxpr) -> Jaxpr:
        equations = [
            equation.replace(
                invars=list(map(copy_atom, equation.invars)),
                params={name: copy(value) for name, value in equation.params.items()},
            )
            for equation in jaxpr.eqns
        ]
        return jaxpr.replace(eqns=equations, outvars=list(map(copy_atom, jaxpr.outvars)))

    def copy(value: object) -> object:
        if isinstance(value, ClosedJaxpr):
            return with_copied_constants(value)
        if isinstance(value, Jaxpr):
            return copy_jaxpr(value)
        if isinstance(value, tuple) and any(isinstance(item, ClosedJaxpr) for item in value):
            return getattr(value, "_make", tuple)(map(copy, value))  # perhaps a named tuple
        return value

    constants = map(_copy, closed.consts, map(type_of, closed.jaxpr.constvars))
    return ClosedJaxpr(copy_jaxpr(closed.jaxpr), list(constants))


def digest(*texts: str) -> str:
    return hashlib.sha256(repr(texts).encode()).hexdigest()


def _describe_array(value: object, like: ArrayType) -> str:
    if _is_random_key(like):
        assert isinstance(value, jax.Array)
        array = np.asarray(jax.random.key_data(value))
    else:
        array = np.asarray(value, like.dtype)
    return f"{like.dtype}{like.shape}{hashlib.sha256(array.tobytes()).hexdigest()}"


@cache
def _primitives_of_jax() -> set[Primitive]:
    from jax.extend.core import Primitive, primitives

    members = (x for module in (primitives, jax.lax, jax.lax.linalg) for x in vars(module).values())
    return {member for member in members if isinstance(member, Primitive)}


def _describe_parameter(value: object) -> str:
    from jax.extend.core import ClosedJaxpr, Jaxpr

    if isinstance(value, ClosedJaxpr):
        return fingerprint(value.jaxpr, value.consts)
    if isinstance(value, Jaxpr):
        return fingerprint(value, ())
    if isinstance(value, tuple | list):
        return f"({','.join(map(_describe_parameter, value))})"
    if isinstance(value, np.ndarray | np.generic):
        return _describe_array(value, value)
    if value is None or isinstance(value, int | float | str | np.dtype | enum.Enum):
        return repr(value)
    text = repr(value)
    is_plain_data = type(value).__module__.startswith("jax") and not callable(value)
    # Anything else, such as a Python function, could change unnoticed. So it equals nothing.
    return text if is_plain_data and " at 0x" not in text else secrets.token_hex(16)


def _describe_operation(equation: JaxprEqn, trust_names: bool) -> str:
    name, params = equation.primitive.name, equation.params
    if name in _CALLED:
        params = {"called": params[_CALLED[name]]}
    elif not trust_names and equation.primitive not in _primitives_of_jax():
        return secrets.token_hex(16)  # its name doesn't say what it computes
    elif name in ("random_seed", "random_wrap"):  # a generator is a tuple of Python functions
        params = {"generator": str(type_of(equation.outvars[0]).dtype)}
    return f"{name}{[(key, _describe_parameter(params[key])) for key in sorted(params)]}"


def fingerprint(
    jaxpr: Jaxpr, constants: Sequence[object], inputs: Sequence[str] = (), trust_names: bool = False
) -> str:
    """Hash a jaxpr's operations and constants, but not the rules of its custom derivatives.

    Args:
        jaxpr: the jaxpr. Code that leads to no result is left out.
        constants: the values of its constants.
        inputs: the names of its inputs. Without them, inputs are told apart by their positions.
        trust_names: whether each primitive is known to be the one of JAX that has its name.
    """
    names = inputs or map(str, range(len(jaxpr.invars)))
    texts = {v: f"input {name} {v.aval}" for v, name in zip(jaxpr.invars, names, strict=True)}
    for variable, value in zip(jaxpr.constvars, constants, strict=True):
        texts[variable] = _describe_array(value, type_of(variable))

    def describe(atom: Atom) -> str:
        return texts[atom] if is_variable(atom) else _describe_array(atom.val, type_of(atom))

    for equation in live_equations(jaxpr):
        text = digest(_describe_operation(equation, trust_names), *map(describe, equation.invars))
        texts |= {variable: f"{text} {index}" for index, variable in enumerate(equation.outvars)}
    return digest(*map(describe, jaxpr.outvars))
