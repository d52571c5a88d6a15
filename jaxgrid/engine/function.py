"""A study as a function for users' own JAX code: of one design, or of a batch on the tuned path.

The path depends on the platform, which is known only when the user's code is compiled. So a batch
is a primitive, with a lowering for each platform and its own rules for derivatives and `vmap`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from ..errors import InputError
from ..kernels.loop.timeloop import Layout
from . import batch, paths, plans
from .evaluator import Evaluator
from .program import Inputs, Program

Function = Callable[[Mapping[str, Any]], dict[str, Array]]


def function_of(evaluator: Evaluator, names: tuple[str, ...], raw: bool, batched: bool) -> Function:
    def function(design: Mapping[str, Any]) -> dict[str, Array]:
        evaluator.space.check_paths(design)
        program, shared = evaluator.program(names, design, {}, smooth=not raw)
        with evaluator.precision():
            given = {path: jnp.asarray(design[path], shared.dtype) for path in program.varied}
            found = (_batched if batched else _plain)(program, shared, given, evaluator.inputs)
            return dict(zip(names, found, strict=True))

    return function


def _rows(program: Program, given: Mapping[str, Array], dtype: Any) -> Array:
    return jnp.array(jnp.broadcast_arrays(*(given[path] for path in program.varied)), dtype)


@jax.jit(static_argnums=0)
def _plain(
    program: Program, shared: Array, given: dict[str, Array], inputs: Inputs
) -> tuple[Array, ...]:
    return tuple(program(shared, _rows(program, given, shared.dtype), inputs, Layout()))


def _batched(
    program: Program, shared: np.ndarray, given: dict[str, Array], inputs: Inputs
) -> Array:
    shapes = {path: column.shape for path, column in given.items() if column.ndim}
    if len(set(shapes.values())) != 1 or max(map(len, shapes.values())) > 1:
        listed = ", ".join(f"{path} has {shape}" for path, shape in shapes.items()) or "none is one"
        raise InputError(f"a batched function takes arrays of one length, by path; {listed}")
    leaves, tree = jax.tree.flatten((shared, inputs))
    return _batch_p.bind(_rows(program, given, shared.dtype), *leaves, task=program, tree=tree)


@dataclass(frozen=True)
class _Forward:
    """From the variables and, below them, a change in each: the change in each metric."""

    program: Program

    backward: ClassVar = False

    @property
    def outputs(self) -> int:
        return self.program.outputs

    def __call__(self, shared: Array, rows: Array, inputs: Inputs, layout: Layout) -> Array:
        x, changes = jnp.split(rows, 2)
        plain = layout.plain()  # the tuned loops are differentiated in reverse only
        return jax.jvp(lambda x: self.program(shared, x, inputs, plain), (x,), (changes,))[1]


@dataclass(frozen=True)
class _Reverse:
    """From the variables and, below them, a weight for each metric: the weighted sum's slopes."""

    program: Program

    backward: ClassVar = True

    @property
    def outputs(self) -> int:
        return len(self.program.varied)

    def __call__(self, shared: Array, rows: Array, inputs: Inputs, layout: Layout) -> Array:
        x, weights = jnp.split(rows, [self.outputs])
        pull = jax.vjp(lambda x: self.program(shared, x, inputs, layout.for_slopes()), x)[1]
        return pull(weights)[0]


# Its operands are one or two blocks of rows, with a column for each design, then the leaves of
# `tree`: the shared numbers and the inputs.
_batch_p = Primitive("jaxgrid_batch")


def _parts(operands: tuple[Any, ...], task: Any, tree: Any) -> tuple[Any, ...]:
    blocks = len(operands) - tree.num_leaves
    if isinstance(task, Program):
        task = replace(task, smooth=False)  # the same values, in fewer operations
    return task, operands[:blocks], *jax.tree.unflatten(tree, operands[blocks:])


@_batch_p.def_abstract_eval
def _shape(rows: Any, *_: Any, task: Any, tree: Any) -> Any:
    return jax.core.ShapedArray((task.outputs, rows.shape[1]), rows.dtype)


@_batch_p.def_impl
def _at_once(*operands: Any, task: Any, tree: Any) -> Array:
    task, blocks, shared, inputs = _parts(operands, task, tree)
    found = batch.evaluate(task, np.asarray(shared), np.vstack(blocks), inputs)
    with jax.enable_x64(found.dtype == np.float64):
        return jnp.asarray(found)


def _lowered(platform: str | None, context: Any, *operands: Any, task: Any, tree: Any) -> Any:
    own, blocks, shared, inputs = _parts(tuple(context.avals_in), task, tree)
    shape = sum(block.shape[0] for block in blocks), blocks[0].shape[1]
    if platform:
        plan = paths.choose(platform, own, shared, shape, inputs, fixed=True).plan
    else:
        plan = plans.tuned("gpu", own, shape, inputs, fixed=True).plain()

    def run(*operands: Array) -> Array:
        _, blocks, shared, inputs = _parts(operands, task, tree)
        return plans.evaluate_traced(own, plan, shared, jnp.vstack(blocks), inputs)

    with jax.enable_x64(shared.dtype == np.float64):
        return mlir.lower_fun(run, multiple_results=False)(context, *operands)


mlir.register_lowering(_batch_p, partial(_lowered, "cpu"), "cpu")
mlir.register_lowering(_batch_p, partial(_lowered, "gpu"), "cuda")
mlir.register_lowering(_batch_p, partial(_lowered, None))


def _jvp(operands: Any, changes: Any, *, task: Any, tree: Any) -> tuple[Array, Array]:
    if not isinstance(task, Program):
        raise NotImplementedError("a batched study has first derivatives only; vmap the plain one")
    rows, *leaves = operands
    return (
        _batch_p.bind(*operands, task=task, tree=tree),
        _batch_p.bind(rows, changes[0], *leaves, task=_Forward(task), tree=tree),
    )


def _transposed(weights: Any, rows: Array, _: Any, *leaves: Any, task: _Forward, tree: Any) -> Any:
    slopes = None
    if not isinstance(weights, ad.Zero):
        slopes = _batch_p.bind(rows, weights, *leaves, task=_Reverse(task.program), tree=tree)
    return None, slopes, *(None for _ in leaves)


def _mapped(operands: Any, axes: Any, *, task: Any, tree: Any) -> tuple[Array, int]:
    """Several batches are one longer batch."""
    blocks = len(operands) - tree.num_leaves
    pairs = list(zip(operands[:blocks], axes, strict=False))
    count = next(block.shape[axis] for block, axis in pairs if axis is not None)
    longer = (
        jnp.tile(block, count) if axis is None else jnp.moveaxis(block, axis, 1)
        for block, axis in pairs
    )
    rows = (block.reshape(len(block), -1) for block in longer)
    found = _batch_p.bind(*rows, *operands[blocks:], task=task, tree=tree)
    return found.reshape(task.outputs, count, -1), 1


ad.primitive_jvps[_batch_p] = _jvp
ad.primitive_transposes[_batch_p] = _transposed
batching.primitive_batchers[_batch_p] = _mapped
