"""Figures of the sensitivity tables."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..errors import InputError
from ..labels import label

_MOST_BARS = 18


def _bars(rows: int) -> Figure:
    return Figure((8, 1.4 + 0.32 * rows), layout="constrained")


def _tornado(table: pd.DataFrame) -> Figure:
    """For many designs, the median and the range."""
    by_path = table["elasticity"].groupby("path", sort=False)
    middle = by_path.median()[by_path.apply(np.any)].head(_MOST_BARS)[::-1]
    figure = _bars(len(middle))
    axes = figure.add_subplot()
    axes.barh(middle.index, middle, color=np.where(middle > 0, "#c4552d", "#2f6fb0").tolist())
    if table.index.nlevels > 1:
        ends = (end[middle.index] for end in (by_path.min(), by_path.max()))
        axes.hlines(middle.index, *ends, color="0.2", lw=1, label="range over the designs")
        axes.legend(loc="lower right")
    axes.axvline(0, color="0.2", lw=0.8)
    axes.use_sticky_edges = False
    axes.set_xlabel(f"elasticity: % change of {table.attrs['metric']} for +1% of the number")
    axes.grid(axis="x", alpha=0.3)
    return figure


def _sobol(table: pd.DataFrame) -> Figure:
    shown = table.head(_MOST_BARS)[::-1]
    figure = _bars(2 * len(shown))
    axes = figure.add_subplot()
    for name, shift, meaning in (
        ("first_order", 0.2, "alone"),
        ("total", -0.2, "with interactions"),
    ):
        places = np.arange(len(shown)) + shift
        axes.barh(places, shown[name], 0.4, label=meaning)
        axes.hlines(places, shown[f"{name}_low"], shown[f"{name}_high"], color="0.2", lw=1)
    axes.set_yticks(range(len(shown)), shown.index)
    axes.set_xlabel(f"share of the variance of {table.attrs['metric']}, with 95% intervals")
    axes.legend(loc="lower right")
    return figure


def _sweep(table: pd.DataFrame) -> Figure:
    """Of the first metric."""
    paths = table.attrs["paths"]
    metric = table.columns[len(paths)]
    title = label(metric, table.attrs["kind"])
    figure = Figure((7, 4.5), layout="constrained")
    axes = figure.add_subplot(xlabel=paths[0], ylabel=paths[1] if len(paths) > 1 else title)
    if len(paths) == 1:
        axes.plot(table[paths[0]], table[metric], ".-")
        axes.grid(alpha=0.3)
    else:
        grid = table.pivot_table(metric, paths[1], paths[0])
        figure.colorbar(axes.pcolormesh(grid.columns, grid.index, grid), label=title)
    return figure


def plot(table: pd.DataFrame) -> Figure:
    """The matplotlib figure of a table from `study.sensitivity`, `study.sobol` or `study.sweep`."""
    draw = {"tornado": _tornado, "sobol": _sobol, "sweep": _sweep}.get(
        table.attrs.get("figure", "")
    )
    if draw is None:
        raise InputError("plot takes a table from study.sensitivity, study.sobol or study.sweep")
    return draw(table)
