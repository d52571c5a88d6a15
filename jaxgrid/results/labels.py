"""A metric's or a path's declaration, by its name alone, as a stored run gives it."""

from collections.abc import Iterable
from functools import lru_cache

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
    return found or Quantity(name)


def label(name: str, kind: str = "") -> str:
    return declared(name, kind).label(name)


def shortfalls(names: Iterable[str], kind: str) -> list[str]:
    """Those of the metrics that say what a design fails to serve. No pick is shown without them."""
    known = kind_module(kind).METRICS
    return [name for name in names if known.get(name, Metric("")).always_shown]


def units_of(paths: Iterable[str], kind: str) -> dict[str, str]:
    return {path: declared(path, kind).unit for path in paths}
