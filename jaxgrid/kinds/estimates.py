"""Sums of money for a summary's sentences, with a standard error if the study is random."""

import math

import pandas as pd

from ..charts import standard_error
from ..quantities import amount, number, with_currency
from .interface import SimulatedDesign

_ROUNDING_SHARE = 1e-5  # a standard error below this share of the mean is only rounding


def money_with_error(mean: float, draws: pd.Series, currency: str) -> str:
    """Format `mean` as "1,373,000 ± 14,000 USD". `draws` has its value in each realisation."""
    error = standard_error(draws.to_frame()).iloc[0]
    if not math.isfinite(error) or error <= _ROUNDING_SHARE * abs(mean):
        return amount(mean, "currency", currency)
    error_text = number(float(f"{error:.2g}"), 3)
    return (
        f"{amount(mean, 'currency')} ± {error_text} {with_currency('currency', currency)}".strip()
    )


def money_of(view: SimulatedDesign, metric: str, currency: str) -> str:
    """Format the mean of a metric that is money, with its standard error."""
    return money_with_error(view.means[metric], view.draws[metric], currency)
