"""The options of a benchmark that draws figures."""

import argparse
from pathlib import Path

from experiments.common import basic_parser


def parse_options(description: str | None, name: str, population: int) -> argparse.Namespace:
    """Parse `--population` and `--out`, and make the folder for the plots, figures/NAME."""
    arguments = basic_parser(description)
    arguments.add_argument("--population", type=int, default=population, help="try 4096")
    arguments.add_argument("--out", type=Path, default=Path("figures", name), help="for the plots")
    parsed = arguments.parse_args()
    parsed.out.mkdir(parents=True, exist_ok=True)
    return parsed
