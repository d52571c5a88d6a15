"""Finds the numbers that reach a time loop, and so can move a switch of the plant.

The other numbers, such as most prices, enter only the formulas after the loop. Their derivatives
are exact, and need no backward pass through the steps. The answer is read from the traced model, so
it holds for every component and for a user's code too.
"""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .. import cache
from ..kernels.loop.jaxprs import Atom, JaxprLike, is_variable, live_equations
from ..kernels.loop.timeloop import Layout
from ..kinds.interface import Numbers
from .evaluator import Evaluator
from .program import Inputs, Program

if TYPE_CHECKING:
    from jax.extend.core import JaxprEqn, Var
    from jax.tree_util import PyTreeDef

_LOOPS = ("scan", "while")
_Paths = frozenset[str]


def paths_into_loops(evaluator: Evaluator, program: Program) -> frozenset[str]:
    """Return those of the program's paths on which a loop depends."""
    paths = tuple(sorted(program.shared + program.varied))
    leaves, structure = jax.tree.flatten(evaluator.inputs)
    types = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
    one_design = replace(program, shared=paths, varied=(), smooth=False, constants=())
    with evaluator.precision():
        return _paths_into_loops(one_design, evaluator.dtype, structure, types)


@lru_cache(maxsize=128)
def _paths_into_loops(
    program: Program,
    dtype: np.dtype,
    structure: PyTreeDef,
    types: tuple[tuple[tuple[int, ...], np.dtype], ...],
) -> _Paths:
    identity = "paths into loops", program, structure, types
    if note := cache.read_note(identity):
        return frozenset(json.loads(note))

    def simulate(values: Sequence[Array], inputs: Inputs) -> Array:
        nothing = (), jnp.zeros(0, dtype)
        numbers = Numbers(nothing, nothing)
        numbers.replaced |= dict(zip(program.shared, values, strict=True))
        draw = jax.tree.map(lambda rows: rows[0], inputs.draws)
        return program.simulate_numbers(numbers, inputs.data, draw, (), Layout())

    inputs = jax.tree.unflatten(structure, [jax.ShapeDtypeStruct(*leaf) for leaf in types])
    traced = jax.make_jaxpr(simulate)([np.zeros((), dtype)] * len(program.shared), inputs)
    sources = [frozenset([path]) for path in program.shared] + [_Paths()] * len(types)
    found: set[str] = set()
    _follow(traced.jaxpr, sources, found)
    cache.write_note(identity, json.dumps(sorted(found)).encode())
    return frozenset(found)


def _follow(jaxpr: JaxprLike, sources: Sequence[_Paths], found: set[str]) -> list[_Paths]:
    """Return the paths on which each result depends, given those of each argument.

    The paths that reach a loop on the way are added to `found`.
    """
    known: dict[Var, _Paths] = dict(zip(jaxpr.invars, sources, strict=True))

    def read(atoms: Sequence[Atom]) -> list[_Paths]:
        return [known.get(atom, _Paths()) if is_variable(atom) else _Paths() for atom in atoms]

    for equation in live_equations(jaxpr):
        known.update(
            zip(equation.outvars, _results(equation, read(equation.invars), found), strict=True)
        )
    return read(jaxpr.outvars)


def _results(equation: JaxprEqn, operands: list[_Paths], found: set[str]) -> list[_Paths]:
    """Return the paths on which each result of one equation depends."""
    everything = _Paths().union(*operands)
    parameters = jax.tree.leaves(list(equation.params.values()))
    inner = [cast(JaxprLike, getattr(p, "jaxpr", p)) for p in parameters if hasattr(p, "eqns")]
    if equation.primitive.name in _LOOPS:
        found |= everything
    elif len(inner) == 1 and len(inner[0].invars) == len(operands):  # a call, such as `jit`
        return _follow(inner[0], operands, found)
    else:
        for branch in inner:
            _follow(branch, [everything] * len(branch.invars), found)
    return [everything] * len(equation.outvars)
