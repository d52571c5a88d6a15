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

    def respond(self, cell: Cell, speed: Array) -> tuple[Cell, Array]:
        """The state's rates, and one unit's output in kW. `speed` is the deviation, per unit."""
        kw_per_w, volts = self.kwh / (self.cell_v * self.cell_ah), self.volts(cell)

        def kw_per_a(sign: Array) -> Array:
            return kw_per_w * volts * jnp.where(sign > 0, self.efficiency, 1 / self.efficiency)

        most_a = self.current_limit * self.kw / (kw_per_w * self.cell_v)
        wanted_a = jnp.clip(
            -speed / self.droop * self.kw / kw_per_a(-speed),
            jnp.where(cell.drawn_ah > 0, -most_a, 0),
            jnp.where(cell.drawn_ah < 0.99 * self.cell_ah, most_a, 0),
        )
        rates = Cell(
            (wanted_a - cell.current_a) / self.lag_s,
            (cell.current_a - cell.filtered_a) / self.filter_s,
            cell.current_a / 3600,
        )
        return rates, cell.current_a * kw_per_a(cell.current_a)
