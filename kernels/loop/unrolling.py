"""Rewrite a time step as straight-line code that one GPU thread can run for one design.

A thread keeps single numbers in its registers, not arrays. So every array is split into elements,
each of which is one number for a thread: either a vector along the batch axis, or a scalar that all
designs share. For example, an array of shape [3 gensets, designs] becomes three elements. Small
axes are unrolled in this way, and so are inner loops of a known length, such as the stages of an
ODE solver. A step that needs more, such as a sum over the designs, raises `InexpressibleError`.

`_ELEMENTWISE`, `_REDUCTIONS` and `_MOVED_OPERANDS` list the operations that a step may use.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from functools import cache, reduce
from itertools import pairwise, product
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from .adjoint import LoopResult, Step
from .jaxprs import ArrayType, Atom, evaluate_equation, is_variable, live_equations, type_of
from .lazy import count_steps
from .types import PyTree

if TYPE_CHECKING:  # slow to import
    from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Primitive

# An element whose value is known while tracing is held as a NumPy scalar.
Elements: TypeAlias = list[Array]
# Runs a time loop inside a step, from the loop's number and its inputs.
InnerLoopRunner: TypeAlias = Callable[[int, Elements], Elements]
# An array inside the `Unroller`: for each of its elements, the index in the list of all elements.
_Indices: TypeAlias = np.ndarray

_ELEMENTWISE = {
    *("add", "add_any", "sub", "mul", "div", "neg", "abs", "sign", "max", "min", "clamp"),
    *("floor", "ceil", "round", "square", "integer_pow", "sqrt", "exp", "log", "erf"),
    *("eq", "ne", "lt", "le", "gt", "ge", "and", "or", "not", "select_n"),
    *("convert_element_type", "stop_gradient"),
}
# Each reduction's binary operation, and its result for an empty axis.
_REDUCTIONS: dict[str, tuple[Callable[[Array, Array], Array], float]] = {
    "reduce_sum": (jnp.add, 0),
    "reduce_min": (jnp.minimum, np.inf),
    "reduce_max": (jnp.maximum, -np.inf),
}
# Operations that only rearrange elements, with the operands that they rearrange. Their other
# operands are indices, which must be known while tracing. The last two are Equinox's, and occur in
# diffrax's loop over the stages.
_MOVED_OPERANDS = {
    "concatenate": slice(None),
    "stack": slice(None),
    "dynamic_slice": slice(0, 1),
    "dynamic_update_slice": slice(0, 2),
    "maybe_set": slice(1, 3),
    "select_if_vmap": slice(1, 3),
}
_MAX_SCAN_LENGTH = 64  # unrolled, a longer inner scan would take minutes to compile


class InexpressibleError(Exception):
    """A step needs more than the arithmetic that one thread can do for one design."""


@cache
def inner_loop_primitive() -> Primitive:
    """Return the operation that stands for a time loop inside a step; see `nesting.py`."""
    from jax.extend.core import Primitive

    primitive = Primitive("inner_time_loop")
    primitive.multiple_results = True
    primitive.def_abstract_eval(lambda *_, loop, shapes: shapes)
    return primitive


class BatchAxis(NamedTuple):
    """The batch axis, which is recognised as an array's last axis by its length."""

    size: int  # 1 for a single design, whose arrays have no batch axis

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a batched element."""
        return (self.size,) if self.size > 1 else ()

    def is_in(self, shape: tuple[int, ...]) -> bool:
        return self.size > 1 and shape[-1:] == (self.size,)

    def collapse(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """Return the shape that an array has for one thread, with a batch axis of length 1."""
        if self.size > 1 and self.size in shape[:-1]:
            raise InexpressibleError(f"an array of shape {shape}, whose designs aren't last")
        return (*shape[:-1], 1) if self.is_in(shape) else shape

    def count_elements(self, shape: tuple[int, ...]) -> int:
        return math.prod(self.collapse(shape))

    def split(self, array: Array | np.ndarray, leading_axes: int = 0) -> Elements:
        """Split an array into its elements, each of which keeps the leading axes, such as time."""
        shape = np.shape(array)[leading_axes:]
        unrolled_shape = shape[:-1] if self.is_in(shape) else shape
        if not unrolled_shape:
            elements = [array[()] if isinstance(array, np.ndarray) else array]
        else:
            leading = (slice(None),) * leading_axes
            elements = [array[leading + index] for index in np.ndindex(unrolled_shape)]
        return cast(Elements, elements)

    def join(
        self, elements: Elements, like: ArrayType, leading_shape: tuple[int, ...] = ()
    ) -> Array:
        """Undo `split`. If the array is shared but its elements are batched, use design 0."""
        shape = leading_shape + like.shape
        if not elements:
            return jnp.zeros(shape, like.dtype)
        ndim = len(leading_shape) + (1 if self.is_in(like.shape) else 0)
        elements = [element[..., 0] if element.ndim > ndim else element for element in elements]
        return jnp.stack(elements, len(leading_shape)).reshape(shape)


def _is_known(element: object) -> bool:
    return isinstance(element, np.generic)


def _is_known_zero(element: Array) -> bool:
    return _is_known(element) and bool(element == 0)


class Unroller:
    """An interpreter that evaluates a jaxpr one element at a time.

    All elements are kept in one list, and an array is a NumPy array of indices into that list. So
    slicing, reshaping and broadcasting only rearrange indices, and leave no code in the kernel.

    Args:
        batch: the batch axis.
        apply_in_kernel: computes one elementwise equation inside a kernel. If it is given, custom
            derivatives are dropped. If not, they are kept for the backward pass to use.
        run_inner_loop: runs the time loops in the step. Without it, their placeholders stay.
    """

    def __init__(
        self,
        batch: BatchAxis,
        apply_in_kernel: Callable[[JaxprEqn, Elements], Array] | None = None,
        run_inner_loop: InnerLoopRunner | None = None,
    ) -> None:
        self._batch = batch
        self._apply_in_kernel, self._run_inner_loop = apply_in_kernel, run_inner_loop
        self._elements: Elements = []
        # Each result with its operands, which must stay alive because their `id` is in the key.
        self._computed: dict[Hashable, tuple[Array, tuple[Array, ...]]] = {}

    def run(self, jaxpr: Jaxpr, arguments: Sequence[Elements]) -> list[Elements]:
        """Return the elements of each result, from those of each constant and then each input."""
        variables = [*jaxpr.constvars, *jaxpr.invars]
        inputs = [
            self._store(elements, type_of(variable).shape)
            for elements, variable in zip(arguments, variables, strict=True)
        ]
        return [self._load(indices) for indices in self._evaluate(jaxpr, inputs)]

    def _store(self, elements: Elements, shape: tuple[int, ...]) -> _Indices:
        start = len(self._elements)
        self._elements += elements
        indices = np.arange(start, len(self._elements), dtype=np.int32)
        return indices.reshape(self._batch.collapse(shape))

    def _load(self, indices: _Indices) -> Elements:
        return [self._elements[index] for index in np.ravel(indices)]

    def _store_constant(self, value: ArrayLike, atom: Atom) -> _Indices:
        like = type_of(atom)
        array = value if isinstance(value, jax.core.Tracer) else np.asarray(value, like.dtype)
        return self._store(self._batch.split(array), like.shape)

    def _known_value(self, indices: _Indices) -> np.ndarray | None:
        """Return an array's value if all of it is known while tracing, and else None."""
        elements = self._load(indices)
        if not elements or not all(map(_is_known, elements)):
            return None
        return np.array(elements).reshape(indices.shape)

    def _evaluate(self, jaxpr: Jaxpr, arguments: list[_Indices]) -> list[_Indices]:
        values = dict(zip([*jaxpr.constvars, *jaxpr.invars], arguments, strict=True))

        def read(atom: Atom) -> _Indices:
            return values[atom] if is_variable(atom) else self._store_constant(atom.val, atom)

        for equation in live_equations(jaxpr):
            results = self._equation(equation, list(map(read, equation.invars)))
            values.update(zip(equation.outvars, results, strict=True))
        return list(map(read, jaxpr.outvars))

    def _call(self, closed: ClosedJaxpr, operands: list[_Indices]) -> list[_Indices]:
        constants = list(map(self._store_constant, closed.consts, closed.jaxpr.constvars))
        return self._evaluate(closed.jaxpr, constants + operands)

    def _equation(self, equation: JaxprEqn, operands: list[_Indices]) -> list[_Indices]:
        """Evaluate calls and control flow here, and pass operations on arrays on."""
        name, params = equation.primitive.name, equation.params
        if name in ("copy", "reshard"):
            return operands
        if name == "jit":
            return self._call(params["jaxpr"], operands)
        if name == "while":
            return self._unroll_while(equation, operands)
        if name == "scan":
            return self._unroll_scan(equation, operands)
        if equation.primitive is inner_loop_primitive():
            if not self._run_inner_loop:
                return self._keep_equation(equation, operands)
            inputs = [self._load(operand)[0] for operand in operands]
            results = self._run_inner_loop(params["loop"], inputs)
            typed_results = zip(results, params["shapes"], strict=True)
            return [self._store([element], like.shape) for element, like in typed_results]
        if name == "custom_jvp_call":
            if self._apply_in_kernel:
                return self._call(params["call_jaxpr"], operands)
            return self._keep_equation(equation, operands)
        return self._array_operation(equation, operands)

    def _array_operation(self, equation: JaxprEqn, operands: list[_Indices]) -> list[_Indices]:
        name, params, batch = equation.primitive.name, equation.params, self._batch
        input_types = list(map(type_of, equation.invars))
        if name == "unstack" and not batch.is_in(input_types[0].shape[: params["axis"] + 1]):
            return [np.asarray(row) for row in np.moveaxis(operands[0], params["axis"], 0)]
        shape, dtype = type_of(equation.outvars[0]).shape, type_of(equation.outvars[0]).dtype
        thread_shape = batch.collapse(shape)
        if name == "broadcast_in_dim":
            sizes = dict(zip(params["broadcast_dimensions"], operands[0].shape, strict=True))
            aligned = operands[0].reshape([sizes.get(axis, 1) for axis in range(len(shape))])
            return [np.broadcast_to(aligned, thread_shape)]
        if batch.is_in(shape) != any(batch.is_in(like.shape) for like in input_types):
            raise InexpressibleError(f"{name} across designs")

        known = list(map(self._known_value, operands))
        if not batch.is_in(shape) and all(value is not None for value in known):
            with jax.ensure_compile_time_eval():
                results = evaluate_equation(equation, known)
            return list(map(self._store_constant, results, equation.outvars))
        if name == "convert_element_type" and input_types[0].dtype == dtype:
            return operands
        if name in _ELEMENTWISE:
            columns = (self._load(np.broadcast_to(operand, thread_shape)) for operand in operands)
            rows = zip(*columns, strict=True)
            return [self._store([self._elementwise(equation, list(row)) for row in rows], shape)]
        if name in _REDUCTIONS:
            return [self._store(self._reduce(equation, operands[0]), shape)]
        if name == "dot_general":
            contracted_axes, (left_batch_axes, _) = params["dimension_numbers"]
            if not left_batch_axes:
                return [self._store(self._dot(operands[0], operands[1], contracted_axes), shape)]
        return [self._rearrange(equation, operands, known).reshape(thread_shape)]

    def _elementwise(self, equation: JaxprEqn, operands: Elements) -> Array:
        name = equation.primitive.name
        if name in ("add", "sub") and _is_known_zero(operands[1]):
            return operands[0]
        if name == "add" and _is_known_zero(operands[0]):
            return operands[1]
        if name == "select_n" and _is_known(operands[0]):
            return operands[1 + int(operands[0])]

        def apply(*elements: Array) -> Array:
            if self._apply_in_kernel:
                return self._apply_in_kernel(equation, list(elements))
            return evaluate_equation(equation, elements)[0]

        return self._compute_once((name, str(equation.params)), apply, *operands)

    def _compute_once(
        self, name: Hashable, operation: Callable[..., Array], *operands: Array
    ) -> Array:
        """Apply `operation`, or reuse its earlier result for the same operands.

        An ODE solver's first stage often repeats what the step has computed already.
        """
        key = name, *(repr(x) if _is_known(x) else id(x) for x in operands)
        if key not in self._computed:
            shape = max(map(np.shape, operands))
            result = operation(*(jnp.broadcast_to(operand, shape) for operand in operands))
            self._computed[key] = result, operands
        return self._computed[key][0]

    def _fold(self, operation: Callable[[Array, Array], Array], elements: Elements) -> Array:
        return reduce(lambda x, y: self._compute_once(operation, operation, x, y), elements)

    def _reduce(self, equation: JaxprEqn, operand: _Indices) -> Elements:
        operation, if_empty = _REDUCTIONS[equation.primitive.name]
        axes, like = equation.params["axes"], type_of(equation.outvars[0])
        reduced_last = np.moveaxis(operand, axes, range(-len(axes), 0))
        rows = reduced_last.reshape(self._batch.count_elements(like.shape), -1)
        identity = cast(Array, np.array(if_empty, like.dtype))
        return [self._fold(operation, self._load(row) or [identity]) for row in rows]

    def _dot(
        self, left: _Indices, right: _Indices, contracted_axes: Sequence[Sequence[int]]
    ) -> Elements:
        length = math.prod(left.shape[axis] for axis in contracted_axes[0])
        left_rows, right_rows = (
            np.moveaxis(operand, axes, range(-len(axes), 0)).reshape(-1, length)
            for operand, axes in zip((left, right), contracted_axes, strict=True)
        )
        elements = []
        for xs, ys in product(map(self._load, left_rows), map(self._load, right_rows)):
            # Most of an ODE solver's coefficients (its Butcher tableau) are zero.
            terms = [x * y for x, y in zip(xs, ys, strict=True) if not _is_known_zero(x)]
            elements.append(self._fold(jnp.add, terms or xs[:1]))
        return elements

    def _rearrange(
        self, equation: JaxprEqn, operands: list[_Indices], known: list[np.ndarray | None]
    ) -> _Indices:
        """Apply an operation that only moves elements to their indices instead."""
        name, params = equation.primitive.name, equation.params
        if name == "squeeze" or (name == "reshape" and params["dimensions"] is None):
            return operands[0]
        if name == "slice":
            strides = params["strides"] or [1] * operands[0].ndim
            slices = map(slice, params["start_indices"], params["limit_indices"], strides)
            return operands[0][tuple(slices)]
        if name not in _MOVED_OPERANDS:
            raise InexpressibleError(name)
        inputs = list(known)
        inputs[_MOVED_OPERANDS[name]] = operands[_MOVED_OPERANDS[name]]
        if any(value is None for value in inputs):
            raise InexpressibleError(f"{name} at an index that is decided at run time")
        changed = {}
        if "slice_sizes" in params:
            changed["slice_sizes"] = self._batch.collapse(params["slice_sizes"])
        with jax.ensure_compile_time_eval():
            results = evaluate_equation(equation, list(map(jnp.asarray, inputs)), **changed)
            return np.asarray(results[0])

    def _keep_equation(self, equation: JaxprEqn, operands: list[_Indices]) -> list[_Indices]:
        """Evaluate a custom derivative or an inner time loop as it is, without looking inside."""
        shapes = [type_of(atom).shape for atom in (*equation.invars, *equation.outvars)]
        if not set(shapes) <= {(), (self._batch.size,)}:
            raise InexpressibleError("a custom derivative of arrays with several rows")
        inputs = [
            jnp.broadcast_to(self._load(operand)[0], shape)
            for operand, shape in zip(operands, shapes, strict=False)
        ]
        results = evaluate_equation(equation, inputs)
        return [self._store(self._batch.split(result), result.shape) for result in results]

    def _unroll_while(self, equation: JaxprEqn, operands: list[_Indices]) -> list[_Indices]:
        params = equation.params
        body_start = params["cond_nconsts"]
        carry_start = body_start + params["body_nconsts"]
        carry = operands[carry_start:]
        while True:
            condition = self._call(params["cond_jaxpr"], operands[:body_start] + carry)[0]
            continues = self._known_value(condition)
            if continues is None:
                raise InexpressibleError("a loop whose length is decided at run time")
            if not continues:
                return carry
            carry = self._call(params["body_jaxpr"], operands[body_start:carry_start] + carry)

    def _unroll_scan(self, equation: JaxprEqn, operands: list[_Indices]) -> list[_Indices]:
        length, body = equation.params["length"], equation.params["jaxpr"]
        if not 0 < length <= _MAX_SCAN_LENGTH or equation.params["reverse"]:
            raise InexpressibleError(f"an inner scan of {length} iterations")
        # The operands are constants, carry and scanned arrays, and the results are carry and
        # stacked outputs. The scanned and the stacked arrays have one axis more than in the body.
        inputs = zip(operands, body.jaxpr.invars, strict=True)
        scanned_start = sum(outer.ndim == inner.aval.ndim for outer, inner in inputs)
        outputs = zip(equation.outvars, body.jaxpr.outvars, strict=True)
        carry_count = sum(len(type_of(outer).shape) == inner.aval.ndim for outer, inner in outputs)
        carry_start = scanned_start - carry_count
        constants, carry = operands[:carry_start], operands[carry_start:scanned_start]
        history = []
        for iteration in range(length):
            row = [np.asarray(scanned[iteration]) for scanned in operands[scanned_start:]]
            results = self._call(body, constants + carry + row)
            carry = results[:carry_count]
            history.append(results[carry_count:])
        return carry + [np.stack(column) for column in zip(*history, strict=True)]


# (state, row) -> (next state, (terms to sum, values to record))
UnrolledStep: TypeAlias = Callable[[Elements, Elements], tuple[Elements, tuple[Elements, Elements]]]


class UnrolledLoop(NamedTuple):
    """A time loop whose state, rows and outputs are flat lists of elements."""

    step: UnrolledStep
    state: Elements
    series: Elements  # each with time on a first axis
    restore: Callable[[LoopResult], LoopResult]  # gives the loop's result the original structure


def unroll_loop(step: Step, state: PyTree, series: PyTree, batch: BatchAxis) -> UnrolledLoop:
    """Rewrite a time loop in terms of elements. Every element of its results is batched."""
    row = jax.tree.map(lambda column: jax.ShapeDtypeStruct(column.shape[1:], column.dtype), series)
    traced, result_types = jax.make_jaxpr(step, return_shape=True)(state, row)
    if not all(jnp.issubdtype(leaf.dtype, jnp.floating) for leaf in jax.tree.leaves(result_types)):
        raise InexpressibleError("a state or an output that isn't a float")
    constants = [
        batch.split(value if isinstance(value, jax.core.Tracer) else np.asarray(value))
        for value in traced.consts
    ]
    state_types = jax.tree.leaves(result_types[0])
    term_types, recorded_types = map(jax.tree.leaves, result_types[1])

    def group_by_array(elements: Elements, arrays: list[ArrayType]) -> list[Elements]:
        ends = np.cumsum([0, *(batch.count_elements(array.shape) for array in arrays)])
        return [elements[start:stop] for start, stop in pairwise(ends)]

    def batched(elements: Elements) -> Elements:
        return [jnp.broadcast_to(element, batch.shape) for element in elements]

    def unrolled_step(
        state: Elements, row_elements: Elements
    ) -> tuple[Elements, tuple[Elements, Elements]]:
        inputs = group_by_array(state + row_elements, state_types + jax.tree.leaves(row))
        results = iter(Unroller(batch).run(traced.jaxpr, constants + inputs))
        state, terms, recorded = (
            [element for _ in arrays for element in batched(next(results))]
            for arrays in (state_types, term_types, recorded_types)
        )
        return state, (terms, recorded)

    def join(elements: Elements, arrays: list[ArrayType], *leading_shape: int) -> list[Array]:
        groups = zip(group_by_array(elements, arrays), arrays, strict=True)
        return [batch.join(group, like, leading_shape) for group, like in groups]

    def restore(result: LoopResult) -> LoopResult:
        last_state, (sums, recorded) = result
        leaves = join(last_state, state_types) + join(sums, term_types)
        leaves += join(recorded, recorded_types, count_steps(series))
        return jax.tree.unflatten(jax.tree.structure(result_types), leaves)

    first_state = [x for leaf in jax.tree.leaves(state) for x in batched(batch.split(leaf))]
    columns = [x for leaf in jax.tree.leaves(series) for x in batch.split(leaf, leading_axes=1)]
    return UnrolledLoop(unrolled_step, first_state, columns, restore)
