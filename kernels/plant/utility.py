"""A line to a utility: its limits and outages, and its bill."""

from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from ..economics.costs import Asset, Dated
from ..loop.arithmetic import exceeds, greater, lesser, ratio
from ..loop.repeating import Levels, Span
from .record import HOURS_PER_YEAR
from .roles import ZERO, Flows, Line, Own, Row, Setting, Terms, scaled, total


class Billing(NamedTuple):
    """By the step. A month's peak is billed in its last."""

    lasting: Array  # 0 there, else 1
    weight: Array  # there, its share in that month of the year; without a ratchet, in all of them
    month: Array | None  # with a ratchet


class Tariff(NamedTuple):
    """What isn't a number of the scenario."""

    net_metering: bool
    rates: tuple[float, ...]  # factors on the demand charge, from January
    months: tuple[int, ...]  # that the record has, from 0
    ratchet: tuple[tuple[int, ...], ...]  # for each month, those whose peak binds it
    wraps: bool  # the record ends within the month in which it begins
    exports_can_cost: bool = False  # the series that pays for exports has a negative value


def export_credit_key(net_metering: bool) -> str:
    """The key of the price at which an exported kWh is credited first."""
    return "price" if net_metering else "export_price"


class Connection(Line):
    """Its series are those of `price`, `export_price` and `available` that aren't numbers."""

    def __init__(self, utility: "Utility", setting: Setting) -> None:
        record, self._utility, self._built = setting.record, utility, utility.built
        self.series, self.firm_kw = record.series[setting.path], self._built * utility.import_kw
        shave_kw = utility.import_kw if utility.shave_above_kw is None else utility.shave_above_kw
        self._usual_kw = lesser(shave_kw, utility.import_kw)
        # A constant price is judged here, so that the step needn't do it.
        self._export_kw = utility.export_kw
        self._credit_key = export_credit_key(utility.tariff.net_metering)
        if self._credit_key not in self.series:
            self._export_kw = self._export_limit_kw(getattr(utility, self._credit_key))
        if (billing := record.plans.get(setting.path)) is not None:
            # A month counts once, whatever the steps' weights in a yearly total are.
            weight = billing.weight * (record.length / HOURS_PER_YEAR)
            weight = weight if record.weights is None else weight / record.weights
            self.plan, self.first = billing._replace(weight=weight), {"peak_kw": ZERO}
            if utility.tariff.wraps:
                self.spans = {"peak_kw": Span(utility.import_kw, record.residue_kw)}

    def _export_limit_kw(self, credit_per_kwh: Array) -> Array:
        """Nothing is exported at a negative price, so the bus spills that surplus."""
        return jnp.where(credit_per_kwh < 0, 0, self._utility.export_kw)

    def _prices(self, row: Row) -> tuple[Array, Array]:
        own = self._utility
        price = scaled(row.series.get("price", own.price), own.price_scale)
        return price, row.series.get("export_price", own.export_price)

    def terms(self, row: Row) -> Terms:
        own, price = self._utility, self._prices(row)[0]
        up = scaled(scaled(self._built, row.series.get("available")), self.share_up(row))
        charging = giving = None
        if own.discharge_above_price is not None:
            giving = exceeds(price - own.discharge_above_price, 0)
        if own.charge_below_price is not None:
            charging = exceeds(own.charge_below_price - price, 0)
            giving = scaled(1 - charging, giving)
        export_kw = self._export_kw
        if own.tariff.exports_can_cost:
            export_kw = self._export_limit_kw(row.series[self._credit_key])
        limits_kw = (up * kw for kw in (own.import_kw, self._usual_kw, export_kw))
        return Terms(up, price, giving, charging, *limits_kw)

    def after(self, levels: Levels, row: Row, terms: Terms, kw: Array) -> tuple[Levels, Flows]:
        bought_kw, sold_kw = greater(kw, 0), greater(-kw, 0)
        flows = {
            "import_kw": bought_kw,
            "export_kw": sold_kw,
            "price": terms.price,
            "up": terms.up,
            "down": self._built - terms.up,
            "paid": terms.price * bought_kw,
            "earned": self._prices(row)[1] * sold_kw,
            "netted": terms.price * sold_kw,
        }
        if row.plan is None:
            return levels, flows
        peak_kw = greater(levels["peak_kw"], bought_kw)
        flows["peaks"] = peak_kw * row.plan.weight
        for month in self._utility.tariff.months if row.plan.month is not None else ():
            flows[f"peak {month}"] = jnp.where(row.plan.month == month, flows["peaks"], 0)
        return {"peak_kw": peak_kw * row.plan.lasting}, flows


@dataclass(frozen=True, kw_only=True)
class Utility(Dated):
    count: Array
    import_kw: Array
    export_kw: Array
    tariff: Tariff
    price: Array | None = None
    price_scale: Array | None = None
    export_price: Array | None = None
    demand_charge_per_kw_month: Array | float | None = None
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

    @property
    def built(self) -> Array:
        return self.count * exceeds(self.import_kw + self.export_kw, 0)

    @property
    def marks(self) -> dict[str, Array]:
        """See `trade`."""
        reserve = {} if self.reserve_soc is None else {"reserve": self.reserve_soc}
        levels = [own for own in (self.reserve_soc, self.shave_soc) if own is not None]
        return reserve | ({"kept": reduce(greater, levels)} if levels else {})

    def part(self, setting: Setting) -> Connection:
        return Connection(self, setting)

    def import_kwh(self, own: Own) -> Array:
        return own.of("import_kw")

    def export_kwh(self, own: Own) -> Array:
        return own.of("export_kw")

    def outage_hours(self, own: Own) -> Array:
        return own.of("down")

    def co2_kg(self, own: Own) -> Array:
        return self.co2_kg_per_kwh * self.import_kwh(own)

    def _netted_share(self, own: Own) -> Any:
        """The share of the exports that is netted. Neither energy nor cost goes below zero.

        If negative prices have already made that cost negative, nothing is left to net.
        """
        by_energy = ratio(self.import_kwh(own), self.export_kwh(own), 1.0)
        by_cost = ratio(greater(own.of("paid"), 0), own.of("netted"), 1.0)
        return lesser(lesser(by_energy, by_cost), 1)

    def energy_cost(self, own: Own) -> Array:
        if not self.tariff.net_metering:
            return own.of("paid")
        paid = own.of("paid")
        return greater(paid - self._netted_share(own) * own.of("netted"), lesser(paid, 0))

    def export_revenue(self, own: Own) -> Array:
        unnetted = 1 - self._netted_share(own) if self.tariff.net_metering else None
        return scaled(own.of("earned"), unnetted)

    def demand_cost(self, own: Own) -> Array:
        rate, tariff = self.demand_charge_per_kw_month, self.tariff
        if rate is None:
            return 0 * self.built
        if self.ratchet_share is None:
            return rate * own.of("peaks")
        seen = {month: own.of(f"peak {month}") for month in tariff.months}
        peaks = [seen.get(month, total(seen.values()) / len(seen)) for month in range(12)]
        floors = (reduce(greater, (peaks[month] for month in some)) for some in tariff.ratchet)
        billed = (
            greater(kw, self.ratchet_share * least) for kw, least in zip(peaks, floors, strict=True)
        )
        return rate * total(factor * kw for factor, kw in zip(tariff.rates, billed, strict=True))

    def _fixed_cost(self) -> Array:
        return 12 * self.fixed_charge_per_month * self.built

    def bill(self, own: Own) -> Array:
        charges = self.energy_cost(own) + self.demand_cost(own) + self._fixed_cost() * own.built
        return charges - self.export_revenue(own)

    def assets(self, own: Own) -> dict[str, Asset]:
        def yearly(amount: Array, rate: Array | None) -> Asset:
            return Asset(0 * wear, ZERO, wear, ZERO, amount, fuel_escalation_rate=rate)

        wear, rise = 1 / self.life_years, self.price_escalation_rate
        price = self.connection_cost + self.line_km * self.line_cost_per_km
        price = self.built * (price + self.capex_per_kw * greater(self.import_kw, self.export_kw))
        return {
            own.path: Asset(price, price, wear, self.built * self.line_km * self.om_per_km_year),
            "utility energy": yearly(self.energy_cost(own), rise),
            "utility charges": yearly(self.demand_cost(own) + self._fixed_cost(), rise),
            "utility export": yearly(-self.export_revenue(own), self.export_escalation_rate),
        }
