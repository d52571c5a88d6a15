"""Charts of the sensitivity tables."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..charts import Chart, plain, traces
from ..errors import InputError
from ..quantities import Size
from ..results.labels import Terms, declared

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_BARS = 18


def _tornado(table: pd.DataFrame) -> Chart:
    by_path = table["elasticity"].groupby("path", sort=False)
    middle = by_path.median()[by_path.apply(np.any)]
    # A count and its unit's size are one lever.
    sizes = [
        (f"{p.rpartition('.')[0]}.count", own)
        for p, own in middle.items()
        if isinstance(declared(p, table.attrs["kind"]), Size) and not p.endswith(".count")
    ]
    twins = [count for count, own in sizes if np.isclose(middle.get(count, np.nan), own, 0.05)]
    middle = middle.drop(twins).head(_MOST_BARS)
    metric, (bars,) = table.attrs["metric"], traces("bar", {"elasticity": middle})
    title = f"What moves {metric}"
    if table.index.nlevels > 1:
        low, high = (plain(end[middle.index]) for end in (by_path.min(), by_path.max()))
        bars, title = (
            replace(bars, low=low, high=high),
            f"{title}: median and range over the designs",
        )
    axis = f"elasticity (% change of {metric} for +1% of the number)"
    return Chart("tornado", title, "", axis, plain(middle.index), "name", [bars], sideways=True)


def _sobol(table: pd.DataFrame) -> Chart:
    shown, names = table.head(_MOST_BARS), {"alone": "first_order", "with interactions": "total"}
    bars = [
        replace(
            bar,
            low=plain(shown[f"{names[bar.name]}_low"]),
            high=plain(shown[f"{names[bar.name]}_high"]),
        )
        for bar in traces("bar", {meaning: shown[name] for meaning, name in names.items()})
    ]
    axis = f"share of the variance of {table.attrs['metric']} (fraction)"
    title = "Sobol indices, with 95% intervals"
    return Chart("sobol", title, "", axis, plain(shown.index), "name", bars, sideways=True)


def _sweep(table: pd.DataFrame) -> Chart:
    """Of the first metric."""
    paths, terms = table.attrs["paths"], Terms(table.attrs["kind"], table.attrs.get("currency", ""))
    metric = table.columns[len(paths)]
    title, axis = f"{metric} by {' and '.join(paths)}", terms.label(metric)
    if worded := [path for path in paths if table[path].dtype.kind not in "if"]:
        along = next((path for path in paths if path != worded[0]), worded[0])
        named = along in worded
        grid = (
            table.set_index(along)[[metric]]
            if len(paths) == 1
            else table.pivot_table(metric, along, worded[0])
        )
        lines = traces("marks" if named else "line", grid)
        return Chart(
            "sweep",
            title,
            terms.label(along),
            axis,
            plain(grid.index),
            "name" if named else "number",
            lines,
        )
    if len(paths) == 1:
        line = traces("line", table[[metric]])
        return Chart(
            "sweep", title, terms.label(paths[0]), axis, plain(table[paths[0]]), traces=line
        )
    grid = table.pivot_table(metric, paths[1], paths[0])
    x_label, y_label = map(terms.label, paths)
    return Chart(
        "sweep",
        title,
        x_label,
        y_label,
        plain(grid.columns),
        y=plain(grid.index),
        z=plain(grid),
        z_label=axis,
    )


def chart_of(table: pd.DataFrame) -> Chart:
    makers = {"tornado": _tornado, "sobol": _sobol, "sweep": _sweep}
    if table.attrs.get("figure") not in makers:
        raise InputError("plot takes a table from study.sensitivity, study.sobol or study.sweep")
    return makers[table.attrs["figure"]](table)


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
