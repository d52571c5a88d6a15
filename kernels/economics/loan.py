"""A loan that is drawn in year 0: its size, its payments, and how well the cash covers them.

Money is nominal and falls at a year's end. Arrays are [years from 1, *designs]. CFADS is the cash
flow available for debt service, and DSCR the debt service cover ratio, CFADS / debt service.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..loop.arithmetic import clip, maximum, minimum, ratio

LEVEL, EQUAL_PRINCIPAL, SCULPTED = "level", "equal_principal", "sculpted"


class Debt(NamedTuple):
    """A loan's amount, and its debt service, which is interest plus principal."""

    amount: Array
    service_per_unit: Array  # in each year, for a loan of 1
    interest_per_unit: Array

    @property
    def service(self) -> Array:
        return self.amount * self.service_per_unit

    @property
    def interest(self) -> Array:
        return self.amount * self.interest_per_unit


@dataclass(frozen=True, kw_only=True)
class Loan:
    """The terms of the scenario table `[loan]`. One of `share`, `amount` and `dscr` is given."""

    interest_rate: Array
    years: Array
    grace_years: Array
    repayment: str
    replacement_reserve: bool
    share: Array | None = None
    amount: Array | None = None
    dscr: Array | None = None
    max_share: Array | None = None
    target_dscr: Array | None = None

    @property
    def follows_cash_flow(self) -> bool:
        """Whether the amount or the payments depend on CFADS."""
        return self.dscr is not None or self.repayment == SCULPTED

    def runs(self, years: Array) -> Array:
        """Whether the loan is open in each of the `years`."""
        return years <= self.years

    def _repays(self, years: Array) -> Array:
        return self.runs(years) & (years > self.grace_years)

    def _discount(self, years: Array) -> Array:
        return jnp.exp(-jnp.log1p(self.interest_rate) * years)

    def _grace_interest(self, years: Array) -> Array:
        return jnp.where(years <= self.grace_years, self.interest_rate, 0)

    def _per_unit(self, years: Array, cfads: Array) -> tuple[Array, Array]:
        """The debt service and the interest in each year, for a loan of 1."""
        repays, discount = self._repays(years), self._discount(years)
        if self.repayment == EQUAL_PRINCIPAL:
            principal = 1 / (self.years - self.grace_years)
            interest = self.interest_rate * jnp.clip((self.years - years + 1) * principal, 0, 1)
            return interest + jnp.where(repays, principal, 0), interest

        profile = repays.astype(discount.dtype)
        if self.repayment == SCULPTED:
            cash = jnp.where(repays, maximum(cfads, 0), 0)
            profile = jnp.where(cash.sum(axis=0) > 0, cash, profile)
        scale = self._discount(self.grace_years) / (profile * discount).sum(axis=0)
        service = scale * profile + self._grace_interest(years)
        # The balance as a year begins is the present value, then, of the payments to come.
        to_come = lax.cumsum(service * discount, axis=0, reverse=True)
        return service, self.interest_rate * to_come / self._discount(years - 1)

    def _largest_amount(self, investment: Array) -> Array:
        """The amount before any sizing by the cover. No loan pays the owner more than was spent."""
        if self.share is not None:
            return self.share * investment
        assert self.max_share is not None
        most = self.max_share * investment
        return most if self.amount is None else minimum(self.amount, most)

    def debt(self, years: Array, investment: Array, cfads: Array) -> Debt:
        """Return the loan for an `investment` after grants.

        With `dscr`, the amount is the largest at which no year's cover is below that value.
        """
        service, interest = self._per_unit(years, cfads)
        amount = self._largest_amount(investment)
        if self.dscr is not None:
            amount = clip(ratio(cfads, self.dscr * service, jnp.inf).min(axis=0), 0, amount)
        return Debt(amount, service, interest)

    def life_cover(self, years: Array, cfads: Array, amount: Array) -> Array:
        """Return the loan life cover ratio: the present value of CFADS over the loan's amount."""
        cash = jnp.where(self.runs(years), cfads * self._discount(years), 0).sum(axis=0)
        return cover(cash, amount, cash < 0)

    def tariff_for_cover(self, years: Array, investment: Array, sold: Array, cost: Array) -> Array:
        """Return the lowest tariff at which no year's cover is below the target.

        CFADS = tariff x `sold` - `cost`, so each year gives one lower limit on the tariff.
        """

        def tariff(needed: Array, sold: Array) -> Array:
            return jnp.where((sold <= 0) & (needed > 0), jnp.inf, ratio(needed, sold))

        def in_every_year(payments: Array | float) -> Array:
            return jnp.where(self.runs(years), tariff(cost + payments, sold), 0).max(axis=0)

        if self.target_dscr is None:  # the loan is sized by its cover, so it shrinks to fit
            return in_every_year(0.0)
        covered = self.target_dscr * self._largest_amount(investment)
        if self.repayment != SCULPTED:
            return in_every_year(covered * self._per_unit(years, cost)[0])
        # Sculpted payments have one cover for all their years together.
        discount = jnp.where(self._repays(years), self._discount(years - self.grace_years), 0)
        together = tariff(covered + (cost * discount).sum(axis=0), (sold * discount).sum(axis=0))
        return maximum(together, in_every_year(covered * self._grace_interest(years)))


def cover(cash: Array, owed: Array, makes_a_loss: Array) -> Array:
    """Return `cash` / `owed`. If nothing is owed it is infinite, or 0 where there is a loss.

    Otherwise a design could hide a loss in a year without a payment, or in a loan of zero.
    """
    return jnp.where((owed <= 0) & makes_a_loss, 0, ratio(cash, owed, jnp.inf))


def reserve_deposits(replacements: Array, years: Array, start_years: Array) -> Array:
    """Return the yearly deposits that save for each replacement in equal parts, without interest.

    The deposits for a replacement begin in the year after the purchase of the unit that it
    replaces, and end in its own year.

    Args:
        replacements: the cost of replacements, as [assets, years from 1, *designs].
        years: the years 1, 2, ..., as [years, *ones].
        start_years: the time of each asset's first purchase, as [assets, *designs].
    """
    is_due, start_years = replacements > 0, start_years[:, None]
    is_due, start_years, years = jnp.broadcast_arrays(is_due, start_years, years)
    previous = lax.cummax(jnp.where(is_due, years, start_years), axis=1)
    previous = jnp.concatenate([start_years[:, :1], previous[:, :-1]], axis=1)
    following = lax.cummin(jnp.where(is_due, years, years.shape[1]), axis=1, reverse=True)
    previous, following = lax.stop_gradient((previous, following))
    replacements = jnp.broadcast_to(replacements, years.shape)
    price = jnp.take_along_axis(replacements, following.astype(int) - 1, axis=1, mode="clip")
    return jnp.where(years > start_years, ratio(price, following - previous), 0).sum(axis=0)
