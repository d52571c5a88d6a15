"""The series that a plant runs through, all at one step."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..loop.lazy import Lazy

HOURS_PER_YEAR = 8760
_RAMP = 0.15  # of the peak load. A wider ramp is less noisy, and blurs more.


class Record(NamedTuple):
    """`series`, `plans` and `curves` are by a component's path, and only it knows their form."""

    step_hours: Array
    peak_load_kw: Array
    mean_load_kw: Array
    load_kw: Array
    series: dict[str, Any]  # of the same days as the load: sun, wind, a demand for water
    plans: dict[str, Any]  # by the step that is simulated: missions, an operator's orders
    curves: dict[str, Any]  # not over time
    # The steps of the load and `series` to run through, which may differ by lane. None: all.
    steps: Lazy | None = None
    weights: Array | None = None  # of the steps in a yearly total, 1 on average. None: all alike.
    failures: Any = None  # a realisation's uniform draws, by a component's path
    year_factors: Array | None = None  # on the load, in each year of the project

    def taken(self) -> "Record":
        """With the load and `series` in the order of `steps`."""
        if (steps := self.steps) is None:
            return self

        def take(column: Array) -> Lazy:
            return Lazy(len(steps), lambda t: jnp.take(column, steps.at(t), mode="clip"))

        load_kw, series = jax.tree.map(take, (self.load_kw, self.series))
        return self._replace(load_kw=load_kw, series=series, steps=None)

    @property
    def length(self) -> int:
        return len(self.load_kw if self.steps is None else self.steps)

    def repeats(self, steps: int) -> Array:
        """How often so many steps make a year; at least once."""
        return jnp.maximum(jnp.round(HOURS_PER_YEAR / (steps * self.step_hours)), 1)

    @property
    def residue_kw(self) -> Array:
        """A power too small to tell from rounding at the scale of this load."""
        share = 2e-6 if self.load_kw.dtype == jnp.float32 else 1e-11
        return jnp.maximum(share * self.peak_load_kw, 1e-12)

    @property
    def tolerance_kw(self) -> Array:
        """Half the residue, so that what a unit ignores never counts as unmet."""
        return self.residue_kw / 2

    @property
    def steepness_per_kw(self) -> Array:
        """Of the ramp that gives a count its slope."""
        return 1 / (_RAMP * jnp.maximum(self.peak_load_kw, 1e-6))
