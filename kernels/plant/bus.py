"""One time step of an isolated grid: who supplies what."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..loop.arithmetic import exceeds, greater, lesser, rise
from .battery import Store
from .converter import Link, Supply
from .diesel import Fleet
from .mobile import Missions, Pool
from .reserve import Reserve
from .rules.situation import Rule, Situation
from .shiftable import Water, Works


class Orders(NamedTuple):
    """An operator's schedule, where there is one."""

    battery_share: Array  # of its available discharge power that the battery may give
    shiftable_units: Array | None  # to run, as far as their limits allow


class Given(NamedTuple):
    """What a step is given."""

    load_kw: Array
    pv_kw: Array
    wind_kw: Array
    water_m3_h: Array | None = None
    missions: Missions | None = None
    orders: Orders | None = None


class State(NamedTuple):
    stored_kw: Array
    diesel_units: Array
    tank_m3: Array
    pooled_kw: Array


class Flows(NamedTuple):
    """Mean powers over a step; storage is positive when it discharges.

    pv + wind + diesel + battery + mobile + unmet = load + shiftable + spilled + converter loss
    """

    load_kw: Array
    shiftable_kw: Array  # with the units that were needed but lacked power, which are also unmet
    pv_kw: Array
    wind_kw: Array
    diesel_kw: Array
    diesel_carried_kw: Array  # load that this output serves, now or later through the battery
    battery_kw: Array
    mobile_kw: Array
    unmet_kw: Array
    outage: Array  # 1 in a step with unmet load
    spilled_kw: Array
    converter_loss_kw: Array
    capacity_shortage_kw: Array
    diesel_units: Array
    diesel_starts: Array
    shiftable_units: Array
    lost_mission_hours: Array
    water: Water | None


@dataclass(frozen=True, kw_only=True)
class Bus:
    """The plant in operation. An absent part is None, and costs nothing in the compiled step."""

    store: Store | None
    fleet: Fleet | None
    link: Link | None
    reserve: Reserve | None
    works: Works | None
    pool: Pool | None
    rule: Rule
    setpoint_kw: Array
    residue_kw: Array  # a shortfall up to this is rounding, not an outage
    steepness_per_kw: Array  # of the ramp that gives a count its slope

    def step(self, state: State, given: Given) -> tuple[State, Flows]:
        stored_kw, _, tank_m3, pooled_kw = state
        zero = jnp.zeros_like(self.residue_kw)

        # What renewables and the battery offer.
        dc = self._dc_side(stored_kw, given)
        ac = self.link.ac_side(dc) if self.link else dc
        deficit_kw = given.load_kw - given.wind_kw - ac.pv_kw
        most_kw = ac.discharge_kw + (self.fleet.size * self.fleet.unit_kw if self.fleet else 0)

        # Packs come and go.
        lost_hours = packs_give_kw = packs_take_kw = mobile_kw = zero
        if self.pool and given.missions:
            pooled_kw, packs, lost_hours = self.pool.changed(pooled_kw, given.missions)
            packs_take_kw = packs.charge_limit_kw(pooled_kw)
            if self.pool.flexible:
                packs_give_kw = packs.discharge_limit_kw(pooled_kw)

        # Shiftable units run if they must and can, or if a surplus powers them.
        running = needed_kw = lacking_kw = optional_kw = zero
        water = None
        if self.works and given.water_m3_h is not None:
            spare_kw = most_kw + packs_give_kw - deficit_kw
            free_kw = -deficit_kw
            if self.pool and not self.pool.flexible:  # an ordinary load comes first
                free_kw += packs_take_kw
            needed, running, optional = _shift(self.works, tank_m3, given, spare_kw, free_kw)
            lacking_kw = greater(needed - running, 0) * self.works.unit_kw
            needed_kw, optional_kw = running * self.works.unit_kw, optional * self.works.unit_kw
            running += optional
            water = self.works.after(tank_m3, given.water_m3_h, running)
            tank_m3 = water.level_m3
            deficit_kw += needed_kw

        # Packs discharge last. As an ordinary load they take whatever the plant can still give.
        if self.pool:
            mobile_kw = _between(deficit_kw - most_kw, packs_take_kw, packs_give_kw)
            if self.pool.flexible:
                mobile_kw = greater(mobile_kw, 0)
            deficit_kw -= mobile_kw

        firm_kw = deficit_kw - ac.discharge_kw
        if self.reserve:
            firm_kw += self.reserve.required_kw(given.load_kw + needed_kw, ac.pv_kw, given.wind_kw)
        if self.works:  # these can stop at any time, so they need no reserve
            deficit_kw += optional_kw

        # The rule sets the diesels.
        units = diesel_kw = running_kw = zero
        asked_kw, flexible_packs = deficit_kw, self.pool and self.pool.flexible
        if self.fleet:
            now = Situation(
                deficit_kw,
                ac.discharge_kw,
                ac.charge_kw + packs_take_kw if flexible_packs else ac.charge_kw,
                firm_kw,
                self.setpoint_kw - stored_kw,
                state.diesel_units,
            )
            units, diesel_kw, asked_kw = self.rule(self.fleet, now)
            running_kw = units * self.fleet.unit_kw
        unmet_kw = self._beyond_residue(deficit_kw - ac.discharge_kw - diesel_kw)
        shortage_kw = self._beyond_residue(firm_kw - running_kw)

        # A surplus goes to the packs first. The battery takes the rest, as far as it can.
        if flexible_packs:
            charging_kw = _between(asked_kw, packs_take_kw, zero)
            mobile_kw, asked_kw = mobile_kw + charging_kw, asked_kw - charging_kw
        if self.pool:
            pooled_kw = self.pool.pack.after(pooled_kw, mobile_kw)
        loss_kw = zero
        if self.link:
            drawn_kw, loss_kw = self.link.draw(ac, asked_kw)
            asked_kw = drawn_kw - dc.pv_kw
        battery_kw = _between(asked_kw, dc.charge_kw, dc.discharge_kw)
        if self.store:
            stored_kw = self.store.after(stored_kw, battery_kw)

        surplus_kw = (given.wind_kw + given.pv_kw - given.load_kw) + diesel_kw + battery_kw
        if self.link:  # behind a full converter, PV can spill while load goes unmet
            surplus_kw += unmet_kw - loss_kw
        if self.pool:
            surplus_kw += mobile_kw
        if self.works:
            surplus_kw -= needed_kw + optional_kw
            unmet_kw, shortage_kw = unmet_kw + lacking_kw, shortage_kw + lacking_kw
        shiftable_kw = needed_kw + optional_kw + lacking_kw
        served_kw = given.load_kw + shiftable_kw - mobile_kw - unmet_kw
        return State(stored_kw, units, tank_m3, pooled_kw), Flows(
            load_kw=given.load_kw,
            shiftable_kw=shiftable_kw,
            pv_kw=given.pv_kw,
            wind_kw=given.wind_kw,
            diesel_kw=diesel_kw,
            diesel_carried_kw=self._carried(diesel_kw, served_kw, battery_kw),
            battery_kw=battery_kw,
            mobile_kw=mobile_kw,
            unmet_kw=unmet_kw,
            outage=exceeds(unmet_kw, 0, self.steepness_per_kw),
            spilled_kw=self._beyond_residue(surplus_kw),
            converter_loss_kw=loss_kw,
            capacity_shortage_kw=shortage_kw,
            diesel_units=units,
            diesel_starts=rise(units, state.diesel_units),
            shiftable_units=running,
            lost_mission_hours=lost_hours,
            water=water,
        )

    def _dc_side(self, stored_kw: Array, given: Given) -> Supply:
        if not self.store:
            return Supply(given.pv_kw, *[jnp.zeros_like(self.residue_kw)] * 2)
        discharge_kw = self.store.discharge_limit_kw(stored_kw)
        if given.orders:
            discharge_kw *= given.orders.battery_share
        return Supply(given.pv_kw, discharge_kw, self.store.charge_limit_kw(stored_kw))

    def _carried(self, diesel_kw: Array, served_kw: Array, battery_kw: Array) -> Array:
        """Diesel output goes to the load, and then to the battery, before renewables do."""
        at_once_kw = lesser(diesel_kw, served_kw)
        if not self.store:
            return at_once_kw
        left_kw, returned = diesel_kw - at_once_kw, self.store.round_trip
        if self.link:
            left_kw = lesser(left_kw, self.link.rating_kw) * self.link.efficiency
            returned *= self.link.efficiency
        return at_once_kw + returned * lesser(left_kw, greater(-battery_kw, 0))

    def _beyond_residue(self, power_kw: Array) -> Array:
        return jnp.where(power_kw > self.residue_kw, power_kw, 0)


def _between(power_kw: Array, lowest_kw: Array, highest_kw: Array) -> Array:
    return lesser(greater(power_kw, lowest_kw), highest_kw)


def _shift(
    works: Works, tank_m3: Array, given: Given, spare_kw: Array, surplus_kw: Array
) -> tuple[Array, Array, Array]:
    """The units that the water needs, those that the plant powers, and those on a surplus."""
    assert given.water_m3_h is not None
    fewest, most = works.limits(tank_m3, given.water_m3_h)
    if given.orders and given.orders.shiftable_units is not None:
        ordered = _between(given.orders.shiftable_units, fewest, most)
        return fewest, works.powered_by(spare_kw, ordered), jnp.zeros_like(fewest)
    running = works.powered_by(spare_kw, fewest)
    return fewest, running, greater(works.powered_by(surplus_kw, most) - running, 0)
