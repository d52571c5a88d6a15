"""Rewrite a time step so that XLA's CPU back end runs it as a few vectorised loops.

Left alone, XLA gives each result of a step a separate loop over the designs, and each loop computes
everything that leads up to its result. A step with ten totals then does its physics ten times.

`fuse_step` traces the step, cuts its operations into passes (`passes.py`), and evaluates them again
so that each pass becomes one loop with several results. `as_one_function` makes XLA compile a whole
time loop as one function. Both rely on how XLA happens to behave, so the engine checks them against
the plain scan before their first use.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata

from .jaxprs import (
    Atom,
    depth_first,
    evaluate_equation,
    is_variable,
    live_equations,
    read_atoms,
    type_of,
    used_variables,
    variables_in,
)
from .lazy import Lazy, first_row
from .passes import (
    Pass,
    costly_shared_variables,
    cut_into_passes,
    is_inner_loop,
    is_shared_float,
    is_storable,
    needed_variables,
    recomputed_variables,
)
from .types import PyTree

if TYPE_CHECKING:  # slow to import
    from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Var

Tree = TypeVar("Tree")

# As a comparison and a selection, these take one instruction, also inside a user's `jit`. There,
# XLA's `min` and `max` would take more, in order to propagate NaN.
_MIN_MAX_COMPARISONS = {"min": lax.lt, "max": lax.gt}


def as_one_function(function: Callable[..., Tree], *arguments: PyTree) -> Tree:
    """Call `function`, and make XLA compile all of it as one piece of machine code.

    Otherwise XLA's CPU runtime would dispatch each operation of each time step separately.
    """
    traced, result_types = jax.make_jaxpr(function, return_shape=True)(*arguments)

    @jax.jit
    def one_function(constants: list[Array], leaves: list[Array]) -> tuple[list[Array], Array]:
        # JAX 0.10 aborts on such a call if an operand is unused, and fails on one that ends in a
        # parallel operation. A dummy result that reads every operand rules out both.
        samples = [_first_element(operand) for operand in (*constants, *leaves)]
        return jax.core.eval_jaxpr(traced.jaxpr, constants, *leaves), lax.concatenate(samples, 0)

    # The barriers keep XLA from folding an operand away, and JAX from dropping the dummy result.
    operands = lax.optimization_barrier((traced.consts, jax.tree.leaves(arguments)))
    results, dummy = one_function(*operands)
    dummy = set_xla_metadata(dummy, xla_cpu_small_call="true", inlineable="false")
    results, _ = lax.optimization_barrier((results, dummy))
    return jax.tree.unflatten(jax.tree.structure(result_types), results)


def _first_element(array: Array) -> Array:
    elements = lax.reshape(array, (array.size,))
    return lax.convert_element_type(lax.slice(elements, (0,), (min(array.size, 1),)), np.float32)


def _in_one_loop(arrays: Sequence[Array]) -> Sequence[Array]:
    """Return float arrays of one shape unchanged, but make XLA compute them in a single loop.

    A reduction of several operands is the only operation that XLA emits as one loop with several
    results. So each array is stacked twice and reduced by a bitwise OR, which changes no bit. LLVM
    then removes the OR.
    """

    def bitwise_or(one: Array, other: Array) -> Array:
        unsigned = np.dtype(f"u{one.dtype.itemsize}")
        bits = lax.bitwise_or(*(lax.bitcast_convert_type(x, unsigned) for x in (one, other)))
        return lax.bitcast_convert_type(bits, one.dtype)

    doubled = [lax.broadcast(array, (2,)) for array in arrays]
    zeros = [np.zeros((), array.dtype) for array in arrays]
    return lax.reduce(
        doubled, zeros, lambda ones, others: list(map(bitwise_or, ones, others)), (0,)
    )


def _group_by_type(arrays: Iterable[Array]) -> list[list[int]]:
    """Return the indices of `arrays`, grouped by shape and dtype."""
    groups: dict[tuple[tuple[int, ...], np.dtype], list[int]] = {}
    for index, array in enumerate(arrays):
        groups.setdefault((array.shape, array.dtype), []).append(index)
    return list(groups.values())


def in_shared_loops(tree: Tree) -> Tree:
    """Return `tree` unchanged, but with its float arrays of each shape computed in one loop.

    One loop compiles faster than a loop for each array.
    """
    leaves, structure = jax.tree.flatten(tree)
    arrays = list(map(jnp.asarray, leaves))
    for group in _group_by_type(arrays):
        if len(group) > 1 and jnp.issubdtype(arrays[group[0]].dtype, jnp.floating):
            results = _in_one_loop([arrays[index] for index in group])
            for index, result in zip(group, results, strict=True):
                leaves[index] = result
    return jax.tree.unflatten(structure, leaves)


def in_shared_loops_if_scalar(tree: Tree) -> Tree:
    """Apply `in_shared_loops` to the results of a single design, whose step has no passes."""
    return tree if any(map(np.ndim, jax.tree.leaves(tree))) else in_shared_loops(tree)


def _apply(equation: JaxprEqn, operands: list[Array]) -> Sequence[Array]:
    """Evaluate one equation of a step, in the form that vectorises best."""
    if "call_jaxpr" in equation.params:  # a custom derivative; a fused step is not differentiated
        return _call(equation.params["call_jaxpr"], operands)
    if is_inner_loop(equation):
        return _run_inner_loop(equation, operands)
    if comparison := _MIN_MAX_COMPARISONS.get(equation.primitive.name):
        return [jnp.where(comparison(*operands), operands[0], operands[1])]
    return evaluate_equation(equation, operands)


def _call(closed: ClosedJaxpr, operands: Sequence[Array]) -> list[Array]:
    """Evaluate a jaxpr that an equation of the step contains."""
    jaxpr = closed.jaxpr
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*closed.consts, *operands], strict=True))
    for equation in jaxpr.eqns:
        name, inputs = equation.primitive.name, read_atoms(values, equation.invars)
        results: Sequence[Array]
        if name == "jit":
            results = _call(equation.params["jaxpr"], inputs)
        else:
            results = _apply(equation, inputs)
        if name == "dynamic_slice":  # copied out, because a loop with a look-up doesn't vectorise
            results = _in_one_loop(results)
        values.update(zip(equation.outvars, results, strict=True))
    return read_atoms(values, jaxpr.outvars)


def _run_inner_loop(equation: JaxprEqn, operands: list[Array]) -> list[Array]:
    """Evaluate a `while` whose carry begins with a counter. Each iteration becomes one pass."""
    params = equation.params
    body_start = params["cond_nconsts"]
    carry_start = body_start + params["body_nconsts"]

    def condition(carry: list[Array]) -> Array:
        return _call(params["cond_jaxpr"], operands[:body_start] + carry)[0]

    def body(carry: list[Array]) -> list[Array]:
        counter, *results = _call(params["body_jaxpr"], operands[body_start:carry_start] + carry)
        return [counter, *_in_one_loop(results)]

    return lax.while_loop(condition, body, operands[carry_start:])


class _StepJaxpr(NamedTuple):
    """The rest of a step's jaxpr, once some of its equations are taken out."""

    constvars: list[Var]
    invars: list[Var]
    outvars: list[Atom]
    eqns: list[JaxprEqn]


def _without_attached_derivatives(jaxpr: Jaxpr) -> _StepJaxpr:
    """Leave out each call that only passes operands on, to give them a custom derivative.

    A fused step is not differentiated, and would compute and load the other operands for nothing.
    """
    sources: dict[Var, Atom] = {}

    def resolve(atoms: Iterable[Atom]) -> list[Atom]:
        return [sources.get(atom, atom) if is_variable(atom) else atom for atom in atoms]

    equations = []
    for equation in jaxpr.eqns:
        operands, called = resolve(equation.invars), equation.params.get("call_jaxpr")
        if called is None or called.jaxpr.eqns or called.consts:
            equations.append(equation.replace(invars=operands))
            continue
        sources.update(zip(called.jaxpr.invars, operands, strict=True))
        sources.update(zip(equation.outvars, resolve(called.jaxpr.outvars), strict=True))
    return _StepJaxpr(jaxpr.constvars, jaxpr.invars, resolve(jaxpr.outvars), equations)


def _hoist_invariants(traced: ClosedJaxpr) -> tuple[_StepJaxpr, list[Array]]:
    """Compute, before the time loop, the values that are the same in every step.

    Returns the rest of the step, and those values as its constants. `fuse_step` packs the constants
    into a few arrays. Left to the compiler, each value would get a separate array, and a loop that
    reads too many arrays runs without vector instructions, about four times more slowly.
    """
    jaxpr = _without_attached_derivatives(traced.jaxpr)
    recomputed = recomputed_variables(jaxpr)
    invariants = dict(zip(jaxpr.constvars, traced.consts, strict=True))
    remaining = []
    for equation in live_equations(jaxpr):
        inputs, outputs = variables_in(equation.invars), equation.outvars
        is_invariant = bool(inputs) and all(variable in invariants for variable in inputs)
        gives_floats = all(jnp.issubdtype(type_of(out).dtype, jnp.floating) for out in outputs)
        if is_invariant and gives_floats and outputs[0] not in recomputed:
            results = evaluate_equation(equation, read_atoms(invariants, equation.invars))
            invariants.update(zip(outputs, results, strict=True))
        else:
            remaining.append(equation)
    operands = (atom for equation in remaining for atom in equation.invars)
    used = variables_in([*jaxpr.outvars, *operands])
    constvars = [variable for variable in used if variable in invariants]
    rest = _StepJaxpr(constvars, jaxpr.invars, jaxpr.outvars, remaining)
    return rest, read_atoms(invariants, constvars)


def _hoist_shared_work(jaxpr: _StepJaxpr) -> tuple[_StepJaxpr, list[JaxprEqn]]:
    """Take the costly work that all designs share out of the passes, such as the sine of the hour.

    LLVM would repeat it for each vector of designs. Returns the rest of the step, and that work.
    """
    costly = costly_shared_variables(jaxpr)
    rest = jaxpr._replace(eqns=[e for e in jaxpr.eqns if e.outvars[0] not in costly])
    used = used_variables(rest)
    sources = {equation.outvars[0]: equation for equation in jaxpr.eqns}
    return rest, depth_first([variable for variable in costly if variable in used], sources)


def _with_shared_work(
    inputs: dict[Var, Array], equations: list[JaxprEqn], stored: list[Var]
) -> dict[Var, Array]:
    """Evaluate `equations`, and return the inputs with the scalars `stored`, in one buffer."""
    values = dict(inputs)
    for equation in equations:
        (values[equation.outvars[0]],) = _apply(equation, read_atoms(values, equation.invars))
    for group in _group_by_type(read_atoms(values, stored)):
        variables = [stored[index] for index in group]
        (buffer,) = _in_one_loop([jnp.stack(read_atoms(values, variables))])
        inputs = inputs | dict(zip(variables, buffer, strict=True))
    return inputs


class _PackedSeries(NamedTuple):
    """A time series in few buffers, or one row of it. A pass can read only so many buffers."""

    shared: Array | None  # the columns that all designs share, as [steps, columns]
    batched: list[Array]  # the columns that differ by design, each as [steps, designs]
    step: Array | None  # 0, 1, 2, ..., if there are `Lazy` columns to compute from it


def _pack(columns: list[Array | Lazy]) -> _PackedSeries:
    arrays = [column for column in columns if not isinstance(column, Lazy)]
    shared = [column for column in arrays if column.ndim == 1]
    return _PackedSeries(
        jnp.stack(shared, axis=1) if shared else None,
        [column for column in arrays if column.ndim > 1],
        jnp.arange(len(columns[0]), dtype=jnp.int32) if len(arrays) < len(columns) else None,
    )


def _unpack_row(
    columns: list[Array | Lazy], row: _PackedSeries, extra: tuple[PyTree, ...]
) -> list[Array]:
    """Return each column's value in a packed row, followed by the leaves of `extra`."""
    step = row.step
    lazy = [] if step is None else [c.at(step) for c in columns if isinstance(c, Lazy)]
    # Everything is copied out first, because a loop with a look-up doesn't vectorise.
    shared, batched, lazy, extra = jax.tree.map(
        lambda leaf: _in_one_loop([leaf])[0], (row.shared, row.batched, lazy, extra)
    )
    shared_values = iter(() if shared is None else shared)
    batched_values, lazy_values = iter(batched), iter(lazy)

    def next_value(column: Array | Lazy) -> Array:
        if isinstance(column, Lazy):
            return next(lazy_values)
        return next(batched_values if column.ndim > 1 else shared_values)

    return [*map(next_value, columns), *jax.tree.leaves(extra)]


def _run_passes(
    passes: list[Pass],
    recomputed: dict[Var, JaxprEqn],
    inputs: dict[Var, Array],
    results: Sequence[Atom],
) -> list[Array]:
    """Evaluate a step's passes from the values of its inputs, and return those of `results`."""
    values = dict(inputs)

    def evaluate(equation: JaxprEqn) -> None:
        outputs = _apply(equation, read_atoms(values, equation.invars))
        values.update(zip(equation.outvars, outputs, strict=True))

    def recompute(atoms: Sequence[Atom]) -> None:
        for equation in depth_first(atoms, recomputed, known=values):
            evaluate(equation)

    for equations, writes in passes:
        for equation in equations:
            recompute(equation.invars)
            evaluate(equation)
        storable = list(filter(is_storable, writes))
        for group in _group_by_type(read_atoms(values, storable)):
            stored = [storable[index] for index in group]
            values.update(zip(stored, _in_one_loop(read_atoms(values, stored)), strict=True))
        for variable in recomputed:  # the next pass computes it from what this one has stored
            values.pop(variable, None)
    recompute(results)
    return read_atoms(values, results)


@dataclass(frozen=True, eq=False)
class FusedStep(Generic[Tree]):
    """A step that takes the rows of a packed series."""

    function: Callable[..., Tree]
    passes: int  # the number of its loops over the designs

    def __call__(self, carry: Tree, row: PyTree, *extra: PyTree) -> Tree:
        return self.function(carry, row, *extra)


def fuse_step(
    step: Callable[..., Tree],
    carry: Tree,
    series: PyTree,
    operations_per_pass: int,
    *extra: PyTree,
    update_all: bool = False,
) -> tuple[FusedStep[Tree], PyTree]:
    """Return a fused equivalent of `step`, and `series` packed into the rows that it takes.

    Args:
        step: `step(carry, row, *extra)` returns the next carry.
        carry: an example of the carry, for its shapes.
        series: float columns, each shared by all designs or batched; see `lazy.py`.
        operations_per_pass: the most operations in one loop over the designs.
        extra: examples of any further arguments of `step`.
        update_all: whether to update the leaves of the carry that no step reads, too.
    """
    traced = jax.make_jaxpr(step)(carry, first_row(series), *extra)
    jaxpr, constants = _hoist_invariants(traced)
    updated = set(jaxpr.invars) if update_all else needed_variables(jaxpr)
    jaxpr, shared_work = _hoist_shared_work(jaxpr)
    next_carry = [
        new if old in updated else old
        for old, new in zip(jaxpr.invars, jaxpr.outvars, strict=False)
    ]
    passes = cut_into_passes(jaxpr, next_carry, operations_per_pass)
    recomputed = recomputed_variables(jaxpr)
    # Constants of one shape share a buffer, as the columns do.
    groups = [group for group in _group_by_type(constants) if np.ndim(constants[group[0]]) < 2]
    stacks = [jnp.stack([constants[index] for index in group]) for group in groups]
    columns = jax.tree.leaves(series)
    # The results of the shared work join the row's shared values, so that a pass reads no further
    # buffer.
    left_in_step = {variable for equation in jaxpr.eqns for variable in equation.outvars}
    candidates = [*jaxpr.invars, *(equation.outvars[0] for equation in shared_work)]
    used = used_variables(jaxpr) - left_in_step
    shared = [variable for variable in candidates if variable in used and is_shared_float(variable)]

    def fused_step(carry: Tree, row: _PackedSeries, *extra: PyTree) -> Tree:
        leaves, structure = jax.tree.flatten(carry)
        inputs = dict(zip(jaxpr.invars, leaves + _unpack_row(columns, row, extra), strict=True))
        inputs.update(zip(jaxpr.constvars, constants, strict=True))
        for group, stack in zip(groups, stacks, strict=True):
            inputs.update(zip((jaxpr.constvars[index] for index in group), stack, strict=True))
        if shared_work:
            inputs = _with_shared_work(inputs, shared_work, shared)
        results = _run_passes(passes, recomputed, inputs, next_carry)
        return in_shared_loops_if_scalar(jax.tree.unflatten(structure, results))

    return FusedStep(fused_step, len(passes)), _pack(columns)
