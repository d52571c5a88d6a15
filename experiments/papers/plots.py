"""The journal style, and the figures that several papers need."""

import textwrap
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager

import matplotlib.style
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter
from numpy.typing import ArrayLike

from experiments.papers.ranges import Range, best_splits

COLUMN_IN, PAGE_IN = 3.5, 7.2  # the widths of a journal's column and page
# Okabe and Ito's colours, which readers with colour blindness can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#e69f00", "#cc79a7", "#56b4e9", "#000000", "#999999")
_STYLE = {
    "font.size": 8,
    "axes.titlesize": 8,
    "figure.titlesize": 9,
    "figure.labelsize": 8,
    "legend.fontsize": 7.5,
    "legend.frameon": False,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.prop_cycle": matplotlib.cycler(color=COLOURS),
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
    "pdf.fonttype": 42,  # TrueType, as journals refuse Type 3
    "svg.fonttype": "path",  # the glyphs are in the file
    "svg.hashsalt": "jaxgrid",  # the same figure gives the same file
    "savefig.dpi": 300,  # for parts with `rasterized=True`
}


def journal_style() -> AbstractContextManager[None]:
    """Return a context in which figures are drawn and saved in the journal style."""
    return matplotlib.style.context(["default", _STYLE])


def new_figure(
    rows: int = 1,
    columns: int = 1,
    *,
    width_in: float = PAGE_IN,
    height_in: float | None = None,
    sharex: bool | str = False,
    sharey: bool | str = False,
) -> tuple[Figure, np.ndarray]:
    """Make a figure at its printed size, and its axes as [rows, columns]."""
    figure = Figure((width_in, height_in or 0.6 + 2.0 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, sharex=sharex, sharey=sharey, squeeze=False)


def legend_beside(axes: Axes) -> None:
    """Put the legend to the right of the axes, where it covers nothing."""
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), borderaxespad=0)


def legend_above(figure: Figure, columns: int = 4) -> None:
    """Put one legend above all panels, with each label once."""
    handles = {}
    for axes in figure.axes:
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            handles.setdefault(label, handle)
    figure.legend(handles.values(), handles, loc="outside upper center", ncols=columns)


def draw_steps(axes: Axes, values: ArrayLike, step: float = 1.0, **style: object) -> None:
    """Draw values that each hold for one step, from 0 to the end of the last step."""
    heights = np.asarray(values, float)
    edges = step * np.arange(len(heights) + 1)
    axes.plot(edges, np.append(heights, heights[-1]), drawstyle="steps-post", **style)
    axes.set_xlim(0, edges[-1])


def plot_steps(series: pd.DataFrame, panels: Mapping[str, Mapping[str, str]]) -> Figure:
    """Plot time series as steps, in panels above one another.

    Args:
        series: a row for each step, with the step's start in the column `time`.
        panels: for each label of a y axis, the label of each column to draw, as in
            `{"Power (kW)": {"pv_kw": "PV", "diesel_kw": "Diesel"}}`.
    """
    step_h = (series["time"].iloc[1] - series["time"].iloc[0]) / pd.Timedelta(hours=1)
    in_days = step_h * len(series) > 168
    step, width = step_h / 24 if in_days else step_h, 1.2 if len(series) < 400 else 0.3
    figure, grid = new_figure(len(panels), height_in=0.5 + 1.25 * len(panels), sharex=True)
    for axes, (y_label, labels) in zip(grid[:, 0], panels.items(), strict=True):
        for column, label in labels.items():
            draw_steps(axes, series[column], step, label=label, linewidth=width)
        axes.set_ylabel(textwrap.fill(y_label, 20))
        if len(labels) > 1:
            legend_beside(axes)
    axes.set_xlabel("Time (days)" if in_days else "Time (h)")
    if not in_days:
        axes.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 1.2, 2.4, 3, 6, 10], integer=True))
    figure.align_ylabels()
    return figure


def _set_scale(axes: Axes, which: str, stated: Range, ticks: int) -> None:
    """Make the "x" or "y" axis span a range."""
    scale, limits = "log" if stated.log else "linear", stated.at(np.array([0, 1]))
    axes.set(**{f"{which}scale": scale, f"{which}lim": tuple(limits)})
    axis = getattr(axes, f"{which}axis")
    if stated.log:
        multiples = (1,) if stated.high / stated.low > 50 else (1, 2, 5)
        axis.set_major_locator(LogLocator(subs=multiples))
        axis.set_minor_formatter(NullFormatter())
    else:
        axis.set_major_locator(MaxNLocator(ticks, integer=stated.whole))
    axis.set_major_formatter(StrMethodFormatter("{x:g}"))


def plot_shares(
    cases: pd.DataFrame, ranges: Sequence[Range], claims: Mapping[str, ArrayLike], bins: int = 4
) -> Figure:
    """Plot the share of cases in which each claim holds, along each input.

    Args:
        cases: the sample of the inputs.
        ranges: the inputs to show, a panel for each.
        claims: by a short label, whether the claim holds in each case. NaN is left out.
        bins: the number of equal parts of each range.
    """
    outcomes = pd.DataFrame({label: np.asarray(holds, float) for label, holds in claims.items()})
    rows = -(-len(ranges) // 5)
    columns = -(-len(ranges) // rows)
    height_in = 0.6 + rows * (0.6 + 0.28 * len(claims))
    figure, grid = new_figure(rows, columns, height_in=height_in, sharey=True)
    for axes, stated in zip(grid.flat, ranges, strict=False):
        parts = min(bins, int(stated.high - stated.low) + 1) if stated.whole else bins
        edges = stated.at(np.linspace(0, 1, parts + 1))
        part = np.digitize(cases[stated.name], edges[1:-1])
        shares = 100 * outcomes.groupby(part).mean().reindex(range(parts)).to_numpy().T
        heights = np.arange(len(claims) + 1) - 0.5
        mesh = axes.pcolormesh(
            edges, heights, shares, cmap="RdBu", vmin=0, vmax=100, edgecolor="white", linewidth=0.5
        )
        centres = stated.at((np.arange(parts) + 0.5) / parts)
        for (row, column), share in np.ndenumerate(shares):
            text = "" if np.isnan(share) else f"{share:.0f}"
            colour = "white" if abs(share - 50) > 30 else "black"
            axes.text(centres[column], row, text, ha="center", va="center", color=colour, size=6.5)
        _set_scale(axes, "x", stated, ticks=3)
        axes.set(xlabel=textwrap.fill(stated.label, 90 // columns), ylim=(heights[-1], heights[0]))
        axes.set_yticks(range(len(claims)), [textwrap.fill(label, 30) for label in claims], size=7)
        axes.tick_params(axis="y", length=0)
    for axes in grid.flat[len(ranges) :]:
        axes.set_visible(False)
    label = "Cases in which the claim holds (%)"
    bar = figure.colorbar(mesh, ax=grid, label=label, location="top", shrink=0.5, aspect=30)
    bar.solids.set(rasterized=False, edgecolor="face")
    return figure


def plot_regions(
    cases: pd.DataFrame, ranges: Sequence[Range], claims: Mapping[str, ArrayLike]
) -> Figure:
    """Plot, for each claim, every case against the two inputs that decide the claim most.

    Args:
        cases: the sample of the inputs.
        ranges: at least two inputs to choose from.
        claims: by a short label, whether the claim holds in each case. NaN means not tested.
    """
    rows = -(-len(claims) // 3)
    columns = -(-len(claims) // rows)
    width_in = COLUMN_IN if columns == 1 else PAGE_IN
    figure, grid = new_figure(rows, columns, width_in=width_in, height_in=0.4 + 2.4 * rows)
    for axes, (label, holds) in zip(grid.flat, claims.items(), strict=False):
        outcomes = np.asarray(holds, float)
        deciding = [split.input for split in best_splits(cases, ranges, outcomes)]
        x, y, *_ = dict.fromkeys([*deciding, *ranges])
        for name, chosen, marker, colour in (
            ("Holds", outcomes == 1, "o", COLOURS[0]),
            ("Does not hold", outcomes == 0, "x", COLOURS[1]),
            ("Not tested", np.isnan(outcomes), ".", COLOURS[-1]),
        ):
            if chosen.any():
                points = cases.loc[chosen, [x.name, y.name]].to_numpy().T
                axes.plot(*points, marker, color=colour, markersize=3, label=name, clip_on=False)
        if x.example is not None and y.example is not None:
            star = {"markersize": 9, "markerfacecolor": "white", "clip_on": False}
            axes.plot(x.example, y.example, "k*", label="Bundled example", **star)
        _set_scale(axes, "x", x, ticks=4)
        _set_scale(axes, "y", y, ticks=4)
        axes.set_title(textwrap.fill(label, 26 if columns == 3 else 50))
        axes.set(xlabel=textwrap.fill(x.label, 34), ylabel=textwrap.fill(y.label, 30))
    for axes in grid.flat[len(claims) :]:
        axes.set_visible(False)
    legend_above(figure, 2 if columns == 1 else 4)
    return figure
