"""A batch of designs as a JAX primitive, so that users' JAX code can take the tuned path.

That path depends on the platform, which is known only when the user's code is compiled. So the
primitive has a lowering for each platform, and rules for forward mode, reverse mode and `vmap`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jax.tree_util import PyTreeDef

from ..kernels.loop.jaxprs import ArrayType
from ..kernels.loop.timeloop import Layout
from ..kernels.loop.types import PyTree
from . import batch, paths, plans
from .program import Batchable, Inputs, Program
from .site_groups import SiteProgram

Operand = TypeVar("Operand")

NO_SECOND_DERIVATIVES = "a batched study has first derivatives only; use study.curvature"


def evaluate_batch(
    program: Program | SiteProgram, shared: np.ndarray, inputs: Inputs, *blocks: Array
) -> Array:
    """Compute [outputs, designs] from the rows of the variables, and of any site's series."""
    constants, structure = jax.tree.flatten((shared, inputs))
    return _batch_p.bind(*blocks, *constants, program=program, structure=structure)


@dataclass(frozen=True)
class _Jvp:
    """A program's forward-mode derivative, which gives the tangent of each metric.

    The input's rows are the variables, followed by the tangent of each variable.
    """

    program: Program | SiteProgram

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

    program: Program | SiteProgram
    outputs: int  # the number of variables

    backward: ClassVar = True

    def __call__(self, shared: Array, rows: Array, inputs: Inputs, layout: Layout) -> Array:
        varied, weights = jnp.split(rows, [self.outputs])
        _, pullback = jax.vjp(
            lambda x: self.program(shared, x, inputs, layout.for_gradients()), varied
        )
        return pullback(weights)[0]


# The primitive computes [outputs, designs] with its parameter `program`. Its first operands are
# blocks of rows with a column for each design: the variables, a site's series if there are any, and
# for a derivative the tangents or weights. The other operands are constants: the leaves of (shared
# numbers, inputs), whose pytree structure is the parameter `structure`.
_batch_p = Primitive("jaxgrid_batch")


def _split_operands(
    operands: Sequence[Operand], structure: PyTreeDef
) -> tuple[Sequence[Operand], Sequence[Operand]]:
    """Return the primitive's blocks of rows, and its constants."""
    block_count = len(operands) - structure.num_leaves
    return operands[:block_count], operands[block_count:]


def _without_smoothing(program: Batchable) -> Batchable:
    """Smoothing changes only derivatives, so a program of values alone is faster without it."""
    if isinstance(program, SiteProgram):
        return replace(program, program=replace(program.program, smooth=False))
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
    arrays = list(map(np.asarray, blocks))
    rows = batch.LazyRows(
        (sum(map(len, arrays)), arrays[0].shape[1]),
        arrays[0].dtype,
        lambda chunk: np.vstack([array[:, chunk] for array in arrays]),
    )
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
    if not isinstance(program, Program | SiteProgram):
        raise NotImplementedError(NO_SECOND_DERIVATIVES)
    outputs = _batch_p.bind(*primals, program=program, structure=structure)
    if isinstance(program, SiteProgram) and not isinstance(tangents[1], ad.Zero):
        program = replace(program, series_gradient=True)
    blocks, constants = _split_operands(primals, structure)
    rows = jnp.concatenate(blocks)
    tangent = jnp.concatenate([ad.instantiate_zeros(block) for block in tangents[: len(blocks)]])
    forward = _Jvp(program)
    return outputs, _batch_p.bind(rows, tangent, *constants, program=forward, structure=structure)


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
        reverse = _Vjp(program.program, len(varied))
        gradient = _batch_p.bind(varied, weights, *constants, program=reverse, structure=structure)
    return None, gradient, *(None for _ in constants)


@jax.jit(static_argnums=(1, 2), inline=True)  # so that outside `jit` a block is copied only once
def _joined(block: Array, axis: int | None, batches: int) -> Array:
    """Put a block's batches side by side. Without an `axis` of batches, all have the same block."""
    if axis is None:
        return jnp.tile(block, batches)
    by_row = jnp.moveaxis(block, axis, 1)
    return by_row.reshape(len(by_row), batches * by_row.shape[2])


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
    longer_blocks = (_joined(block, axis, batches) for block, axis in blocks_and_axes)
    outputs = _batch_p.bind(*longer_blocks, *constants, program=program, structure=structure)
    return outputs.reshape(program.outputs, batches, -1), 1


mlir.register_lowering(_batch_p, partial(_lower, "cpu"), "cpu")
mlir.register_lowering(_batch_p, partial(_lower, "gpu"), "cuda")
mlir.register_lowering(_batch_p, partial(_lower, None))
ad.primitive_jvps[_batch_p] = _jvp_rule
ad.primitive_transposes[_batch_p] = _transpose_rule
batching.primitive_batchers[_batch_p] = _vmap_rule
