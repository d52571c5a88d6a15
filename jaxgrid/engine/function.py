"""A study as a function for users' own JAX code, which `Study.function` returns.

The function of one design is ordinary JAX code with the plain scan. The batched function takes the
tuned path. That path depends on the platform, which is known only when the user's code is compiled.
So a batch is a JAX primitive, with a lowering for each platform, and with rules for forward mode,
reverse mode and `vmap`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jax.tree_util import PyTreeDef
from numpy.typing import ArrayLike

from ..errors import InputError, within
from ..kernels.loop.jaxprs import ArrayType
from ..kernels.loop.timeloop import Layout
from ..kernels.loop.types import PyTree
from . import batch, paths, plans
from .arrays import expanded_paths
from .designs import DesignSpace
from .evaluator import Evaluator
from .program import Batchable, Inputs, Program

Function: TypeAlias = Callable[[Mapping[str, ArrayLike]], dict[str, Array]]
Operand = TypeVar("Operand")


def function_of(
    evaluator: Evaluator, metrics: tuple[str, ...], raw: bool, batched: bool
) -> Function:
    """Return the function from `{path: value}` to `{metric: value}`; see `Study.function`."""

    def function(design: Mapping[str, ArrayLike]) -> dict[str, Array]:
        space = evaluator.space
        space.check_paths(design)
        varied_paths = expanded_paths(design, space.arrays)
        program, shared = evaluator.program(metrics, varied_paths, {}, smooth=not raw)
        evaluate = _evaluate_batch if batched else _evaluate_with_plain_scan
        with evaluator.precision():
            varied = _stack_rows(space, design, program.varied, shared.dtype, batched)
            results = evaluate(program, shared, varied, evaluator.inputs)
            return dict(zip(metrics, results, strict=True))

    return function


def _stack_rows(
    space: DesignSpace,
    design: Mapping[str, ArrayLike],
    order: Sequence[str],
    dtype: np.dtype,
    batched: bool,
) -> Array:
    """Return a design's values as [paths, *designs], with the paths in this `order`."""
    blocks = {}  # each as [rows, *designs]
    for path, value in design.items():
        values = jnp.asarray(value, dtype)
        with within(path):
            array = space.arrays.get(path)
            blocks[path] = array.by_element(values, batched) if array else values[None]
    shapes = {path: block.shape[1:] for path, block in blocks.items() if block.ndim > 1}
    if batched and (len(set(shapes.values())) != 1 or max(map(len, shapes.values())) > 1):
        listed = ", ".join(f"{path} has {shape}" for path, shape in shapes.items()) or "none is one"
        raise InputError(f"a batched function takes arrays of one length, by path; {listed}")
    shape = jnp.broadcast_shapes(*shapes.values())
    row_of = {path: row for row, path in enumerate(order)}

    def first_row(path: str) -> int:
        return row_of[space.arrays[path].elements[0] if path in space.arrays else path]

    def for_every_design(block: Array) -> Array:
        new_axes = range(1, len(shape) + 2 - block.ndim)
        return jnp.broadcast_to(jnp.expand_dims(block, tuple(new_axes)), (len(block), *shape))

    paths = sorted(blocks, key=first_row)
    assert expanded_paths(paths, space.arrays) == list(order), "elements must follow each other"
    return jnp.concatenate(
        [for_every_design(blocks[path]) for path in paths] or [np.zeros(0, dtype)]
    )


@jax.jit(static_argnums=0)
def _evaluate_with_plain_scan(
    program: Program, shared: Array, varied: Array, inputs: Inputs
) -> tuple[Array, ...]:
    return tuple(program(shared, varied, inputs, Layout()))


def _evaluate_batch(program: Program, shared: np.ndarray, varied: Array, inputs: Inputs) -> Array:
    constants, structure = jax.tree.flatten((shared, inputs))
    return _batch_p.bind(varied, *constants, program=program, structure=structure)


@dataclass(frozen=True)
class _Jvp:
    """A program's forward-mode derivative, which gives the tangent of each metric.

    The input's rows are the variables, followed by the tangent of each variable.
    """

    program: Program

    backward: ClassVar = False

    @property
    def outputs(self) -> int:
        return self.program.outputs

    def __call__(self, shared: Array, rows: Array, inputs: Inputs, layout: Layout) -> Array:
        varied, tangents = jnp.split(rows, 2)
        plain = layout.plain()  # the tuned loops have only a reverse mode
        return jax.jvp(lambda x: self.program(shared, x, inputs, plain), (varied,), (tangents,))[1]


@dataclass(frozen=True)
class _Vjp:
    """A program's reverse-mode derivative, which gives the gradient of a weighted sum of metrics.

    The input's rows are the variables, followed by the weight (cotangent) of each metric.
    """

    program: Program

    backward: ClassVar = True

    @property
    def outputs(self) -> int:
        return len(self.program.varied)

    def __call__(self, shared: Array, rows: Array, inputs: Inputs, layout: Layout) -> Array:
        varied, weights = jnp.split(rows, [self.outputs])
        _, pullback = jax.vjp(
            lambda x: self.program(shared, x, inputs, layout.for_gradients()), varied
        )
        return pullback(weights)[0]


# The primitive computes [outputs, designs] with its parameter `program`. Its first operands are
# blocks of rows with a column for each design: the variables and, for a derivative, the tangents or
# weights. The other operands are constants: the leaves of (shared numbers, inputs), whose pytree
# structure is the parameter `structure`.
_batch_p = Primitive("jaxgrid_batch")


def _split_operands(
    operands: Sequence[Operand], structure: PyTreeDef
) -> tuple[Sequence[Operand], Sequence[Operand]]:
    """Return the primitive's blocks of rows, and its constants."""
    block_count = len(operands) - structure.num_leaves
    return operands[:block_count], operands[block_count:]


def _without_smoothing(program: Batchable) -> Batchable:
    """Smoothing changes only derivatives, so a program of values alone is faster without it."""
    return replace(program, smooth=False) if isinstance(program, Program) else program


@_batch_p.def_abstract_eval
def _result_type(
    varied: ArrayType, *_: ArrayType, program: Batchable, structure: PyTreeDef
) -> jax.core.ShapedArray:
    return jax.core.ShapedArray((program.outputs, varied.shape[1]), varied.dtype)


@_batch_p.def_impl
def _evaluate_eagerly(*operands: Array, program: Batchable, structure: PyTreeDef) -> Array:
    """Run the primitive outside `jit`, where it can use all cores and devices."""
    blocks, constants = _split_operands(operands, structure)
    shared, inputs = jax.tree.unflatten(structure, constants)
    rows = np.vstack(blocks)
    outputs = batch.evaluate(_without_smoothing(program), np.asarray(shared), rows, inputs)
    with jax.enable_x64(outputs.dtype == np.float64):
        return jnp.asarray(outputs)


def _lower(
    platform: str | None,
    context: mlir.LoweringRuleContext,
    *operands: object,
    program: Batchable,
    structure: PyTreeDef,
) -> PyTree:
    """Emit the primitive's code for a platform. None stands for any that has no tuned path."""
    program = _without_smoothing(program)
    operand_types: Sequence[PyTree] = context.avals_in
    block_types, constant_types = _split_operands(operand_types, structure)
    shared_type, input_types = jax.tree.unflatten(structure, constant_types)
    shape = sum(block.shape[0] for block in block_types), block_types[0].shape[1]
    if platform:
        plan = paths.choose(platform, program, shared_type, shape, input_types, fixed=True).plan
    else:
        plan = plans.tuned("gpu", program, shape, input_types, fixed=True).plain()

    def run(*arrays: Array) -> Array:
        blocks, constants = _split_operands(arrays, structure)
        shared, inputs = jax.tree.unflatten(structure, constants)
        return plans.evaluate_traced(program, plan, shared, jnp.vstack(blocks), inputs)

    with jax.enable_x64(shared_type.dtype == np.float64):
        return mlir.lower_fun(run, multiple_results=False)(context, *operands)


def _jvp_rule(
    primals: Sequence[Array], tangents: Sequence[Array], *, program: Batchable, structure: PyTreeDef
) -> tuple[Array, Array]:
    if not isinstance(program, Program):
        raise NotImplementedError("a batched study has first derivatives only; vmap the plain one")
    varied, *constants = primals
    return (
        _batch_p.bind(*primals, program=program, structure=structure),
        _batch_p.bind(varied, tangents[0], *constants, program=_Jvp(program), structure=structure),
    )


def _transpose_rule(
    weights: Array | ad.Zero,
    varied: Array,
    _tangents: object,
    *constants: Array,
    program: _Jvp,
    structure: PyTreeDef,
) -> tuple[Array | None, ...]:
    """Turn forward mode into reverse mode. Of the operands, only the tangents get a cotangent."""
    gradient = None
    if not isinstance(weights, ad.Zero):
        reverse = _Vjp(program.program)
        gradient = _batch_p.bind(varied, weights, *constants, program=reverse, structure=structure)
    return None, gradient, *(None for _ in constants)


def _vmap_rule(
    operands: Sequence[Array],
    axes: Sequence[int | None],
    *,
    program: Batchable,
    structure: PyTreeDef,
) -> tuple[Array, int]:
    """Run several batches as one longer batch."""
    blocks, constants = _split_operands(operands, structure)
    blocks_and_axes = list(zip(blocks, axes, strict=False))
    batches = next(block.shape[axis] for block, axis in blocks_and_axes if axis is not None)
    stacked = (
        jnp.tile(block, batches) if axis is None else jnp.moveaxis(block, axis, 1)
        for block, axis in blocks_and_axes
    )
    longer_blocks = (block.reshape(len(block), -1) for block in stacked)
    outputs = _batch_p.bind(*longer_blocks, *constants, program=program, structure=structure)
    return outputs.reshape(program.outputs, batches, -1), 1


mlir.register_lowering(_batch_p, partial(_lower, "cpu"), "cpu")
mlir.register_lowering(_batch_p, partial(_lower, "gpu"), "cuda")
mlir.register_lowering(_batch_p, partial(_lower, None))
ad.primitive_jvps[_batch_p] = _jvp_rule
ad.primitive_transposes[_batch_p] = _transpose_rule
batching.primitive_batchers[_batch_p] = _vmap_rule
