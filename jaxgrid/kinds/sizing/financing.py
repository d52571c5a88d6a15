"""Joins the tables `[loan]` and `[tax]` to their kernels in `kernels/economics/`."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ...kernels.economics.loan import Loan
from ...kernels.economics.tax import MACRS_5, Tax
from ...kernels.loop.arithmetic import minimum
from ...kernels.plant.simulation import Outcome
from ...quantities import Metric
from ..interface import Numbers, table_of
from .metrics import DEBT, EQUITY
from .schema import Sizing


class _LoanOptions(NamedTuple):
    repayment: str
    replacement_reserve: bool


class _TaxOptions(NamedTuple):
    depreciation: tuple[float, ...] | None
    refunds_losses: bool
    grant_taxed: bool


class StatementArrays(NamedTuple):
    """The statements of one design."""

    columns: dict[str, Array]
    net_cost_share: Array  # see `Accounts.net_cost_share`


@dataclass(frozen=True)
class Financing:
    """The keys of the tariff, the loan and the tax that are no numbers, and so shape the code."""

    tariff_indexed: bool = True
    loan: _LoanOptions | None = None
    tax: _TaxOptions | None = None

    @staticmethod
    def of(scenario: Sizing) -> "Financing":
        financing = Financing(scenario.project.tariff_indexed)
        if loan := scenario.loan:
            options = _LoanOptions(loan.repayment, loan.replacement_reserve)
            financing = replace(financing, loan=options)
        if tax := scenario.tax:
            if isinstance(tax.depreciation, str):
                shares = MACRS_5 if tax.depreciation == "macrs5" else None
            else:
                shares = tuple(tax.depreciation)
            tax_options = _TaxOptions(shares, tax.losses == "refunded", tax.grant_taxed)
            financing = replace(financing, tax=tax_options)
        return financing

    @property
    def declared(self) -> dict[str, Metric]:
        """The metrics after finance, for a project that has a tariff."""
        on_request = not (self.loan or self.tax)
        equity = {name: replace(metric, on_request=on_request) for name, metric in EQUITY.items()}
        return equity | DEBT if self.loan else equity

    def terms(self, numbers: Numbers, project_years: Array) -> tuple[Loan | None, Tax | None]:
        loan = tax = None
        if self.loan:
            terms = table_of(numbers, "loan")
            # A draw may be no whole number, and the step of a secant may pass the project's end.
            terms["years"] = minimum(jnp.round(terms["years"]), jnp.floor(project_years))
            terms["grace_years"] = minimum(jnp.round(terms["grace_years"]), terms["years"] - 1)
            loan = Loan(**terms, **self.loan._asdict())
        if self.tax:
            tax = Tax(**table_of(numbers, "tax"), **self.tax._asdict())
        return loan, tax

    def arrays(self, outcome: Outcome) -> StatementArrays | None:
        if not (self.loan or self.tax):
            return None
        whole, grant_share = outcome.statements, outcome.results.project.grant_share
        # Further plant gets no part of a fixed grant, and so gets more of the credit and the loan.
        share = 0 * whole.accounts.granted_share if grant_share is None else grant_share
        further = replace(whole, accounts=replace(whole.accounts, granted_share=share))
        shares = (case.accounts.net_cost_share(case.debt) for case in (whole, further))
        return StatementArrays(whole.columns(), minimum(*shares))
