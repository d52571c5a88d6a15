"""A scan whose step runs time loops, as one GPU kernel: the years of a life. No physics.

While that step is traced, each time loop is only marked. Whatever is the same in every round, such
as the series, is then computed before the kernel, and the rest inside it.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from .gpu import TimeLoop, launched
from .lanes import (
    Cells,
    InexpressibleError,
    Unroller,
    bind,
    flat,
    inner_loop_primitive,
    is_variable,
    live,
)
from .lazy import first_row
from .mosaic import Launcher

_MOST_CELLS = 512  # of one array in the step. A longer array is a series that changes by round.


def marked(loop: TimeLoop) -> Cells:
    """Stands for the results of `loop`, in a step that `nested_scan` traces."""
    lanes = (loop.launcher.lanes,) * (loop.launcher.lanes > 1)
    shapes = (jax.core.ShapedArray(lanes, loop.launcher.dtype),) * loop.results
    return inner_loop_primitive().bind(*loop.given, *loop.series, loop=loop, shapes=shapes)


def nested_scan(launcher: Launcher, step: Callable[..., Any], carry: Any, rows: Any) -> Any:
    """`lax.scan(step, carry, rows)`. Raises `InexpressibleError` if the kernel can't hold it."""
    traced, shapes = jax.make_jaxpr(step, return_shape=True)(carry, first_row(rows))
    jaxpr, cutter = traced.jaxpr, Unroller(launcher.lanes)
    before = dict(zip(jaxpr.constvars, traced.consts, strict=True))  # computed before the kernel
    inside, inner = [], list[tuple[TimeLoop, Cells]]()

    def is_known(atom: Any) -> bool:
        return not is_variable(atom) or atom in before

    def read(values: dict[Any, Any], atoms: list[Any]) -> list[Any]:
        return [values[atom] if is_variable(atom) else atom.val for atom in atoms]

    for equation in live(jaxpr):
        if equation.primitive is inner_loop_primitive():
            loop = equation.params["loop"]
            given, series = equation.invars[: len(loop.given)], equation.invars[len(loop.given) :]
            if not all(map(is_known, series)):
                raise InexpressibleError("a series that changes from round to round")
            params = equation.params | {"loop": len(inner)}
            inside.append(equation.replace(invars=given, params=params))
            inner.append((loop, read(before, series)))
        elif all(map(is_known, equation.invars)):
            found = bind(equation, read(before, equation.invars))
            before.update(zip(equation.outvars, found, strict=True))
        else:
            atoms: list[Any] = [*equation.invars, *equation.outvars]
            if any(math.prod(cutter.folded(atom.aval.shape)) > _MOST_CELLS for atom in atoms):
                raise InexpressibleError("a long array that changes from round to round")
            inside.append(equation)

    def rest_of_step(carry: Any, row: Any) -> Any:
        values = before | dict(zip(jaxpr.invars, jax.tree.leaves((carry, row)), strict=True))
        for equation in inside:
            found = bind(equation, read(values, equation.invars))
            values.update(zip(equation.outvars, found, strict=True))
        results = map(jnp.asarray, read(values, jaxpr.outvars))
        carry, kept = jax.tree.unflatten(jax.tree.structure(shapes), results)
        return carry, ((), kept)

    outer = flat(rest_of_step, carry, rows, launcher.lanes)
    last, history = launched(TimeLoop(launcher, *outer[:3]), inner)
    carry, (_, kept) = outer.rebuilt((last, ([], history)))
    return carry, kept
