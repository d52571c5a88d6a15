"""The yearly statements of a project after its loan and its tax, and the returns to its owner.

Money is nominal and falls at a year's end, as in the single owner model of NREL's SAM:

    EBITDA = revenue - O&M - fuel
    CFADS = EBITDA - replacements, or the deposits that save for them
    tax = rate x (EBITDA - interest - depreciation)
    equity flow = CFADS - debt service - tax + credit - later stages + salvage

Yearly arrays are [years from 1, *designs], unless they say otherwise.
"""

from dataclasses import dataclass
from functools import cached_property

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..loop.arithmetic import maximum, ratio
from ..loop.dependence import root_search
from .accounts import Accounts
from .ledger import from_year_0
from .loan import Debt, cover
from .returns import difference, internal_rate

COLUMNS = ("revenue", "om", "fuel", "ebitda", "replacement", "reserve_deposit", "reserve_balance",
           "cfads", "interest", "principal", "debt_service", "loan_balance", "dscr", "depreciation",
           "salvage", "salvage_gain", "taxable_income", "tax", "tax_credit", "investment", "grant",
           "loan", "equity_flow")  # fmt: skip
_NEWTON_STEPS = 4


@dataclass(frozen=True)
class Statements:
    """The accounts at one tariff. Each figure is computed only when it is asked for."""

    accounts: Accounts
    tariff: Array | float

    @cached_property
    def revenue(self) -> Array:
        revenue, other = self.tariff * self.accounts.sold, self.accounts.other_revenue
        return revenue if other is None else revenue + other

    @cached_property
    def ebitda(self) -> Array:
        return self.revenue - self.accounts.operating_cost

    @cached_property
    def cfads(self) -> Array:
        return self.revenue - self.accounts.cost_before_debt

    @cached_property
    def debt(self) -> Debt | None:
        accounts = self.accounts
        if not accounts.loan:
            return None
        return accounts.loan.debt(accounts.years, accounts.net_investment, self.cfads)

    @cached_property
    def _salvage_by_asset(self) -> Array:
        return self.accounts.salvage(self.debt)

    @property
    def salvage(self) -> Array:
        accounts = self.accounts
        return accounts.in_year(accounts.project_years, self._salvage_by_asset.sum(axis=0))

    @property
    def salvage_gain(self) -> Array:
        """The salvage above each asset's book value, which is taxed. A loss is not deducted."""
        accounts = self.accounts
        gain = maximum(self._salvage_by_asset - accounts.book_values, 0).sum(axis=0)
        return accounts.in_year(accounts.project_years, gain)

    @cached_property
    def taxable_income(self) -> Array:
        """The income on which tax is paid, after any carried losses."""
        accounts = self.accounts
        assert accounts.tax
        grant = accounts.in_year(1, accounts.taxed_grant_share * accounts.investment)
        income = self.ebitda + grant + self.salvage_gain - accounts.depreciation
        return accounts.tax.taxable(income - self.debt.interest if self.debt else income)

    @property
    def tax_credit(self) -> Array:
        return self.accounts.in_year(1, self.accounts.credit_share * self.accounts.investment)

    @property
    def loan_amount(self) -> Array:
        return self.debt.amount if self.debt else 0 * self.accounts.investment

    @cached_property
    def _equity(self) -> Array:
        """The owner's payment in year 0."""
        return self.accounts.net_investment - self.loan_amount

    @cached_property
    def _yearly_equity_flow(self) -> Array:
        flow = self.cfads + self.salvage - self.accounts.yearly("capital")
        if self.debt:
            flow -= self.debt.service
        if tax := self.accounts.tax:
            flow += self.tax_credit - tax.rate * self.taxable_income
        return flow

    @property
    def equity_flow(self) -> Array:
        """The cash to the owner in each year from 0. A negative amount is paid in."""
        flow = from_year_0(self._yearly_equity_flow)
        return jnp.where(from_year_0(self.accounts.years) == 0, -self._equity, flow)

    @property
    def equity_npv(self) -> Array:
        return self.accounts.present_value(self._yearly_equity_flow) - self._equity

    @property
    def equity_irr(self) -> Array:
        return internal_rate(self.equity_flow)

    @property
    def dscr(self) -> Array:
        """The cover in each year. It is infinite after the loan's end."""
        accounts = self.accounts
        assert accounts.loan and self.debt
        makes_a_loss = difference(self.revenue, accounts.cost_before_debt) < 0
        covers = cover(self.cfads, self.debt.service, makes_a_loss)
        return jnp.where(accounts.loan.runs(accounts.years), covers, jnp.inf)

    @property
    def least_dscr(self) -> Array:
        return self.dscr.min(axis=0)

    @property
    def llcr(self) -> Array:
        assert self.accounts.loan
        return self.accounts.loan.life_cover(self.accounts.years, self.cfads, self.loan_amount)

    @property
    def bankable_tariff(self) -> Array:
        """The lowest tariff at which the cover meets its target, and `equity_npv` is at least 0.

        The cover gives a tariff in closed form. `equity_npv` is piecewise linear in the tariff, so
        Newton's method finds its root in a few steps.
        """
        accounts, loan, tax = self.accounts, self.accounts.loan, self.accounts.tax
        revenue_per_tariff = accounts.present_value(accounts.sold)
        for_cover = jnp.zeros_like(self.equity_npv)
        if loan:
            terms = accounts.years, accounts.net_investment, accounts.sold
            if (other := accounts.other_revenue) is None:
                for_cover += loan.tariff_for_cover(*terms, accounts.cost_before_debt)
            else:
                needed = loan.tariff_for_cover(*terms, accounts.cost_before_debt - other)
                for_cover = maximum(needed, for_cover)
        exists = jnp.isfinite(for_cover) & (revenue_per_tariff > 0)
        for_cover = jnp.where(exists, for_cover, 0)

        def newton_step(tariff: Array) -> Array:
            npv, derivative = jax.jvp(
                lambda tariff: Statements(accounts, tariff).equity_npv,
                (tariff,),
                (jnp.ones_like(tariff),),
            )
            # A dear loan that grows with the tariff can turn the derivative negative.
            derivative = lax.stop_gradient(jnp.maximum(derivative, 0.02 * revenue_per_tariff))
            return maximum(tariff - ratio(npv, derivative), for_cover)

        tariff = lax.stop_gradient(for_cover)
        is_linear = (not tax or tax.refunds_losses) and not (loan and loan.follows_cash_flow)
        if not is_linear:
            tariff = root_search(lambda t: lax.stop_gradient(newton_step(t)), tariff, _NEWTON_STEPS)
        # The last step gives the root its derivatives, by the implicit function theorem.
        return jnp.where(exists, newton_step(tariff), jnp.inf)

    def columns(self) -> dict[str, Array]:
        """The statements of one design, with a row for each year from 0. See `COLUMNS`."""
        accounts, debt, zero = self.accounts, self.debt, 0 * self.revenue
        replacement, deposits = accounts.yearly("replacement"), accounts.reserve_deposits
        yearly = {
            "revenue": self.revenue,
            "om": accounts.yearly("om"),
            "fuel": accounts.yearly("fuel"),
            "ebitda": self.ebitda,
            "replacement": replacement,
            "cfads": self.cfads,
            "salvage": self.salvage,
            "investment": accounts.yearly("capital"),
        }
        if deposits is not None:
            balance = difference(jnp.cumsum(deposits), jnp.cumsum(replacement))
            yearly |= {"reserve_deposit": deposits, "reserve_balance": balance}
        if debt:
            principal = debt.service - debt.interest
            yearly |= {
                "interest": debt.interest,
                "principal": principal,
                "debt_service": debt.service,
                "loan_balance": jnp.append(lax.cumsum(principal, reverse=True)[1:], 0),
            }
        if accounts.tax:
            yearly |= {
                "depreciation": accounts.depreciation,
                "salvage_gain": self.salvage_gain,
                "taxable_income": self.taxable_income,
                "tax": accounts.tax.rate * self.taxable_income,
                "tax_credit": self.tax_credit,
            }
        columns = {name: from_year_0(yearly.get(name, zero)) for name in COLUMNS}
        in_year_0 = {"investment": accounts.investment, "grant": accounts.grant}
        in_year_0 |= dict.fromkeys(("loan", "loan_balance"), self.loan_amount)
        columns |= {name: columns[name].at[0].set(value) for name, value in in_year_0.items()}
        dscr = zero + jnp.nan
        if accounts.loan:
            dscr = jnp.where(accounts.loan.runs(accounts.years), self.dscr, jnp.nan)
        return columns | {
            "dscr": from_year_0(dscr).at[0].set(jnp.nan),
            "equity_flow": self.equity_flow,
        }
