"""The linear model of `[utility]`: imports, exports and the bill."""

from dataclasses import replace
from typing import ClassVar

import numpy as np

from ...kernels.plant.components.tariff import Calendar, Charge, share_of_step, sum_key, window_key
from ...kernels.plant.components.utility import Utility
from ...kernels.plant.roles import ComponentInputs
from ..milp import Term, lower_hull, scaled
from .linear_costs import CostRows
from .linear_dispatch import DispatchRows, Variables
from .linear_model import AGEING_KEYS, FixedDesign, KeyCoverage, LinearModel, Stage
from .utility_keys import UtilityKeys

_THRESHOLD_KEYS = (
    "reserve_soc shave_above_kw shave_soc charge_below_price discharge_above_price dispatch_tier"
)


class LinearUtility(LinearModel[Utility]):
    """A utility connection in a program. It imports and exports within each step's limits."""

    stage: ClassVar = Stage.GRID
    coverage: ClassVar = KeyCoverage(
        "count import_kw export_kw net_metering demand_charge_per_kw_month fixed_charge_per_month "
        "price_escalation_rate export_escalation_rate co2_kg_per_kwh connection_cost capex_per_kw "
        "line_km line_cost_per_km om_per_km_year life_years energy_charge demand_charge "
        f"{AGEING_KEYS}",
        in_series="price price_scale export_price available outages timezone tariff "
        "demand_window_minutes",
        ignored=f"ratchet minimum_bill_per_month minimum_bill_per_year {_THRESHOLD_KEYS}",
    )
    separate_sizes: ClassVar = ("import_kw", "export_kw")
    main_size_is_derived: ClassVar = True
    free_keys: ClassVar = tuple(_THRESHOLD_KEYS.split())

    def __init__(self, path: str, kernel: Utility, design: FixedDesign) -> None:
        # The costs begin with those of an unused line, which would include the whole minimum bill.
        kernel = replace(kernel, minimum_bill_per_month=None, minimum_bill_per_year=None)
        super().__init__(path, kernel, design)
        time_series = design.context.time_series
        constants = {"available": 1, "price": kernel.price, "export_price": kernel.export_price}
        series = {
            key: np.ones(time_series.length) * values
            for key, values in (constants | time_series.series[path]).items()
        }
        # Each kWh costs at least the lowest price of its tiers, and nets at most the highest.
        inputs = ComponentInputs(series, time_series.schedules.get(path))
        lowest = highest = series["price"]
        for charge in kernel.tariff.energy:
            prices, share = (
                np.array(kernel.rates.prices[charge.path]),
                share_of_step(charge, inputs),
            )
            lowest, highest = lowest + prices.min() * share, highest + prices.max() * share
        is_up = series["available"] * float(kernel.built)
        export_earns = (highest if kernel.tariff.net_metering else series["export_price"]) >= 0
        self._import_kw = is_up * float(kernel.import_kw)
        self._export_kw = is_up * export_earns * float(kernel.export_kw)
        scale = design.values[f"{path}.price_scale"]
        self._price, self._netting_price = lowest * scale, highest * scale
        self._export_price, self._series = series["export_price"], series

    @classmethod
    def relaxations(cls, table: UtilityKeys) -> list[str]:
        applies = {
            "stores and gensets can export, all exports are netted, and no ratchet applies": True,
            "each kWh has the price of its cheapest tier": table.has_energy_tiers,
            "tiers of demand whose price falls have their mean price up to import_kw": any(
                charge.up_to_kw for charge in table.demand_charge.values()
            ),
            "no minimum bill applies": table.has_minimum,
        }
        return [words for words, is_true in applies.items() if is_true]

    @classmethod
    def key_refused_by_foresight(cls, table: UtilityKeys) -> str | None:
        """Foresight solves a few days at a time, and these keys tie months or a year together."""
        is_set = {
            "net_metering": table.net_metering,
            "demand_charge_per_kw_month": table.demand_charge_per_kw_month is not None,
            "demand_charge": bool(table.demand_charge),
            "energy_charge with tiers": table.has_energy_tiers,
            "minimum_bill_per_month": table.minimum_bill_per_month is not None,
            "minimum_bill_per_year": table.minimum_bill_per_year is not None,
        }
        return next((key for key in is_set if is_set[key]), None)

    @property
    def rewards_waste(self) -> bool:
        return bool(np.any((self._price < 0) & (self._import_kw > 0)))

    def add_dispatch(self, rows: DispatchRows) -> None:
        path, totals, hours = self.path, rows.totals, rows.yearly_hours
        import_kw, export_kw = self._import_kw[rows.steps], self._export_kw[rows.steps]
        price, export_price = self._price[rows.steps], self._export_price[rows.steps]
        rows.output_kw[path] = imports = rows.flow(import_kw, f"{path}.import_kw")
        exports = rows.flow(export_kw, f"{path}.export_kw")
        rows.ac.delivered += [(1, imports), (-1, exports)]
        reselling_pays = (export_price > price) & (export_kw > 0)
        rows.one_way((imports, import_kw), (exports, export_kw), where=reselling_pays)
        if reselling_pays.any():
            # Imports go only to the load and the stores, also where the direction is not whole.
            terms: list[Term] = [(1, imports), (1, rows.unmet_kw), *scaled(-1, rows.ac.drawn)]
            rows.program.require("imports", rows.shape, terms, high=rows.load_kw)
        if rows.keeps_reserve:
            rows.ac.available.append((1, rows.flow(import_kw)))

        totals[f"{path}.paid"].append((hours * price, imports))
        totals[f"{path}.earned"].append((hours * export_price, exports))
        netting_gain = (self._netting_price[rows.steps] - export_price).clip(0)
        totals[f"{path}.netting_gain"].append((hours * netting_gain, exports))
        totals["running_cost"] += totals[f"{path}.paid"] + scaled(-1, totals[f"{path}.earned"])
        totals["co2_kg"] += scaled(self.kernel.co2_kg_per_kwh, [(hours, imports)])
        rows.kwh_prices.append(np.abs([self._price, self._export_price]).max())

    def add_costs(self, costs: CostRows) -> None:
        super().add_costs(costs)
        path, utility, totals = self.path, self.kernel, costs.totals
        costs.add_yearly(totals[f"{path}.paid"], utility.price_escalation_rate)
        earned, export_rate = totals[f"{path}.earned"], utility.export_escalation_rate
        if utility.tariff.net_metering:
            # As if every export earned the better of the two prices, with the faster rise.
            faster_rate = max(float(utility.price_escalation_rate or 0), float(export_rate or 0))
            costs.add_yearly(scaled(-1, earned + totals[f"{path}.netting_gain"]), faster_rate)
        else:
            costs.add_yearly(scaled(-1, earned), export_rate)

        # The connection is priced by the greater of its two limits.
        limits_kw = {"import_kw": float(utility.import_kw), "export_kw": float(utility.export_kw)}
        for key, kw in limits_kw.items():
            share = kw / max(*limits_kw.values(), 1e-9)
            terms: list[Term] = [(1, costs.size(path)), (-share, costs.size(f"{path}.{key}"))]
            costs.program.require("sizes", (), terms, 0)
        if utility.tariff.demand:
            self._add_demand_charges(costs, self.design.context.time_series.schedules[path])

    def _add_demand_charges(self, costs: CostRows, calendar: Calendar) -> None:
        utility, imports = self.kernel, costs.dispatch.output_kw[self.path]
        month_ends = np.flatnonzero(np.asarray(calendar.month_continues) == 0)
        months = np.searchsorted(month_ends, np.arange(len(imports))) % len(month_ends)
        peaks = {}  # of each month of the time series, by window
        for window in utility.tariff.peak_windows:
            peaks[window] = costs.program.variables(month_ends.shape, 0, np.inf)
            steps = np.flatnonzero(self._series.get(window_key(window), np.ones(len(imports))))
            terms: list[Term] = [(1, peaks[window][months[steps]]), (-1, imports[steps])]
            costs.program.require("peaks", steps.shape, terms, 0)

        yearly: list[Term] = []
        for number, charge in enumerate(utility.tariff.demand):
            price = utility.rates.prices[charge.path][0]
            for window, season in charge.seasons.items():
                if not utility.tariff.is_billed_by_month(charge):
                    weights = np.asarray(calendar.sum_weights[sum_key(number, window)])
                    yearly.append((price * weights[month_ends], peaks[window]))
                    continue
                for month in season:
                    peak = (self._peak_weights(calendar, month)[month_ends], peaks[window])
                    yearly.append((charge.factors[month], self._tiered_cost(costs, charge, peak)))
        costs.add_yearly(yearly, utility.price_escalation_rate)

    def _peak_weights(self, calendar: Calendar, month: int) -> np.ndarray:
        """The weights that make a month's peak. One that is lacking has the mean of the others."""
        months, weights = self.kernel.tariff.months, np.asarray(calendar.month_weight)
        return weights * (
            np.asarray(calendar.month) == month if month in months else 1 / len(months)
        )

    def _tiered_cost(self, costs: CostRows, charge: Charge, peak: Term) -> Variables:
        """A month's cost of a demand charge, by the convex hull under the cost of its tiers."""
        most_kw = max(float(self.kernel.import_kw), 1e-3)
        corners_kw = np.array([0, *(kw for kw in charge.limits if kw < most_kw), most_kw])
        prices = np.array(self.kernel.rates.prices[charge.path])[: len(corners_kw) - 1]
        corner_costs = np.append(0, np.cumsum(np.diff(corners_kw) * prices))
        cost = costs.program.variables((), 0, np.inf)
        for intercept, slope in lower_hull(corners_kw, corner_costs):
            costs.program.require("peaks", (), [(1, cost), *scaled(-slope, [peak])], intercept)
        return cost
