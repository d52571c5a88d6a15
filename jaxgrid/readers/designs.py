"""A list of designs: a row each, a column for each path."""

from collections.abc import Collection
from pathlib import Path

import pandas as pd

from ..errors import within
from ..kernels.statistics import Statistic
from .files import Files
from .table import numbers_in, read_table


def read_designs(path: Path, metrics: Collection[str]) -> pd.DataFrame:
    """Columns named after `metrics` are skipped, so that a `front.csv` can be read again."""
    text = Files(Path()).text(str(path))
    with within(str(path)):
        table = read_table(text)
        return pd.DataFrame(
            {
                key: numbers_in(table[key])
                for key in table
                if Statistic.named(key).metric not in metrics
            }
        )
