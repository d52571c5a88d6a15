"""A year's bill from the readings of the meters in `tariff.py`.

    bill = energy cost + demand cost + fixed cost + minimum cost - export revenue

An amount "by month" has a last axis of twelve months. docs/models/utility.md has the equations.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import accumulate

import jax.numpy as jnp
from jax import Array

from ...loop.arithmetic import maximum, minimum, ratio
from ...loop.types import Batch
from ..flows import ZERO, ComponentTotals, scaled, total
from .tariff import ALL_HOURS, Charge, Rates, Tariff, reading_key, sum_key

_ALWAYS = (ALL_HOURS,) * 12


def _each_month(value: Batch) -> Array:
    return jnp.asarray(value)[..., None]


def _stacked(by_month: Iterable[Batch]) -> Array:
    return jnp.stack(jnp.broadcast_arrays(*by_month), axis=-1)


def _tiered_cost(amount: Array, limits: Sequence[Batch], prices: Sequence[Batch]) -> Array:
    """The cost by month. The part of `amount` beyond each limit has the next price."""
    steps = zip(limits, prices[:-1], prices[1:], strict=True)
    beyond = (_each_month(new - old) * maximum(amount - limit, 0) for limit, old, new in steps)
    return total([_each_month(prices[0]) * amount, *beyond])


@dataclass(frozen=True)
class Bill:
    """The parts of the bill in a year with these totals."""

    tariff: Tariff
    rates: Rates
    totals: ComponentTotals
    connected: Array  # the share of the year in which there is a connection to pay for
    price_scale: Array | None
    fixed_per_month: Array
    minimum_per_month: Array | None
    minimum_per_year: Array | None

    def _constant(self, values: float | Sequence[float | Sequence[float]]) -> Array:
        return jnp.asarray(values, jnp.result_type(self.totals.step_hours))

    def _readings(self, meter: str, windows: Sequence[int | None] = _ALWAYS) -> Array:
        """A meter's part of the yearly total by month, in each month's window."""
        return _stacked(
            self.totals.of(reading_key(meter, window, month))
            if window is not None and month in self.tariff.months
            else self._constant(0)
            for month, window in enumerate(windows)
        )

    def _in_whole_months(self, part_of_total: Array) -> Array:
        """Amounts by month as in a whole month. A month that the time series lacks has 0."""
        return part_of_total * self._constant([n and 1 / n for n in self.tariff.repeats])

    # Demand

    def _peaks_kw(self, windows: Sequence[int | None]) -> Array:
        """The peaks by month. A month that the time series lacks has the mean of the others."""
        months, peaks_kw = self.tariff.months, self._readings("peak", windows)
        lacking = [None if month in months else window for month, window in enumerate(windows)]
        for window in sorted({window for window in lacking if window is not None}):
            sum_kw = self._readings("peak", (window,) * 12).sum(axis=-1, keepdims=True)
            peaks_kw += sum_kw * self._constant([(w == window) / len(months) for w in lacking])
        return peaks_kw

    def _with_ratchet(self, peaks_kw: Array) -> Array:
        if self.rates.ratchet_share is None:
            return peaks_kw
        binds = self._constant([[m in months for m in range(12)] for months in self.tariff.ratchet])
        highest_kw = (peaks_kw[..., None, :] * binds).max(axis=-1)
        return maximum(peaks_kw, _each_month(self.rates.ratchet_share) * highest_kw)

    @cached_property
    def _billed_demand_kw(self) -> Array:
        """The peak of all hours by month, with any ratchet."""
        return self._with_ratchet(self._peaks_kw(_ALWAYS))

    def _demand_charge_by_month(self, charge: Charge) -> Array:
        if not charge.ratcheted:
            billed_kw = self._peaks_kw(charge.windows)
        elif charge.seasons.keys() == {ALL_HOURS}:  # the peaks of other seasons bind too
            billed_kw = self._billed_demand_kw
        else:
            billed_kw = self._with_ratchet(self._peaks_kw(charge.windows))
        factors = [f * (w is not None) for f, w in zip(charge.factors, charge.windows, strict=True)]
        cost = _tiered_cost(billed_kw, charge.limits, self.rates.prices[charge.path])
        return cost * self._constant(factors)

    @cached_property
    def _demand_by_month(self) -> Array:
        charges = filter(self.tariff.is_billed_by_month, self.tariff.demand)
        return total(map(self._demand_charge_by_month, charges))

    @cached_property
    def demand_cost(self) -> Array:
        costs = [
            self.rates.prices[charge.path][0] * self.totals.of(sum_key(number, window))
            for number, charge in enumerate(self.tariff.demand)
            if not self.tariff.is_billed_by_month(charge)
            for window in charge.seasons
        ]
        if any(map(self.tariff.is_billed_by_month, self.tariff.demand)):
            costs.append(self._demand_by_month.sum(axis=-1))
        return total(costs) if costs else 0 * self.connected

    # Energy

    def _limits_kwh(self, charge: Charge) -> list[Array]:
        days = self._constant(self.tariff.days if charge.per_day else 1)
        by_energy = [limit * days for limit in charge.limits]
        by_demand = [limit * days * self._billed_demand_kw for limit in charge.limits_per_kw]
        if not (by_energy and by_demand):
            return by_energy or by_demand
        return list(accumulate(map(minimum, by_demand, by_energy), maximum))

    def _tier_correction(self, meter: str) -> Array:
        """The cost by month of a meter's energy, beyond its cost at the dispatch's prices.

        The month's energy in all hours fills the tiers, and each charge has its share of each tier.
        """
        month_kwh, corrections = self._in_whole_months(self._readings(meter)), []
        for charge in self._tiered_charges:
            prices = self.rates.prices[charge.path]
            cost = _tiered_cost(month_kwh, self._limits_kwh(charge), prices)
            # A month's net export may offset a kWh of any tier, so it earns the lowest price.
            lowest = _each_month(reduce(minimum, prices))
            mean_price = jnp.where(month_kwh > 0, ratio(cost, month_kwh), lowest)
            difference = mean_price - _each_month(self.rates.dispatch_price(charge))
            corrections.append(difference * self._readings(meter, charge.windows))
        scale = None if self.price_scale is None else _each_month(self.price_scale)
        return scaled(total(corrections), scale)

    @property
    def _tiered_charges(self) -> list[Charge]:
        return [charge for charge in self.tariff.energy if charge.has_tiers]

    @cached_property
    def _import_correction(self) -> Array:
        return self._tier_correction("import") if self._tiered_charges else ZERO

    @cached_property
    def _net_correction(self) -> Array:
        return self._tier_correction("net") if self._tiered_charges else ZERO

    @cached_property
    def _paid(self) -> Array:
        """The cost of the imports before any net metering."""
        paid = self.totals.of("paid")
        return paid + self._import_correction.sum(axis=-1) if self._tiered_charges else paid

    @cached_property
    def _netted(self) -> Array:
        """The fall in that cost if all exports were netted."""
        netted = self.totals.of("netted")
        if not self._tiered_charges:
            return netted
        return netted + (self._import_correction - self._net_correction).sum(axis=-1)

    @cached_property
    def _netted_share(self) -> Array:
        """The share of the exports that net metering credits at the price of imports.

        Netting takes neither the imported energy nor its cost below zero. If negative prices have
        already made that cost negative, nothing is left to net.
        """
        by_energy = ratio(self.totals.of("import_kw"), self.totals.of("export_kw"), 1.0)
        by_cost = ratio(maximum(self._paid, 0), self._netted, 1.0)
        return minimum(minimum(by_energy, by_cost), 1)

    @cached_property
    def energy_cost(self) -> Array:
        """The cost of the imported energy, after any net metering."""
        if not self.tariff.net_metering:
            return self._paid
        return maximum(self._paid - self._netted_share * self._netted, minimum(self._paid, 0))

    @cached_property
    def _sales(self) -> Array:
        """The value of the exports that are not netted."""
        sold_share = 1 - self._netted_share if self.tariff.net_metering else None
        return scaled(self.totals.of("earned"), sold_share)

    # The minimum bill

    def _over_twelve_months(self, part_of_total: Array) -> Array:
        """A yearly total in twelve whole months. Any that are lacking have the mean of a day."""
        tariff, yearly = self.tariff, part_of_total.sum(axis=-1, keepdims=True)
        year_shares = self._constant([days / sum(tariff.days) for days in tariff.days])
        is_lacking = self._constant([not repeats for repeats in tariff.repeats])
        by_month = self._in_whole_months(part_of_total) + is_lacking * year_shares * yearly
        return by_month + year_shares * (yearly - by_month.sum(axis=-1, keepdims=True))

    @cached_property
    def _energy_by_month(self) -> Array:
        if not self.tariff.net_metering:
            return self._over_twelve_months(self._readings("paid") + self._import_correction)
        # The credit of a month with a net export lowers the other months' costs in proportion.
        net_cost = self._over_twelve_months(self._readings("net paid") + self._net_correction)
        owed = maximum(net_cost, 0)
        return _each_month(self.energy_cost) * ratio(owed, owed.sum(axis=-1, keepdims=True), 1 / 12)

    def _top_up(self, after_sales: bool) -> Array:
        """The amount that raises each month's bill, and then the year's, to its minimum."""
        top_up = 0 * self.connected
        if self.minimum_per_month is not None:
            charges = self._energy_by_month + self._demand_by_month
            if after_sales and not self.tariff.net_metering:  # which settles sales once a year
                charges -= self._over_twelve_months(self._readings("earned"))
            least = self.connected * (self.minimum_per_month - self.fixed_per_month)
            top_up = maximum(_each_month(least) - charges, 0).sum(axis=-1)
        if self.minimum_per_year is not None:
            charges = self.energy_cost + self.demand_cost + self.fixed_cost + top_up
            charges -= self._sales if after_sales else 0
            top_up += maximum(self.connected * self.minimum_per_year - charges, 0)
        return top_up

    @property
    def _has_minimum(self) -> bool:
        return self.minimum_per_month is not None or self.minimum_per_year is not None

    @cached_property
    def minimum_cost(self) -> Array:
        """The amount by which the charges fall short of the minimum bill."""
        return self._top_up(after_sales=False)

    @cached_property
    def export_revenue(self) -> Array:
        """The value of the exports that are sold, as far as a minimum bill lets it count."""
        if not self._has_minimum:
            return self._sales
        return self._sales - (self._top_up(after_sales=True) - self.minimum_cost)

    # The sums

    @property
    def fixed_cost(self) -> Array:
        return 12 * self.fixed_per_month * self.connected

    @property
    def charges(self) -> Array:
        """All that is paid beside the energy."""
        charges = self.demand_cost + self.fixed_cost
        return charges + self.minimum_cost if self._has_minimum else charges

    @property
    def net(self) -> Array:
        return self.energy_cost + self.charges - self.export_revenue
