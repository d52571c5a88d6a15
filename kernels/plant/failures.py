"""When units are out: by a two-state chain that starts in its steady state, or for maintenance.

A unit's history comes from its own uniform draws, so it is the same however many others there are.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..loop.arithmetic import between, sloped, smooth
from .record import HOURS_PER_YEAR, Record
from .roles import ZERO, Out, total

Outages = tuple[Any, Callable[[Any], Out]]  # a series, and what one of its rows means


class Failing(NamedTuple):
    most_units: int
    turns: tuple[int, int]  # its first place in the rota of maintenance, and the rota's length
    alike: bool  # the designs' numbers below differ in their slopes alone
    mttf_hours: Array | None = None
    mttr_hours: Array | None = None
    start_failure_probability: Array | None = None
    maintenance_hours: Array | None = None
    maintenance_per_year: Array | None = None

    def settled(self) -> "Failing":
        """Without slopes, and with one value where that serves all designs."""
        numbers: dict[str, Any] = {
            k: lax.stop_gradient(v)
            for k, v in zip(self._fields[3:], self[3:], strict=True)
            if v is not None
        }
        numbers = {k: v.ravel()[0] if self.alike else v for k, v in numbers.items()}
        return self._replace(**numbers)

    @property
    def down_share(self) -> Any:
        """Of the time, by failures."""
        if self.mttf_hours is None or self.mttr_hours is None:
            return 0.0
        return self.mttr_hours / (self.mttf_hours + self.mttr_hours)

    @property
    def stops_per_year(self) -> Any:
        return 1 if self.maintenance_per_year is None else self.maintenance_per_year

    @property
    def maintained_share(self) -> Any:
        if self.maintenance_hours is None:
            return 0.0
        return self.maintenance_hours * self.stops_per_year / HOURS_PER_YEAR


def by_unit(draws: Array, units: int) -> Array:
    """A realisation's uniform draws as [units, draws, lanes], where lanes may be 1."""
    return draws.reshape(units, len(draws) // units, -1)


def _chain(
    luck: Array, down_share: Array, down_hours: Array, record: Record, added: Array | None = None
) -> Array:
    """1 where a unit is down as a step begins, as [units, steps, lanes].

    With a weight for each unit in `added`, one row has their sum, which is much quicker.
    """
    up_hours = down_hours * (1 - down_share) / jnp.maximum(down_share, 1e-12)
    first = luck[:, :1] < down_share
    # Spells up and down take turns. One that starts down has no first spell up.
    places = jnp.arange(luck.shape[1] - 1)[:, None]
    down = places % 2 == 1
    spells = -jnp.log(luck[:, 1:]) * jnp.where(down, down_hours, up_hours)
    ends = jnp.cumsum(jnp.where(first & (places == 0), 0, spells), axis=1)
    steps = jnp.minimum(jnp.ceil(ends / record.step_hours), record.length).astype("i4")
    units, _, lanes = steps.shape
    rows, signs = jnp.arange(units)[:, None, None], jnp.where(down, -1, 1).astype(luck.dtype)
    if added is not None:
        units, rows, signs = 1, 0 * rows, signs * added[:, None, None]
    changes = jnp.zeros((units, record.length, lanes), luck.dtype)
    changes = changes.at[rows, steps, jnp.arange(lanes)].add(signs, mode="drop")
    return jnp.cumsum(changes, axis=1)


def _maintained(own: Failing, phase: Array, record: Record) -> Array:
    """All gensets' units take turns, evenly spread, from a date that is drawn."""
    dtype, (first, places) = record.load_kw.dtype, own.turns
    periods = jnp.arange(record.length, dtype=dtype)[:, None] * (
        record.step_hours * own.stops_per_year / HOURS_PER_YEAR
    )
    turns = (first + jnp.arange(own.most_units, dtype=dtype))[:, None, None] / places
    return ((periods + phase.ravel() + turns) % 1 < own.maintained_share).astype(dtype)


def rows_of(units: Array) -> tuple[Array, ...]:
    """From [units, steps, lanes] to a series for each."""
    return tuple(own[:, 0] if own.shape[1] == 1 else own for own in units)


def standing(count: Any, most: int) -> list[Array]:
    """1 for each unit that a design has."""
    return [between(count - unit, ZERO, ZERO + 1) for unit in range(most)]


def counted(present: Sequence[Array], down: Array) -> tuple[Any, Callable[[Any], Array]]:
    """The units that are down, of those `present`: added before the loop if all have the same."""
    if not any(jnp.ndim(own) for own in present):
        return rows_of(
            total(own * row for own, row in zip(present, down, strict=True))[None]
        ), lambda row: row[0]
    return rows_of(down), lambda row: total(
        own * cell for own, cell in zip(present, row, strict=True)
    )


def _trend(share: Any) -> Any:
    """1. Time out is a count too, and this gives it the slope of its mean, `share`."""
    return sloped(jnp.ones_like(share), share, 1 / lax.stop_gradient(share)) if smooth() else 1.0


def outages(failing: Failing, path: str, count: Any, record: Record) -> Outages:
    own, draws = failing.settled(), record.failures
    present, added = standing(count, own.most_units), None
    if (
        not jnp.ndim(count)
        and own.maintenance_hours is None
        and own.start_failure_probability is None
    ):
        present, added = [ZERO + 1], jnp.array(present, record.load_kw.dtype)
    down = jnp.zeros((len(present), record.length, 1), record.load_kw.dtype)
    if own.mttf_hours is not None and own.mttr_hours is not None:
        luck = by_unit(draws[path], own.most_units)
        down = _chain(luck, own.down_share, own.mttr_hours, record, added)
    if own.maintenance_hours is not None:
        down = jnp.maximum(down, _maintained(own, draws["maintenance"], record))
    weight = _trend(failing.down_share + failing.maintained_share + 1e-12 * record.step_hours)
    if own.start_failure_probability is None or own.mttr_hours is None:
        series, units = counted(present, down)
        return series, lambda row: Out(units(row) * weight if smooth() else units(row))

    # A unit that is stopped fails to start in spells that last as long as a repair.
    luck = by_unit(draws[f"{path} starts"], own.most_units)
    stuck = _chain(luck, own.start_failure_probability, own.mttr_hours, record)
    stuck_weight = _trend(failing.start_failure_probability + 1e-12)  # type: ignore[operator]

    def each(row: Any) -> Out:
        up = [there * (1 - weight * cell) for there, cell in zip(present, row[0], strict=True)]
        return Out(
            count - total(up),
            [(own, stuck_weight * cell) for own, cell in zip(up, row[1], strict=True)],
        )

    return (rows_of(down), rows_of(stuck)), each
