"""The figures for Hong et al. 2018."""

from collections.abc import Mapping

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

import jaxgrid as jg
from experiments.papers import hong2018_printed as printed
from experiments.papers.hong2018_design_claims import best_designs
from experiments.papers.hong2018_printed import ALGORITHMS, HEADINGS
from experiments.papers.hong2018_standins import MAX_UNITS, RANGES, UNITS, optima
from experiments.papers.plots import COLOURS, legend_above, new_figure

_PAPER = {"color": COLOURS[1], "marker": "x", "linestyle": "none"}


def transients(study: jg.Study) -> Figure:
    """Plot the frequency for the designs of Tables 5 and 6, with and without their batteries."""
    figure, grid = new_figure(1, 2, height_in=2.8, sharey=True)
    for axes, (name, design) in zip(grid[0], best_designs().iterrows(), strict=True):
        for label, changes, style in (
            ("With the batteries", {}, "-"),
            ("Without batteries", {UNITS: 0}, "--"),
        ):
            series = study.simulate(design.to_dict() | changes).series
            axes.plot(series["time_s"], series["frequency_hz"], style, label=label)
        axes.axhline(58.8, color=COLOURS[-1], linewidth=0.7, label="First relay stage")
        nadir_hz = printed.BY_ALGORITHM.loc[name, "nadir_hz"]
        axes.axhline(nadir_hz, color="k", linestyle=":", linewidth=0.7, label="Paper's mean nadir")
        shed_kw = design[printed.STAGES[0]]
        title = f"{ALGORITHMS[name]}: {design[UNITS]:g} batteries, {shed_kw:g} kW shed"
        axes.set(title=title, xlim=(0, 15), xlabel="Time after the trip (s)")
    grid[0, 0].set_ylabel("Frequency (Hz)")
    legend_above(figure)
    return figure


def trade_off(example_grid: pd.DataFrame) -> Figure:
    """Plot the nadir against the shed load for each number of batteries, with the paper's means."""
    figure, grid = new_figure(width_in=5, height_in=3.2)
    axes, colours = grid[0, 0], matplotlib.colormaps["viridis"]
    scale = BoundaryNorm(np.arange(MAX_UNITS + 2) - 0.5, colours.N)
    for units, designs in example_grid.groupby("battery_units"):
        marker = "o" if len(designs) == 1 else None  # the relay doesn't trip
        line = designs["shed_kw"], designs["nadir_hz"]
        axes.plot(*line, marker=marker, color=colours(scale(units)))
    means = printed.ALL_MEANS
    lowest, highest = means["battery_units"].agg(["min", "max"])
    label = f"The paper's means, with {lowest:g} to {highest:g} batteries"
    axes.plot(means["shed_kw"], means["nadir_hz"], label=label, **_PAPER)
    axes.set(xlabel=HEADINGS["shed_kw"], ylabel=HEADINGS["nadir_hz"], ylim=(58.2, 59.1))
    key = matplotlib.cm.ScalarMappable(scale, colours)
    bar = figure.colorbar(key, ax=axes, label="Batteries", ticks=range(0, MAX_UNITS + 1, 2))
    bar.minorticks_off()
    legend_above(figure)
    return figure


def ties(example_grid: pd.DataFrame, runs: Mapping[int, pd.DataFrame]) -> Figure:
    """Plot each case's optima beside the clonal algorithm's runs and the paper's means."""
    figure, grid = new_figure(1, 3, height_in=2.6)
    for axes, name in zip(grid[0], ("battery_units", "shed_kw", "nadir_hz"), strict=True):
        for case, preferred in printed.CASES.iterrows():
            for label, designs, shift, colour, marker in (
                ("Designs with the lowest Z", optima(example_grid, preferred), -0.22, 0, "_"),
                ("Runs of the clonal algorithm", runs[case], 0, 2, "."),
            ):
                places = np.full(len(designs), case + shift)
                axes.plot(places, designs[name], marker, color=COLOURS[colour], label=label)
        means = printed.BY_CASE[name]
        axes.plot(means.index + 0.22, means, label="The paper's mean", **_PAPER)
        axes.set(xlabel="Case of Table 8", xticks=means.index, ylabel=HEADINGS[name])
    legend_above(figure)
    return figure


def near_cases(draws: pd.DataFrame, is_near: pd.Series, label: str) -> Figure:
    """Plot the few cases that `is_near` marks over all the others, for six of the stand-ins."""
    stated = {entry.name: entry for entry in RANGES}
    panels = [
        ("relay.delay_s", "turbines.inertia_s"),
        ("battery.lag_s", "battery.droop"),
        ("turbines.valve_s", "grid.load_damping"),
    ]
    figure, grid = new_figure(1, 3, height_in=2.5)
    for axes, names in zip(grid[0], panels, strict=True):
        x, y = (stated[name] for name in names)
        axes.loglog(*names, ".", data=draws[~is_near], color="0.8", ms=2, label="Other cases")
        axes.plot(*names, "o", data=draws[is_near], color=COLOURS[0], label=label)
        axes.plot(x.example, y.example, "k*", ms=9, mfc="white", label="Bundled example")
        axes.set(xlabel=x.label, ylabel=y.label)
        for axis, entry in ((axes.xaxis, x), (axes.yaxis, y)):
            multiples = (1,) if entry.high / entry.low > 50 else (1, 2, 5)
            axis.set(major_locator=LogLocator(subs=multiples), minor_formatter=NullFormatter())
            axis.set_major_formatter("{x:g}")
    legend_above(figure)
    return figure
