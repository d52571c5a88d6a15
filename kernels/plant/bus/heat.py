"""The stage of a step that meets the demand for heat. `heat_roles.py` has the merit order.

Heat comes after power: no genset starts for heat, and no store of power discharges for it. So the
load is served just as it is in a plant without heat. The heat balances:

    recovered + electric heater + store + fired heater + unmet = demand + dumped
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ...loop.arithmetic import clip, maximum, minimum, ratio
from ...loop.cyclic import State
from ..flows import ZERO, Flows, total
from ..heat_roles import HeaterLimits
from ..roles import GridConditions, StoreLimits
from .availability import Availability
from .commitment import Units
from .fleet import Fleet
from .inputs import StepInputs
from .topology import Bus

_NO_STORE = StoreLimits({}, ZERO, ZERO, {})


class HeaterPower(NamedTuple):
    """The electric heater's power, by its source."""

    surplus_kw: Array = ZERO  # that would be spilled
    grid_kw: Array = ZERO  # less export, and more import
    diesel_kw: Array = ZERO  # more output from the gensets that run


class HeatSupply(NamedTuple):
    """The result of the stage."""

    states: dict[str, State]
    flows: dict[str, Flows]
    power: HeaterPower | None  # None without an electric heater


NO_HEAT = HeatSupply({}, {}, None)


def _without_rounding(kw: Array, scale_kw: Array) -> Array:
    """`kw`, or 0 where it is negative or no more than the rounding error of `scale_kw`."""
    return jnp.where(kw > 16 * float(jnp.finfo(kw.dtype).eps) * scale_kw, kw, 0)


class HeatNetwork(NamedTuple):
    """The demand for heat in a step, and the limits of the equipment that can meet it."""

    bus: Bus
    fleet: Fleet | None
    grid: GridConditions | None
    demand_kw: Array
    store: StoreLimits
    heater: HeaterLimits | None
    fired_kw: Array  # the most that the fired heater can supply
    fired_cost_per_kwh: Array

    @staticmethod
    def of(
        bus: Bus, available: Availability, inputs: StepInputs, shed_kw: Array | None
    ) -> "HeatNetwork | None":
        """The network at the start of a step. None for a plant without a demand for heat.

        `shed_kw` is the load for which no genset can form the grid. The heater goes before any.
        """
        if not bus.heat_demands:
            return None
        stores = (
            store.limits(available.states[path], inputs.of(path))
            for path, store in bus.heat_stores.items()
        )
        heaters = (heater.limits(inputs.of(path)) for path, heater in bus.electric_heaters.items())
        if (heater := next(heaters, None)) and shed_kw is not None:
            heater = heater._replace(max_kw=jnp.where(shed_kw > 0, 0, heater.max_kw))
        return HeatNetwork(
            bus,
            available.fleet,
            available.grid,
            total(model.demand_kw(inputs.of(path)) for path, model in bus.heat_demands.items()),
            next(stores, _NO_STORE),
            heater,
            total(model.max_kw(inputs.of(path)) for path, model in bus.fired_heaters.items()),
            total(model.cost_per_kwh for model in bus.fired_heaters.values()),
        )

    def recovered_kw(self, units: Units, diesel_kw: Array) -> Array:
        """The heat from these gensets at this output."""
        if (fleet := self.fleet) is None:
            return ZERO
        rows = zip(fleet.gensets, units, fleet.shares_kw(units, diesel_kw), strict=True)
        return total(genset.heat_kw(n, kw) for genset, n, kw in rows)

    def surplus_used_kw(self, recovered_kw: Array, surplus_kw: Array) -> Array:
        """The heater's part of a surplus of power. The heater makes no heat that is then dumped."""
        assert self.heater is not None
        useful_kw = (self.demand_kw - self.store.charge_kw) - recovered_kw
        wanted_kw = minimum(useful_kw * self.heater.input_per_heat, surplus_kw)
        return clip(wanted_kw, ZERO, self.heater.max_kw)

    def _wanted_kw(self, lacking_kw: Array, is_cheaper: Array) -> Array:
        """The heat to make from power that has a cost. Heat that would go unmet is worth any."""
        return maximum(lacking_kw - jnp.where(is_cheaper, 0, self.fired_kw), 0)

    def _from_grid_kw(self, heater: HeaterLimits, lacking_kw: Array, import_kw: Array) -> Array:
        """Exports are given up first. Imports then rise, but make no peak."""
        if (grid := self.grid) is None:
            return ZERO

        def wanted_kw(price: Array) -> Array:
            is_cheaper = price < self.fired_cost_per_kwh * heater.efficiency
            heat_kw = self._wanted_kw(lacking_kw, is_cheaper)
            return minimum(heat_kw * heater.input_per_heat, heater.max_kw)

        export_kw = maximum(-import_kw, 0)
        kept_kw = minimum(wanted_kw(grid.export_price), export_kw)
        with_imports_kw = minimum(wanted_kw(grid.price), grid.peak_threshold_kw - import_kw)
        still_exports = export_kw - kept_kw > self.bus.negligible_kw
        return jnp.where(still_exports, kept_kw, maximum(with_imports_kw, kept_kw))

    def _from_gensets_kw(
        self, heater: HeaterLimits, lacking_kw: Array, units: Units, diesel_kw: Array
    ) -> Array:
        """More output from the running gensets, whose further recovered heat counts too."""
        if (fleet := self.fleet) is None:
            return ZERO
        spare_kw = minimum(fleet.rating_kw(units) - diesel_kw, heater.max_kw)
        most_kw = maximum(minimum(lacking_kw * heater.input_per_heat, spare_kw), 0)
        raised_kw = diesel_kw + most_kw
        recovered_kw = self.recovered_kw(units, raised_kw) - self.recovered_kw(units, diesel_kw)
        heat_kw = most_kw * heater.efficiency + recovered_kw
        cost = fleet.cost_per_hour(units, raised_kw) - fleet.cost_per_hour(units, diesel_kw)
        wanted_kw = self._wanted_kw(lacking_kw, cost < self.fired_cost_per_kwh * heat_kw)
        # Below a negligible heat the ratio would be rounding error, and its derivative huge.
        return most_kw * ratio(minimum(wanted_kw, heat_kw), self.bus.without_rounding(heat_kw))

    def _heater_power(
        self, units: Units, diesel_kw: Array, surplus_kw: Array, import_kw: Array
    ) -> HeaterPower | None:
        if (heater := self.heater) is None:
            return None
        recovered_kw = self.recovered_kw(units, diesel_kw)
        free_kw = self.surplus_used_kw(recovered_kw, surplus_kw)
        if not any(model.uses_cheap_power for model in self.bus.electric_heaters.values()):
            return HeaterPower(free_kw)

        def after(kw: Array) -> tuple[HeaterLimits, Array]:
            """The rating and the demand that are left, once the heater draws `kw`."""
            supplied_kw = recovered_kw + kw * heater.efficiency + self.store.discharge_kw
            return heater._replace(max_kw=heater.max_kw - kw), self.demand_kw - supplied_kw

        grid_kw = self._from_grid_kw(*after(free_kw), import_kw)
        more_diesel_kw = self._from_gensets_kw(*after(free_kw + grid_kw), units, diesel_kw)
        return HeaterPower(free_kw, grid_kw, more_diesel_kw)

    def supply(
        self, units: Units, diesel_kw: Array, surplus_kw: Array, import_kw: Array
    ) -> HeatSupply:
        """Meet the demand, once the gensets, the stores and the grid have met the load.

        Args:
            surplus_kw: The power on the AC bus that nothing else can use, if it is positive.
            import_kw: Negative for an export.
        """
        bus, states, flows = self.bus, dict[str, State](), dict[str, Flows]()
        lacking_kw = self.demand_kw
        if power := self._heater_power(units, diesel_kw, surplus_kw, import_kw):
            assert self.heater is not None
            heater_kw, diesel_kw = total(power), diesel_kw + power.diesel_kw
            lacking_kw -= heater_kw * self.heater.efficiency
            for path, heater in bus.electric_heaters.items():
                flows[path] = heater.flows(heater_kw, self.heater)
        recovered_kw = self.recovered_kw(units, diesel_kw)
        lacking_kw -= recovered_kw

        for path, store in bus.heat_stores.items():
            kw = clip(lacking_kw, self.store.charge_kw, self.store.discharge_kw)
            states[path], store_flows = store.advance(self.store.state, kw)
            flows[path] = self.store.flows | store_flows
            lacking_kw -= kw
        dumped_kw = _without_rounding(-lacking_kw, self.demand_kw - self.store.charge_kw)
        for path, fired in bus.fired_heaters.items():
            kw = clip(lacking_kw, ZERO, self.fired_kw)
            flows[path] = fired.flows(kw, minimum(self.demand_kw, self.fired_kw))
            lacking_kw -= kw

        balance = {
            "demand_kw": self.demand_kw,
            "recovered_kw": recovered_kw,
            "dumped_kw": dumped_kw,
            "unmet_kw": _without_rounding(lacking_kw, self.demand_kw),
        }
        return HeatSupply(states, flows | dict.fromkeys(bus.heat_demands, balance), power)
