"""The options and the figure that each research experiment has."""

import argparse
from pathlib import Path

from matplotlib.figure import Figure

from experiments.common import basic_parser


def parse_options(description: str | None, name: str, quick: str) -> argparse.Namespace:
    """Parse `--quick`, whose help is `quick`, and `--out`, whose default is figures/NAME.png."""
    arguments = basic_parser(description)
    arguments.add_argument("--quick", action="store_true", help=quick)
    arguments.add_argument("--out", type=Path, default=Path("figures", f"{name}.png"))
    return arguments.parse_args()


def save(figure: Figure, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)
    print(f"The picture is {path}")
