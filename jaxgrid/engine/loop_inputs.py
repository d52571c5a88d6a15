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
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .. import cache
from ..kernels.loop.dependence import arguments_reaching
from ..kernels.loop.timeloop import Layout
from ..kinds.interface import Numbers
from .evaluator import Evaluator
from .program import Inputs, Program

if TYPE_CHECKING:
    from jax.tree_util import PyTreeDef

_LOOPS = ("scan", "while")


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
) -> frozenset[str]:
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
    found = arguments_reaching(traced.jaxpr, program.shared, _LOOPS)
    cache.write_note(identity, json.dumps(sorted(found)).encode())
    return found
