"""Standard test problems for optimisers in JAX, each paired with pymoo's version.

This is a library for `quality.py` and `generation.py`. `PROBLEMS` have two or three objectives,
`MANY` have four to eight, and `SINGLE` have one.
"""

from collections.abc import Callable
from functools import partial
from types import ModuleType
from typing import NamedTuple

import jax.numpy as jnp
import moocore
import numpy as np
from jax import Array
from pymoo.core.problem import Problem as PymooProblem
from pymoo.problems import get_problem
from pymoo.util.ref_dirs import get_reference_directions


def zdt(number: int, x: Array) -> Array:
    first, rest = x[0], x[1:]
    g = 1 + 9 * rest.mean()
    if number == 4:
        g = 1 + jnp.sum(10 + rest**2 - 10 * jnp.cos(4 * jnp.pi * rest))
    if number == 6:
        first = 1 - jnp.exp(-4 * x[0]) * jnp.sin(6 * jnp.pi * x[0]) ** 6
        g = 1 + 9 * rest.mean() ** 0.25
    shape = 1 - (first / g) ** (2 if number in (2, 6) else 0.5)
    if number == 3:
        shape -= first / g * jnp.sin(10 * jnp.pi * first)
    return jnp.stack([first, g * shape])


def dtlz1(x: Array) -> Array:
    g = 100 * jnp.sum(1 + (x[2:] - 0.5) ** 2 - jnp.cos(20 * jnp.pi * (x[2:] - 0.5)))
    return (1 + g) / 2 * jnp.stack([x[0] * x[1], x[0] * (1 - x[1]), 1 - x[0]])


def dtlz2(objectives: int, x: Array) -> Array:
    # In float32 cos(pi / 2) is negative, which would reward a larger radius.
    angles, rest = x[: objectives - 1], x[objectives - 1 :]
    cos, sin = jnp.sin((1 - angles) * jnp.pi / 2), jnp.sin(angles * jnp.pi / 2)
    shape = jnp.append(1, jnp.cumprod(cos)) * jnp.append(sin, 1)
    return (1 + jnp.sum((rest - 0.5) ** 2)) * shape[::-1]


def srn(x: Array) -> Array:
    return jnp.stack([2 + (x[0] - 2) ** 2 + (x[1] - 1) ** 2, 9 * x[0] - (x[1] - 1) ** 2])


def srn_constraints(x: Array) -> Array:
    return jnp.stack([x @ x - 225, x[0] - 3 * x[1] + 10])


def tnk_constraints(x: Array) -> Array:
    wave = 0.1 * jnp.cos(16 * jnp.arctan(x[0] / x[1]))
    return jnp.stack([1 + wave - x @ x, 2 * jnp.sum((x - 0.5) ** 2) - 1])


class Problem(NamedTuple):
    """A problem in JAX and in pymoo. A constraint is met at 0 or below."""

    function: Callable[[Array], Array]
    constraints: Callable[[Array], Array]
    pymoo: PymooProblem

    def true_front(self) -> np.ndarray:
        """Return points on the true Pareto front."""
        if (count := self.pymoo.n_obj) > 2:
            parts = {3: 44, 4: 18, 6: 9, 8: 6}[count]
            directions = get_reference_directions("das-dennis", count, n_partitions=parts)
            return self.pymoo.pareto_front(directions)
        if self.pymoo.n_var > 2:
            return self.pymoo.pareto_front(1000)
        # Two variables: the non-dominated points of a fine grid.
        axes = np.linspace(self.pymoo.xl, self.pymoo.xu, 2500).T
        grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
        objectives, violations = self.pymoo.evaluate(grid, return_values_of=["F", "G"])
        return moocore.filter_dominated(objectives[(violations <= 0).all(axis=1)])


def _unconstrained(x: Array) -> Array:
    return jnp.zeros(1)


PROBLEMS = {
    **{
        f"zdt{n}": Problem(lambda x, n=n: zdt(n, x), _unconstrained, get_problem(f"zdt{n}"))
        for n in (1, 2, 3, 4, 6)
    },
    "dtlz1": Problem(dtlz1, _unconstrained, get_problem("dtlz1", n_var=7, n_obj=3)),
    "dtlz2": Problem(partial(dtlz2, 3), _unconstrained, get_problem("dtlz2", n_var=12, n_obj=3)),
    "srn": Problem(srn, srn_constraints, get_problem("srn")),
    "tnk": Problem(lambda x: x, tnk_constraints, get_problem("tnk")),
    "zdt1 300": Problem(partial(zdt, 1), _unconstrained, get_problem("zdt1", n_var=300)),
}
MANY = {
    f"dtlz2, {n} objectives": Problem(
        partial(dtlz2, n), _unconstrained, get_problem("dtlz2", n_var=n + 9, n_obj=n)
    )
    for n in (4, 6, 8)
}

_AnyArray = np.ndarray | Array
# The half width of the usual box, and the formula, with NumPy or JAX as `xp`. Each minimum is 0.
_FUNCTIONS: dict[str, tuple[float, Callable[[ModuleType, _AnyArray], _AnyArray]]] = {
    "sphere": (5.12, lambda xp, z: (z**2).sum(-1)),
    "rosenbrock": (
        2.048,
        lambda xp, z: (100 * (z[..., 1:] - z[..., :-1] * (2 + z[..., :-1])) ** 2
                       + z[..., :-1] ** 2).sum(-1),
    ),
    "rastrigin": (5.12, lambda xp, z: (z**2 + 20 * xp.sin(xp.pi * z) ** 2).sum(-1)),
    "ackley": (
        32.768,
        lambda xp, z: 20 + xp.e - 20 * xp.exp(-0.2 * xp.sqrt((z**2).mean(-1)))
        - xp.exp(xp.cos(2 * xp.pi * z).mean(-1)),
    ),
}  # fmt: skip


class _Shifted(PymooProblem):
    """A function moved off the box's centre and diagonal, which some algorithms favour."""

    def __init__(self, name: str, variables: int) -> None:
        half_width, self._formula = _FUNCTIONS[name]
        self._optimum = np.random.default_rng(0).uniform(-0.6, 0.6, variables) * half_width
        super().__init__(n_var=variables, n_obj=1, xl=-half_width, xu=half_width)

    def _evaluate(self, x: np.ndarray, out: dict[str, _AnyArray], **_: object) -> None:
        out["F"] = self._formula(np, x - self._optimum)

    def in_jax(self, x: Array) -> Array:
        return self._formula(jnp, x - self._optimum)[None]


SINGLE = {
    f"{name} {n}": Problem(problem.in_jax, _unconstrained, problem)
    for n in (30, 300)
    for name in _FUNCTIONS
    for problem in [_Shifted(name, n)]
}
