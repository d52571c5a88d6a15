"""Figures, as matplotlib objects that need no screen."""

from collections.abc import Sequence
from itertools import combinations, cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from ...charts import Chart
from ...quantities import number
from ..labels import Terms


def _text(words: object) -> str:
    """Users' names are not formulas, and a leading underscore must not hide one."""
    return str(words).replace("$", r"\$").replace("_", "\u200b_", str(words).startswith("_"))


def _draw_traces(axes: Axes, chart: Chart, x: np.ndarray) -> None:
    stacks = np.zeros((2, len(x)))  # above zero, and below
    for place, trace in enumerate(chart.traces):
        y, name = np.array(trace.y, float), _text(trace.name)
        if chart.sideways:
            width = 0.8 / len(chart.traces)
            at = x - 0.4 + width * (place + 0.5)
            axes.barh(at, y, width, color=trace.colour, label=name)
            if trace.low and trace.high:
                axes.hlines(at, *np.array([trace.low, trace.high], float), color="0.2", lw=1)
        elif trace.style in ("bar", "area"):
            for side, part in enumerate((np.fmax(y, 0), np.fmin(y, 0))):
                look: dict[str, Any] = {
                    "color": trace.colour,
                    "lw": 0,
                    "label": None if side else name,
                }
                if trace.style == "bar":
                    axes.bar(x, part, bottom=stacks[side], **look)
                else:
                    axes.fill_between(x, stacks[side], stacks[side] + part, step="post", **look)
                stacks[side] += part
        else:
            line = "o" if trace.style == "marks" else "-"
            steps = "steps-post" if trace.style == "step" else "default"
            axes.plot(x, y, line, drawstyle=steps, color=trace.colour, label=name, lw=1.4)


def chart_figure(chart: Chart) -> Figure:
    height = 1.6 + 0.3 * len(chart.x) * len(chart.traces) if chart.sideways else 4.2
    figure = Figure((8.5, height), layout="constrained")
    axes = figure.add_subplot()
    along, across = (axes.yaxis, axes.xaxis) if chart.sideways else (axes.xaxis, axes.yaxis)
    x = np.array(chart.x, {"number": "f8", "time": "datetime64[m]", "name": "U"}[chart.x_type])
    if chart.x_type == "name":
        along.set_ticks(x := np.arange(len(x)), list(map(_text, chart.x)))
    across.set_major_formatter(FuncFormatter(lambda value, _: number(value)))
    if chart.z is not None and chart.y is not None:
        mesh = axes.pcolormesh(x, chart.y, np.array(chart.z, float), rasterized=True)
        figure.colorbar(mesh, label=_text(chart.z_label))
    else:
        axes.use_sticky_edges = False
        _draw_traces(axes, chart, x)
        across.grid(alpha=0.3)
        axes.set_axisbelow(True)
        for axis, place, name in chart.guides:
            (axes.axvline if axis == "x" else axes.axhline)(place, color="0.15", ls="--", lw=1)
            along_x = {"xy": (place, 1), "xycoords": axes.get_xaxis_transform(), "va": "top"}
            along_y = {"xy": (1, place), "xycoords": axes.get_yaxis_transform(), "va": "bottom"}
            where: dict[str, Any] = along_x if axis == "x" else along_y
            axes.annotate(_text(name), **where, ha="right", fontsize=8)
        if chart.y:
            axes.set_yticks(range(len(chart.y)), list(map(_text, chart.y)))
    if chart.x_type == "time":
        days = (x[-1] - x[0]) / np.timedelta64(1, "D")
        along.set_major_formatter(dates.DateFormatter("%d %b" if days > 3 else "%H:%M"))
    if chart.sideways:
        axes.invert_yaxis()
    if len(chart.traces) > 1:
        figure.legend(loc="outside right center", frameon=False)
    along.set_label_text(_text(chart.x_label))
    across.set_label_text(_text(chart.y_label))
    axes.set_title(_text(chart.title))
    return figure


def front_figure(
    front: pd.DataFrame, picks: pd.DataFrame, columns: Sequence[str], title: str, terms: Terms
) -> Figure:
    """A panel for each pair of `columns`."""
    pairs = list(combinations(columns, 2))
    across = min(len(pairs), 3)
    down = -(-len(pairs) // across)
    figure = Figure((1.5 + 5 * across, 4.5 * down), layout="constrained")
    for place, (x, y) in enumerate(pairs):
        axes = figure.add_subplot(down, across, place + 1)
        axes.plot(front[x], front[y], ".", color="0.55", ms=4, label="front", rasterized=True)
        for (name, pick), marker in zip(picks.iterrows(), cycle("os^Dv")):
            axes.plot(pick[x], pick[y], marker, ms=9, mec="white", label=name)
        axes.set(xlabel=_text(terms.label(x)), ylabel=_text(terms.label(y)))
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(FuncFormatter(lambda value, _: number(value)))
        axes.locator_params(nbins=6)
        axes.grid(alpha=0.3)
    figure.axes[0].legend()
    figure.suptitle(title, parse_math=False)
    return figure


def convergence_figure(history: pd.DataFrame, measure: str, terms: Terms) -> Figure:
    """For each algorithm, the median over seeds and their range."""
    figure = Figure((7.5, 4.5), layout="constrained")
    axes = figure.add_subplot()
    medians = []
    for name, runs in history.groupby("algorithm", sort=False):
        found = runs.groupby("evaluations")[measure]
        medians.append(found.median())
        (line,) = axes.plot(medians[-1], label=name, ls="-" if len(medians) <= 10 else "--")
        axes.fill_between(
            medians[-1].index, found.min(), found.max(), color=line.get_color(), alpha=0.15, lw=0
        )
    # The first generations are so poor that they would flatten the rest.
    late = pd.concat(median.iloc[len(median) // 8 :] for median in medians).dropna()
    if (margin := 0.1 * (late.max() - late.min())) > 0:
        axes.set_ylim(late.min() - margin, late.max() + margin)
    axes.set(xlabel="designs evaluated", ylabel=_text(terms.label(measure)))
    axes.set_title("Median and range over seeds")
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: number(value)))
    axes.grid(alpha=0.3)
    axes.legend()
    return figure
