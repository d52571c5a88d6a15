"""The audit of a design's statements, and a warning of terms that pay for useless plant."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ...errors import Notice
from ...quantities import number
from ..audit import COSTS, Audit, Bounded, Finding, checked
from ..interface import SimulatedDesign
from .model import Details

DesignAudit = Callable[[SimulatedDesign, Details], Audit]
_TOLERANCE = 1e-4  # of the largest amount in the statements
_ROUNDING = 1e-5  # of a share of the investment


def with_finance_audit(audit_of_year: DesignAudit) -> DesignAudit:
    """Return `audit_of_year`, followed by the checks of the statements if there are any."""
    return partial(_audit, audit_of_year)  # not a closure, as sites travel between processes


def _audit(audit_of_year: DesignAudit, view: SimulatedDesign, details: Details) -> Audit:
    findings, notes = audit_of_year(view, details)
    if details.statements is None:
        return Audit(findings, notes)
    net_cost_share = float(details.statements.net_cost_share)
    return Audit([*findings, *_findings(view)], [*notes, *_notes(view, net_cost_share)])


def _findings(view: SimulatedDesign) -> Iterator[Finding]:
    table, today = view.tables["statements"], view.tables["cash_flow"]
    tolerance = _TOLERANCE * np.abs(table.drop(columns="dscr").to_numpy()).max() + 1e-6
    prices = (1 + view.numbers["project.inflation_rate"]) ** table.index.to_numpy()
    costs = today[["capital", "replacement", "om", "fuel"]].sum(axis=1)
    saved = table["reserve_balance"].diff().fillna(0)
    from_others = table["loan"] + table["tax_credit"] + table["salvage"]
    cash = (today["revenue"] - costs) * prices + from_others
    cash -= table["debt_service"] + table["tax"] + saved
    interest = view.numbers.get("loan.interest_rate", 0) * table["loan_balance"].shift(fill_value=0)
    loan, net_investment = table["loan"].iloc[0], (table["investment"] - table["grant"]).iloc[0]
    limits = {
        "the owner's cash in a year": Bounded(table["equity_flow"], cash, cash, ""),
        "the interest in a year": Bounded(table["interest"], interest, interest, ""),
        "the sum of the loan's repayments": Bounded(table["principal"].sum(), loan, loan, ""),
        "the loan": Bounded(loan, 0, net_investment, ""),
        "the reserve's balance": Bounded(table["reserve_balance"], 0, np.inf, ""),
        "the reserve's last balance": Bounded(table["reserve_balance"].iloc[-1], 0, 0, ""),
    }
    for subject, bounded in limits.items():
        yield checked(COSTS, subject, bounded, tolerance)


def _notes(view: SimulatedDesign, net_cost_share: float) -> Iterator[Notice]:
    asked, lent = view.numbers.get("loan.amount", 0), view.tables["statements"]["loan"].iloc[0]
    if asked > lent * (1 + _TOLERANCE) and view.numbers["loan.max_share"] == 1:
        yield Notice(
            f"loan.amount is {number(asked)}, but only {number(lent)} is invested after grants, so "
            "no more is lent, and the owner puts in nothing",
            "lower loan.amount, or set loan.max_share",
        )
    if net_cost_share < -_ROUNDING:
        yield Notice(
            "the grant, the tax credit, the depreciation and the loan together are worth "
            f"{1 - net_cost_share:.1%} of the investment to the owner. So more plant raises the "
            "owner's return even if that plant is of no use",
            "check those terms, and size the plant by lcoe, or with a limit on capex",
        )
