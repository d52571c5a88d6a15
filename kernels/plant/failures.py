"""When units are out of service, by failures and for maintenance.

Each unit is a two-state Markov chain with exponential times to failure (mean MTTF) and to repair
(mean MTTR). The chain starts in its steady state, in which a unit is down with the probability
MTTR / (MTTF + MTTR). A unit's history comes from uniform draws that belong to that unit alone, so
the history does not depend on how many other units there are.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..loop.arithmetic import clip, is_smoothing, with_derivative
from ..loop.types import Batch, PyTree
from .flows import ZERO, total
from .roles import Outage
from .time_series import HOURS_PER_YEAR, TimeSeries

# The fields of `FailureModel` that are numbers of the scenario.
FAILURE_KEYS = ("mttf_hours", "mttr_hours", "start_failure_probability", "maintenance_hours",
                "maintenance_per_year")  # fmt: skip


class OutageSeries(NamedTuple):
    """One component's outages: arrays with a row for each step, and how to read a row."""

    rows: PyTree
    decode: Callable[[PyTree], Outage]


class FailureModel(NamedTuple):
    """How the units of one component fail, and are maintained."""

    most_units: int  # that any design can have
    # All gensets' units are maintained in turn: this component's first turn, and the turns in all.
    turns: tuple[int, int]
    shared: bool  # all designs have the same values below, though each may have a copy
    mttf_hours: Array | None = None
    mttr_hours: Array | None = None
    start_failure_probability: Array | None = None
    maintenance_hours: Array | None = None
    maintenance_per_year: Array | None = None

    def as_constants(self) -> "FailureModel":
        """The same without derivatives, and with one value where that serves all designs."""

        def constant(value: Array | None) -> Array | None:
            if value is None:
                return None
            return lax.stop_gradient(value).ravel()[0] if self.shared else lax.stop_gradient(value)

        constants = (constant(getattr(self, key)) for key in FAILURE_KEYS)
        return FailureModel(self.most_units, self.turns, self.shared, *constants)

    @property
    def down_share(self) -> Batch:
        """The share of the time in which a unit is down after a failure."""
        if self.mttf_hours is None or self.mttr_hours is None:
            return 0.0
        return self.mttr_hours / (self.mttf_hours + self.mttr_hours)

    @property
    def stops_per_year(self) -> Batch:
        return 1 if self.maintenance_per_year is None else self.maintenance_per_year

    @property
    def maintenance_share(self) -> Batch:
        """The share of the time in which a unit is down for maintenance."""
        if self.maintenance_hours is None:
            return 0.0
        return self.maintenance_hours * self.stops_per_year / HOURS_PER_YEAR


def draws_by_unit(time_series: TimeSeries, name: str, units: int) -> Array:
    """A realisation's uniform draws as [units, draws, batch], where the batch may be 1."""
    assert time_series.failure_draws is not None
    draws = jnp.asarray(time_series.failure_draws[name])
    return draws.reshape(units, len(draws) // units, -1)


def _markov_chain(
    draws: Array,
    down_share: Batch,
    mean_down_hours: Array,
    time_series: TimeSeries,
    weights: Array | None = None,
) -> Array:
    """1 where a unit is down as a step begins, as [units, steps, batch].

    With `weights`, one for each unit, the result is one row: the weighted sum. That is much faster.
    """
    mean_up_hours = mean_down_hours * (1 - down_share) / jnp.maximum(down_share, 1e-12)
    starts_down = draws[:, :1] < down_share
    # Periods up and down take turns. For a unit that starts down, the first period has no length.
    periods = jnp.arange(draws.shape[1] - 1)[:, None]
    is_down = periods % 2 == 1
    hours = -jnp.log(draws[:, 1:]) * jnp.where(is_down, mean_down_hours, mean_up_hours)
    end_hours = jnp.cumsum(jnp.where(starts_down & (periods == 0), 0, hours), axis=1)
    end_steps = jnp.ceil(end_hours / time_series.step_hours)
    end_steps = jnp.minimum(end_steps, time_series.length).astype("i4")
    units, _, batch = end_steps.shape
    rows, signs = jnp.arange(units)[:, None, None], jnp.where(is_down, -1, 1).astype(draws.dtype)
    if weights is not None:
        units, rows, signs = 1, 0 * rows, signs * weights[:, None, None]
    changes = jnp.zeros((units, time_series.length, batch), draws.dtype)
    changes = changes.at[rows, end_steps, jnp.arange(batch)].add(signs, mode="drop")
    return jnp.cumsum(changes, axis=1)


def _in_maintenance(model: FailureModel, time_series: TimeSeries) -> Array:
    """1 where a unit is maintained, as [units, steps, batch].

    The turns of all gensets' units are evenly spread, from a date that is drawn.
    """
    assert time_series.failure_draws is not None
    dtype, (first_turn, all_turns) = time_series.load_kw.dtype, model.turns
    intervals = jnp.arange(time_series.length, dtype=dtype)[:, None] * (
        time_series.step_hours * model.stops_per_year / HOURS_PER_YEAR
    )
    turns = (first_turn + jnp.arange(model.most_units, dtype=dtype))[:, None, None] / all_turns
    phase = (intervals + jnp.ravel(time_series.failure_draws["maintenance"]) + turns) % 1
    return (phase < model.maintenance_share).astype(dtype)


def _series_per_unit(flags: Array) -> tuple[Array, ...]:
    """Split [units, steps, batch] into a series for each unit, without a batch axis of length 1."""
    return tuple(unit[:, 0] if unit.shape[1] == 1 else unit for unit in flags)


def units_present(count: Batch, most_units: int) -> list[Array]:
    """For each of the most units, 1 if the design has that unit."""
    return [clip(count - unit, ZERO, ZERO + 1) for unit in range(most_units)]


def count_units_down(
    present: Sequence[Array], down: Array
) -> tuple[tuple[Array, ...], Callable[[Sequence[Array]], Array]]:
    """Series, and the function that turns one of their rows into the number of units down.

    If all designs have the same units, those are added up before the time loop.
    """

    def count(flags: Sequence[Array] | Array) -> Array:
        return total(is_there * flag for is_there, flag in zip(present, flags, strict=True))

    if any(jnp.ndim(is_there) for is_there in present):
        return _series_per_unit(down), count
    return _series_per_unit(count(down)[None]), lambda row: row[0]


def _proportional_to(share: Array) -> Batch:
    """1, with the relative derivative of `share`.

    The time out of service is a count. As a factor, this gives it the derivative of its mean.
    """
    if not is_smoothing():
        return 1.0
    return with_derivative(jnp.ones_like(share), share, 1 / lax.stop_gradient(share))


def outage_series(
    failures: FailureModel, path: str, count: Batch, time_series: TimeSeries
) -> OutageSeries:
    """The outages of a component with `count` units, in the realisation of `time_series`."""
    model, dtype = failures.as_constants(), time_series.load_kw.dtype
    present, weights = units_present(count, model.most_units), None
    only_failures = model.maintenance_hours is None and model.start_failure_probability is None
    if only_failures and not jnp.ndim(count):
        present, weights = [ZERO + 1], jnp.array(present, dtype)
    down = jnp.zeros((len(present), time_series.length, 1), dtype)
    if model.mttf_hours is not None and model.mttr_hours is not None:
        draws = draws_by_unit(time_series, path, model.most_units)
        down = _markov_chain(draws, model.down_share, model.mttr_hours, time_series, weights)
    if model.maintenance_hours is not None:
        down = jnp.maximum(down, _in_maintenance(model, time_series))
    down_factor = _proportional_to(
        failures.down_share + failures.maintenance_share + 1e-12 * time_series.step_hours
    )
    if model.start_failure_probability is None or model.mttr_hours is None:
        rows, units_down = count_units_down(present, down)
        if is_smoothing():
            return OutageSeries(rows, lambda row: Outage(units_down(row) * down_factor))
        return OutageSeries(rows, lambda row: Outage(units_down(row)))

    # A stopped unit fails to start during periods that last as long as a repair.
    assert failures.start_failure_probability is not None
    draws = draws_by_unit(time_series, f"{path} starts", model.most_units)
    no_start = _markov_chain(draws, model.start_failure_probability, model.mttr_hours, time_series)
    no_start_factor = _proportional_to(failures.start_failure_probability + 1e-12)

    def decode(row: tuple[Sequence[Array], Sequence[Array]]) -> Outage:
        up = [there * (1 - down_factor * flag) for there, flag in zip(present, row[0], strict=True)]
        units_down = count - total(up)
        return Outage(
            units_down,
            [(is_up, no_start_factor * flag) for is_up, flag in zip(up, row[1], strict=True)],
        )

    return OutageSeries((_series_per_unit(down), _series_per_unit(no_start)), decode)
