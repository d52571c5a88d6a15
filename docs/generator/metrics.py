"""The reference of metrics."""

import re
from collections.abc import Iterator, Mapping

from jaxgrid.kinds import KINDS, kind_module
from jaxgrid.quantities import Metric

from .markdown import link_to, meaning_from, table
from .schemas import table_places

_COMPONENTS_HEADING = "Components"
_KEY_OR_TABLE = re.compile(r"\[\w+\]|\w+[._][\w.]+")
_MODEL_PAGES = {"sizing": "plant"}  # the page of any other kind has that kind's name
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
| `lcoe_p95` | The 95% quantile: 95% of the realisations are lower. Other percentages work too. |
| `lcoe_cvar90` | The mean of the worst 10% of the realisations. |
| `lcoe_worst` | The worst realisation. |
| `lcoe_se`, `lcoe_p95_se` | The standard error of that statistic. |

A lender's **P90** is on the cautious side. It is `_p90` where lower is better, as in `lcoe_p90`,
but **`_p10` where higher is better**, as in `npv_p10`. See
[P50 and P90](../models/uncertainty.md#p50-and-p90)."""


def component_metrics() -> dict[str, Metric]:
    """Return the metrics that components declare, by path."""
    return {
        f"{place.path}.{name}": metric
        for place in table_places().values()
        for name, metric in place.table.metrics.items()
    }


def _row(name: str, metric: Metric) -> tuple[str, ...]:
    meaning = [meaning_from(metric.words, metric.definition)]
    if metric.only_with:
        requirement = _KEY_OR_TABLE.sub(r"`\g<0>`", metric.only_with)
        meaning.append(f"It needs {requirement}.")
    if metric.on_request:
        meaning.append("It is computed only if you name it.")
    return (
        f"`{name}`",
        metric.unit,
        "higher" if metric.more_is_better else "lower",
        "yearly" if metric.yearly else "",
        " ".join(meaning),
    )


def _table(metrics: Mapping[str, Metric]) -> str:
    rows = (_row(name, metric) for name, metric in metrics.items())
    return table(("Metric", "Unit", "Better", "Worst year", "Meaning"), rows)


def page() -> Iterator[str]:
    """Yield the page's blocks."""
    headings = {kind: f"{kind.title()} studies" for kind in KINDS}
    links = ", ".join(map(link_to, [*headings.values(), _COMPONENTS_HEADING]))
    yield _INTRODUCTION
    yield f"The metrics follow by section: {links}."
    for kind, heading in headings.items():
        yield f"## {heading}"
        model_page = f"../models/{_MODEL_PAGES.get(kind, kind)}.md"
        yield f"[The model]({model_page}) has the equations and their sources."
        yield _table(kind_module(kind).METRICS)
    yield f"## {_COMPONENTS_HEADING}"
    yield (
        "These metrics belong to one component of a sizing study. The name of a "
        "[repeated table](../how-to/write-a-scenario.md#use-several-components-of-one-kind) "
        "joins the path, as in `diesel.big.hours`."
    )
    yield _table(component_metrics())
