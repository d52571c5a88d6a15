"""Charts of the sensitivity tables."""

from dataclasses import replace
from itertools import combinations_with_replacement
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..charts import Chart, json_values, traces
from ..errors import InputError
from ..quantities import Size
from ..results.labels import Labels
from .curvature import pair_name
from .local import trusted_elasticity

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_BARS = 18


def _redundant_counts(
    elasticities: pd.Series, largest_values: pd.Series, labels: Labels
) -> list[str]:
    """Name each count that tells no more than the size of its unit does.

    Such a count has the same elasticity within 5%, or is 1, so that its step is a change of 100%.
    """
    counts = []
    for path, elasticity in elasticities.items():
        count = f"{path.rpartition('.')[0]}.count"
        if (
            path == count
            or count not in elasticities
            or not isinstance(labels.declared(path), Size)
        ):
            continue
        if largest_values[count] == 1 or np.isclose(elasticities[count], elasticity, rtol=0.05):
            counts.append(count)
    return counts


def _tornado(table: pd.DataFrame, labels: Labels) -> Chart:
    """Chart the largest elasticities. For many designs, show the median and the range.

    Where a gradient and its secant disagree, the chart shows the secant, and says so.
    """
    metric = labels.name(table.attrs["metric"])
    by_path = pd.Series(trusted_elasticity(table), table.index).groupby("path", sort=False)
    medians = by_path.median()[by_path.apply(np.any)]  # leaves out numbers without any effect
    largest_values = table["value"].groupby("path").max()
    medians = medians.drop(_redundant_counts(medians, largest_values, labels)).head(_MOST_BARS)
    (bars,) = traces("bar", {"elasticity": medians})
    title = f"What moves {metric}"
    if table.index.nlevels > 1:
        low, high = by_path.min()[medians.index], by_path.max()[medians.index]
        bars = replace(bars, low=json_values(low), high=json_values(high))
        title += ": median and range over the designs"
    axis = f"elasticity (% change of {metric} for +1% of the number)"
    doubtful = table.index[~table["agrees"]].unique("path") if "agrees" in table else ()
    mark = " (secant)" if table.index.nlevels == 1 else " (some secants)"
    names = [path + mark if path in doubtful else path for path in medians.index]
    return Chart("tornado", title, "", axis, names, "name", [bars], sideways=True)


def _curvature(table: pd.DataFrame, labels: Labels) -> Chart:
    """Chart the largest second-order terms of the metric's change, if the numbers rise by 10%."""
    metric, value = labels.name(table.attrs["metric"]), table.attrs["value"]
    rises = {path: 0.1 * magnitude for path, magnitude in table.attrs["magnitudes"].items()}
    terms = pd.Series(
        {
            pair_name(first, second): table.loc[first, second]
            * rises[first]
            * rises[second]
            * (0.5 if first == second else 1)
            for first, second in combinations_with_replacement(table.index, 2)
        }
    )
    terms = terms.sort_values(key=np.abs, ascending=False).head(_MOST_BARS)
    bars = traces("bar", {"curvature": 100 * terms / (abs(value) or np.inf)})
    title = f"Curvature and interactions of {metric}"
    axis = f"% change of {metric} beyond the gradients, for +10% of each number"
    return Chart(
        "curvature", title, "", axis, json_values(terms.index), "name", bars, sideways=True
    )


def _sobol(table: pd.DataFrame, labels: Labels) -> Chart:
    """Chart the largest Sobol indices, with their intervals."""
    largest = table.head(_MOST_BARS)
    columns = {"alone": "first_order", "with interactions": "total"}
    bars = []
    for bar in traces("bar", {label: largest[column] for label, column in columns.items()}):
        low, high = largest[f"{columns[bar.name]}_low"], largest[f"{columns[bar.name]}_high"]
        bars.append(replace(bar, low=json_values(low), high=json_values(high)))
    axis = f"share of the variance of {labels.name(table.attrs['metric'])} (fraction)"
    title = "Sobol indices, with 95% intervals"
    return Chart("sobol", title, "", axis, json_values(largest.index), "name", bars, sideways=True)


def _sweep(table: pd.DataFrame, labels: Labels) -> Chart:
    """Chart a sweep's first metric: as a heat map of two numbers, or else as lines or marks."""
    paths = table.attrs["paths"]
    metric = table.columns[len(paths)]
    title, metric_label = f"{labels.name(metric)} by {' and '.join(paths)}", labels.label(metric)
    word_paths = [path for path in paths if table[path].dtype.kind not in "if"]
    if len(paths) == 2 and not word_paths:
        grid = table.pivot_table(metric, index=paths[1], columns=paths[0])
        x_label, y_label = map(labels.label, paths)
        x, y = json_values(grid.columns), json_values(grid.index)
        return Chart(
            "sweep", title, x_label, y_label, x, y=y, z=json_values(grid), z_label=metric_label
        )

    if len(paths) == 1:
        x_path = paths[0]
        curves = table.set_index(x_path)[[metric]]
    else:  # a curve for each word, such as each dispatch rule
        x_path = next(path for path in paths if path != word_paths[0])
        curves = table.pivot_table(metric, index=x_path, columns=word_paths[0])
    x_label, x = labels.label(x_path), json_values(curves.index)
    if x_path in word_paths:
        return Chart("sweep", title, x_label, metric_label, x, "name", traces("marks", curves))
    return Chart("sweep", title, x_label, metric_label, x, "number", traces("line", curves))


def chart_of(table: pd.DataFrame) -> Chart:
    """Make the chart that suits a table of elasticities, curvatures, Sobol indices or a sweep."""
    makers = {"tornado": _tornado, "curvature": _curvature, "sobol": _sobol, "sweep": _sweep}
    if table.attrs.get("figure") not in makers:
        raise InputError(
            "plot takes a table from study.sensitivity, study.sobol, study.sweep or study.curvature"
        )
    return makers[table.attrs["figure"]](table, Labels.of_attrs(table.attrs))


def plot(table: pd.DataFrame) -> "Figure":
    """Draw a table from `Study.sensitivity`, `Study.curvature`, `Study.sobol` or `Study.sweep`.

    Elasticities, curvatures and Sobol indices become bars, for the 18 largest. Where a gradient
    disagrees with its secant, the bar shows the secant. A sweep becomes a line of its first metric,
    or a map if two numbers were swept.

    Args:
        table: The table as it was returned. Its `attrs` say what kind of table it is.

    Returns:
        A matplotlib `Figure`. Its method `savefig` writes it to a file.

    Raises:
        InputError: If the table comes from none of those calls.

    Example:
        >>> import jaxgrid as jg
        >>> table = jg.load("sand-point").sweep({"pv.kw": [0, 500, 1000]}, ["lcoe"])
        >>> figure = jg.plot(table)
    """
    from ..results.report.figures import chart_figure

    return chart_figure(chart_of(table))
