"""A metric's or a path's declaration, by its name alone, as a stored run gives it."""

from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from ..kinds import kind_module
from ..quantities import Metric, Quantity


@lru_cache(maxsize=4096)
def declared(name: str, kind: str) -> Quantity:
    """Any other name, such as a table's heading, is its own words."""
    from ..kernels.loop.statistics import Statistic  # not for --help

    if not kind:
        return Quantity(name)
    module, metric = kind_module(kind), Statistic.named(name).metric
    found = (
        module.METRICS.get(metric)
        or module.Schema.declared(name)
        or module.Schema.declared(metric)
        or next((own for start, own in module.VARIABLES.items() if name.startswith(start)), None)
    )
    if not found and (yearly := metric.removesuffix("_worst_year")) != metric:
        found = own.in_worst_year() if isinstance(own := declared(yearly, kind), Metric) else None
    return found or Quantity(name)


class Terms(NamedTuple):
    """How one study's figures are shown."""

    kind: str = ""
    currency: str = ""

    @staticmethod
    def of(scenario: Any) -> "Terms":
        """Of a scenario, or of the plain data that a run stores of it."""
        if isinstance(scenario, Mapping):
            return Terms(
                scenario["kind"],
                scenario.get("project", {}).get("currency") or scenario.get("currency", ""),
            )
        return Terms(scenario.kind, scenario.money)

    def priced(self, label: str) -> str:
        return label.replace("(currency", f"({self.currency}") if self.currency else label

    def label(self, name: str) -> str:
        return self.priced(declared(name, self.kind).label(name))

    def shown(self, name: str, value: Any) -> Any:
        """In words, where a value stands for them."""
        meanings = dict(getattr(declared(name, self.kind), "no_number", ()))
        return meanings.get(value, value)

    def shortfalls(self, names: Iterable[str]) -> list[str]:
        """Those that say what a design fails to serve. No pick is shown without them."""
        plain = (name for name in names if not name.endswith("_se"))
        return [name for name in plain if getattr(declared(name, self.kind), "always_shown", False)]

    def units(self, paths: Iterable[str]) -> dict[str, str]:
        return {path: declared(path, self.kind).unit for path in paths}
