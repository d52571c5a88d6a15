"""What the scripts that redo a paper share."""

import argparse
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure


def options(description: str | None, name: str, population: int) -> argparse.Namespace:
    arguments = argparse.ArgumentParser(description=description)
    arguments.add_argument("--population", type=int, default=population, help="try 4096")
    arguments.add_argument("--out", type=Path, default=Path("figures", name), help="for the plots")
    parsed = arguments.parse_args()
    parsed.out.mkdir(parents=True, exist_ok=True)
    return parsed


def beside(title: str, ours: pd.DataFrame, paper: Sequence[Sequence[float]] | None = None) -> None:
    """Print our table, with the paper's figure in brackets in each cell."""

    def text(value: float) -> str:
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"

    cells = ours.map(text)
    if paper is not None:
        cells += " (" + pd.DataFrame(paper, ours.index, ours.columns).map(text) + ")"
    print(f"\n{title}{'' if paper is None else ': ours (paper)'}\n{cells.to_string()}")


def directions(claims: Mapping[str, bool]) -> None:
    for claim, holds in claims.items():
        print(f"  {'holds' if holds else 'DOES NOT HOLD':14}{claim}")


def by_construction(*claims: str) -> None:
    """The paper's claims that no run could contradict, and that are therefore no evidence."""
    for claim in claims:
        print(f"  {'not a test':14}{claim}")


def plot_series(series: pd.DataFrame, panels: Mapping[str, Sequence[str]], path: Path) -> None:
    """A panel for each axis label, with the named columns against hours."""
    figure = Figure((9, 2.2 * len(panels)), layout="constrained")
    hours = (series["time"] - series["time"].iloc[0]) / pd.Timedelta(hours=1)
    short = len(series) < 400
    for axes, (label, names) in zip(
        figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0], panels.items(), strict=True
    ):
        for name in names:
            axes.plot(
                hours, series[name], label=name, lw=1.6 if short else 0.3, drawstyle="steps-post"
            )
        axes.set_ylabel(label)
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
    axes.set_xlabel("hour")
    figure.savefig(path, dpi=120)
