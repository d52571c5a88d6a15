"""Charts as matplotlib figures, for papers. They are made without pyplot, so need no screen."""

import math
from collections.abc import Sequence
from itertools import combinations, cycle

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from ...charts import Chart, Trace
from ...quantities import number
from .wording import Wording

_X_DTYPES = {"number": "f8", "time": "datetime64[m]", "name": "U"}
_MAX_VECTOR_POINTS = 5000  # more would make a PDF large and slow, so they become an image


def _literal(text: object) -> str:
    """Escape a user's text for matplotlib.

    Matplotlib reads text between "$" as a formula, and a legend hides a label that begins with "_".
    """
    escaped = str(text).replace("$", r"\$")
    return f"\u200b{escaped}" if escaped.startswith("_") else escaped


def _number_ticks(factor: int = 1) -> FuncFormatter:
    return FuncFormatter(lambda value, _: number(value * factor))


def _draw_horizontal_bars(axes: Axes, traces: Sequence[Trace], positions: np.ndarray) -> None:
    for index, trace in enumerate(traces):
        thickness = 0.8 / len(traces)
        centres = positions - 0.4 + thickness * (index + 0.5)
        lengths = np.array(trace.y, float)
        axes.barh(centres, lengths, thickness, color=trace.colour, label=_literal(trace.name))
        if trace.low and trace.high:
            axes.hlines(centres, *np.array([trace.low, trace.high], float), color="0.2", lw=1)


def _draw_traces(axes: Axes, traces: Sequence[Trace], x: np.ndarray) -> None:
    above_zero, below_zero = np.zeros((2, len(x)))  # the ends of the two stacks so far
    for trace in traces:
        y, name, colour = np.array(trace.y, float), _literal(trace.name), trace.colour
        if trace.style not in ("bar", "area"):
            line_format = "o" if trace.style == "marks" else "-"
            drawstyle = "steps-post" if trace.style == "step" else "default"
            axes.plot(x, y, line_format, drawstyle=drawstyle, color=colour, label=name, lw=1.4)
            continue
        sides = ((above_zero, np.fmax(y, 0), name), (below_zero, np.fmin(y, 0), None))
        for stack, heights, label in sides:
            if trace.style == "bar":
                axes.bar(x, heights, bottom=stack, color=colour, lw=0, label=label)
            else:
                top = stack + heights
                axes.fill_between(x, stack, top, step="post", color=colour, lw=0, label=label)
            stack += heights


def _draw_guide(axes: Axes, axis: str, value: float, label: str) -> None:
    """Draw a dashed reference line with its label."""
    if axis == "x":
        axes.axvline(value, color="0.15", ls="--", lw=1)
        xy, transform, alignment = (value, 1.0), axes.get_xaxis_transform(), "top"
    else:
        axes.axhline(value, color="0.15", ls="--", lw=1)
        xy, transform, alignment = (1.0, value), axes.get_yaxis_transform(), "bottom"
    axes.annotate(_literal(label), xy, xycoords=transform, va=alignment, ha="right", fontsize=8)


def chart_figure(chart: Chart) -> Figure:
    """Draw one of the report's charts."""
    height_inches = 1.6 + 0.3 * len(chart.x) * len(chart.traces) if chart.sideways else 4.2
    figure = Figure((8.5, height_inches), layout="constrained")
    axes = figure.add_subplot()
    # The axes on which the chart's x and y lie.
    x_axis, y_axis = (axes.yaxis, axes.xaxis) if chart.sideways else (axes.xaxis, axes.yaxis)
    x = np.array(chart.x, _X_DTYPES[chart.x_type])
    if chart.x_type == "name":
        x = np.arange(len(x))
        x_axis.set_ticks(x, list(map(_literal, chart.x)))
    y_axis.set_major_formatter(_number_ticks())
    if chart.z is not None and chart.y is not None:
        mesh = axes.pcolormesh(x, chart.y, np.array(chart.z, float), rasterized=True)
        figure.colorbar(mesh, label=_literal(chart.z_label))
    else:
        axes.use_sticky_edges = False
        if chart.sideways:
            _draw_horizontal_bars(axes, chart.traces, x)
        else:
            _draw_traces(axes, chart.traces, x)
        y_axis.grid(alpha=0.3)
        axes.set_axisbelow(True)
        for guide in chart.guides:
            _draw_guide(axes, *guide)
        if chart.y:
            axes.set_yticks(range(len(chart.y)), list(map(_literal, chart.y)))
    if chart.x_type == "time":
        days = (x[-1] - x[0]) / np.timedelta64(1, "D")
        x_axis.set_major_formatter(dates.DateFormatter("%d %b" if days > 3 else "%H:%M"))
    if chart.sideways:
        axes.invert_yaxis()
    if len(chart.traces) > 1:
        figure.legend(loc="outside right center", frameon=False)
    x_axis.set_label_text(_literal(chart.x_label))
    y_axis.set_label_text(_literal(chart.y_label))
    axes.set_title(_literal(chart.title))
    return figure


def front_figure(
    front: pd.DataFrame, picks: pd.DataFrame, columns: Sequence[str], title: str, wording: Wording
) -> Figure:
    """Draw a front and its picks, in a panel for each pair of `columns`."""
    pairs = list(combinations(columns, 2))
    panels_across = min(len(pairs), 3)
    panels_down = math.ceil(len(pairs) / panels_across)
    figure = Figure((2.5 + 4 * panels_across, 0.8 + 4 * panels_down), layout="constrained")
    is_large = len(front) > _MAX_VECTOR_POINTS
    for panel, (x, y) in enumerate(pairs, 1):
        axes = figure.add_subplot(panels_down, panels_across, panel)
        axes.plot(front[x], front[y], ".", color="0.45", ms=4, label="Front", rasterized=is_large)
        # The markers are hollow, because one design can be several picks.
        for (name, pick), marker in zip(picks.iterrows(), cycle("os^Dv")):
            label = _literal(wording.pick(name))
            axes.plot(pick[x], pick[y], marker, ms=11, mfc="none", mew=1.6, label=label)
        for axis, column in ((axes.xaxis, x), (axes.yaxis, y)):
            label, factor = wording.axis(column)
            axis.set_label_text(_literal(label))
            axis.set_major_formatter(_number_ticks(factor))
        axes.locator_params(nbins=5, steps=[1, 2, 5, 10])
        axes.grid(alpha=0.3)
    figure.legend(
        handles=figure.axes[0].lines, loc="outside lower center", ncols=panels_across, frameon=False
    )
    figure.suptitle(title, parse_math=False)
    return figure
