"""Labels and units for metrics, keys and components, looked up by name.

The look-up needs only the kind of study and the declarations that a user has added to it. A run
stores both, so the look-up also works without the user's code.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any

from ..kinds import kind_module
from ..quantities import Metric, Quantity
from .declarations import Declarations

if TYPE_CHECKING:
    from ..engine.evaluator import Evaluator
    from ..kernels.loop.statistics import Statistic

_WORST_YEAR = "_worst_year"


def _statistic(name: str) -> "Statistic":
    from ..kernels.loop.statistics import Statistic  # it imports JAX, which --help must not

    return Statistic.named(name)


@lru_cache(maxsize=4096)
def _declared_by_kind(name: str, kind: str) -> Quantity | None:
    module = kind_module(kind)
    variables = (item for prefix, item in module.VARIABLES.items() if name.startswith(prefix))
    return module.METRICS.get(name) or module.Schema.declaration(name) or next(variables, None)


@dataclass(frozen=True)
class Labels:
    """The labels of one study's figures."""

    kind: str = ""
    currency: str = ""
    added: Declarations = field(default_factory=Declarations)

    @staticmethod
    def of(evaluator: "Evaluator") -> "Labels":
        """Return the labels of a loaded study."""
        scenario = evaluator.scenario
        return Labels(scenario.kind, scenario.currency_label, Declarations.of(evaluator))

    @staticmethod
    def of_run(record: Mapping[str, Any]) -> "Labels":
        """Return the labels of a run, from its record."""
        scenario = record["scenario"]
        currency = scenario.get("project", {}).get("currency") or scenario.get("currency", "")
        return Labels(scenario["kind"], currency, Declarations.read(record))

    @staticmethod
    def of_attrs(attrs: Mapping[str, Any]) -> "Labels":
        """Return the labels that `as_attrs` has put into a table's `attrs`."""
        return Labels(attrs["kind"], attrs.get("currency", ""), Declarations.read(attrs))

    def as_attrs(self) -> dict[str, object]:
        """Return the labels as plain data, which pandas can copy and JSON can hold."""
        return {"kind": self.kind, "currency": self.currency, **self.added.entry()}

    def declared(self, name: str) -> Quantity | None:
        """Return the declaration of a metric, a key or a design variable; None for other names.

        A statistic such as `lcoe_p95` has its metric's declaration.
        """
        if not self.kind:
            return None
        metric, added = _statistic(name).metric, self.added.quantities
        for candidate in (name, metric):
            if found := added.get(candidate) or _declared_by_kind(candidate, self.kind):
                return found
        if metric.endswith(_WORST_YEAR):
            yearly = self.declared(metric.removesuffix(_WORST_YEAR))
            return yearly.in_worst_year() if isinstance(yearly, Metric) else None
        return None

    def more_is_better(self, name: str) -> bool:
        quantity = self.declared(name)
        return isinstance(quantity, Metric) and quantity.more_is_better

    def _percent_as_good(self, name: str) -> float:
        """Return the percentage of futures that are at least as good as a quantile.

        A lender names the quantile by this percentage: `lcoe_p90` and `npv_p10` are both a P90.
        """
        percent = 100 * _statistic(name).level
        return 100 - percent if self.more_is_better(name) else percent

    def statistic_suffix(self, name: str) -> str:
        """Return the words that follow a metric's, such as " at P90" for `npv_p10`."""
        statistic, percent = _statistic(name), self._percent_as_good(name)
        suffix = {
            "p": f" at P{percent:g}" if percent >= 50 else f" at the optimistic P{percent:g}",
            "cvar": f", mean of the worst {100 - 100 * statistic.level:g}%",
            "worst": ", at worst",
        }.get(statistic.kind, "")
        return f"{suffix}, standard error" if statistic.error else suffix

    def quantile_meanings(self, names: Iterable[str]) -> list[str]:
        """Return a sentence for each name that is a quantile, so that no lender misreads it."""
        sentences = []
        for name in names:
            statistic, percent = _statistic(name), self._percent_as_good(name)
            if statistic.kind == "p" and not statistic.error:
                side = "more" if self.more_is_better(name) else "less"
                sentences.append(
                    f"{name} is a lender's P{percent:g}: {percent:g}% of the futures have this "
                    f"value or {side}."
                )
        return sentences

    def is_added_metric(self, name: str) -> bool:
        """Return whether a name is that of a user's metric, or of one of its statistics."""
        return (
            bool(self.added.metrics)
            and _statistic(name).metric.removesuffix(_WORST_YEAR) in self.added.metrics
        )

    def without_added_metrics(self) -> "Labels":
        """Return labels for text in which a word such as "revenue" is not a user's metric."""
        quantities = self.added.quantities.items()
        others = {name: item for name, item in quantities if not self.is_added_metric(name)}
        return replace(self, added=replace(self.added, quantities=others))

    def unit(self, name: str) -> str:
        quantity = self.declared(name)
        return quantity.unit if quantity else ""

    def units(self, paths: Iterable[str]) -> dict[str, str]:
        return {path: self.unit(path) for path in paths}

    def name(self, name: str) -> str:
        """Return a name for a figure: a user's metric in the user's words, and any other as is."""
        quantity = self.declared(name) if self.is_added_metric(name) else None
        return quantity.words + self.statistic_suffix(name) if quantity else name

    def label(self, name: str) -> str:
        """Return a name with its unit, as in "lcoe (EUR/kWh)"."""
        unit = self.unit(name)
        if self.currency and unit.startswith("currency"):
            unit = self.currency + unit.removeprefix("currency")
        return f"{self.name(name)} ({unit})" if unit else self.name(name)

    def display_value(self, name: str, value: float | str) -> float | str:
        """Return the text that a value stands for, such as "never", or else the value itself."""
        quantity = self.declared(name)
        if isinstance(value, str) or not isinstance(quantity, Metric):
            return value
        return dict(quantity.text_values).get(value, value)

    def is_money(self, name: str) -> bool:
        quantity = self.declared(name)
        return quantity is not None and quantity.is_money

    def is_always_shown(self, name: str) -> bool:
        """Return whether every pick shows a metric: a shortfall, or one that the user has added."""
        quantity = self.declared(name)
        is_shortfall = isinstance(quantity, Metric) and quantity.always_shown
        return (is_shortfall or self.is_added_metric(name)) and not name.endswith("_se")

    def always_shown(self, names: Iterable[str]) -> list[str]:
        return list(filter(self.is_always_shown, names))

    def component_title(self, table: str) -> str | None:
        """Return the title that a top-level table declares, such as "genset" for `diesel`."""
        if table in self.added.components:
            return self.added.components[table].title
        return getattr(kind_module(self.kind).Schema.table_at(table), "title", None)
