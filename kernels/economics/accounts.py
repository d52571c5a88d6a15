"""The part of a project's accounts that does not depend on the tariff; see `statements.py`.

Money is nominal. Yearly arrays are [years from 1, *designs], unless they say otherwise.
"""

from dataclasses import dataclass
from functools import cached_property

import jax.numpy as jnp
from jax import Array

from ..loop.arithmetic import maximum, minimum, ratio
from .costs import Costs
from .ledger import from_year_0
from .loan import Debt, Loan, reserve_deposits
from .tax import CREDIT_OFF_BASIS, Tax


@dataclass(frozen=True)
class Accounts:
    """A project's sales and costs, with the terms of its loan and its tax."""

    years: Array  # 1, 2, ..., as [years, *ones]
    project_years: Array
    sold: Array  # the revenue of each year at a tariff of 1
    costs: Costs  # as [assets, years from 0, *designs], before any grant
    start_years: Array  # the time of each asset's first purchase, as [assets, *designs]
    granted_share: Array  # of the investment in year 0
    equity_return: Array  # the rate at which the owner discounts
    loan: Loan | None = None
    tax: Tax | None = None
    other_revenue: Array | None = None  # from customers who have their own tariff

    def yearly(self, kind: str) -> Array:
        """One kind of cost in each year from 1, summed over the assets."""
        by_asset: Array = getattr(self.costs, kind)
        return by_asset[:, 1:].sum(axis=0)

    def in_year(self, year: Array | int, amount: Array) -> Array:
        return jnp.where(self.years == year, amount, 0)

    @cached_property
    def investment(self) -> Array:
        """The investment in year 0, before any grant."""
        return self.costs.capital[:, 0].sum(axis=0)

    @property
    def grant(self) -> Array:
        return self.granted_share * self.investment

    @cached_property
    def net_investment(self) -> Array:
        return self.investment - self.grant

    @cached_property
    def operating_cost(self) -> Array:
        return self.yearly("om") + self.yearly("fuel")

    @cached_property
    def reserve_deposits(self) -> Array | None:
        if not (self.loan and self.loan.replacement_reserve):
            return None
        return reserve_deposits(self.costs.replacement[:, 1:], self.years, self.start_years)

    @cached_property
    def cost_before_debt(self) -> Array:
        """All that is paid out of the revenue before the lender is."""
        deposits = self.reserve_deposits
        return self.operating_cost + (self.yearly("replacement") if deposits is None else deposits)

    @cached_property
    def discount(self) -> Array:
        """The owner's discount factor for each year, and 0 after the project's end."""
        factor = jnp.exp(-jnp.log1p(self.equity_return) * self.years)
        return jnp.where(self.years <= self.project_years, factor, 0)

    def present_value(self, yearly: Array) -> Array:
        return (yearly * self.discount).sum(axis=0)

    @cached_property
    def credit_share(self) -> Array:
        """The tax credit as a share of the investment. A grant's part earns none."""
        return (self.tax.credit_share if self.tax else 0) * (1 - self.granted_share)

    @cached_property
    def taxed_grant_share(self) -> Array:
        return self.granted_share * bool(self.tax and self.tax.grant_taxed)

    @cached_property
    def _basis_share(self) -> Array:
        """The share of the investment in year 0 that may be depreciated."""
        untaxed_grant_share = self.granted_share - self.taxed_grant_share
        return 1 - untaxed_grant_share - CREDIT_OFF_BASIS * self.credit_share

    @cached_property
    def _purchases(self) -> Array:
        """All purchases, as [assets, years from 0, *designs]."""
        return self.costs.capital + self.costs.replacement

    @cached_property
    def _basis(self) -> Array:
        """The part of `_purchases` that may be depreciated."""
        return self._purchases * jnp.where(from_year_0(self.years) == 0, self._basis_share, 1)

    @cached_property
    def _depreciation_shares(self) -> Array:
        assert self.tax
        shares = self.tax.depreciation_shares(len(self.years), self.years.ndim - 1)
        return jnp.where(self.years[:, None] <= self.project_years, shares, 0)

    @cached_property
    def depreciation(self) -> Array:
        return (self._depreciation_shares * self._basis.sum(axis=0)).sum(axis=1)

    @cached_property
    def book_values(self) -> Array:
        """The part of each asset's purchases that is not yet depreciated at the project's end."""
        return (self._basis * (1 - self._depreciation_shares.sum(axis=0))).sum(axis=1)

    @cached_property
    def _present_depreciation(self) -> Array:
        """The present value of the depreciation of a purchase of 1, for each year from 0."""
        return (self._depreciation_shares * self.discount[:, None]).sum(axis=0)

    @cached_property
    def _present_costs(self) -> tuple[Array, Array | float]:
        """The present values of each asset's purchases, and of their depreciation."""
        purchases = self._purchases[:, 0] + (self._purchases[:, 1:] * self.discount).sum(axis=1)
        if not self.tax:
            return purchases, 0.0
        return purchases, (self._basis * self._present_depreciation).sum(axis=1)

    def _support_share(self, debt: Debt | None, tax_rate: Array | float) -> Array:
        """The present value of the grant, the credit and a cheap loan, for an investment of 1."""
        in_year_1 = self.credit_share - tax_rate * self.taxed_grant_share
        share = self.granted_share + in_year_1 * self.discount[0]
        if debt is None:
            return share
        repaid = self.present_value(debt.service_per_unit - tax_rate * debt.interest_per_unit)
        return share + ratio(debt.amount, self.investment) * maximum(1 - repaid, 0)

    def net_cost_share(self, debt: Debt | None) -> Array:
        """The present cost to the owner of investing 1 more in year 0, without any salvage.

        If the result is negative, the terms pay the owner for plant that is of no use.
        """
        if not self.tax:
            return 1 - self._support_share(debt, 0.0)
        tax_saved = self.tax.rate * self._basis_share * self._present_depreciation[0]
        return 1 - self._support_share(debt, self.tax.rate) - tax_saved

    def salvage(self, debt: Debt | None) -> Array:
        """Each asset's salvage, at most what makes up for the owner's net cost of that asset.

        An idle genset keeps its whole value. Without this limit, the owner could gain by buying
        one, taking the credit, the depreciation and a cheap loan, and selling it at the end.
        """
        purchases, depreciation = self._present_costs
        growth = jnp.exp(jnp.minimum(jnp.log1p(self.equity_return) * self.project_years, 40))

        def break_even(tax_rate: Array | float) -> Array:
            support = self.costs.capital[:, 0] * self._support_share(debt, tax_rate)
            return maximum(purchases - support - tax_rate * depreciation, 0) * growth

        salvage = -self.costs.salvage.sum(axis=1)
        if not self.tax:
            return minimum(break_even(0.0), salvage)
        rate, limit = self.tax.rate, break_even(self.tax.rate)
        if self.tax.refunds_losses:  # the tax on the gain is certain, and may come on top
            return minimum(
                limit + rate / (1 - rate) * maximum(limit - self.book_values, 0), salvage
            )
        # Carried losses may spare the owner the tax on the gain, or all tax.
        return minimum(minimum(limit, break_even(0.0)), salvage)
