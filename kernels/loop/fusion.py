"""Rewrite a scan's step so that XLA's CPU back end runs it as a few vectorised loops. No physics.

Left alone, XLA gives each result of a step a loop over the designs, which recomputes all that
leads up to it: a step with ten totals does its physics ten times. Here the step is traced and cut
into passes, each of which is one loop with several results.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata

from .lanes import bind, is_variable, live
from .lazy import Lazy, first_row

if TYPE_CHECKING:  # slow to import
    from jax.extend.core import JaxprEqn, Var

Carry = TypeVar("Carry")

# On JAX 0.10 LLVM checks at run time that a loop's buffers don't overlap, and gives up on
# vectorising at 128 pairs of them.
_MOST_BUFFER_PAIRS = 120
_PASS_COST = 4  # in loads; a store costs two
# One instruction each, also in a user's `jit`, where XLA's own would spend more on passing NaN on.
_CHOICES = {"min": lax.lt, "max": lax.gt}


class _Operation(NamedTuple):
    equation: JaxprEqn
    reads: list[Var]


class _Program(NamedTuple):
    """The parts of a jaxpr that are read here. JAX's releases differ in how one is built."""

    constvars: list[Var]
    invars: list[Var]
    outvars: list[Any]
    eqns: list[JaxprEqn]


class _Pass(NamedTuple):
    equations: list[JaxprEqn]
    writes: list[Var]


def as_one_function(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call `function`, compiled whole: XLA's runtime would dispatch each operation of each step."""
    traced, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)

    @jax.jit
    def whole(constants: list[Array], leaves: list[Array]) -> tuple[list[Array], Array]:
        # JAX 0.10 aborts on such a call if an operand goes unused, and fails on one that ends in a
        # parallel operation. A further result that reads every operand rules out both.
        firsts = [_first_element(operand) for operand in (*constants, *leaves)]
        return jax.core.eval_jaxpr(traced.jaxpr, constants, *leaves), lax.concatenate(firsts, 0)

    # The barriers keep XLA from folding an operand away, and JAX from dropping that result.
    results, witness = whole(*lax.optimization_barrier((traced.consts, jax.tree.leaves(arguments))))
    witness = set_xla_metadata(witness, xla_cpu_small_call="true", inlineable="false")
    results, _ = lax.optimization_barrier((results, witness))
    return jax.tree.unflatten(jax.tree.structure(shapes), results)


def _first_element(array: Array) -> Array:
    flat = lax.reshape(array, (array.size,))
    return lax.convert_element_type(lax.slice(flat, (0,), (min(array.size, 1),)), np.float32)


def _in_one_loop(arrays: Sequence[Array]) -> Sequence[Array]:
    """The identity on float arrays of one shape, but computed in a single loop.

    A reduction of several operands is the one thing that XLA emits as one loop with several
    results. So each array is doubled and reduced by the union of its bits, whose identity is zero.
    LLVM sees through that.
    """

    def union(one: Array, other: Array) -> Array:
        bits = np.dtype(f"u{one.dtype.itemsize}")
        either = lax.bitwise_or(*(lax.bitcast_convert_type(x, bits) for x in (one, other)))
        return lax.bitcast_convert_type(either, one.dtype)

    doubled = [lax.broadcast(array, (2,)) for array in arrays]
    zeros = [np.zeros((), array.dtype) for array in arrays]
    return lax.reduce(doubled, zeros, lambda ones, others: list(map(union, ones, others)), (0,))


def _alike(arrays: Iterable[Any]) -> list[list[int]]:
    """The places of `arrays`, grouped by shape and type."""
    groups: dict[Any, list[int]] = {}
    for place, array in enumerate(arrays):
        groups.setdefault((array.shape, array.dtype), []).append(place)
    return list(groups.values())


def together(tree: Any) -> Any:
    """The identity. Float arrays of one shape are computed in one loop, which compiles quickly."""
    leaves, structure = jax.tree.flatten(tree)
    arrays = list(map(jnp.asarray, leaves))
    for group in _alike(arrays):
        if len(group) > 1 and jnp.issubdtype(arrays[group[0]].dtype, jnp.floating):
            for place, array in zip(group, _in_one_loop([arrays[p] for p in group]), strict=True):
                leaves[place] = array
    return jax.tree.unflatten(structure, leaves)


def scalars_together(tree: Any) -> Any:
    """`together` for a step of one design, which has no loops over designs to cut into passes."""
    return tree if any(map(np.ndim, jax.tree.leaves(tree))) else together(tree)


def _variables(atoms: Iterable[Any]) -> list[Var]:
    return list(dict.fromkeys(atom for atom in atoms if is_variable(atom)))


def _wide(variable: Any) -> bool:
    """Whether it differs by design. Scalars cost nothing: LLVM moves them out of the loop."""
    return bool(variable.aval.shape)


def _storable(variable: Any) -> bool:
    return _wide(variable) and jnp.issubdtype(variable.aval.dtype, jnp.floating)


def _changes_nothing(operation: Any) -> bool:
    """XLA drops such an operation, so it mustn't take a place in a pass."""
    name, operands = operation.primitive.name, operation.invars
    if name in ("stop_gradient", "convert_element_type"):
        return operands[0].aval.dtype == operation.outvars[0].aval.dtype
    idle = {"add": operands, "sub": operands[1:]}.get(name, ())
    return any(getattr(atom, "val", None) == 0 for atom in idle)


def _on_demand(jaxpr: Any) -> dict[Var, JaxprEqn]:
    """Results that are computed again wherever they are used, and so never cross between passes."""
    return {
        operation.outvars[0]: operation
        for operation in jaxpr.eqns
        if len(operation.outvars) == 1
        and _wide(operation.outvars[0])
        and (
            _changes_nothing(operation)
            or not (
                _storable(operation.outvars[0]) and any(map(_wide, _variables(operation.invars)))
            )
        )
    }


def _results_early(jaxpr: Any, results: Sequence[Any]) -> list[JaxprEqn]:
    """The operations, with each that gives a result moved up to where its operands are ready.

    A term is then added to its sum in the pass that makes the term, which saves storing it.
    """
    wanted = set(_variables(results))
    ready_at: dict[Var, int] = {}
    places = []
    for place, equation in enumerate(jaxpr.eqns):
        if wanted.intersection(equation.outvars):
            place = max((ready_at.get(v, 0) for v in _variables(equation.invars)), default=0)
        ready_at |= dict.fromkeys(equation.outvars, place)
        places.append(place)
    return [jaxpr.eqns[n] for n in np.argsort(places, kind="stable")]


def _leading_to(results: Sequence[Any], jaxpr: Any) -> tuple[list[_Operation], list[set[Var]]]:
    """The operations that `results` need, and the variables needed after the first n of them."""
    on_demand = _on_demand(jaxpr)

    def reads(atoms: Iterable[Any]) -> list[Var]:
        direct = _variables(atoms)
        nested = (reads(on_demand[v].invars) if v in on_demand else [v] for v in direct)
        return _variables(variable for group in nested for variable in group)

    operations: list[_Operation] = []
    needed_after = [set(reads(results))]
    for equation in reversed(_results_early(jaxpr, results)):
        if needed_after[0].intersection(equation.outvars):
            operations.insert(0, _Operation(equation, reads(equation.invars)))
            needed_after.insert(0, needed_after[0].union(operations[0].reads))
    return operations, needed_after


def _is_loop(equation: JaxprEqn) -> bool:
    return equation.primitive.name == "while"


def _cut(jaxpr: Any, results: Sequence[Any], most_operations: int) -> list[_Pass]:
    """The operations that matter, in order, cut into passes so as to load and store the least.

    A long pass is slow because each design's operations wait on each other, and the processor
    can't look past them to the next designs.
    """
    operations, needed_after = _leading_to(results, jaxpr)
    constants = set(jaxpr.constvars)
    # For the first n operations: the cheapest passes so far, and their cost.
    best: dict[int, tuple[int, list[_Pass]]] = {0: (0, [])}
    for start in range(len(operations)):
        made: dict[Var, None] = {}
        reads: set[Var] = set()
        length = 0
        for stop, (equation, own_reads) in enumerate(operations[start:], start + 1):
            reads.update(v for v in own_reads if _wide(v) and v not in constants and v not in made)
            made |= dict.fromkeys(filter(_wide, equation.outvars))
            # An inner loop is a pass of its own.
            length += most_operations if _is_loop(equation) else _wide(equation.outvars[0])
            if length > most_operations:
                break
            writes = [variable for variable in made if variable in needed_after[stop]]
            # The 4 allows for the arrays that hold the time series and the constants.
            pairs = len(writes) * (4 + len(reads) + (len(writes) - 1) / 2)
            cost = best[start][0] + _PASS_COST + len(reads) + 2 * len(writes)
            if (pairs <= _MOST_BUFFER_PAIRS or stop == start + 1) and (
                stop not in best or cost < best[stop][0]
            ):
                last = _Pass([op.equation for op in operations[start:stop]], writes)
                best[stop] = cost, [*best[start][1], last]
    return best[len(operations)][1]


def _called(closed: Any, operands: Sequence[Array]) -> list[Array]:
    jaxpr = closed.jaxpr
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*closed.consts, *operands], strict=True))

    def value(atom: Any) -> Array:
        return values[atom] if is_variable(atom) else atom.val

    for own in jaxpr.eqns:
        name, given = own.primitive.name, list(map(value, own.invars))
        found = _called(own.params["jaxpr"], given) if name == "jit" else _apply(own, given)
        if name == "dynamic_slice":  # a loop that holds a look-up doesn't vectorise
            found = _in_one_loop(found)
        values.update(zip(own.outvars, found, strict=True))
    return list(map(value, jaxpr.outvars))


def _inner_loop(params: dict[str, Any], operands: list[Array]) -> list[Array]:
    """A `while` whose first carry counts its rounds. Each round is one pass."""
    tested, used = params["cond_nconsts"], params["cond_nconsts"] + params["body_nconsts"]

    def body(carry: list[Array]) -> list[Array]:
        count, *results = _called(params["body_jaxpr"], operands[tested:used] + carry)
        return [count, *_in_one_loop(results)]

    return lax.while_loop(
        lambda carry: _called(params["cond_jaxpr"], operands[:tested] + carry)[0],
        body,
        operands[used:],
    )


def _apply(equation: JaxprEqn, operands: list[Array]) -> Sequence[Array]:
    if "call_jaxpr" in equation.params:  # a custom derivative, which has no more use here
        return _called(equation.params["call_jaxpr"], operands)
    if _is_loop(equation):
        return _inner_loop(equation.params, operands)
    if comparison := _CHOICES.get(equation.primitive.name):
        return [jnp.where(comparison(*operands), operands[0], operands[1])]
    return bind(equation, operands)


def _with_invariants_as_constants(traced: Any) -> tuple[_Program, list[Array]]:
    """Compute, before the time loop, the values that are the same in every step.

    Returns the rest of the step, and those values as its constants. `fused` packs the constants
    into a few arrays. Left to the compiler, each value would get a separate array, and a loop that
    reads too many arrays runs without vector instructions, about four times more slowly.
    """
    jaxpr, on_demand, left = traced.jaxpr, _on_demand(traced.jaxpr), []
    known = dict(zip(jaxpr.constvars, traced.consts, strict=True))
    equation: Any
    for equation in live(jaxpr):
        read, results = _variables(equation.invars), equation.outvars
        floats = all(jnp.issubdtype(result.aval.dtype, jnp.floating) for result in results)
        if read and floats and results[0] not in on_demand and all(v in known for v in read):
            operands = [known[atom] if is_variable(atom) else atom.val for atom in equation.invars]
            known.update(zip(results, bind(equation, operands), strict=True))
        else:
            left.append(equation)
    used = _variables([*jaxpr.outvars, *(atom for equation in left for atom in equation.invars)])
    constants = [variable for variable in used if variable in known]
    return _Program(constants, jaxpr.invars, jaxpr.outvars, left), [known[v] for v in constants]


def fused(
    step: Callable[..., Carry],
    carry: Carry,
    series: Any,
    operations_per_pass: int,
    *more: Any,
    update_all: bool = False,
) -> tuple[Callable[..., Carry], Any]:
    """An equivalent of `step(carry, row, *more)`, and `series` as the tables that give its rows.

    Every series holds floats, for all designs or for each. A leaf of the carry that no step reads
    isn't updated, unless `update_all` is set.
    """
    traced = jax.make_jaxpr(step)(carry, first_row(series), *more)
    jaxpr, constants = _with_invariants_as_constants(traced)
    read = set(jaxpr.invars) if update_all else _leading_to(jaxpr.outvars, jaxpr)[1][0]
    updated = [
        new if old in read else old for old, new in zip(jaxpr.invars, jaxpr.outvars, strict=False)
    ]
    passes, on_demand = _cut(jaxpr, updated, operations_per_pass), _on_demand(jaxpr)
    # The values that the step closes over share a buffer for each shape, to save buffer pairs.
    groups = [group for group in _alike(constants) if np.ndim(constants[group[0]]) < 2]
    stacks = [jnp.stack([constants[place] for place in group]) for group in groups]

    columns = jax.tree.leaves(series)
    arrays = [column for column in columns if not isinstance(column, Lazy)]
    shared = [column for column in arrays if column.ndim == 1]
    tables = (
        jnp.stack(shared, axis=1) if shared else None,
        [column for column in arrays if column.ndim > 1],
        jnp.arange(len(columns[0]), dtype=jnp.int32) if len(arrays) < len(columns) else None,
    )

    def fused_step(carry: Carry, row: Any, *more: Any) -> Carry:
        leaves, structure = jax.tree.flatten(carry)
        made = [column.at(row[2]) for column in columns if isinstance(column, Lazy)]
        # Rows are copied out first: a loop that holds their look-up doesn't vectorise.
        *copied, more = jax.tree.map(lambda leaf: _in_one_loop([leaf])[0], (*row[:2], made, more))
        sources = [iter(() if own is None else own) for own in copied]
        cells = [next(sources[2 if isinstance(c, Lazy) else c.ndim > 1]) for c in columns]
        values = dict(zip(jaxpr.invars, [*leaves, *cells, *jax.tree.leaves(more)], strict=True))
        values.update(zip(jaxpr.constvars, constants, strict=True))
        for group, stack in zip(groups, stacks, strict=True):
            values.update(zip((jaxpr.constvars[place] for place in group), stack, strict=True))

        def value(atom: Any) -> Array:
            if not is_variable(atom):
                return atom.val
            if atom in on_demand:
                return _apply(on_demand[atom], list(map(value, on_demand[atom].invars)))[0]
            return values[atom]

        for own in passes:
            for equation in own.equations:
                results = _apply(equation, list(map(value, equation.invars)))
                values.update(zip(equation.outvars, results, strict=True))
            writes = list(filter(_storable, own.writes))
            for group in _alike(map(value, writes)):
                stored = [writes[place] for place in group]
                values.update(zip(stored, _in_one_loop(list(map(value, stored))), strict=True))
        return scalars_together(jax.tree.unflatten(structure, map(value, updated)))

    return fused_step, tables
