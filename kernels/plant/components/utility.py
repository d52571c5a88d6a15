"""A connection to a utility's grid: its limits, its outages and its costs.

`bus/trade.py` decides how much is imported and exported, `tariff.py` meters that, and `bill.py`
makes the bill.
"""

from dataclasses import dataclass
from functools import reduce
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from ...economics.costs import Asset
from ...loop.arithmetic import exceeds, maximum, minimum
from ...loop.cyclic import CyclicVariable, State, StateKind
from ..component import Component, PlantContext
from ..flows import ZERO, ComponentTotals, Flows, scaled
from ..roles import RESERVE_SOC, SHAVING_SOC, ComponentInputs, GridConditions, GridConnection
from .bill import Bill
from .tariff import Meters, Rates, Tariff

# The key of a series that is 0 where an export would earn a negative price, and else 1.
MAY_EXPORT = "may_export"
WHOLE_STEP = 1 - 1e-6  # the share of a step above which the line counts as up


def export_credit_key(net_metering: bool) -> str:
    """The key of the price at which an exported kWh is credited first."""
    return "price" if net_metering else "export_price"


class UtilityModel(GridConnection):
    """The connection in a step.

    The series are those of "price", "export_price" and "available" that are not constant, and
    perhaps `MAY_EXPORT` and the tariff's windows. The state is that of the `Meters`.
    """

    def __init__(self, utility: "Utility", context: PlantContext) -> None:
        time_series = context.time_series
        self.series, self._utility, self._is_built = context.series, utility, utility.built
        self.firm_capacity_kw = self._is_built * utility.import_kw
        shave_kw = utility.import_kw if utility.shave_above_kw is None else utility.shave_above_kw
        self._shave_kw = minimum(shave_kw, utility.import_kw)
        # Nothing is exported at a negative price, so the bus spills that surplus. A constant price
        # is checked here, so that the step need not do it.
        self._export_kw, tariff = utility.export_kw, utility.tariff
        self._nets_charges = tariff.net_metering and bool(tariff.energy)
        credit_key = export_credit_key(tariff.net_metering)
        if credit_key not in self.series and not self._nets_charges:
            self._export_kw = jnp.where(getattr(utility, credit_key) < 0, 0, utility.export_kw)
        self._meters = Meters(tariff, utility.rates)
        if (calendar := time_series.schedules.get(context.path)) is not None:
            self.schedule = Meters.schedule(calendar, time_series)
        self.initial_state = dict.fromkeys(self._meters.peak_names.values(), ZERO)
        if tariff.wraps:
            peak = CyclicVariable(StateKind.OTHER, utility.import_kw, time_series.negligible_kw)
            self.cyclic = dict.fromkeys(self.initial_state, peak)

    def _export_price(self, inputs: ComponentInputs) -> Array:
        return inputs.series.get("export_price", self._utility.export_price)

    def conditions(self, inputs: ComponentInputs) -> GridConditions:
        utility = self._utility
        price = self._meters.with_energy_charges(inputs.series.get("price", utility.price), inputs)
        may_export = 1 - exceeds(-price, 0) if self._nets_charges else inputs.series.get(MAY_EXPORT)
        price = scaled(price, utility.price_scale)
        available = scaled(self._is_built, inputs.series.get("available"))
        available = scaled(available, inputs.available_share())
        should_charge = may_discharge = None
        if utility.discharge_above_price is not None:
            may_discharge = exceeds(price - utility.discharge_above_price, 0)
        if utility.charge_below_price is not None:
            should_charge = exceeds(utility.charge_below_price - price, 0)
            may_discharge = scaled(1 - should_charge, may_discharge)
        export_kw = scaled(self._export_kw, may_export)
        return GridConditions(
            available=available,
            price=price,
            may_discharge=may_discharge,
            should_charge=should_charge,
            import_kw=available * utility.import_kw,
            peak_threshold_kw=available * self._meters.shaving_limit_kw(self._shave_kw, inputs),
            export_kw=available * export_kw,
            export_price=price if utility.tariff.net_metering else self._export_price(inputs),
        )

    def advance(
        self, state: State, inputs: ComponentInputs, conditions: GridConditions, import_kw: Array
    ) -> tuple[State, Flows]:
        import_kw, export_kw = maximum(import_kw, 0), maximum(-import_kw, 0)
        flows = {
            "import_kw": import_kw,
            "export_kw": export_kw,
            "price": conditions.price,
            "up": conditions.available,
            "down": self._is_built - conditions.available,
            # Money per hour. The last is the exports' value at the price of imports.
            "paid": conditions.price * import_kw,
            "earned": self._export_price(inputs) * export_kw,
            "netted": conditions.price * export_kw,
        }
        state, readings = self._meters.advance(state, inputs, flows)
        return state, flows | readings


@dataclass(frozen=True, kw_only=True)
class Utility(Component):
    """A connection and its tariff. `count` is 1 or 0."""

    count: Array
    import_kw: Array
    export_kw: Array
    tariff: Tariff
    rates: Rates
    price: Array | None = None
    price_scale: Array | None = None
    export_price: Array | None = None
    fixed_charge_per_month: Array
    minimum_bill_per_month: Array | None = None
    minimum_bill_per_year: Array | None = None
    price_escalation_rate: Array | None = None
    export_escalation_rate: Array | None = None
    co2_kg_per_kwh: Array
    connection_cost: Array
    capex_per_kw: Array
    line_km: Array
    line_cost_per_km: Array
    om_per_km_year: Array
    life_years: Array
    reserve_soc: Array | None = None
    shave_above_kw: Array | None = None
    shave_soc: Array | None = None
    charge_below_price: Array | None = None
    discharge_above_price: Array | None = None

    asset_names: ClassVar = {
        "energy": "utility energy",
        "charges": "utility charges",
        "export": "utility export",
    }

    @property
    def built(self) -> Array:
        """1 if the design has a connection with any capacity, else 0."""
        return self.count * exceeds(self.import_kw + self.export_kw, 0)

    @property
    def soc_thresholds(self) -> dict[str, Array]:
        thresholds = {} if self.reserve_soc is None else {RESERVE_SOC: self.reserve_soc}
        if socs := [soc for soc in (self.reserve_soc, self.shave_soc) if soc is not None]:
            thresholds[SHAVING_SOC] = reduce(maximum, socs)
        return thresholds

    @property
    def nonlinear_metrics(self) -> tuple[str, ...]:
        has_tiers = any(charge.has_tiers for charge in (*self.tariff.energy, *self.tariff.demand))
        has_minimum = self.tariff.has_monthly_minimum or self.minimum_bill_per_year is not None
        parts = "energy_cost", "demand_cost", "minimum_cost", "export_revenue", "bill"
        return parts if has_tiers or has_minimum else ()

    def step_model(self, context: PlantContext) -> UtilityModel:
        return UtilityModel(self, context)

    def import_kwh(self, totals: ComponentTotals) -> Array:
        return totals.of("import_kw")

    def export_kwh(self, totals: ComponentTotals) -> Array:
        return totals.of("export_kw")

    def outage_hours(self, totals: ComponentTotals) -> Array:
        return totals.of("down")

    def co2_kg(self, totals: ComponentTotals) -> Array:
        return self.co2_kg_per_kwh * self.import_kwh(totals)

    def _bill(self, totals: ComponentTotals, connected: Array) -> Bill:
        return Bill(
            self.tariff,
            self.rates,
            totals,
            connected,
            self.price_scale,
            self.fixed_charge_per_month,
            self.minimum_bill_per_month,
            self.minimum_bill_per_year,
        )

    def _bill_in_service(self, totals: ComponentTotals) -> Bill:
        return self._bill(totals, self.built * totals.in_service)

    def energy_cost(self, totals: ComponentTotals) -> Array:
        return self._bill_in_service(totals).energy_cost

    def demand_cost(self, totals: ComponentTotals) -> Array:
        return self._bill_in_service(totals).demand_cost

    def fixed_cost(self, totals: ComponentTotals) -> Array:
        return self._bill_in_service(totals).fixed_cost

    def minimum_cost(self, totals: ComponentTotals) -> Array:
        return self._bill_in_service(totals).minimum_cost

    def export_revenue(self, totals: ComponentTotals) -> Array:
        return self._bill_in_service(totals).export_revenue

    def bill(self, totals: ComponentTotals) -> Array:
        return self._bill_in_service(totals).net

    metric_terms: ClassVar = {
        "co2_kg": co2_kg,
        "import_cost": energy_cost,
        "export_revenue": export_revenue,
    }

    def assets(self, totals: ComponentTotals) -> dict[str, Asset]:
        def yearly(amount: Array, escalation_rate: Array | None) -> Asset:
            return Asset(0 * wear, ZERO, wear, ZERO, amount, fuel_escalation_rate=escalation_rate)

        wear, escalation_rate = 1 / self.life_years, self.price_escalation_rate
        bill = self._bill(totals, self.built)
        price = self.connection_cost + self.line_km * self.line_cost_per_km
        price = self.built * (price + self.capex_per_kw * maximum(self.import_kw, self.export_kw))
        return {
            "": Asset(price, price, wear, self.built * self.line_km * self.om_per_km_year),
            "energy": yearly(bill.energy_cost, escalation_rate),
            "charges": yearly(bill.charges, escalation_rate),
            "export": yearly(-bill.export_revenue, self.export_escalation_rate),
        }
