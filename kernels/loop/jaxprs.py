"""Small tools for reading and evaluating a jaxpr, which is JAX's record of a traced function.

A jaxpr is a list of equations. Each applies one primitive operation to atoms, and an atom is either
a variable or a literal value.
"""

from __future__ import annotations

from collections.abc import Container, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Protocol, TypeAlias, cast

import numpy as np
from jax import Array

if TYPE_CHECKING:  # slow to import
    from jax.extend.core import JaxprEqn, Literal, Var
    from typing_extensions import TypeIs

Atom: TypeAlias = "Var | Literal"

CUSTOM_DERIVATIVES = ("custom_jvp_call", "custom_vjp_call")


class ArrayType(Protocol):
    """An array, or a description of one such as `jax.ShapeDtypeStruct`."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype: ...


class JaxprLike(Protocol):
    """The parts of a jaxpr that are read here. JAX's releases differ in how a real one is built."""

    @property
    def constvars(self) -> Sequence[Var]: ...

    @property
    def invars(self) -> Sequence[Var]: ...

    @property
    def outvars(self) -> Sequence[Atom]: ...

    @property
    def eqns(self) -> Sequence[JaxprEqn]: ...


def is_variable(atom: Atom) -> TypeIs[Var]:
    return not hasattr(atom, "val")  # only a literal has a value


def variables_in(atoms: Iterable[Atom]) -> list[Var]:
    """Return the variables among `atoms`, in order and without repeats."""
    return list(dict.fromkeys(atom for atom in atoms if is_variable(atom)))


def type_of(atom: Atom) -> ArrayType:
    """Return an atom's shape and dtype. Every atom in a time step is an array."""
    return cast(ArrayType, atom.aval)


def read_atoms(values: Mapping[Var, Array], atoms: Iterable[Atom]) -> list[Array]:
    """Return the value of each atom, given the values of the variables."""
    return [values[atom] if is_variable(atom) else atom.val for atom in atoms]


def evaluate_equation(
    equation: JaxprEqn, operands: Sequence[object], **changed_params: object
) -> list[Array]:
    """Apply an equation's primitive to `operands`, and return the list of its results."""
    primitive = equation.primitive
    params = primitive.get_bind_params(equation.params | changed_params)
    results = primitive.bind(*operands, **params)
    return results if primitive.multiple_results else [results]


def live_equations(jaxpr: JaxprLike) -> list[JaxprEqn]:
    """Return the equations on which the jaxpr's results depend, in their order."""
    needed = set(variables_in(jaxpr.outvars))
    equations = []
    for equation in reversed(jaxpr.eqns):
        if needed.intersection(equation.outvars):
            equations.append(equation)
            needed.update(variables_in(equation.invars))
    return equations[::-1]


def used_variables(jaxpr: JaxprLike) -> set[Var]:
    """Return the variables, inputs included, on which the jaxpr's results depend."""
    operands = (atom for equation in live_equations(jaxpr) for atom in equation.invars)
    return set(variables_in([*jaxpr.outvars, *operands]))


def depth_first(
    results: Sequence[Atom], sources: Mapping[Var, JaxprEqn], known: Container[Var] = ()
) -> list[JaxprEqn]:
    """Return the equations that `results` need, each placed just before its first use.

    Args:
        results: the atoms to compute.
        sources: for each variable that may be computed, its equation, which has no other result.
        known: variables that need not be computed again.
    """
    ordered: dict[Var, JaxprEqn] = {}

    def missing(atoms: Sequence[Atom]) -> list[Var]:
        variables = variables_in(atoms)
        return [v for v in variables if v in sources and v not in known and v not in ordered]

    stack = missing(results)[::-1]  # a chain may be longer than Python's recursion allows
    while stack:
        if operands := missing(sources[stack[-1]].invars):
            stack.append(operands[0])
        else:
            variable = stack.pop()
            ordered.setdefault(variable, sources[variable])
    return list(ordered.values())
