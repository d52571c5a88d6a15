"""Cut the operations of a traced step into passes, for the fused CPU loop in `fusion.py`.

A pass is one loop over the batch axis. It loads some arrays, computes a run of the step's
operations in registers, and stores the results that later passes need. Short passes waste time on
loads and stores. Long passes are slow too: each design's operations wait for one another, and the
processor can't look far enough ahead to start on the next designs. So the length of a pass is
limited, and the cuts are placed where the fewest arrays cross them.

This module only analyses a jaxpr. It computes nothing with arrays.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import jax.numpy as jnp
import numpy as np

from .jaxprs import Atom, JaxprLike, type_of, variables_in

if TYPE_CHECKING:  # slow to import
    from jax.extend.core import JaxprEqn, Var

# On JAX 0.10, LLVM checks at run time that a loop's buffers don't overlap. At 128 pairs of buffers
# it gives up, and the loop runs without vector instructions.
_MAX_BUFFER_PAIRS = 120
_SERIES_AND_CONSTANT_BUFFERS = 4
# Costs, in units of one load.
_PASS_COST, _STORE_COST = 4, 2
# Work that all designs share is repeated in the passes that need it, up to so many operations.
_MAX_REPEATED_OPERATIONS = 16
# XLA calls the C library for these, which also makes a vector loop save its registers.
_LIBRARY_CALLS = {
    *("sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh"),
    *("pow", "rem", "log1p", "expm1", "erfc"),
}


class Pass(NamedTuple):
    """The equations of one loop over the batch axis, and the variables that the loop stores."""

    equations: list[JaxprEqn]
    writes: list[Var]


class _Operation(NamedTuple):
    equation: JaxprEqn
    reads: list[Var]  # its operands, with each recomputed one replaced by what that one reads


class _Schedule(NamedTuple):
    """The operations that some results need, in the order in which they will run."""

    operations: list[_Operation]
    needed_after: list[set[Var]]  # item n: the variables still needed after the first n operations


def _is_batched(variable: Var) -> bool:
    """Return whether a variable differs by design. The others cost a pass little."""
    return bool(type_of(variable).shape)


def is_storable(variable: Var) -> bool:
    """Return whether a pass can store a variable for a later pass."""
    return _is_batched(variable) and jnp.issubdtype(type_of(variable).dtype, jnp.floating)


def is_shared_float(variable: Var) -> bool:
    return not _is_batched(variable) and jnp.issubdtype(type_of(variable).dtype, jnp.floating)


def is_inner_loop(equation: JaxprEqn) -> bool:
    return equation.primitive.name == "while"


def _is_identity(equation: JaxprEqn) -> bool:
    """Return whether XLA will drop an equation, which then must not count towards a pass."""
    name, operands = equation.primitive.name, equation.invars
    if name in ("stop_gradient", "convert_element_type"):
        return type_of(operands[0]).dtype == type_of(equation.outvars[0]).dtype
    neutral_if_zero = {"add": operands, "sub": operands[1:]}.get(name, ())
    return any(getattr(atom, "val", None) == 0 for atom in neutral_if_zero)


def recomputed_variables(jaxpr: JaxprLike) -> dict[Var, JaxprEqn]:
    """Return the batched variables that are computed again at each use, with their equations.

    These never cross between passes: Booleans and integers, which a pass can't store, and
    broadcasts of shared values and identities, which cost nothing.
    """
    recomputed = {}
    for equation in jaxpr.eqns:
        if len(equation.outvars) != 1 or not _is_batched(result := equation.outvars[0]):
            continue
        has_batched_operand = any(map(_is_batched, variables_in(equation.invars)))
        if _is_identity(equation) or not (is_storable(result) and has_batched_operand):
            recomputed[result] = equation
    return recomputed


def costly_shared_variables(jaxpr: JaxprLike) -> list[Var]:
    """Return the shared floats that take too much work to be computed inside a pass."""
    if not any(map(_is_batched, jaxpr.invars)):  # a single design has no loops over designs
        return []
    inputs = (*jaxpr.constvars, *jaxpr.invars)
    operations = {variable: 0 for variable in inputs if not _is_batched(variable)}
    for equation in jaxpr.eqns:
        operands, (result, *others) = variables_in(equation.invars), equation.outvars
        if not others and not _is_batched(result) and all(v in operations for v in operands):
            count = _MAX_REPEATED_OPERATIONS if equation.primitive.name in _LIBRARY_CALLS else 0
            operations[result] = count + 1 + sum(operations[operand] for operand in operands)
    costly = (v for v, count in operations.items() if count > _MAX_REPEATED_OPERATIONS)
    return list(filter(is_shared_float, costly))


def _with_results_early(jaxpr: JaxprLike, results: Sequence[Atom]) -> list[JaxprEqn]:
    """Return the equations, with each that gives a result moved up to where its operands are ready.

    A term is then added to its sum in the pass that computes the term, which saves storing it.
    """
    result_variables = set(variables_in(results))
    ready_at: dict[Var, int] = {}
    positions = []
    for position, equation in enumerate(jaxpr.eqns):
        if result_variables.intersection(equation.outvars):
            operands = variables_in(equation.invars)
            position = max((ready_at.get(operand, 0) for operand in operands), default=0)
        ready_at |= dict.fromkeys(equation.outvars, position)
        positions.append(position)
    return [jaxpr.eqns[index] for index in np.argsort(positions, kind="stable")]


def _schedule(jaxpr: JaxprLike, results: Sequence[Atom]) -> _Schedule:
    sources: dict[Var, list[Var]] = {}  # of each recomputed variable

    def reads(atoms: Iterable[Atom]) -> list[Var]:
        return variables_in(source for v in variables_in(atoms) for source in sources.get(v, [v]))

    for variable, equation in recomputed_variables(jaxpr).items():
        sources[variable] = reads(equation.invars)

    operations: list[_Operation] = []
    needed_after = [set(reads(results))]
    for equation in reversed(_with_results_early(jaxpr, results)):
        if needed_after[0].intersection(equation.outvars):
            operations.insert(0, _Operation(equation, reads(equation.invars)))
            needed_after.insert(0, needed_after[0].union(operations[0].reads))
    return _Schedule(operations, needed_after)


def needed_variables(jaxpr: JaxprLike) -> set[Var]:
    """Return the variables, inputs included, on which the jaxpr's results depend."""
    return _schedule(jaxpr, jaxpr.outvars).needed_after[0]


def cut_into_passes(jaxpr: JaxprLike, results: Sequence[Atom], max_operations: int) -> list[Pass]:
    """Cut the operations that `results` need into the passes that load and store the least.

    The method is dynamic programming: the best passes for the first `stop` operations are the best
    passes for the first `start`, plus one pass from `start` to `stop`.
    """
    operations, needed_after = _schedule(jaxpr, results)
    constants = set(jaxpr.constvars)
    best_cost, best_passes = {0: 0}, {0: list[Pass]()}  # by the number of operations covered
    for start in range(len(operations)):
        computed: dict[Var, None] = {}  # an ordered set
        loads: set[Var] = set()
        length = 0
        for stop, (equation, reads) in enumerate(operations[start:], start + 1):
            loads.update(
                variable
                for variable in reads
                if _is_batched(variable) and variable not in constants and variable not in computed
            )
            computed |= dict.fromkeys(filter(_is_batched, equation.outvars))
            if is_inner_loop(equation):
                length += max_operations  # so that it fills a pass
            elif _is_batched(equation.outvars[0]):
                length += 1
            if length > max_operations:
                break
            writes = [variable for variable in computed if variable in needed_after[stop]]
            if stop > start + 1 and _buffer_pairs(len(loads), len(writes)) > _MAX_BUFFER_PAIRS:
                continue
            cost = best_cost[start] + _PASS_COST + len(loads) + _STORE_COST * len(writes)
            if stop not in best_cost or cost < best_cost[stop]:
                equations = [operation.equation for operation in operations[start:stop]]
                best_cost[stop] = cost
                best_passes[stop] = [*best_passes[start], Pass(equations, writes)]
    return best_passes[len(operations)]


def _buffer_pairs(loads: int, stores: int) -> float:
    """Count the pairs that could overlap: each stored buffer with every other buffer."""
    return stores * (_SERIES_AND_CONSTANT_BUFFERS + loads + (stores - 1) / 2)
