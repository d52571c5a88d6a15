"""The figures of the schedules and of the gains, for Qu et al. 2021."""

import textwrap
from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import jaxgrid as jg
from experiments.papers import plots
from experiments.papers.qu2021_effects import CLUSTER, EFFECTS


def _label_hours(axes: Axes) -> None:
    axes.set(xlabel="Time (h)", xticks=range(0, 25, 6))


def plot_truck(results: Mapping[str, jg.Result]) -> Figure:
    """Plot the truck's place, power and stored energy, in a column for each titled schedule."""
    figure, grid = plots.new_figure(3, len(results), height_in=4.0, sharex=True)
    for (place, power, energy), (title, result) in zip(grid.T, results.items(), strict=True):
        route, names = result.tables["route"], list(result.tables["costs"].index)
        for row, name in enumerate(names):
            hours = np.flatnonzero(route["place"] == name)
            place.broken_barh([(hour, 1) for hour in hours], (row - 0.3, 0.6), antialiased=False)
        place.set_yticks(range(len(names)), [name[0].upper() + name[1:] for name in names])
        place.set(title=title, ylim=(len(names) - 0.5, -0.5))
        # The paper draws charging as positive.
        plots.draw_steps(power, -result.schedule.groupby("time")["storage_kw"].sum())
        kwh = route["truck_kwh"].to_numpy()
        energy.plot(np.append(kwh[-1], kwh))  # the day ends as it began
        energy.set_ylim(0)
        _label_hours(energy)
    for axes, label in zip(
        grid[:, 0], ("Place", "Charging\npower (kW)", "Stored\nenergy (kWh)"), strict=True
    ):
        axes.set_ylabel(label)
    figure.align_ylabels()
    return figure


def plot_generation(results: Mapping[str, jg.Result]) -> Figure:
    """Plot each microgrid's genset and renewables, with a line for each labelled schedule."""
    figure, grid = plots.new_figure(2, 3, height_in=3.8, sharex=True, sharey="row")
    styles = ({"linewidth": 2.4, "alpha": 0.5}, {"linestyle": "--"}, {"linewidth": 0.8})
    for (label, result), style in zip(results.items(), styles, strict=True):
        for (diesel, renewables), (name, flows) in zip(
            grid.T, result.schedule.groupby("microgrid"), strict=True
        ):
            plots.draw_steps(diesel, flows["diesel_kw"], label=label, **style)
            plots.draw_steps(renewables, flows["wind_kw"] + flows["pv_kw"], **style)
            diesel.set_title(name)
            _label_hours(renewables)
    for axes, label in zip(grid[:, 0], ("Genset (kW)", "Wind and PV (kW)"), strict=True):
        axes.set(ylabel=label, ylim=(0, None))
    plots.legend_above(figure)
    return figure


def plot_gains(example: pd.DataFrame, sampled: pd.DataFrame) -> Figure:
    """Plot the cluster's gains on the sampled days, on the example and in the paper."""
    effects = {key: effect for key, effect in EFFECTS.items() if np.isfinite(effect.printed[-1])}
    figure, [[axes]] = plots.new_figure(height_in=3.0)
    for row, (key, effect) in enumerate(effects.items()):
        values = sampled.loc[key, CLUSTER]
        heights = row + np.linspace(-0.3, 0.3, len(values))
        axes.plot(values, heights, ".", color=plots.COLOURS[0], markersize=3, label="Sampled days")
        star = {"markersize": 9, "markerfacecolor": "white"}
        axes.plot(example.loc[key, CLUSTER], row, "k*", label="Bundled example", **star)
        axes.plot(effect.printed[-1], row, "D", color=plots.COLOURS[1], label="Paper")
    axes.axvline(0, color=plots.COLOURS[-1], linewidth=0.6, zorder=0)
    labels = [textwrap.fill(effect.label, 28) for effect in effects.values()]
    axes.set_yticks(range(len(effects)), labels)
    axes.set(xlabel="Gain of the whole cluster (% or percentage points)")
    axes.invert_yaxis()
    plots.legend_above(figure)
    return figure
