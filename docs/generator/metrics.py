"""The reference of metrics."""

from collections.abc import Iterator, Mapping

from jaxgrid.kinds import KINDS, kind_module
from jaxgrid.quantities import Metric

from .markdown import link_to, sentence, table
from .schemas import table_places

_COMPONENTS_HEADING = "Components"
_INTRODUCTION = """\
# Metrics

A metric is a named result of one design. Any metric can be an objective or a limit of a search.
`study.metrics` lists those of your study. The unit `currency` is the scenario's one currency.

## Suffixes

A suffix makes a further metric from one of those below. Most are
[statistics](../models/uncertainty.md#statistics) over the realisations of a study with uncertainty.

| Example | Meaning |
| --- | --- |
| `unmet_share_worst_year` | The worst year of the project, for a metric that is marked "yearly". |
| `lcoe`, `lcoe_mean` | The mean over the realisations. |
| `lcoe_p95` | The 95% quantile. Other percentages work too. |
| `lcoe_cvar90` | The mean of the worst 10% of the realisations. |
| `lcoe_worst` | The worst realisation. |
| `lcoe_se`, `lcoe_p95_se` | The standard error of that statistic. |"""


def metrics_by_section() -> dict[str, Mapping[str, Metric]]:
    """Return the metrics of each kind of study, and those that components declare."""
    sections = {f"{kind.title()} studies": kind_module(kind).METRICS for kind in KINDS}
    sections[_COMPONENTS_HEADING] = {
        f"{place.path}.{name}": metric
        for place in table_places().values()
        for name, metric in place.table.metrics.items()
    }
    return sections


def _row(name: str, metric: Metric) -> tuple[str, ...]:
    meaning = [sentence(metric.words), metric.definition]
    if metric.only_with:
        meaning.append(f"It needs {metric.only_with}.")
    if metric.on_request:
        meaning.append("It is computed only if you name it.")
    return (
        f"`{name}`",
        metric.unit,
        "higher" if metric.more_is_better else "lower",
        "yearly" if metric.yearly else "",
        " ".join(meaning),
    )


def page() -> Iterator[str]:
    """Yield the page's blocks."""
    sections = metrics_by_section()
    yield _INTRODUCTION
    yield f"The metrics follow by section: {', '.join(map(link_to, sections))}."
    for heading, metrics in sections.items():
        yield f"## {heading}"
        if heading == _COMPONENTS_HEADING:
            yield (
                "These metrics belong to one component of a sizing study. PV, wind, batteries and "
                "gensets have them where their tables have names, as in `diesel.big.hours`."
            )
        rows = (_row(name, metric) for name, metric in metrics.items())
        yield table(("Metric", "Unit", "Better", "Worst year", "Meaning"), rows)
