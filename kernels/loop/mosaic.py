"""Launch a function of elements as one GPU kernel, with one thread for each design.

Pallas compiles the function through Mosaic GPU, or interprets it on a CPU for tests. Mosaic
programs a block of `THREADS` threads at a time. So inside a kernel a batched element (see
`elements.py`) is a vector of that length, and a shared element is a scalar.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from .elements import BatchAxis, Elements, InexpressibleError
from .gpu_arithmetic import MIN_MAX_BY_COMPARISON, REWRITES
from .jaxprs import evaluate_equation
from .types import PyTree
from .unrolling import InnerLoopRunner, Unroller

if TYPE_CHECKING:  # slow to import
    from jax.extend.core import JaxprEqn

THREADS = 128  # in one of Mosaic's blocks


class Input(NamedTuple):
    """Elements that a kernel reads."""

    elements: Elements
    leading_axes: int = 0  # 1 for a time series

    @property
    def leading_shape(self) -> tuple[int, ...]:
        return self.elements[0].shape[: self.leading_axes] if self.elements else ()


class Output(NamedTuple):
    """Memory that a kernel writes: some batched elements for each index of the leading axes."""

    elements: int
    leading_shape: tuple[int, ...] = ()


class _Ref(Protocol):
    """Pallas's reference to an array in the device's memory."""

    def __getitem__(self, index: tuple[object, ...], /) -> Array: ...

    def __setitem__(self, index: tuple[object, ...], value: Array, /) -> None: ...


class _ElementType(NamedTuple):
    batched: bool
    dtype: np.dtype


class Buffer(NamedTuple):
    """One `Input` or `Output` in the device's memory, as a block of threads sees it."""

    shared: _Ref | None  # [*leading, elements]
    batched: _Ref | None  # [*leading, elements, designs]
    types: list[_ElementType]
    designs: tuple[object, ...]  # the slice of the batch axis for this block, if there is that axis
    # Several inputs may lie in the same two arrays. These are the positions where this one starts.
    first_shared: int = 0
    first_batched: int = 0

    def read(self, *index: Array) -> Elements:
        """Load all elements at an index of the leading axes."""
        elements, next_shared, next_batched = [], self.first_shared, self.first_batched
        for batched, dtype in self.types:
            if batched:
                assert self.batched is not None
                element = self.batched[(*index, next_batched, *self.designs)]
                next_batched += 1
            else:
                assert self.shared is not None
                element = self.shared[(*index, next_shared)]
                next_shared += 1
            elements.append(element != 0 if dtype == np.bool_ else element)  # stored as a float
        return elements

    def write(self, elements: Elements, *index: Array) -> None:
        """Store all elements of an output, at an index of the leading axes."""
        for position, element in enumerate(elements):
            assert self.batched is not None
            self.batched[(*index, position, *self.designs)] = element


class Launcher(NamedTuple):
    """Builds and launches kernels for one size of batch: 1, or a multiple of `THREADS`."""

    batch: BatchAxis
    dtype: np.dtype
    interpreted: bool  # run by Pallas's interpreter, which needs no GPU
    min_max_by_comparison: bool  # for a card that is older than the A100

    def per_thread(self, element: ArrayLike) -> Array:
        """Give each thread a copy of an element. A loop's carry must keep one shape and layout."""
        shape = (THREADS,) if self.batch.size > 1 else ()
        return self.in_carry_layout(jnp.broadcast_to(element, shape))

    def in_carry_layout(self, element: Array) -> Array:
        """Give a batched element the register layout that loops carry. A scalar needs none."""
        if self.interpreted or not element.ndim:
            return element
        from jax.experimental.pallas import mosaic_gpu

        layout = mosaic_gpu.Layout.WG_STRIDED(element.shape, vec_size=1)
        return mosaic_gpu.layout_cast(element, layout)

    def any_in_block(self, flags: Array) -> Array:
        """Return whether any thread of the block has its flag set."""
        counts = flags.astype(self.dtype)
        return (counts.sum() if self.batch.size > 1 else counts) > 0

    def apply(self, equation: JaxprEqn, operands: Elements) -> Array:
        """Compute one elementwise equation, in a form that Mosaic can compile for the card."""
        rewrites = REWRITES | MIN_MAX_BY_COMPARISON if self.min_max_by_comparison else REWRITES
        if rewrite := rewrites.get(equation.primitive.name):
            return rewrite(*operands, **equation.params)
        if equation.params.get("new_dtype") == np.bool_:  # Mosaic would keep only the lowest bit
            return operands[0] if operands[0].dtype == np.bool_ else operands[0] != 0
        if equation.params.get("accuracy") is not None:  # Mosaic has only its default
            return evaluate_equation(equation, operands, accuracy=None)[0]
        return evaluate_equation(equation, operands)[0]

    def launch(
        self,
        body: Callable[..., None],
        inputs: Sequence[Input],
        outputs: Sequence[Output],
        needs_barriers: bool,
    ) -> list[Elements]:
        """Run `body` as one kernel, and return the elements of each output.

        Args:
            body: takes a `Buffer` for each input and then for each output. Its name becomes the
                kernel's.
            inputs: what the kernel reads.
            outputs: what the kernel writes.
            needs_barriers: whether `body` reads memory that it has written.
        """
        from jax.experimental import pallas as pl

        batch = self.batch
        if batch.size > 1 and batch.size % THREADS:
            raise InexpressibleError(f"{batch.size} designs, which is no multiple of {THREADS}")
        stacks = self._stack_inputs(inputs)
        output_types = [
            jax.ShapeDtypeStruct((*leading, count, *batch.shape), self.dtype) if count else None
            for count, leading in outputs
        ]
        structure = jax.tree.structure((stacks, output_types))

        def kernel(block: Array, refs: Sequence[_Ref]) -> None:
            designs = (pl.ds(block * THREADS, THREADS),) * len(batch.shape)
            input_refs, output_refs = jax.tree.unflatten(structure, refs)
            output_buffers = (
                Buffer(None, ref, [_ElementType(True, self.dtype)] * output.elements, designs)
                for ref, output in zip(output_refs, outputs, strict=True)
            )
            body(*_input_buffers(inputs, input_refs, designs), *output_buffers)

        call = self._wrap(kernel, body.__name__, jax.tree.leaves(output_types), needs_barriers)
        results = call(*jax.tree.leaves(stacks))
        arrays = jax.tree.unflatten(jax.tree.structure(output_types), results)
        return [
            [lax.index_in_dim(array, index, len(leading), keepdims=False) for index in range(count)]
            for array, (count, leading) in zip(arrays, outputs, strict=True)
        ]

    def _stack_inputs(self, inputs: Sequence[Input]) -> dict[tuple[int, ...], list[Array | None]]:
        """Stack the inputs' shared elements, and their batched ones, by leading shape.

        Making a stack takes a launch, so all inputs with the same leading shape go into one.
        """
        by_shape: dict[tuple[int, ...], Elements] = {}
        for one in inputs:
            by_shape.setdefault(one.leading_shape, []).extend(one.elements)

        def stack(elements: Elements, axis: int, batched: bool) -> Array | None:
            chosen = [jnp.asarray(x, self.dtype) for x in elements if (x.ndim > axis) == batched]
            return jnp.stack(chosen, axis) if chosen else None

        return {
            leading: [stack(elements, len(leading), batched) for batched in (False, True)]
            for leading, elements in by_shape.items()
        }

    def _wrap(
        self,
        kernel: Callable[[Array, Sequence[_Ref]], None],
        name: str,
        output_types: list[jax.ShapeDtypeStruct],
        needs_barriers: bool,
    ) -> Callable[..., list[Array]]:
        """Turn `kernel(block's index, references)` into a function of arrays."""
        from jax.experimental import pallas as pl

        grid = (-(-self.batch.size // THREADS),)
        if self.interpreted:
            return pl.pallas_call(
                lambda *refs: kernel(pl.program_id(0), refs),
                output_types,
                grid=grid,
                interpret=True,
            )
        from jax.experimental.pallas import mosaic_gpu

        return mosaic_gpu.kernel(
            lambda *refs: kernel(lax.axis_index("block"), refs),
            out_type=output_types,
            grid=grid,
            grid_names=("block",),
            kernel_name=name,
            compiler_params=mosaic_gpu.CompilerParams(
                # The other semantics infer layouts, which takes minutes for a long step.
                lowering_semantics=mosaic_gpu.LoweringSemantics.Lane,
                unsafe_no_auto_barriers=not needs_barriers,
            ),
        )


def _input_buffers(
    inputs: Sequence[Input], refs: dict[tuple[int, ...], list[_Ref]], designs: tuple[object, ...]
) -> list[Buffer]:
    """Find each input in the stacks that `Launcher._stack_inputs` made."""
    buffers, starts = [], dict.fromkeys(refs, (0, 0))
    for one in inputs:
        types = [_ElementType(x.ndim > one.leading_axes, x.dtype) for x in one.elements]
        shared_ref, batched_ref = refs[one.leading_shape]
        first_shared, first_batched = starts[one.leading_shape]
        buffers.append(Buffer(shared_ref, batched_ref, types, designs, first_shared, first_batched))
        batched = sum(element_type.batched for element_type in types)
        starts[one.leading_shape] = first_shared + len(types) - batched, first_batched + batched
    return buffers


class KernelFunction:
    """A function of elements, traced outside a kernel so that it can be called inside one.

    A kernel can't close over arrays. So the values that the function closes over are exposed as
    `constants`. The caller passes them into the kernel as an input, and from there to each call.
    """

    def __init__(
        self, function: Callable[..., PyTree], launcher: Launcher, *arguments: PyTree
    ) -> None:
        traced, self.result_types = jax.make_jaxpr(function, return_shape=True)(*arguments)
        self._jaxpr, self._launcher = traced.jaxpr, launcher
        self.constants: Elements = list(traced.consts)
        self.operation_count = len(traced.jaxpr.eqns)

    def __call__(
        self, constants: Elements, *arguments: PyTree, run_inner_loop: InnerLoopRunner | None = None
    ) -> PyTree:
        launcher = self._launcher
        inputs = [[element] for element in (*constants, *jax.tree.leaves(arguments))]
        results = Unroller(launcher.batch, launcher.apply, run_inner_loop).run(self._jaxpr, inputs)
        elements = [launcher.per_thread(element) for (element,) in results]
        return jax.tree.unflatten(jax.tree.structure(self.result_types), elements)
