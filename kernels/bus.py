"""One time step of an isolated grid: who supplies what."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from .battery import Store
from .converter import Link, Supply
from .diesel import Fleet
from .reserve import Reserve
from .rules.situation import Rule, Situation


class State(NamedTuple):
    stored_kw: Array
    diesel_units: Array


class Flows(NamedTuple):
    """Mean powers over a step; the battery's is positive when it discharges.

    pv + wind + diesel + battery + unmet = load + spilled + converter loss
    """

    load_kw: Array
    pv_kw: Array
    wind_kw: Array
    diesel_kw: Array
    battery_kw: Array
    unmet_kw: Array
    spilled_kw: Array
    converter_loss_kw: Array
    capacity_shortage_kw: Array
    diesel_units: Array
    diesel_starts: Array


@dataclass(frozen=True, kw_only=True)
class Bus:
    """The plant in operation. An absent part is None, and costs nothing in the compiled step."""

    store: Store | None
    fleet: Fleet | None
    link: Link | None
    reserve: Reserve | None
    rule: Rule
    setpoint_kw: Array
    residue_kw: Array  # a shortfall up to this is rounding, not an outage

    def step(
        self, state: State, load_kw: Array, pv_kw: Array, wind_kw: Array
    ) -> tuple[State, Flows]:
        zero = jnp.zeros_like(load_kw)
        stored_kw = state.stored_kw

        # What renewables and the battery offer.
        dc = Supply(pv_kw, zero, zero)
        if self.store:
            dc = Supply(
                pv_kw,
                self.store.discharge_limit_kw(stored_kw),
                self.store.charge_limit_kw(stored_kw),
            )
        ac = self.link.ac_side(dc) if self.link else dc
        deficit_kw = load_kw - wind_kw - ac.pv_kw
        uncovered_kw = firm_kw = deficit_kw - ac.discharge_kw
        if self.reserve:
            firm_kw += self.reserve.required_kw(load_kw, ac.pv_kw, wind_kw)

        # The rule sets the diesels.
        units = diesel_kw = running_kw = zero
        asked_kw = deficit_kw
        if self.fleet:
            now = Situation(
                deficit_kw,
                ac.discharge_kw,
                ac.charge_kw,
                firm_kw,
                self.setpoint_kw - stored_kw,
                state.diesel_units,
            )
            units, diesel_kw, asked_kw = self.rule(self.fleet, now)
            running_kw = units * self.fleet.unit_kw

        # The battery takes the rest, as far as it can.
        loss_kw = zero
        if self.link:
            drawn_kw, loss_kw = self.link.draw(ac, asked_kw)
            asked_kw = drawn_kw - pv_kw
        battery_kw = jnp.minimum(jnp.maximum(asked_kw, dc.charge_kw), dc.discharge_kw)
        if self.store:
            stored_kw = self.store.after(stored_kw, battery_kw)

        unmet_kw = self._beyond_residue(uncovered_kw - diesel_kw)
        surplus_kw = (wind_kw + pv_kw - load_kw) + diesel_kw + battery_kw
        if self.link:  # behind a full converter, PV can spill while load goes unmet
            surplus_kw += unmet_kw - loss_kw
        return State(stored_kw, units), Flows(
            load_kw=load_kw,
            pv_kw=pv_kw,
            wind_kw=wind_kw,
            diesel_kw=diesel_kw,
            battery_kw=battery_kw,
            unmet_kw=unmet_kw,
            spilled_kw=self._beyond_residue(surplus_kw),
            converter_loss_kw=loss_kw,
            capacity_shortage_kw=self._beyond_residue(firm_kw - running_kw),
            diesel_units=units,
            diesel_starts=jnp.maximum(units - state.diesel_units, 0),
        )

    def _beyond_residue(self, power_kw: Array) -> Array:
        return jnp.where(power_kw > self.residue_kw, power_kw, 0)
