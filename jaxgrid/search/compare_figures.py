"""The figures of a comparison of algorithms."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, ScalarFormatter

from ..quantities import number
from .attainment import Scale, surface_levels

_SURFACE_STYLES = {"best": ("--", 0.9), "median": ("-", 1.8), "worst": (":", 1.1)}
_LINE_STYLES = ("-", "--", "-.", ":")  # so that lines which coincide can be told apart


def _new_axes(title: str) -> tuple[Figure, Axes]:
    figure = Figure((7.2, 4.2), layout="constrained")
    axes = figure.add_subplot()
    axes.set_title(title)
    axes.grid(alpha=0.3)
    return figure, axes


def _label(axis: Axis, scale: Scale) -> None:
    axis.set_label_text(scale.label, parse_math=False)
    axis.set_major_formatter(ScalarFormatter(useOffset=False))  # runs may differ in a late digit


def _add_legend(figure: Figure, handles: Sequence[Line2D]) -> None:
    figure.legend(handles=handles, loc="outside right upper", frameon=False)


def convergence_figure(history: pd.DataFrame, scale: Scale) -> Figure:
    """Draw each algorithm's quality against evaluations: the median over seeds, and the range."""
    figure, axes = _new_axes("Median and range over seeds")
    medians: list[pd.Series] = []
    for index, (name, runs) in enumerate(history.groupby("algorithm", sort=False)):
        values = scale.factor * runs[scale.column]
        # A run that is not yet feasible is the worst, so the median waits for most runs.
        median = values.fillna(scale.sign * np.inf).groupby(runs["evaluations"]).median()
        medians.append(median.where(np.isfinite(median)))
        line_style = "-" if index < 10 else "--"  # matplotlib's colours repeat after ten
        (line,) = axes.plot(medians[-1], label=name, ls=line_style)
        low, high = values.groupby(runs["evaluations"]).agg(["min", "max"]).to_numpy().T
        axes.fill_between(median.index, low, high, color=line.get_color(), alpha=0.15, lw=0)
    # The first generations are so poor that they would flatten the rest.
    late = pd.concat(median.iloc[len(median) // 8 :] for median in medians).dropna()
    if (margin := 0.1 * (late.max() - late.min())) > 0:
        axes.set_ylim(late.min() - margin, late.max() + margin)
    axes.set_xlabel("Designs evaluated")
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: number(value)))
    _label(axes.yaxis, scale)
    _add_legend(figure, axes.lines)
    return figure


def _span(axes: Axes, which: str, table: pd.DataFrame, scale: Scale) -> float:
    """Fit the "x" or "y" axis to a column, and return the axis's worse end."""
    values = scale.factor * table[scale.column]
    margin = 0.06 * (np.ptp(values) or abs(values.iloc[0]) or 1)
    limits = values.min() - margin, values.max() + margin
    axes.set(**{f"{which}lim": limits})
    _label(getattr(axes, f"{which}axis"), scale)
    return limits[1] if scale.sign > 0 else limits[0]


def _draw_shares(axes: Axes, attainment: pd.DataFrame, scale: Scale, names: Sequence[str]) -> None:
    worse_end = _span(axes, "x", attainment, scale)
    for index, name in enumerate(names):
        rows = attainment[attainment["algorithm"] == name]
        values, shares = scale.factor * rows[scale.column], 100 * rows["share_of_runs"]
        x = [*values[:1], *values, worse_end] if len(rows) else axes.get_xlim()
        y = [0, *shares, shares.iloc[-1]] if len(rows) else [0, 0]
        style = _LINE_STYLES[index % len(_LINE_STYLES)]
        axes.plot(x, y, drawstyle="steps-post", color=f"C{index}", ls=style, label=name)
    axes.set(ylabel="Runs that reach this value or a better one (%)", ylim=(-3, 103))


def _draw_surfaces(
    axes: Axes, attainment: pd.DataFrame, scales: Sequence[Scale], runs: Mapping[str, int]
) -> None:
    x_scale, y_scale = scales
    x_end, y_end = _span(axes, "x", attainment, x_scale), _span(axes, "y", attainment, y_scale)
    for index, (name, count) in enumerate(runs.items()):
        of_algorithm = attainment[attainment["algorithm"] == name]
        for surface, level in surface_levels(count).items():
            corners = of_algorithm[of_algorithm["attained_by"] == level]
            if len(corners):
                x, y = (scale.factor * corners[scale.column].to_numpy() for scale in scales)
                style, width = _SURFACE_STYLES[surface]
                steps = [x[0], *x, x_end], [y_end, *y, y[-1]]
                axes.plot(*steps, drawstyle="steps-post", color=f"C{index}", ls=style, lw=width)


def attainment_figure(
    attainment: pd.DataFrame, scales: Sequence[Scale], runs: Mapping[str, int]
) -> Figure:
    """Draw the table `Comparison.attainment`. `runs` has each algorithm's number of runs."""
    count = max(runs.values())
    figure, axes = _new_axes(f"Attainment over {count} {'run' if count == 1 else 'runs'}")
    if len(scales) == 1:
        _draw_shares(axes, attainment, scales[0], list(runs))
        _add_legend(figure, axes.lines)
        return figure
    _draw_surfaces(axes, attainment, scales, runs)
    handles = [Line2D([], [], color=f"C{index}", label=name) for index, name in enumerate(runs)]
    for surface, level in surface_levels(count).items():
        style, width = _SURFACE_STYLES[surface]
        label = f"{surface}: {level} of {count}"
        handles.append(Line2D([], [], color="0.3", ls=style, lw=width, label=label))
    _add_legend(figure, handles)
    return figure
