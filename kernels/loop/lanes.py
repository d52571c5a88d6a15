"""Rewrite a step as straight-line code on cells: scalars, and vectors with a lane for each design.

That is all that a GPU thread can keep in its registers. Small axes, such as a row for each machine,
and inner loops of a known length, such as an ODE solver's stages, are unrolled. No physics.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cache, partial, reduce
from itertools import pairwise, product
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

if TYPE_CHECKING:  # slow to import
    from jax.extend.core import JaxprEqn, Primitive

Cells = list[Any]
Apply = Callable[["JaxprEqn", Cells], Any]

_ELEMENTWISE = {
    *("add", "add_any", "sub", "mul", "div", "neg", "abs", "sign", "max", "min", "clamp"),
    *("floor", "ceil", "round", "square", "integer_pow", "sqrt", "exp", "log", "erf"),
    *("eq", "ne", "lt", "le", "gt", "ge", "and", "or", "not", "select_n"),
    *("convert_element_type", "stop_gradient"),
}
_MOST_UNROLLED = 64  # rounds of an inner scan; a longer one would take minutes to compile
_FOLDS = {"reduce_sum": jnp.add, "reduce_min": jnp.minimum, "reduce_max": jnp.maximum}
# Operations that only move cells about, with the operands that they move. The others are indices,
# and must be known. The last two are Equinox's, in diffrax's loop over the stages.
_MOVES = {
    "concatenate": slice(None),
    "stack": slice(None),
    "dynamic_slice": slice(0, 1),
    "dynamic_update_slice": slice(0, 2),
    "maybe_set": slice(1, 3),
    "select_if_vmap": slice(1, 3),
}


class InexpressibleError(Exception):
    """A step needs more than arithmetic within each lane."""


@cache
def inner_loop_primitive() -> Primitive:
    """The operation that marks a time loop inside a step; see `nesting.py`."""
    from jax.extend.core import Primitive

    primitive = Primitive("inner_time_loop")
    primitive.multiple_results = True
    primitive.def_abstract_eval(lambda *_, loop, shapes: shapes)
    return primitive


def is_variable(atom: Any) -> bool:
    return not hasattr(atom, "val")  # as a literal has


def bind(equation: JaxprEqn, operands: Sequence[Any], **changes: Any) -> list[Any]:
    primitive = equation.primitive
    found = primitive.bind(*operands, **primitive.get_bind_params(equation.params | changes))
    return found if primitive.multiple_results else [found]


def live(jaxpr: Any) -> list[JaxprEqn]:
    """The equations that lead to a result."""
    needed = {atom for atom in jaxpr.outvars if is_variable(atom)}
    equations = []
    for equation in reversed(jaxpr.eqns):
        if needed.intersection(equation.outvars):
            equations.append(equation)
            needed.update(atom for atom in equation.invars if is_variable(atom))
    return equations[::-1]


def _apply(equation: JaxprEqn, cells: Cells) -> Any:
    return bind(equation, cells)[0]


def _is(cell: Any, value: float) -> bool:
    return isinstance(cell, np.generic) and cell == value


class Unroller:
    """Evaluates a jaxpr cell by cell. An array is held as the places of its cells in one list.

    `lanes` is the length of the designs' axis, which is an array's last. `apply` computes an
    elementwise operation; with it, custom derivatives are dropped. `inner_loop` runs a marked time
    loop, from its number and its cells.
    """

    def __init__(
        self, lanes: int, apply: Apply | None = None, inner_loop: Callable[..., Cells] | None = None
    ) -> None:
        self._lanes, self._apply, self._inner_loop = lanes, apply, inner_loop
        self._cells: Cells = []
        self._done: dict[Any, Any] = {}

    def wide(self, shape: tuple[int, ...]) -> bool:
        return self._lanes > 1 and shape[-1:] == (self._lanes,)

    def folded(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """The shape of an array's cells."""
        if self._lanes > 1 and self._lanes in shape[:-1]:
            raise InexpressibleError(f"an array of shape {shape}, whose designs aren't last")
        return (*shape[:-1], 1) if self.wide(shape) else shape

    def split(self, array: Any, leading: int = 0) -> Cells:
        """The cells of `array`, each with its `leading` axes."""
        shape = np.shape(array)[leading:]
        small = shape[:-1] if self.wide(shape) else shape
        if not small:
            return [array[()] if isinstance(array, np.ndarray) else array]
        return [array[(slice(None),) * leading + index] for index in np.ndindex(small)]

    def joined(self, cells: Cells, like: Any, leading: tuple[int, ...] = ()) -> Array:
        """The inverse of `split`. A narrow array is taken from the first lane of wide cells."""
        lanes = (self._lanes,) * self.wide(like.shape)
        if not cells:
            return jnp.zeros(leading + like.shape, like.dtype)
        cells = [c[..., 0] if c.ndim > len(leading + lanes) else c for c in cells]
        return jnp.stack(cells, len(leading)).reshape(leading + like.shape)

    def run(self, jaxpr: Any, arguments: Sequence[Cells]) -> list[Cells]:
        """`arguments` has the cells of each constant, then those of each input."""
        variables = [*jaxpr.constvars, *jaxpr.invars]
        given = [self._held(own, v.aval.shape) for own, v in zip(arguments, variables, strict=True)]
        return [self._at(places) for places in self._evaluate(jaxpr, given)]

    def _held(self, cells: Cells, shape: tuple[int, ...]) -> np.ndarray:
        self._cells += cells
        places = np.arange(len(self._cells) - len(cells), len(self._cells), dtype=np.int32)
        return places.reshape(self.folded(shape))

    def _at(self, places: np.ndarray) -> Cells:
        return [self._cells[place] for place in np.ravel(places)]

    def _constant(self, value: Any, aval: Any) -> np.ndarray:
        if not isinstance(value, jax.core.Tracer):
            value = np.asarray(value, aval.dtype)
        return self._held(self.split(value), aval.shape)

    def _known(self, places: np.ndarray) -> np.ndarray | None:
        cells = self._at(places)
        if not cells or not all(isinstance(cell, np.generic) for cell in cells):
            return None
        return np.array(cells).reshape(places.shape)

    def _evaluate(self, jaxpr: Any, arguments: list[np.ndarray]) -> list[np.ndarray]:
        values = dict(zip([*jaxpr.constvars, *jaxpr.invars], arguments, strict=True))

        def read(atom: Any) -> np.ndarray:
            return values[atom] if is_variable(atom) else self._constant(atom.val, atom.aval)

        for equation in live(jaxpr):
            found = self._equation(equation, list(map(read, equation.invars)))
            values.update(zip(equation.outvars, found, strict=True))
        return list(map(read, jaxpr.outvars))

    def _call(self, closed: Any, operands: list[np.ndarray]) -> list[np.ndarray]:
        pairs = zip(closed.consts, closed.jaxpr.constvars, strict=True)
        return self._evaluate(
            closed.jaxpr, [self._constant(c, v.aval) for c, v in pairs] + operands
        )

    def _equation(self, equation: Any, operands: list[np.ndarray]) -> list[np.ndarray]:
        name, params = equation.primitive.name, equation.params
        if name in ("copy", "reshard"):
            return operands
        if name == "jit":
            return self._call(params["jaxpr"], operands)
        if name == "while":
            return self._loop(params, operands)
        if name == "scan":
            return self._scan(equation, operands)
        if equation.primitive is inner_loop_primitive():
            if not self._inner_loop:
                return self._whole(equation, operands)
            found = self._inner_loop(params["loop"], [self._at(places)[0] for places in operands])
            pairs = zip(found, params["shapes"], strict=True)
            return [self._held([cell], aval.shape) for cell, aval in pairs]
        if name == "custom_jvp_call":
            if self._apply:
                return self._call(params["call_jaxpr"], operands)
            return self._whole(equation, operands)
        if name == "unstack" and not self.wide(equation.invars[0].aval.shape[: params["axis"] + 1]):
            return [np.asarray(row) for row in np.moveaxis(operands[0], params["axis"], 0)]
        shape, dtype = equation.outvars[0].aval.shape, equation.outvars[0].aval.dtype
        folded = self.folded(shape)
        if name == "broadcast_in_dim":
            sizes = dict(zip(params["broadcast_dimensions"], operands[0].shape, strict=True))
            spread = operands[0].reshape([sizes.get(axis, 1) for axis in range(len(shape))])
            return [np.broadcast_to(spread, folded)]
        if self.wide(shape) != any(self.wide(atom.aval.shape) for atom in equation.invars):
            raise InexpressibleError(f"{name} across designs")

        known = list(map(self._known, operands))
        if not self.wide(shape) and all(value is not None for value in known):
            with jax.ensure_compile_time_eval():
                found = bind(equation, known)
            return [self._constant(x, v.aval) for x, v in zip(found, equation.outvars, strict=True)]
        if name == "convert_element_type" and equation.invars[0].aval.dtype == dtype:
            return operands
        if name in _ELEMENTWISE:
            rows = zip(*(self._at(np.broadcast_to(own, folded)) for own in operands), strict=True)
            return [self._held([self._each(equation, list(row)) for row in rows], shape)]
        if name in _FOLDS:
            axes = params["axes"]
            last = np.moveaxis(operands[0], axes, range(-len(axes), 0))
            empty = np.array({"reduce_min": np.inf, "reduce_max": -np.inf}.get(name, 0), dtype)
            cells = [
                self._fold(_FOLDS[name], self._at(row) or [empty])
                for row in last.reshape(math.prod(folded), -1)
            ]
            return [self._held(cells, shape)]
        if name == "dot_general" and not params["dimension_numbers"][1][0]:
            return [self._product(params["dimension_numbers"][0], operands[0], operands[1], shape)]
        return [self._moved(equation, operands, known).reshape(folded)]

    def _each(self, equation: JaxprEqn, cells: Cells) -> Any:
        name = equation.primitive.name
        if name in ("add", "sub") and _is(cells[1], 0):
            return cells[0]
        if name == "add" and _is(cells[0], 0):
            return cells[1]
        if name == "select_n" and isinstance(cells[0], np.generic):
            return cells[1 + int(cells[0])]
        operation = partial(self._apply or _apply, equation)
        return self._once((name, str(equation.params)), lambda *own: operation(list(own)), *cells)

    def _fold(self, operation: Callable[[Any, Any], Any], cells: Cells) -> Any:
        return reduce(partial(self._once, operation, operation), cells)

    def _once(self, name: Any, operation: Callable[..., Any], *cells: Any) -> Any:
        """A solver's first stage often repeats what the step has found already."""
        key = (name, *(repr(c) if isinstance(c, np.generic) else id(c) for c in cells))
        if key not in self._done:
            shape = max(map(np.shape, cells))
            self._done[key] = operation(*(jnp.broadcast_to(c, shape) for c in cells)), cells
        return self._done[key][0]

    def _whole(self, equation: Any, operands: list[np.ndarray]) -> list[np.ndarray]:
        """Kept as it is: a marked time loop, or a custom derivative, for a backward pass to use."""
        shapes = [atom.aval.shape for atom in (*equation.invars, *equation.outvars)]
        if not set(shapes) <= {(), (self._lanes,)}:
            raise InexpressibleError("a custom derivative of arrays with several rows")
        pairs = zip(operands, shapes, strict=False)
        found = bind(equation, [jnp.broadcast_to(self._at(own)[0], s) for own, s in pairs])
        return [self._held(self.split(value), value.shape) for value in found]

    def _loop(self, params: dict[str, Any], operands: list[np.ndarray]) -> list[np.ndarray]:
        tested, used = params["cond_nconsts"], params["cond_nconsts"] + params["body_nconsts"]
        carry = operands[used:]
        while True:
            going = self._known(self._call(params["cond_jaxpr"], operands[:tested] + carry)[0])
            if going is None:
                raise InexpressibleError("a loop whose length is decided at run time")
            if not going:
                return carry
            carry = self._call(params["body_jaxpr"], operands[tested:used] + carry)

    def _scan(self, equation: Any, operands: list[np.ndarray]) -> list[np.ndarray]:
        params = equation.params
        if not 0 < params["length"] <= _MOST_UNROLLED or params["reverse"]:
            raise InexpressibleError(f"an inner scan of {params['length']} rounds")
        body = params["jaxpr"]
        # The scanned operands come last, and have one axis more than the body takes.
        given = zip(operands, body.jaxpr.invars, strict=True)
        fixed = sum(places.ndim == variable.aval.ndim for places, variable in given)
        results = zip(equation.outvars, body.jaxpr.outvars, strict=True)
        carried = sum(outer.aval.ndim == inner.aval.ndim for outer, inner in results)
        constants, carry, kept = operands[: fixed - carried], operands[fixed - carried : fixed], []
        for turn in range(params["length"]):
            rows = [np.asarray(places[turn]) for places in operands[fixed:]]
            found = self._call(body, constants + carry + rows)
            carry = found[:carried]
            kept.append(found[carried:])
        return carry + [np.stack(column) for column in zip(*kept, strict=True)]

    def _product(
        self, axes: Any, left: np.ndarray, right: np.ndarray, shape: tuple[int, ...]
    ) -> np.ndarray:
        length = math.prod(left.shape[axis] for axis in axes[0])
        lefts, rights = (
            np.moveaxis(own, summed, range(-len(summed), 0)).reshape(-1, length)
            for own, summed in zip((left, right), axes, strict=True)
        )
        cells = []
        for one, other in product(map(self._at, lefts), map(self._at, rights)):
            # Most of a Butcher tableau is zero.
            terms = [a * b for a, b in zip(one, other, strict=True) if not _is(a, 0)]
            cells.append(self._fold(jnp.add, terms or one[:1]))
        return self._held(cells, shape)

    def _moved(self, equation: JaxprEqn, operands: list[np.ndarray], known: list[Any]) -> Any:
        """The operation, done to the cells' places."""
        name, params = equation.primitive.name, equation.params
        if name == "squeeze" or (name == "reshape" and params["dimensions"] is None):
            return operands[0]
        if name == "slice":
            strides = params["strides"] or [1] * operands[0].ndim
            cuts = map(slice, params["start_indices"], params["limit_indices"], strides)
            return operands[0][tuple(cuts)]
        if name not in _MOVES:
            raise InexpressibleError(name)
        known[_MOVES[name]] = operands[_MOVES[name]]
        if any(value is None for value in known):
            raise InexpressibleError(f"{name} at a place that is decided at run time")
        sizes = {key: self.folded(params[key]) for key in ("slice_sizes",) if key in params}
        with jax.ensure_compile_time_eval():
            return np.asarray(bind(equation, list(map(jnp.asarray, known)), **sizes)[0])


class Flat(NamedTuple):
    """A loop over lists of cells. A step gives the state, terms to sum, and cells to keep."""

    step: Callable[[Cells, Cells], tuple[Cells, tuple[Cells, Cells]]]
    state: Cells
    series: Cells
    rebuilt: Callable[[Any], Any]  # from the last state, sums and kept cells to the step's trees


def flat(step: Callable[[Any, Any], Any], state: Any, series: Any, lanes: int) -> Flat:
    """`step(state, row) -> (state, (terms, kept))` and its loop, on cells."""
    row = jax.tree.map(lambda column: jax.ShapeDtypeStruct(column.shape[1:], column.dtype), series)
    traced, shapes = jax.make_jaxpr(step, return_shape=True)(state, row)
    if not all(jnp.issubdtype(leaf.dtype, jnp.floating) for leaf in jax.tree.leaves(shapes)):
        raise InexpressibleError("a state or an output that isn't a float")
    cutter, wide = Unroller(lanes), (lanes,) * (lanes > 1)
    constants = [cutter.split(c if isinstance(c, jax.core.Tracer) else np.asarray(c))
                 for c in traced.consts]  # fmt: skip
    groups = [jax.tree.leaves(tree) for tree in (shapes[0], *shapes[1])]

    def by_leaf(cells: Cells, leaves: list[Any]) -> list[Cells]:
        ends = np.cumsum([0, *(math.prod(cutter.folded(leaf.shape)) for leaf in leaves)])
        return [cells[start:stop] for start, stop in pairwise(ends)]

    def flat_step(state: Cells, cells: Cells) -> tuple[Cells, tuple[Cells, Cells]]:
        given = by_leaf(state + cells, groups[0] + jax.tree.leaves(row))
        found = iter(Unroller(lanes).run(traced.jaxpr, constants + given))
        state, terms, kept = (
            [jnp.broadcast_to(cell, wide) for _ in leaves for cell in next(found)]
            for leaves in groups
        )
        return state, (terms, kept)

    def rebuilt(found: Any) -> Any:
        leadings = (), (), jax.tree.leaves(series)[0].shape[:1]
        arrays = [
            cutter.joined(own, leaf, leading)
            for cells, leaves, leading in zip((found[0], *found[1]), groups, leadings, strict=True)
            for own, leaf in zip(by_leaf(cells, leaves), leaves, strict=True)
        ]
        return jax.tree.unflatten(jax.tree.structure(shapes), arrays)

    first = [
        jnp.broadcast_to(c, wide) for leaf in jax.tree.leaves(state) for c in cutter.split(leaf)
    ]
    columns = [cell for leaf in jax.tree.leaves(series) for cell in cutter.split(leaf, 1)]
    return Flat(flat_step, first, columns, rebuilt)
