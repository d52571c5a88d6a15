"""The time series that a plant is simulated on. All have the same time step."""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from ..loop.lazy import Lazy
from ..loop.types import PyTree
from .customers import Customers, steps_of_year

HOURS_PER_YEAR = 8760
# The width of the ramp that gives a count its derivative, as a share of the peak load. With a wider
# ramp the derivative is less noisy, and more blurred.
_RAMP_WIDTH = 0.15


def _with_gradient_of(replaced: Array | Lazy, column: Array | Lazy) -> Array | Lazy:
    """`column`, through which a gradient by step still reaches the column that it replaces."""
    if not isinstance(replaced, Lazy) and not isinstance(column, Lazy):
        return column + (replaced - lax.stop_gradient(replaced))

    def at(step: Array) -> Array:
        old, new = (c.at(step) if isinstance(c, Lazy) else c[step] for c in (replaced, column))
        return new + (old - lax.stop_gradient(old))

    return Lazy(len(column), at)


class TimeSeries(NamedTuple):
    """The load, and the components' data.

    `series`, `schedules` and `curves` are keyed by a component's path. Only that component knows
    the structure of its entry.
    """

    step_hours: Array
    peak_load_kw: Array
    mean_load_kw: Array
    load_kw: Array
    series: dict[str, PyTree]  # on the same dates as the load: sun, wind, the demand for water
    schedules: dict[str, PyTree]  # by simulated step, whatever its date: missions, orders
    curves: dict[str, PyTree]  # not over time: a turbine's power curve
    # Which row of the load and of `series` each step reads, as when days are resampled. The rows
    # may differ along the batch axis. None: all rows, in order.
    steps: Lazy | None = None
    weights: Array | None = None  # of the steps in a yearly total, 1 on average. None: all equal.
    failure_draws: Mapping[str, ArrayLike] | None = None  # one realisation's uniform draws, by path
    year_factors: Array | None = None  # on the load, in each year of the project
    critical_kw: Array | None = None  # the critical part of the load, where a series gives it
    customers: Customers | None = None  # where a survey gives the load
    load_year: Array | None = None  # the year whose `customers` are simulated. None: year 1.

    @property
    def has_load_by_year(self) -> bool:
        """Whether `customers` has the load that is simulated, in place of `load_kw`."""
        return self.customers is not None and self.customers.load_kw is not None

    def reordered(self) -> "TimeSeries":
        """The same, with the load and `series` as they are simulated, step by step."""
        ordered = self._in_order_of_steps()
        if self.customers is None or self.customers.load_kw is None:
            return ordered
        year = jnp.ones((), "i4") if self.load_year is None else self.load_year
        year_kw = steps_of_year(self.customers.load_kw, year, self.length)
        load_kw: PyTree = _with_gradient_of(ordered.load_kw, year_kw)
        return ordered._replace(load_kw=load_kw)

    def _in_order_of_steps(self) -> "TimeSeries":
        if (steps := self.steps) is None:
            return self

        def reorder(column: Array) -> Lazy:
            return Lazy(len(steps), lambda t: jnp.take(column, steps.at(t), mode="clip"))

        load_kw, critical_kw, series = jax.tree.map(
            reorder, (self.load_kw, self.critical_kw, self.series)
        )
        return self._replace(load_kw=load_kw, critical_kw=critical_kw, series=series, steps=None)

    @property
    def length(self) -> int:
        """The number of steps that are simulated."""
        return len(self.load_kw if self.steps is None else self.steps)

    def passes_per_year(self, steps: int) -> Array:
        """How many passes over so many steps make a year; at least one."""
        return jnp.maximum(jnp.round(HOURS_PER_YEAR / (steps * self.step_hours)), 1)

    @property
    def negligible_kw(self) -> Array:
        """A power that is too small to tell from rounding error, at the scale of this load."""
        share = 2e-6 if self.load_kw.dtype == jnp.float32 else 1e-11
        return jnp.maximum(share * self.peak_load_kw, 1e-12)

    @property
    def tolerance_kw(self) -> Array:
        """A demand that starts no unit. It is half of `negligible_kw`, so it is never unmet."""
        return self.negligible_kw / 2

    @property
    def ramp_width_kw(self) -> Array:
        """The width of the ramp that gives a count its derivative; see `loop.arithmetic`."""
        return _RAMP_WIDTH * jnp.maximum(self.peak_load_kw, 1e-6)

    @property
    def steepness_per_kw(self) -> Array:
        """The steepness of that ramp."""
        return 1 / self.ramp_width_kw
