"""The linear model of `[utility]`: imports, exports and the bill."""

from typing import Any, ClassVar

import numpy as np

from ...kernels.plant.components.utility import Billing, Utility, export_credit_key
from ..milp import Term, scaled
from .linear_costs import CostRows
from .linear_dispatch import DispatchRows
from .linear_model import AGEING_KEYS, FixedDesign, KeyCoverage, LinearModel, Stage

_THRESHOLD_KEYS = "reserve_soc shave_above_kw shave_soc charge_below_price discharge_above_price"


class LinearUtility(LinearModel[Utility]):
    """A utility connection in a program. It imports and exports within each step's limits."""

    stage: ClassVar = Stage.GRID
    coverage: ClassVar = KeyCoverage(
        "count import_kw export_kw net_metering demand_charge_per_kw_month fixed_charge_per_month "
        "price_escalation_rate export_escalation_rate co2_kg_per_kwh connection_cost capex_per_kw "
        f"line_km line_cost_per_km om_per_km_year life_years {AGEING_KEYS}",
        in_series="price price_scale export_price available outages timezone",
        ignored=f"ratchet {_THRESHOLD_KEYS}",
    )
    separate_sizes: ClassVar = ("import_kw", "export_kw")
    main_size_is_derived: ClassVar = True
    free_keys: ClassVar = tuple(_THRESHOLD_KEYS.split())

    def __init__(self, path: str, kernel: Utility, design: FixedDesign) -> None:
        super().__init__(path, kernel, design)
        time_series = design.context.time_series
        constants = {"available": 1, "price": kernel.price, "export_price": kernel.export_price}
        series = {
            key: np.ones(time_series.length) * values
            for key, values in (constants | time_series.series[path]).items()
        }
        is_up = series["available"] * float(kernel.built)
        export_earns = series[export_credit_key(kernel.tariff.net_metering)] >= 0
        self._import_kw = is_up * float(kernel.import_kw)
        self._export_kw = is_up * export_earns * float(kernel.export_kw)
        self._price = series["price"] * design.values[f"{path}.price_scale"]
        self._export_price = series["export_price"]

    @classmethod
    def relaxations(cls, table: object) -> list[str]:
        return ["stores and gensets can export, all exports are netted, and no ratchet applies"]

    @classmethod
    def key_refused_by_foresight(cls, table: Any) -> str | None:
        """Foresight solves a few days at a time, and these keys tie months or a year together."""
        if table.net_metering:
            return "net_metering"
        return None if table.demand_charge_per_kw_month is None else "demand_charge_per_kw_month"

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
        totals[f"{path}.netting_gain"].append((hours * (price - export_price).clip(0), exports))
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
        if (billing := self.design.context.time_series.schedules.get(path)) is not None:
            self._add_demand_charge(costs, billing)

    def _add_demand_charge(self, costs: CostRows, billing: Billing) -> None:
        utility, imports = self.kernel, costs.dispatch.output_kw[self.path]
        month_ends = np.flatnonzero(billing.weight + 1 - billing.month_continues)
        peaks = costs.program.variables(month_ends.shape, 0, np.inf)
        months = np.searchsorted(month_ends, np.arange(len(imports))) % len(month_ends)
        costs.program.require("peaks", imports.shape, [(1, peaks[months]), (-1, imports)], 0)
        rates = np.asarray(billing.weight)[month_ends] * (utility.demand_charge_per_kw_month or 0)
        if billing.month is not None:
            rates *= np.take(utility.tariff.rates, billing.month[month_ends].astype(int))
        costs.add_yearly([(rates, peaks)], utility.price_escalation_rate)
