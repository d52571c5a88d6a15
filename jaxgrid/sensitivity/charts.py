"""Charts of the sensitivity tables."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..charts import Chart, json_values, traces
from ..errors import InputError
from ..quantities import Size
from ..results.labels import Labels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_BARS = 18


def _redundant_counts(elasticities: pd.Series, labels: Labels) -> list[str]:
    """Name each count that has the same elasticity as the size of its unit, within 5%."""
    counts = []
    for path, elasticity in elasticities.items():
        count = f"{path.rpartition('.')[0]}.count"
        is_unit_size = path != count and isinstance(labels.declared(path), Size)
        if is_unit_size and np.isclose(elasticities.get(count, np.nan), elasticity, rtol=0.05):
            counts.append(count)
    return counts


def _tornado(table: pd.DataFrame, labels: Labels) -> Chart:
    """Chart the largest elasticities. For many designs, show the median and the range."""
    metric = labels.name(table.attrs["metric"])
    by_path = table["elasticity"].groupby("path", sort=False)
    medians = by_path.median()[by_path.apply(np.any)]  # leaves out numbers without any effect
    medians = medians.drop(_redundant_counts(medians, labels)).head(_MOST_BARS)
    (bars,) = traces("bar", {"elasticity": medians})
    title = f"What moves {metric}"
    if table.index.nlevels > 1:
        low, high = by_path.min()[medians.index], by_path.max()[medians.index]
        bars = replace(bars, low=json_values(low), high=json_values(high))
        title += ": median and range over the designs"
    axis = f"elasticity (% change of {metric} for +1% of the number)"
    return Chart(
        "tornado", title, "", axis, json_values(medians.index), "name", [bars], sideways=True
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
    """Make the chart that suits a table of elasticities, of Sobol indices or of a sweep."""
    makers = {"tornado": _tornado, "sobol": _sobol, "sweep": _sweep}
    if table.attrs.get("figure") not in makers:
        raise InputError("plot takes a table from study.sensitivity, study.sobol or study.sweep")
    return makers[table.attrs["figure"]](table, Labels.of_attrs(table.attrs))


def plot(table: pd.DataFrame) -> "Figure":
    """Draw a table that `Study.sensitivity`, `Study.sobol` or `Study.sweep` returned.

    Elasticities and Sobol indices become bars, for the 18 largest. A sweep becomes a line of its
    first metric, or a map if two numbers were swept.

    Args:
        table: The table as it was returned. Its `attrs` say what kind of table it is.

    Returns:
        A matplotlib `Figure`. Its method `savefig` writes it to a file.

    Raises:
        InputError: If the table comes from none of those three calls.

    Example:
        >>> import jaxgrid as jg
        >>> table = jg.load("sand-point").sweep({"pv.kw": [0, 500, 1000]}, ["lcoe"])
        >>> figure = jg.plot(table)
    """
    from ..results.report.figures import chart_figure

    return chart_figure(chart_of(table))
