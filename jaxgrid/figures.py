"""Figures, as matplotlib objects that need no screen."""

from collections.abc import Sequence
from itertools import combinations, cycle

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from .labels import label, number


def front_figure(
    front: pd.DataFrame, picks: pd.DataFrame, columns: Sequence[str], title: str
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
        axes.set(xlabel=label(x), ylabel=label(y))
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(FuncFormatter(lambda value, _: number(value)))
        axes.locator_params(nbins=6)
        axes.grid(alpha=0.3)
    figure.axes[0].legend()
    figure.suptitle(title, parse_math=False)
    return figure
