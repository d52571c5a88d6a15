"""A lithium-ion battery that responds to the frequency by droop, through a converter."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array


class CellState(NamedTuple):
    """The state of one cell. Current is positive when discharging."""

    current_a: Array
    filtered_a: Array
    """The current after a low-pass filter, which drives the polarisation voltage."""
    drawn_ah: Array
    """The charge that has been drawn since the cell was full."""


@dataclass(frozen=True, kw_only=True)
class DroopBattery:
    """One battery unit, made of identical cells. The fields are keys of the table `[battery]`.

        power demand = -speed / droop x kw
        lag_s x d(current)/dt = the current for that demand, within its limits, - current

    The converter is an efficiency, that lag and a current limit. It replaces eq. 6-10 of Hong et
    al. 2018, which need AC voltages. A cell counts as empty at 99% of its capacity.
    """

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

    def initial_state(self, zero: Array) -> CellState:
        """Return a cell at rest at `soc_initial`. `zero` has the shape of the designs."""
        return CellState(zero, zero, zero + (1 - self.soc_initial) * self.cell_ah)

    def cell_voltage_v(self, cell: CellState) -> Array:
        """Return a cell's terminal voltage (Hong et al. 2018, eq. 11 and 12).

            V = E0 - R i - K Q / D x i* - K Q / (Q - q) x q + A exp(-B q)

        D is Q - q when discharging, and q + 0.1 Q when charging. E0 is `cell_v`, R `cell_ohm`,
        Q `cell_ah`, K `polarisation_v_per_ah`, A `exponential_v` and B `exponential_per_ah`. The
        state has the current i, the filtered current i* and the charge drawn q. V is at least
        E0 / 10.
        """
        drawn_ah = jnp.clip(cell.drawn_ah, 0, 0.99 * self.cell_ah)
        polarisation_v = self.polarisation_v_per_ah * self.cell_ah
        remaining_ah, charging_ah = self.cell_ah - drawn_ah, drawn_ah + 0.1 * self.cell_ah
        drop_v = (
            polarisation_v
            * cell.filtered_a
            / jnp.where(cell.filtered_a >= 0, remaining_ah, charging_ah)
        )
        drop_v += polarisation_v * drawn_ah / remaining_ah + self.cell_ohm * cell.current_a
        exponential_zone_v = self.exponential_v * jnp.exp(-self.exponential_per_ah * drawn_ah)
        return jnp.maximum(self.cell_v - drop_v + exponential_zone_v, 0.1 * self.cell_v)

    @property
    def _unit_kw_per_cell_w(self) -> Array:
        """The number of cells in a unit, divided by 1,000."""
        return self.kwh / (self.cell_v * self.cell_ah)

    @property
    def _max_current_a(self) -> Array:
        return self.current_limit * self.kw / (self._unit_kw_per_cell_w * self.cell_v)

    def _kw_per_a(self, volts: Array, sign: Array) -> Array:
        """Return a unit's AC power for 1 A in each cell. A positive `sign` means discharging."""
        dc_kw_per_a = self._unit_kw_per_cell_w * volts
        return dc_kw_per_a * jnp.where(sign > 0, self.efficiency, 1 / self.efficiency)

    def _current_limits_a(self, cell: CellState) -> tuple[Array, Array]:
        """Return the limits for charging (negative) and discharging, 0 if full or empty."""
        return (
            jnp.where(cell.drawn_ah > 0, -self._max_current_a, 0),
            jnp.where(cell.drawn_ah < 0.99 * self.cell_ah, self._max_current_a, 0),
        )

    def respond(self, cell: CellState, speed: Array) -> tuple[CellState, Array]:
        """Return the state's rates of change per second, and one unit's output in kW."""
        volts = self.cell_voltage_v(cell)
        demand_a = -speed / self.droop * self.kw / self._kw_per_a(volts, -speed)
        derivatives = CellState(
            (jnp.clip(demand_a, *self._current_limits_a(cell)) - cell.current_a) / self.lag_s,
            (cell.current_a - cell.filtered_a) / self.filter_s,
            cell.current_a / 3600,
        )
        return derivatives, cell.current_a * self._kw_per_a(volts, cell.current_a)

    def power_limit_kw(self, cell: CellState, sign: Array) -> Array:
        """Return a unit's largest discharging power if `sign` is positive, else charging power."""
        discharging = sign > 0
        charge_a, discharge_a = self._current_limits_a(cell)
        current_a = jnp.where(discharging, discharge_a, charge_a)
        volts = self.cell_voltage_v(cell._replace(current_a=current_a))
        return jnp.abs(current_a) * self._kw_per_a(volts, sign)

    def steady_output_kw(self, cell: CellState, speed: Array) -> Array:
        """Return a unit's output at a constant `speed`, once the lag has died away."""
        limit_kw = self.power_limit_kw(cell, -speed)
        return jnp.clip(-speed / self.droop * self.kw, -limit_kw, limit_kw)

    def state_after(self, cell: CellState, kw: Array, seconds: Array) -> CellState:
        """Estimate the state after a unit has delivered `kw` for `seconds`.

        The current is taken as constant, at the lower of the first and the last voltage. So the
        estimate errs towards an empty cell.
        """
        filter_decay = jnp.exp(-seconds / self.filter_s)

        def at_constant_current(current_a: Array) -> CellState:
            filtered_a = current_a + (cell.filtered_a - current_a) * filter_decay
            return CellState(current_a, filtered_a, cell.drawn_ah + current_a * seconds / 3600)

        first_v = self.cell_voltage_v(cell)
        last_v = self.cell_voltage_v(at_constant_current(cell.current_a))
        current_a = kw / self._kw_per_a(jnp.minimum(first_v, last_v), kw)
        return at_constant_current(jnp.clip(current_a, -self._max_current_a, self._max_current_a))
