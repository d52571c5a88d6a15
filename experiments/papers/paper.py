"""Helpers for the scripts that reproduce a paper: options, tables, claims and plots."""

import argparse
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from experiments.common import basic_parser


def parse_options(description: str | None, name: str, population: int) -> argparse.Namespace:
    """Parse `--population` and `--out`, and make the folder for the plots, figures/NAME."""
    arguments = basic_parser(description)
    arguments.add_argument("--population", type=int, default=population, help="try 4096")
    arguments.add_argument("--out", type=Path, default=Path("figures", name), help="for the plots")
    parsed = arguments.parse_args()
    parsed.out.mkdir(parents=True, exist_ok=True)
    return parsed


def print_table(
    title: str, table: pd.DataFrame, published: Sequence[Sequence[float]] | None = None
) -> None:
    """Print a table of our results, with any published figure in brackets in each cell."""

    def text(value: float) -> str:
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"

    cells = table.map(text)
    if published is not None:
        cells += " (" + pd.DataFrame(published, table.index, table.columns).map(text) + ")"
    print(f"\n{title}{'' if published is None else ': ours (paper)'}\n{cells.to_string()}")


def print_claims(claims: Mapping[str, bool]) -> None:
    """Print each of the paper's claims, and whether it holds in our results."""
    for claim, holds in claims.items():
        print(f"  {'holds' if holds else 'DOES NOT HOLD':14}{claim}")


def print_untestable_claims(*claims: str) -> None:
    """Print the claims that hold by construction, and so are no evidence for the model."""
    for claim in claims:
        print(f"  {'not a test':14}{claim}")


def plot_series(series: pd.DataFrame, panels: Mapping[str, Sequence[str]], path: Path) -> None:
    """Save a plot with a panel for each axis label, of the named columns against hours."""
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
