"""Labels and units for metrics and keys, looked up by name.

The look-up needs only the kind of study, so it also works for a stored run.
"""

from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

from ..kinds import kind_module
from ..quantities import Metric, Quantity

if TYPE_CHECKING:
    from ..scenario.base import Scenario


@lru_cache(maxsize=4096)
def declared(name: str, kind: str) -> Quantity:
    """Return the declaration of a metric, a key or a design variable in one kind of study.

    A statistic such as `lcoe_p95` has its metric's declaration. Any other name, such as a table's
    heading, gives `Quantity(name)`.
    """
    from ..kernels.loop.statistics import Statistic  # it imports JAX, which --help must not

    if not kind:
        return Quantity(name)
    module, metric = kind_module(kind), Statistic.named(name).metric
    variables = (item for prefix, item in module.VARIABLES.items() if name.startswith(prefix))
    quantity = (
        module.METRICS.get(metric)
        or module.Schema.declaration(name)
        or module.Schema.declaration(metric)
        or next(variables, None)
    )
    if not quantity and metric.endswith("_worst_year"):
        yearly = declared(metric.removesuffix("_worst_year"), kind)
        quantity = yearly.in_worst_year() if isinstance(yearly, Metric) else None
    return quantity or Quantity(name)


class Labels(NamedTuple):
    """The labels of one study's figures, which depend on its kind and its currency."""

    kind: str = ""
    currency: str = ""

    @staticmethod
    def of(scenario: "Scenario | Mapping[str, Any]") -> "Labels":
        """Take the kind and currency from a scenario, or from the copy that a run stores."""
        if isinstance(scenario, Mapping):
            currency = scenario.get("project", {}).get("currency") or scenario.get("currency", "")
            return Labels(scenario["kind"], currency)
        return Labels(scenario.kind, scenario.currency_label)

    def label(self, name: str) -> str:
        """Return a name with its unit, as in "lcoe (EUR/kWh)"."""
        label = declared(name, self.kind).label(name)
        return label.replace("(currency", f"({self.currency}") if self.currency else label

    def display_value(self, name: str, value: float | str) -> float | str:
        """Return the text that a value stands for, such as "never", or else the value itself."""
        quantity = declared(name, self.kind)
        if isinstance(value, str) or not isinstance(quantity, Metric):
            return value
        return dict(quantity.text_values).get(value, value)

    def is_shortfall(self, name: str) -> bool:
        """Return whether a metric says what a design fails to serve. Every pick shows those."""
        quantity = declared(name, self.kind)
        return isinstance(quantity, Metric) and quantity.always_shown and not name.endswith("_se")

    def shortfalls(self, names: Iterable[str]) -> list[str]:
        return list(filter(self.is_shortfall, names))

    def units(self, paths: Iterable[str]) -> dict[str, str]:
        return {path: declared(path, self.kind).unit for path in paths}
