"""The figures that a lender asks about: one design's statements and returns at one tariff."""

import math
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from ..exceedance import p50_and_p90, quantiles
from ..interface import SimulatedDesign
from .metrics import METRICS
from .schema import Sizing

TARIFF = "project.tariff_per_kwh"
_HIGHER_IS_BETTER = frozenset(name for name, metric in METRICS.items() if metric.more_is_better)
_ROUNDING_SHARE = 1e-4  # a target that is missed by less than this share is met


@dataclass(frozen=True)
class LenderCase:
    """A design with a loan or tax, at one tariff.

    In a random study, the statements are those of the realisation `shown`. A mean of statements
    would not do, because neither the cover nor the tax is linear.
    """

    view: SimulatedDesign
    plant: Sizing
    shown: int = 0

    @staticmethod
    def of(view: SimulatedDesign, plant: Sizing) -> "LenderCase":
        return LenderCase(view, plant, view.realised.median_row if view.realised else 0)

    @property
    def is_random(self) -> bool:
        return self.view.realised is not None

    def table(self, name: str) -> pd.DataFrame:
        """Return a table of the realisation that is shown."""
        realised = self.view.realised
        return realised.tables[name][self.shown] if realised else self.view.tables[name]

    @property
    def statements(self) -> pd.DataFrame:
        return self.table("statements")

    def _source(self, path: str) -> str:
        """Return `path`, or if the scenario leaves it out, the path that gives its default."""
        is_given = path in self.view.numbers or path in self.plant.uncertainty.drawn
        return path if is_given else self.plant.default_sources().get(path, path)

    def is_drawn(self, path: str) -> bool:
        return self._source(path) in self.plant.uncertainty.drawn

    def _in_each_future(self, path: str) -> pd.Series:
        path, realised = self._source(path), self.view.realised
        if realised and path in realised.numbers:
            return realised.numbers[path]
        return pd.Series(self.view.numbers.get(path, 0.0), self.view.draws.index)

    def number(self, path: str) -> float:
        """Return a scenario's number in the realisation that is shown, or 0 if it is absent."""
        return float(self._in_each_future(path).iloc[self.shown])

    @property
    def target_path(self) -> str:
        """The key that holds the lender's target for the cover."""
        return "loan.dscr" if "loan.dscr" in self.view.numbers else "loan.target_dscr"

    @cached_property
    def figures(self) -> pd.DataFrame:
        """Each metric's P50 and P90. In a study that is not random, both are the metric."""
        if self.is_random:
            return p50_and_p90(self.view, _HIGHER_IS_BETTER)
        return pd.DataFrame(dict.fromkeys(("P50", "P90"), self.view.means))

    def cautious(self, metric: str) -> float:
        """Return a metric's P90, or in a study that is not random, the metric."""
        return float(self.figures["P90"][metric])

    @property
    def meets_cover(self) -> pd.Series:
        """For each realisation, whether the least cover reaches the target."""
        target = self._in_each_future(self.target_path)
        return self.view.draws["least_dscr"] >= target * (1 - _ROUNDING_SHARE)

    @property
    def has_cautious_cover(self) -> bool:
        """Whether the least cover, or in a random study its P90, reaches the target."""
        return self.cautious("least_dscr") >= self.number(self.target_path) * (1 - _ROUNDING_SHARE)

    @property
    def meets_return(self) -> pd.Series:
        """For each realisation, whether the owner earns the required return.

        The present value decides, because a cash flow may have several rates of return, or none.
        """
        draws = self.view.draws
        return draws["equity_npv"] >= -_ROUNDING_SHARE * draws["capex"]

    @property
    def covers(self) -> pd.Series:
        """The cover in each year of the loan that has a payment, or a loss in place of one."""
        covers = self.statements["dscr"]
        return covers[covers < math.inf]

    @property
    def worst_years(self) -> list[int]:
        """The years with the least cover. There are several if the payments are sculpted."""
        covers = self.covers
        tolerance = _ROUNDING_SHARE * max(abs(covers.min()), 1)
        return covers.index[covers <= covers.min() + tolerance].tolist()

    @cached_property
    def cautious_covers(self) -> pd.Series:
        """The cover in each year: in a random study, each year's P90 over the realisations."""
        if not self.view.realised:
            return self.covers
        by_future = pd.DataFrame([t["dscr"] for t in self.view.realised.tables["statements"]])
        covers = quantiles(by_future.fillna(math.inf))["_p10"]
        return covers[covers < math.inf]

    @property
    def bankable_tariff_error(self) -> float:
        """The standard error of the P90 of the bankable tariff."""
        return float(quantiles(self.view.draws[["bankable_tariff"]], ("_p90_se",)).iloc[0, 0])

    def at_bankable_tariff(self) -> "LenderCase | None":
        """Simulate the design at its bankable tariff, which in a random study is the P90.

        The result is None if there is no such tariff, or if a draw would scale that tariff.
        """
        tariff, drawn = self.cautious("bankable_tariff"), self.plant.uncertainty.drawn.get(TARIFF)
        if not math.isfinite(tariff) or (drawn and drawn.relative):
            return None
        view = self.view.changed({TARIFF: tariff})
        return LenderCase(view, self.plant, self.shown if view.realised else 0)

    def cover_sets_tariff(self) -> bool:
        """Return whether the loan, and not the owner's return, keeps this tariff from being lower.

        The realisation whose bankable tariff is nearest to this tariff decides. In it, the target
        with the least revenue to spare is the one that binds.
        """
        distances = (self.view.draws["bankable_tariff"] - self.number(TARIFF)).abs()
        case = LenderCase(self.view, self.plant, int(distances.argmin()))
        years, rate = case.statements, case.number("project.equity_return")
        in_loan = years[years["dscr"].notna() & (years["revenue"] > 0)]
        if in_loan.empty:
            return False
        # A loan that is sized by its cover shrinks to fit, so it only needs a year without a loss.
        target = 0 if case.target_path == "loan.dscr" else case.number(case.target_path)
        spare_cash = in_loan["cfads"] - target * in_loan["debt_service"]
        present_revenue = (years["revenue"] / (1 + rate) ** years.index.to_numpy()).sum()
        spare_value = self.view.draws["equity_npv"].iloc[case.shown]
        return bool((spare_cash / in_loan["revenue"]).min() <= spare_value / present_revenue)
