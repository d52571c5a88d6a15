"""A connection to a utility's grid: its limits, its outages and its bill.

    bill = energy cost + demand charges + fixed charges - export revenue

`bus/trade.py` decides how much is imported and exported.
"""

from dataclasses import dataclass
from functools import reduce
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from ...economics.costs import Asset
from ...loop.arithmetic import exceeds, maximum, minimum, ratio
from ...loop.cyclic import CyclicVariable, State, StateKind
from ...loop.types import Batch
from ..component import Component, PlantContext
from ..flows import ZERO, ComponentTotals, Flows, scaled, total
from ..roles import RESERVE_SOC, SHAVING_SOC, ComponentInputs, GridConditions, GridConnection
from ..time_series import HOURS_PER_YEAR

# The key of a series that is 0 where an export would earn a negative price, and else 1.
MAY_EXPORT = "may_export"
WHOLE_STEP = 1 - 1e-6  # the share of a step above which the line counts as up


class Billing(NamedTuple):
    """The schedule of demand charges. A month's peak is billed in the month's last step."""

    month_continues: Array  # 0 in a month's last step, else 1
    # In a month's last step, the weight of its peak: within that month of the year if there is a
    # ratchet, else within the whole year. 0 in all other steps.
    weight: Array
    month: Array | None  # from 0; only with a ratchet


class Tariff(NamedTuple):
    """The parts of a tariff that no design can vary."""

    net_metering: bool
    rates: tuple[float, ...]  # factors on the demand charge, from January
    months: tuple[int, ...]  # that the time series covers, from 0
    ratchet: tuple[tuple[int, ...], ...]  # for each month, the months whose peaks set its minimum
    wraps: bool  # the time series ends within the month in which it begins


def export_credit_key(net_metering: bool) -> str:
    """The key of the price at which an exported kWh is credited first."""
    return "price" if net_metering else "export_price"


class UtilityModel(GridConnection):
    """The connection in a step.

    The series are those of "price", "export_price" and "available" that are not constant, and
    perhaps `MAY_EXPORT`. With demand charges, the state is the month's peak import so far.
    """

    def __init__(self, utility: "Utility", context: PlantContext) -> None:
        time_series = context.time_series
        self.series, self._utility, self._is_built = context.series, utility, utility.built
        self.firm_capacity_kw = self._is_built * utility.import_kw
        shave_kw = utility.import_kw if utility.shave_above_kw is None else utility.shave_above_kw
        self._peak_threshold_kw = minimum(shave_kw, utility.import_kw)
        # Nothing is exported at a negative price, so the bus spills that surplus. A constant price
        # is checked here, so that the step need not do it.
        self._export_kw = utility.export_kw
        if (credit_key := export_credit_key(utility.tariff.net_metering)) not in self.series:
            self._export_kw = jnp.where(getattr(utility, credit_key) < 0, 0, utility.export_kw)
        if (billing := time_series.schedules.get(context.path)) is not None:
            # A month counts once, whatever the steps' weights in a yearly total are.
            weight = billing.weight * (time_series.length / HOURS_PER_YEAR)
            if time_series.weights is not None:
                weight = weight / time_series.weights
            self.schedule, self.initial_state = billing._replace(weight=weight), {"peak_kw": ZERO}
            if utility.tariff.wraps:
                peak = CyclicVariable(StateKind.OTHER, utility.import_kw, time_series.negligible_kw)
                self.cyclic = {"peak_kw": peak}

    def _export_price(self, inputs: ComponentInputs) -> Array:
        return inputs.series.get("export_price", self._utility.export_price)

    def conditions(self, inputs: ComponentInputs) -> GridConditions:
        utility = self._utility
        price = scaled(inputs.series.get("price", utility.price), utility.price_scale)
        available = scaled(self._is_built, inputs.series.get("available"))
        available = scaled(available, inputs.available_share())
        should_charge = may_discharge = None
        if utility.discharge_above_price is not None:
            may_discharge = exceeds(price - utility.discharge_above_price, 0)
        if utility.charge_below_price is not None:
            should_charge = exceeds(utility.charge_below_price - price, 0)
            may_discharge = scaled(1 - should_charge, may_discharge)
        export_kw = scaled(self._export_kw, inputs.series.get(MAY_EXPORT))
        return GridConditions(
            available=available,
            price=price,
            may_discharge=may_discharge,
            should_charge=should_charge,
            import_kw=available * utility.import_kw,
            peak_threshold_kw=available * self._peak_threshold_kw,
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
        if (billing := inputs.schedule) is None:
            return state, flows
        peak_kw = maximum(state["peak_kw"], import_kw)
        flows["peaks"] = peak_kw * billing.weight
        if billing.month is not None:
            for month in self._utility.tariff.months:
                flows[f"peak {month}"] = jnp.where(billing.month == month, flows["peaks"], 0)
        return {"peak_kw": peak_kw * billing.month_continues}, flows


@dataclass(frozen=True, kw_only=True)
class Utility(Component):
    """A connection and its tariff. `count` is 1 or 0."""

    count: Array
    import_kw: Array
    export_kw: Array
    tariff: Tariff
    price: Array | None = None
    price_scale: Array | None = None
    export_price: Array | None = None
    demand_charge_per_kw_month: Batch | None = None
    ratchet_share: Array | None = None
    fixed_charge_per_month: Array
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

    def _netted_share(self, totals: ComponentTotals) -> Array:
        """The share of the exports that net metering credits at the price of imports.

        Netting takes neither the imported energy nor its cost below zero. If negative prices have
        already made that cost negative, nothing is left to net.
        """
        by_energy = ratio(self.import_kwh(totals), self.export_kwh(totals), 1.0)
        by_cost = ratio(maximum(totals.of("paid"), 0), totals.of("netted"), 1.0)
        return minimum(minimum(by_energy, by_cost), 1)

    def energy_cost(self, totals: ComponentTotals) -> Array:
        """The cost of the imported energy, after any net metering."""
        paid = totals.of("paid")
        if not self.tariff.net_metering:
            return paid
        return maximum(paid - self._netted_share(totals) * totals.of("netted"), minimum(paid, 0))

    def export_revenue(self, totals: ComponentTotals) -> Array:
        """The revenue from the exports that are not netted."""
        sold_share = 1 - self._netted_share(totals) if self.tariff.net_metering else None
        return scaled(totals.of("earned"), sold_share)

    metric_terms: ClassVar = {
        "co2_kg": co2_kg,
        "import_cost": energy_cost,
        "export_revenue": export_revenue,
    }

    def demand_cost(self, totals: ComponentTotals) -> Array:
        """The demand charges of a year.

        With a ratchet, a month is billed for at least `ratchet_share` of the highest peak of the
        months in `Tariff.ratchet`. A month that the time series lacks has the mean peak.
        """
        rate, tariff = self.demand_charge_per_kw_month, self.tariff
        if rate is None:
            return 0 * self.built
        if self.ratchet_share is None:
            return rate * totals.of("peaks")
        known_kw = {month: totals.of(f"peak {month}") for month in tariff.months}
        peaks_kw = [known_kw.get(m, total(known_kw.values()) / len(known_kw)) for m in range(12)]
        highest_kw = (reduce(maximum, (peaks_kw[m] for m in months)) for months in tariff.ratchet)
        billed_kw = (
            maximum(peak, self.ratchet_share * highest)
            for peak, highest in zip(peaks_kw, highest_kw, strict=True)
        )
        return rate * total(factor * kw for factor, kw in zip(tariff.rates, billed_kw, strict=True))

    def _fixed_cost(self) -> Array:
        return 12 * self.fixed_charge_per_month * self.built

    def bill(self, totals: ComponentTotals) -> Array:
        charges = self.energy_cost(totals) + self.demand_cost(totals)
        charges += self._fixed_cost() * totals.in_service
        return charges - self.export_revenue(totals)

    def assets(self, totals: ComponentTotals) -> dict[str, Asset]:
        def yearly(amount: Array, escalation_rate: Array | None) -> Asset:
            return Asset(0 * wear, ZERO, wear, ZERO, amount, fuel_escalation_rate=escalation_rate)

        wear, escalation_rate = 1 / self.life_years, self.price_escalation_rate
        price = self.connection_cost + self.line_km * self.line_cost_per_km
        price = self.built * (price + self.capex_per_kw * maximum(self.import_kw, self.export_kw))
        return {
            "": Asset(price, price, wear, self.built * self.line_km * self.om_per_km_year),
            "energy": yearly(self.energy_cost(totals), escalation_rate),
            "charges": yearly(self.demand_cost(totals) + self._fixed_cost(), escalation_rate),
            "export": yearly(-self.export_revenue(totals), self.export_escalation_rate),
        }
