"""A lithium-ion battery that answers frequency by droop, through a converter."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array


class Cell(NamedTuple):
    """The state of one cell. Current is positive when discharging."""

    current_a: Array
    filtered_a: Array
    drawn_ah: Array


@dataclass(frozen=True, kw_only=True)
class Responder:
    kw: Array
    kwh: Array
    droop: Array
    lag_s: Array
    inertia_s: Array
    current_limit: Array
    efficiency: Array
    soc_initial: Array
    cell_v: Array
    cell_ah: Array
    cell_ohm: Array
    polarisation_v_per_ah: Array
    exponential_v: Array
    exponential_per_ah: Array
    filter_s: Array

    def at_rest(self, zero: Array) -> Cell:
        return Cell(zero, zero, zero + (1 - self.soc_initial) * self.cell_ah)

    def volts(self, cell: Cell) -> Array:
        """Hong et al. 2018, eq. 11 and 12."""
        drawn_ah = jnp.clip(cell.drawn_ah, 0, 0.99 * self.cell_ah)
        constant = self.polarisation_v_per_ah * self.cell_ah
        discharging, charging = self.cell_ah - drawn_ah, drawn_ah + 0.1 * self.cell_ah
        drop_v = constant * cell.filtered_a / jnp.where(cell.filtered_a >= 0, discharging, charging)
        drop_v += constant * drawn_ah / discharging + self.cell_ohm * cell.current_a
        rise_v = self.exponential_v * jnp.exp(-self.exponential_per_ah * drawn_ah)
        return jnp.maximum(self.cell_v - drop_v + rise_v, 0.1 * self.cell_v)

    @property
    def _kw_per_w(self) -> Array:
        return self.kwh / (self.cell_v * self.cell_ah)

    @property
    def _most_a(self) -> Array:
        return self.current_limit * self.kw / (self._kw_per_w * self.cell_v)

    def _kw_per_a(self, volts: Array, sign: Array) -> Array:
        return self._kw_per_w * volts * jnp.where(sign > 0, self.efficiency, 1 / self.efficiency)

    def _limits_a(self, cell: Cell) -> tuple[Array, Array]:
        return (
            jnp.where(cell.drawn_ah > 0, -self._most_a, 0),
            jnp.where(cell.drawn_ah < 0.99 * self.cell_ah, self._most_a, 0),
        )

    def respond(self, cell: Cell, speed: Array) -> tuple[Cell, Array]:
        """The state's rates, and one unit's output in kW. `speed` is the deviation, per unit."""
        volts = self.volts(cell)
        wanted_a = -speed / self.droop * self.kw / self._kw_per_a(volts, -speed)
        rates = Cell(
            (jnp.clip(wanted_a, *self._limits_a(cell)) - cell.current_a) / self.lag_s,
            (cell.current_a - cell.filtered_a) / self.filter_s,
            cell.current_a / 3600,
        )
        return rates, cell.current_a * self._kw_per_a(volts, cell.current_a)

    def most_kw(self, cell: Cell, sign: Array) -> Array:
        """What a unit can give, or where `sign` isn't positive take, at its current limit."""
        current_a = jnp.where(sign > 0, *self._limits_a(cell)[::-1])
        volts = self.volts(cell._replace(current_a=current_a))
        return jnp.abs(current_a) * self._kw_per_a(volts, sign)

    def steady_kw(self, cell: Cell, speed: Array) -> Array:
        most_kw = self.most_kw(cell, -speed)
        return jnp.clip(-speed / self.droop * self.kw, -most_kw, most_kw)

    def after(self, cell: Cell, kw: Array, seconds: Array) -> Cell:
        """The cell after a unit has been asked for `kw` so long, at its larger end's current."""
        fading = jnp.exp(-seconds / self.filter_s)

        def carrying(current_a: Array) -> Cell:
            filtered_a = current_a + (cell.filtered_a - current_a) * fading
            return Cell(current_a, filtered_a, cell.drawn_ah + current_a * seconds / 3600)

        volts = jnp.minimum(self.volts(cell), self.volts(carrying(cell.current_a)))
        return carrying(jnp.clip(kw / self._kw_per_a(volts, kw), -self._most_a, self._most_a))
