"""Rewrite a scan's step so that XLA's CPU back end runs it as a few vectorised loops. No physics.

Left alone, XLA gives each result of a step a loop over the designs, which recomputes all that
leads up to it: a step with ten totals does its physics ten times. Here the step is traced and cut
into passes, each of which is one loop with several results. docs/speed.md has the measurements.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import JaxprEqn, Var

Carry = TypeVar("Carry")

# On JAX 0.10 LLVM checks at run time that a loop's buffers don't overlap, and gives up on
# vectorising at 128 pairs of them.
_MOST_BUFFER_PAIRS = 120


class _Pass(NamedTuple):
    operations: Sequence[JaxprEqn]
    reads: list[Var]
    writes: list[Var]


def as_one_function(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call `function`, compiled whole: XLA's runtime would dispatch each operation of each step."""
    traced, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)

    @jax.jit
    def whole(constants: list[Array], leaves: list[Array]) -> tuple[list[Array], Array]:
        # JAX 0.10 aborts on such a call if an operand goes unused, and fails on one that ends in a
        # parallel operation. A further result that reads every operand rules out both.
        firsts = [jnp.ravel(operand)[:1].astype("f4") for operand in (*constants, *leaves)]
        return jax.core.eval_jaxpr(traced.jaxpr, constants, *leaves), jnp.concatenate(firsts)

    # The barriers keep XLA from folding an operand away, and JAX from dropping that result.
    results, witness = whole(*lax.optimization_barrier((traced.consts, jax.tree.leaves(arguments))))
    witness = set_xla_metadata(witness, xla_cpu_small_call="true", inlineable="false")
    results, _ = lax.optimization_barrier((results, witness))
    return jax.tree.unflatten(jax.tree.structure(shapes), results)


def _in_one_loop(arrays: Sequence[Array]) -> Sequence[Array]:
    """The identity on float arrays of one shape, but computed in a single loop.

    A reduction of several operands is the one thing that XLA emits as one loop with several
    results. So each array is doubled and reduced to its last copy, which LLVM sees through.
    """
    doubled = [jnp.broadcast_to(array, (2, *array.shape)) for array in arrays]
    lowest = [np.array(-np.inf, array.dtype) for array in arrays]
    return lax.reduce(doubled, lowest, lambda earlier, later: later, (0,))


def _alike(arrays: Iterable[Any]) -> list[list[int]]:
    """The places of `arrays`, grouped by shape and type."""
    groups: dict[Any, list[int]] = {}
    for place, array in enumerate(arrays):
        groups.setdefault((array.shape, array.dtype), []).append(place)
    return list(groups.values())


def _variables(atoms: Iterable[Any]) -> list[Var]:
    return list(dict.fromkeys(atom for atom in atoms if isinstance(atom, Var)))


def _wide(variable: Any) -> bool:
    """Whether it differs by design. Scalars cost nothing: LLVM moves them out of the loop."""
    return bool(variable.aval.shape)


def _storable(variable: Any) -> bool:
    return _wide(variable) and jnp.issubdtype(variable.aval.dtype, jnp.floating)


def _leading_to(results: Sequence[Any], jaxpr: Any) -> tuple[list[JaxprEqn], list[set[Var]]]:
    """The operations that `results` need, and the variables needed after the first n of them."""
    operations: list[JaxprEqn] = []
    needed_after = [set(_variables(results))]
    for operation in reversed(jaxpr.eqns):
        if needed_after[0].intersection(operation.outvars):
            operations.insert(0, operation)
            needed_after.insert(0, needed_after[0].union(_variables(operation.invars)))
    return operations, needed_after


def _cut(jaxpr: Any, results: Sequence[Any], most_operations: int) -> list[_Pass]:
    """The operations that matter, in order, as passes that are as long as they may be.

    A long pass is slow because each design's operations wait on each other, and the processor
    can't look past them to the next designs.
    """
    operations, needed_after = _leading_to(results, jaxpr)

    def between(start: int, stop: int) -> _Pass:
        own = operations[start:stop]
        made = [variable for operation in own for variable in operation.outvars]
        used = _variables(atom for operation in own for atom in operation.invars)
        reads = [variable for variable in used if variable not in made]
        return _Pass(own, reads, [variable for variable in made if variable in needed_after[stop]])

    def fits(candidate: _Pass) -> bool:
        writes = list(filter(_wide, candidate.writes))
        reads = 4 + sum(_wide(v) and v not in jaxpr.constvars for v in candidate.reads)
        return (
            sum(_wide(op.outvars[0]) for op in candidate.operations) <= most_operations
            and len(writes) * (reads + (len(writes) - 1) / 2) <= _MOST_BUFFER_PAIRS
            and all(map(_storable, writes))
        )

    passes, start = [], 0
    while start < len(operations):
        stops = range(min(len(operations), start + 3 * most_operations), start, -1)
        stop = next((stop for stop in stops if fits(between(start, stop))), start + 1)
        passes.append(between(start, stop))
        start = stop
    return passes


def fused(
    step: Callable[[Carry, Any], Carry], carry: Carry, series: Any, operations_per_pass: int
) -> tuple[Callable[[Carry, Array], Carry], Array]:
    """An equivalent of `step`, and `series` as the one table that it takes its rows from.

    Every series is a column of floats. A leaf of the carry that no step reads isn't updated.
    """
    traced = jax.make_jaxpr(step)(carry, jax.tree.map(lambda column: column[0], series))
    jaxpr = traced.jaxpr
    read = _leading_to(jaxpr.outvars, jaxpr)[1][0]
    updated = [
        new if old in read else old for old, new in zip(jaxpr.invars, jaxpr.outvars, strict=False)
    ]
    passes = _cut(jaxpr, updated, operations_per_pass)
    # The values that the step closes over share a buffer for each shape, to save buffer pairs.
    groups = _alike(traced.consts)
    stacks = [jnp.stack([traced.consts[place] for place in group]) for group in groups]

    def fused_step(carry: Carry, row: Array) -> Carry:
        leaves, structure = jax.tree.flatten(carry)
        # The row is copied out first: a loop that holds its look-up doesn't vectorise.
        (row,) = _in_one_loop([row])
        values = dict(zip(jaxpr.invars, [*leaves, *row], strict=True))
        for group, stack in zip(groups, stacks, strict=True):
            values.update(zip((jaxpr.constvars[place] for place in group), stack, strict=True))

        def value(atom: Any) -> Array:
            return values[atom] if isinstance(atom, Var) else atom.val

        for own in passes:
            for operation in own.operations:
                results = operation.primitive.bind(
                    *map(value, operation.invars), **operation.params
                )
                many = operation.primitive.multiple_results
                values.update(zip(operation.outvars, results if many else [results], strict=True))
            writes = list(filter(_storable, own.writes))
            for group in _alike(map(value, writes)):
                stored = [writes[place] for place in group]
                values.update(zip(stored, _in_one_loop(list(map(value, stored))), strict=True))
        return jax.tree.unflatten(structure, map(value, updated))

    return fused_step, jnp.stack(jax.tree.leaves(series), axis=1)
