"""Tax on income, and the depreciation that lowers the income. Money is nominal."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..loop.arithmetic import maximum
from .ledger import from_year_0

# Five-year MACRS with the half-year convention (US Internal Revenue Service, Publication 946).
MACRS_5: tuple[float, ...] = (0.2, 0.32, 0.192, 0.1152, 0.1152, 0.0576)
CREDIT_OFF_BASIS = 0.5  # the share of a tax credit by which the depreciable sum falls, as in SAM


@dataclass(frozen=True, kw_only=True)
class Tax:
    """The terms of the scenario table `[tax]`."""

    rate: Array
    credit_share: Array
    refunds_losses: bool
    grant_taxed: bool
    depreciation: tuple[float, ...] | None  # the share in each year. None: a straight line.
    depreciation_years: Array | None = None

    def depreciation_shares(self, horizon: int, rank: int) -> Array:
        """Return the share of a purchase that is written off in each year.

        The result is [years from 1, times of purchase from 0, *designs], with `rank` axes for the
        designs. Depreciation begins in the year after the purchase.
        """
        ages = np.arange(1, horizon + 1)[:, None] - np.arange(horizon + 1)
        ages, dtype = ages.reshape(*ages.shape, *[1] * rank), self.rate.dtype
        if self.depreciation is not None:
            by_age = np.array([0, *self.depreciation, 0], dtype)
            return jnp.asarray(by_age[ages.clip(0, len(by_age) - 1)])
        assert self.depreciation_years is not None
        part_of_year = jnp.clip(self.depreciation_years - (ages - 1).astype(dtype), 0, 1)
        return jnp.where(ages > 0, part_of_year / self.depreciation_years, 0)

    def taxable(self, income: Array) -> Array:
        """Return the part of each year's `income` on which tax is paid. Years are the first axis.

        A carried loss never expires. So the income that has been taxed up to a year is the highest
        total that the income has reached by then.
        """
        if self.refunds_losses:
            return income
        taxed_to_date = lax.cummax(maximum(jnp.cumsum(income, axis=0), 0), axis=0)
        return taxed_to_date - from_year_0(taxed_to_date)[:-1]
