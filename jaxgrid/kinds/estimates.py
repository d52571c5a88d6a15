"""A figure in a sentence, with its error bar where the study is random."""

import math

import pandas as pd

from ..charts import standard_error
from ..quantities import amount, number, priced
from .interface import View

_ROUNDING = 1e-5  # of a figure: a smaller error is no scatter


def money_with_error(mean: float, draws: pd.Series, currency: str) -> str:
    """As "1,373,000 ± 14,000 USD", with the standard error of the mean of `draws`."""
    error = standard_error(draws.to_frame()).iloc[0]
    if not math.isfinite(error) or error <= _ROUNDING * abs(mean):
        return amount(mean, "currency", currency)
    bar = number(float(f"{error:.2g}"), 3)
    return f"{amount(mean, 'currency')} ± {bar} {priced('currency', currency)}".strip()


def money_of(view: View, metric: str, currency: str) -> str:
    """A metric that is money, with its error bar."""
    return money_with_error(view.means[metric], view.draws[metric], currency)
