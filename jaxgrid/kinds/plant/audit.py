"""The audit of a plant's series: the power balance, each component's limits, and each store."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..audit import LIMITS, POWER_BALANCE, STORED_ENERGY, Bounded, Finding, checked, rounding_of
from .books import Books, Level, Reading
from .wiring import Wired, Wiring

_OF_PEAK = 1e-5  # the least tolerance of a power, as the simulation drops smaller shortfalls
_MOST_OF_PEAK = 1e-3  # that is allowed for the rounding of a very large store


class Stock(NamedTuple):
    """A store with all that flows in and out."""

    level: Level
    gains: np.ndarray  # in each step
    most_gain_per_hour: float

    @property
    def opening(self) -> float:
        return float(self.level.values[0] - self.gains[0])


class PlantAudit:
    """Checks the table `series` against the `evidence` that `Wiring.evidence` gives."""

    def __init__(self, wiring: Wiring, series: pd.DataFrame, evidence: Mapping[str, Any]) -> None:
        self._series, self._unlisted = series, evidence["flows"]
        # The simulation rounds at the scale of the load as it was entered.
        self.step_hours, entered_kw = float(evidence["step_hours"]), float(evidence["peak_kw"])
        self.demand_kw = self.column("load_kw") + self.column("shiftable_kw")
        self.peak_kw = max(self.demand_kw.max(), entered_kw / 10)
        self.precision = float(np.finfo(evidence["peak_kw"].dtype).eps)
        self._rounding = rounding_of(evidence["peak_kw"].dtype)
        self._check = partial(checked, times=pd.Index(series["time"]))
        self.books: dict[str, Books] = {}
        for wired in wiring.components:
            numbers = evidence["ratings"].of_component(wired.path)
            reading = Reading(numbers, partial(self._flow, wired), self.step_hours)
            self.books[wired.path] = wired.table.books(reading)
        self.stocks = {
            path: self._stock(path, books.level)
            for path, books in self.books.items()
            if books.level
        }
        powers_kw = (np.abs(books.supply_kw) for books in self.books.values())
        self._tolerance_kw = (
            _OF_PEAK * entered_kw
            + self._rounding * sum(powers_kw, self.column("load_kw"))
            + min(self._rounding_of_stores_kw(), _MOST_OF_PEAK * self.peak_kw)
        )

    def _rounding_of_stores_kw(self) -> float:
        """The room in a store is its capacity less its content, so it rounds at that scale."""
        levels = (stock.level for stock in self.stocks.values())
        stored_kwh = sum(level.values.max() * (level.kwh_per_unit or 0) for level in levels)
        return float(4 * self.precision * stored_kwh / self.step_hours)

    def column(self, name: str) -> np.ndarray:
        return self._series[name].to_numpy(float)

    def _flow(self, wired: Wired, flow: str) -> np.ndarray:
        name = f"{wired.path}.{flow}"
        if flow in wired.table.audited:
            return np.asarray(self._unlisted[name], float)
        return self.column(name if "." in wired.path else wired.table.columns[flow])

    def _stock(self, path: str, level: Level) -> Stock:
        inflows = [
            books.inflow
            for source, books in self.books.items()
            if books.inflow and (books.inflow.store or source) == path
        ]
        gains = sum((inflow.values for inflow in inflows), np.zeros(len(self._series)))
        worth = (inflow.kwh_per_unit for inflow in inflows if inflow.kwh_per_unit)
        level = level._replace(kwh_per_unit=next(worth, level.kwh_per_unit))
        return Stock(level, gains, sum(inflow.most_per_hour for inflow in inflows))

    def findings(self) -> Iterator[Finding]:
        yield from self._balances()
        for path, stock in self.stocks.items():
            yield from self._levels(path, stock)
        for path, books in self.books.items():
            for quantity, bounded in books.limits.items():
                tolerance = self._rounding * np.abs(bounded.values)
                tolerance += self._tolerance_kw if bounded.unit == "kW" else 0
                yield self._check(LIMITS, f"the {quantity} of {path}", bounded, tolerance)

    def _balances(self) -> Iterator[Finding]:
        def check(subject: str, values_kw: Any, least_kw: Any, most_kw: Any) -> Finding:
            bounded = Bounded(values_kw, least_kw, most_kw, "kW")
            return self._check(POWER_BALANCE, subject, bounded, self._tolerance_kw)

        load_kw, unmet_kw, spilled_kw, loss_kw = (
            self.column(f"{name}_kw") for name in ("load", "unmet", "spilled", "converter_loss")
        )
        supply_kw = sum(books.supply_kw for books in self.books.values())
        used_kw = load_kw - unmet_kw + spilled_kw + loss_kw
        names = ", ".join(self.books) or "nothing"
        yield check(f"the net supply of {names}", supply_kw, used_kw, used_kw)
        taken_kw = sum(np.maximum(-books.supply_kw, 0) for books in self.books.values())
        yield check("the unmet load", unmet_kw, 0, load_kw + taken_kw)
        yield check("the spilled power", spilled_kw, 0, np.inf)
        behind_kw = sum(books.supply_kw for books in self.books.values() if books.behind_converter)
        for path, books in self.books.items():
            if books.drawn_kw is not None:
                subject = f"the power that {path} draws from the DC bus"
                yield check(subject, books.drawn_kw, behind_kw - spilled_kw, behind_kw)

    def _levels(self, path: str, stock: Stock) -> Iterator[Finding]:
        """Each step's level must be the one before, plus what flowed in."""
        level = stock.level
        tolerance = self._rounding * (np.max(level.most) + np.abs(stock.gains))
        if level.kwh_per_unit:
            tolerance += self._tolerance_kw * self.step_hours / level.kwh_per_unit
        tolerance += 1e-3 * level.smallest_gain
        subject = f"the content of {path}"
        yield self._check(LIMITS, subject, Bounded(*level[:4]), tolerance)
        expected = np.append(stock.opening, level.values[:-1]) + stock.gains
        bounded = Bounded(level.values, expected, expected, level.unit)
        yield self._check(STORED_ENERGY, subject, bounded, tolerance)
