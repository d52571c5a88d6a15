"""Finds the arguments of a traced function on which certain operations depend."""

from __future__ import annotations

from collections.abc import Callable, Container, Sequence
from typing import TYPE_CHECKING, TypeVar

import jax

from .jaxprs import Atom, JaxprLike, is_variable, live_equations

if TYPE_CHECKING:
    from jax.extend.core import JaxprEqn, Var

_Names = frozenset[str]
_State = TypeVar("_State")


def root_search(step: Callable[[_State], _State], guess: _State, steps: int) -> _State:
    """Apply `step` so many times, in a loop that `arguments_reaching` passes over.

    Such a loop only refines the root of a formula. No switch of the plant lies inside it.
    """

    def _root_search(guess: _State) -> _State:
        return jax.lax.fori_loop(0, steps, lambda _, state: step(state), guess)

    return jax.jit(_root_search)(guess)


def arguments_reaching(
    jaxpr: JaxprLike, names: Sequence[str], primitives: Container[str]
) -> frozenset[str]:
    """Return the arguments on which any operation among `primitives` may depend.

    `names` are those of the jaxpr's first arguments. Any further arguments are not followed.
    """
    from jax.extend.core import jaxprs_in_params

    found: set[str] = set()

    def follow(jaxpr: JaxprLike, sources: Sequence[_Names]) -> list[_Names]:
        """Return the names on which each result depends, given those of each argument."""
        known: dict[Var, _Names] = dict(zip(jaxpr.invars, sources, strict=False))

        def read(atoms: Sequence[Atom]) -> list[_Names]:
            return [known.get(atom, _Names()) if is_variable(atom) else _Names() for atom in atoms]

        for equation in live_equations(jaxpr):
            results = results_of(equation, read(equation.invars))
            known.update(zip(equation.outvars, results, strict=True))
        return read(jaxpr.outvars)

    def results_of(equation: JaxprEqn, operands: list[_Names]) -> list[_Names]:
        everything, name = _Names().union(*operands), equation.primitive.name
        inner = list(jaxprs_in_params(equation.params))
        if equation.params.get("name") == "_root_search":
            pass
        elif name in primitives:
            found.update(everything)
        elif name != "scan" and len(inner) == 1 and len(inner[0].invars) == len(operands):
            return follow(inner[0], operands)  # a call, such as `jit`
        else:
            for branch in inner:
                follow(branch, [everything] * len(branch.invars))
        return [everything] * len(equation.outvars)

    follow(jaxpr, [frozenset([name]) for name in names])
    return frozenset(found)
