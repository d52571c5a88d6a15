"""Figures, as matplotlib objects that need no screen."""

from collections.abc import Sequence
from itertools import combinations, cycle

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from .labels import label, number


def front_figure(
    front: pd.DataFrame, picks: pd.DataFrame, columns: Sequence[str], title: str, kind: str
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
        axes.set(xlabel=label(x, kind), ylabel=label(y, kind))
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(FuncFormatter(lambda value, _: number(value)))
        axes.locator_params(nbins=6)
        axes.grid(alpha=0.3)
    figure.axes[0].legend()
    figure.suptitle(title, parse_math=False)
    return figure


def convergence_figure(history: pd.DataFrame, measure: str) -> Figure:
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
    axes.set(xlabel="designs evaluated", ylabel=label(measure))
    axes.set_title("Median and range over seeds")
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: number(value)))
    axes.grid(alpha=0.3)
    axes.legend()
    return figure
