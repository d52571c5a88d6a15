"""Rewrite a function of arrays as straight-line code on single numbers.

A GPU thread keeps single numbers in its registers, not arrays. So every array is split into
elements (`elements.py`). Small axes are unrolled in this way, and so are branches and inner loops
of a known length, such as the stages of an ODE solver. A step that needs more, such as a sum over
the designs, raises `InexpressibleError`. The GPU kernel unrolls a whole step, and `recording.py`
unrolls a user's function for every device.

`_ELEMENTWISE` here, and the tables in `array_operations.py`, list the operations that are known.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import TYPE_CHECKING, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.ad_checkpoint import checkpoint_name

from . import array_operations
from .elements import (
    BatchAxis,
    Elements,
    ElementStore,
    Indices,
    InexpressibleError,
    is_known,
    is_known_zero,
)
from .jaxprs import (
    CUSTOM_DERIVATIVES,
    Atom,
    evaluate_equation,
    is_variable,
    live_equations,
    type_of,
)

if TYPE_CHECKING:  # slow to import
    from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Primitive

# Runs a time loop inside a step, from the loop's number and its inputs.
InnerLoopRunner: TypeAlias = Callable[[int, Elements], Elements]

_ELEMENTWISE = {
    *("add", "add_any", "sub", "mul", "div", "rem", "neg", "abs", "sign", "max", "min", "clamp"),
    *("floor", "ceil", "round", "square", "one_minus_square", "integer_pow", "pow", "sqrt"),
    *("rsqrt", "exp", "exp2", "expm1", "log", "log2", "log1p", "logistic", "erf", "erfc"),
    *("sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh"),
    *("eq", "ne", "lt", "le", "gt", "ge", "lt_to", "le_to", "is_finite"),
    *("and", "or", "xor", "not", "select_n", "convert_element_type", "stop_gradient"),
    # From JAX 0.12 on, the derivatives of some of the above use these.
    *("polynomial", "fmuladd", "bitcast_convert_type", "shift_left", "shift_right_logical"),
}
_MAX_SCAN_LENGTH = 64  # unrolled, a longer inner scan would take minutes to compile
_OBSTACLE = "inexpressible: "


@cache
def inner_loop_primitive() -> Primitive:
    """Return the operation that stands for a time loop inside a step; see `nesting.py`."""
    from jax.extend.core import Primitive

    primitive = Primitive("inner_time_loop")
    primitive.multiple_results = True
    primitive.def_abstract_eval(lambda *_, loop, shapes: shapes)
    return primitive


def inexpressible(value: Array, obstacle: str) -> Array:
    """Return `value` unchanged, but make a step that uses it raise `InexpressibleError`."""
    return checkpoint_name(value, _OBSTACLE + obstacle)


class Unroller:
    """An interpreter that evaluates a jaxpr one element at a time.

    Args:
        batch: the batch axis.
        apply: computes one elementwise equation. If it is given, custom derivatives are dropped,
            so the result must not be differentiated. If not, they are kept for a backward pass.
        run_inner_loop: runs the time loops in the step. Without it, their placeholders stay.
        max_operations: the most operations that the straight-line code may have.
    """

    def __init__(
        self,
        batch: BatchAxis,
        apply: Callable[[JaxprEqn, Elements], Array] | None = None,
        run_inner_loop: InnerLoopRunner | None = None,
        max_operations: float = math.inf,
    ) -> None:
        self._batch, self._store = batch, ElementStore(batch, max_operations)
        self._apply, self._run_inner_loop = apply, run_inner_loop

    def run(self, jaxpr: Jaxpr, arguments: Sequence[Elements]) -> list[Elements]:
        """Return the elements of each result, from those of each constant and then each input."""
        inputs = self._add(arguments, [*jaxpr.constvars, *jaxpr.invars])
        return list(map(self._store.load, self._evaluate(jaxpr, inputs)))

    def run_closed(self, closed: ClosedJaxpr, arguments: Sequence[Elements]) -> list[Elements]:
        """Return the elements of each result, for a jaxpr that has its constants with it."""
        inputs = self._add(arguments, closed.jaxpr.invars)
        return list(map(self._store.load, self._call(closed, inputs)))

    def _add(self, arrays: Sequence[Elements], atoms: Sequence[Atom]) -> list[Indices]:
        pairs = zip(arrays, atoms, strict=True)
        return [self._store.add(elements, type_of(atom).shape) for elements, atom in pairs]

    def _evaluate(self, jaxpr: Jaxpr, arguments: list[Indices]) -> list[Indices]:
        values = dict(zip([*jaxpr.constvars, *jaxpr.invars], arguments, strict=True))

        def read(atom: Atom) -> Indices:
            if is_variable(atom):
                return values[atom]
            return self._store.add_constant(atom.val, type_of(atom))

        for equation in live_equations(jaxpr):
            results = self._equation(equation, list(map(read, equation.invars)))
            values.update(zip(equation.outvars, results, strict=True))
        return list(map(read, jaxpr.outvars))

    def _call(self, closed: ClosedJaxpr, operands: list[Indices]) -> list[Indices]:
        types = map(type_of, closed.jaxpr.constvars)
        constants = list(map(self._store.add_constant, closed.consts, types))
        return self._evaluate(closed.jaxpr, constants + operands)

    def _equation(self, equation: JaxprEqn, operands: list[Indices]) -> list[Indices]:
        """Evaluate calls and control flow here, and pass operations on arrays on."""
        name, params = equation.primitive.name, equation.params
        if name == "name" and params["name"].startswith(_OBSTACLE):
            raise InexpressibleError(params["name"].removeprefix(_OBSTACLE))
        if name in ("copy", "device_put", "name", "reshard"):
            return operands
        if name == "jit":
            return self._call(params["jaxpr"], operands)
        if name == "remat2":  # `jax.checkpoint`
            return self._evaluate(params["jaxpr"], operands)
        if name == "cond":
            return self._unroll_branches(equation, operands)
        if name == "while":
            return self._unroll_while(equation, operands)
        if name == "scan":
            return self._unroll_scan(equation, operands)
        if equation.primitive is inner_loop_primitive():
            if not self._run_inner_loop:
                return self._keep_equation(equation, operands)
            inputs = [self._store.load(operand)[0] for operand in operands]
            results = self._run_inner_loop(params["loop"], inputs)
            return self._add([[element] for element in results], equation.outvars)
        if name in CUSTOM_DERIVATIVES:
            if self._apply:
                return self._call(params["call_jaxpr"], operands)
            return self._keep_equation(equation, operands)
        return self._array_operation(equation, operands)

    def _array_operation(self, equation: JaxprEqn, operands: list[Indices]) -> list[Indices]:
        name, params = equation.primitive.name, equation.params
        batch, store = self._batch, self._store
        input_types = list(map(type_of, equation.invars))
        if name == "unstack" and not batch.is_in(input_types[0].shape[: params["axis"] + 1]):
            return [np.asarray(row) for row in np.moveaxis(operands[0], params["axis"], 0)]
        shape, dtype = type_of(equation.outvars[0]).shape, type_of(equation.outvars[0]).dtype
        thread_shape = batch.collapse(shape)
        store.check_room(shape)
        if name == "broadcast_in_dim":
            sizes = dict(zip(params["broadcast_dimensions"], operands[0].shape, strict=True))
            aligned = operands[0].reshape([sizes.get(axis, 1) for axis in range(len(shape))])
            return [np.broadcast_to(aligned, thread_shape)]
        if batch.is_in(shape) != any(batch.is_in(like.shape) for like in input_types):
            raise InexpressibleError(f"{name} across designs")

        known = list(map(store.known_value, operands))
        if not batch.is_in(shape) and all(value is not None for value in known):
            with jax.ensure_compile_time_eval():
                results = evaluate_equation(equation, known)
            return list(map(store.add_constant, results, map(type_of, equation.outvars)))
        if name == "convert_element_type" and input_types[0].dtype == dtype:
            return operands
        changes_width = name == "bitcast_convert_type" and input_types[0].shape != shape
        if name not in _ELEMENTWISE or changes_width:
            return array_operations.unroll(store, equation, operands)
        columns = (store.load(np.broadcast_to(operand, thread_shape)) for operand in operands)
        rows = zip(*columns, strict=True)
        return [store.add([self._elementwise(equation, list(row)) for row in rows], shape)]

    def _elementwise(self, equation: JaxprEqn, operands: Elements) -> Array:
        name = equation.primitive.name
        if name in ("add", "sub") and is_known_zero(operands[1]):
            return operands[0]
        if name == "add" and is_known_zero(operands[0]):
            return operands[1]
        if name == "select_n" and (is_known(operands[0]) or operands[0].dtype != np.bool_):
            return self._store.choose(operands[0], operands[1:])

        def apply(*elements: Array) -> Array:
            if self._apply:
                return self._apply(equation, list(elements))
            return evaluate_equation(equation, elements)[0]

        return self._store.compute(apply, *operands, name=(name, str(equation.params)))

    def _keep_equation(self, equation: JaxprEqn, operands: list[Indices]) -> list[Indices]:
        """Evaluate a custom derivative or an inner time loop as it is, without looking inside."""
        shapes = [type_of(atom).shape for atom in (*equation.invars, *equation.outvars)]
        if not set(shapes) <= {(), (self._batch.size,)}:
            raise InexpressibleError("a custom derivative of arrays with several rows")
        inputs = [
            jnp.broadcast_to(self._store.load(operand)[0], shape)
            for operand, shape in zip(operands, shapes, strict=False)
        ]
        results = evaluate_equation(equation, inputs)
        return self._add(list(map(self._batch.split, results)), equation.outvars)

    def _unroll_branches(self, equation: JaxprEqn, operands: list[Indices]) -> list[Indices]:
        """Evaluate every branch, and select the results of the one that is taken."""
        store, branches = self._store, equation.params["branches"]
        (index,) = store.load(operands[0])
        if is_known(index):
            return self._call(branches[int(index)], operands[1:])

        def as_input(element: Array, branch: int) -> Array:
            """A branch that is not taken may have a derivative of NaN, which must not get out."""
            if is_known(element) or not jnp.issubdtype(element.dtype, jnp.floating):
                return element
            constant = store.compute(lax.stop_gradient, element)
            return store.where(store.equals(index, branch), element, constant)

        by_branch = []
        for number, branch in enumerate(branches):
            inputs = [[as_input(x, number) for x in store.load(array)] for array in operands[1:]]
            by_branch.append(self.run_closed(branch, inputs))
        results = [
            [store.choose(index, list(cases)) for cases in zip(*arrays, strict=True)]
            for arrays in zip(*by_branch, strict=True)
        ]
        return self._add(results, equation.outvars)

    def _unroll_while(self, equation: JaxprEqn, operands: list[Indices]) -> list[Indices]:
        params = equation.params
        body_start = params["cond_nconsts"]
        carry_start = body_start + params["body_nconsts"]
        carry = operands[carry_start:]
        while True:
            condition = self._call(params["cond_jaxpr"], operands[:body_start] + carry)[0]
            continues = self._store.known_value(condition)
            if continues is None:
                raise InexpressibleError("a loop whose length is decided at run time")
            if not continues:
                return carry
            carry = self._call(params["body_jaxpr"], operands[body_start:carry_start] + carry)

    def _unroll_scan(self, equation: JaxprEqn, operands: list[Indices]) -> list[Indices]:
        length, body = equation.params["length"], equation.params["jaxpr"]
        if not 0 < length <= _MAX_SCAN_LENGTH:
            raise InexpressibleError(f"an inner scan of {length} iterations")
        # The operands are constants, carry and scanned arrays, and the results are carry and
        # stacked outputs. The scanned and the stacked arrays have one axis more than in the body.
        inputs = zip(operands, body.jaxpr.invars, strict=True)
        scanned_start = sum(outer.ndim == inner.aval.ndim for outer, inner in inputs)
        outputs = zip(equation.outvars, body.jaxpr.outvars, strict=True)
        carry_count = sum(len(type_of(outer).shape) == inner.aval.ndim for outer, inner in outputs)
        carry_start = scanned_start - carry_count
        constants, carry = operands[:carry_start], operands[carry_start:scanned_start]
        order = slice(None, None, -1 if equation.params["reverse"] else 1)
        history = []
        for iteration in range(length)[order]:
            row = [np.asarray(scanned[iteration]) for scanned in operands[scanned_start:]]
            results = self._call(body, constants + carry + row)
            carry = results[:carry_count]
            history.append(results[carry_count:])
        return carry + [np.stack(column) for column in zip(*history[order], strict=True)]
