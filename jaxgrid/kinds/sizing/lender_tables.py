"""The tables of the lender's section: the terms, the sources and uses, and the statements."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import pandas as pd

from ...charts import Listing, listing
from ...kernels.economics.loan import EQUAL_PRINCIPAL, LEVEL, SCULPTED
from ...quantities import amount, joined
from ..plant.project import GRANT_KEYS
from .cost_sentences import tariff_trend
from .lender_case import TARIFF, LenderCase

_REPAYMENTS = {
    LEVEL: "level payments",
    EQUAL_PRINCIPAL: "equal principal",
    SCULPTED: "sculpted to the cash flow",
}
# Beyond this sum, a statement is in thousands or millions, so that it fits across a printed page.
_MOST_IN_A_CELL = 1e7
_SCALES = {1e0: "", 1e3: "thousands of ", 1e6: "millions of ", 1e9: "billions of "}
_SUM_TOLERANCE = 1e-4  # relative
Row = list[str | float]


def _number_rows(case: LenderCase, *paths: str, unless_zero: bool = False) -> Iterator[Row]:
    for path in paths:
        key = case.plant.declaration(path)
        assert key
        if case.is_drawn(path):
            yield [key.words, "uncertain"]
        elif (value := case.number(path)) or not unless_zero:
            yield [key.label(key.words), value]


def _loan_terms(case: LenderCase) -> Iterator[Row]:
    if not (loan := case.plant.loan):
        return
    keys = ["share"] if loan.share is not None else ["amount", "max_share"]
    yield from _number_rows(case, *(f"loan.{key}" for key in keys), unless_zero=True)
    yield from _number_rows(case, "loan.interest_rate", "loan.years", "loan.grace_years")
    yield ["repayment", _REPAYMENTS[loan.repayment]]
    yield from _number_rows(case, case.target_path)


def _tax_terms(case: LenderCase) -> Iterator[Row]:
    if not (tax := case.plant.tax):
        yield ["tax", "not counted"]
        return
    yield from _number_rows(case, "tax.rate")
    if tax.depreciation == "straight":
        yield ["depreciation", "straight line"]
        yield from _number_rows(case, "tax.depreciation_years")
    elif isinstance(tax.depreciation, str):
        yield ["depreciation", "five-year MACRS"]
    else:
        yield ["depreciation", joined([amount(x, "fraction") for x in tax.depreciation])]
    yield from _number_rows(case, "tax.credit_share", unless_zero=True)
    yield ["tax losses", "carried forward" if tax.losses == "carried" else "refunded at once"]
    if case.statements["grant"].any():
        yield ["the grant", "is taxed as income" if tax.grant_taxed else "is not depreciated"]


def terms(case: LenderCase) -> Listing:
    has_reserve = case.plant.loan and case.plant.loan.replacement_reserve
    optional = [f"project.{key}" for key in ("collection_rate", *GRANT_KEYS, "connections")]
    rows: list[Row] = [
        *_loan_terms(case),
        *_tax_terms(case),
        *_number_rows(case, "project.equity_return", "project.inflation_rate", TARIFF),
        ["tariff, over the years", tariff_trend(case.view, case.plant) or "is fixed in money"],
        *_number_rows(case, *optional, unless_zero=True),
        ["replacements are paid from", "a reserve" if has_reserve else "the year's cash"],
    ]
    if case.statements["investment"].iloc[1:].any():
        rows.append(["later stages are paid by", "the owner"])
    note = "No building period, fee, working capital or debt service reserve is counted."
    return Listing("The terms", ["", ""], rows, note)


def drawn_values(case: LenderCase) -> Iterator[Listing]:
    """List each uncertain number in the future that the statements show."""
    if (realised := case.view.realised) and not realised.numbers.columns.empty:
        numbers = realised.numbers
        table = pd.DataFrame(
            {"this future": numbers.iloc[case.shown], "least": numbers.min(), "most": numbers.max()}
        )
        note = f"The least and the most are those of all {len(numbers):,} futures."
        yield listing(f"The future that is shown: number {case.shown}", table, note)


def _uses(case: LenderCase) -> pd.Series:
    """The investment in year 0 by component, or as one sum if the stages can't be told apart."""
    capital, investment = case.table("costs")["capital"], case.statements["investment"].iloc[0]
    later = tuple(
        f"{path}." for path, _ in case.plant.components() if case.number(f"{path}.install_year") > 1
    )
    uses = capital[
        [cost > 0 and not f"{name}.".startswith(later) for name, cost in capital.items()]
    ]
    if abs(uses.sum() - investment) > _SUM_TOLERANCE * investment:
        return pd.Series({"the investment": investment})
    return uses.sort_values(ascending=False).rename({"project": "works beside the plant"})


def _decimals(largest: float) -> int:
    """Money has no decimals, unless its unit is so large that all sums are small."""
    return 0 if largest >= 1000 else 2 if largest >= 10 else 4


def _tied(parts: pd.Series, total: float) -> pd.Series:
    """Let the largest part take the difference from `total`, if that is only from rounding."""
    difference, parts = total - parts.sum(), parts.copy()
    if abs(difference) <= _SUM_TOLERANCE * total:
        parts[parts.idxmax()] += difference
    return parts


def sources_and_uses(case: LenderCase) -> Iterator[Listing]:
    start = case.statements.iloc[0]
    if not start["investment"]:
        return
    sources = pd.Series(
        {"grant": start["grant"], "loan": start["loan"], "owner's equity": -start["equity_flow"]}
    )
    sides = {"total sources": sources[sources != 0], "total uses": _uses(case)}
    sides = {name: _tied(parts, start["investment"]) for name, parts in sides.items()}
    money = pd.concat([pd.concat([x, pd.Series({name: x.sum()})]) for name, x in sides.items()])
    table = pd.DataFrame({"sum (currency)": money, "share (fraction)": money / start["investment"]})
    yield replace(
        listing("Sources and uses of funds, in year 0", table),
        decimals=[0, _decimals(start["investment"]), 1],
        totals=[len(sides["total sources"]), len(table) - 1],
    )


def statement(
    case: LenderCase,
    title: str,
    flows: Mapping[str, pd.Series],
    note: str,
    balances: tuple[str, ...] = (),
) -> Listing:
    """Lay out a statement, with a row for each year and a row of totals.

    Args:
        case: the design.
        title: the statement's title.
        flows: the columns by heading. One that is all zeros is left out. A heading with the word
            "cover" is that of a ratio, and all others are of money.
        note: sentences for below the table.
        balances: the headings of the money that has no total.
    """
    table = pd.DataFrame(flows)
    table = table.loc[:, table.any()] + 0.0
    ratios = [heading for heading in table if "cover" in heading]
    totals = table.sum().mask(table.columns.isin([*ratios, *balances]))
    table = pd.concat([table, totals.to_frame("total").T]).rename_axis("year")
    money = table.columns.difference(ratios)
    # All statements of a design have the same unit.
    largest = case.statements[["revenue", "om", "fuel", "investment"]].sum().abs().max()
    scale = next((x for x in _SCALES if largest / x < _MOST_IN_A_CELL), max(_SCALES))
    table[money] /= scale
    unit = f"{_SCALES[scale]}nominal {case.plant.currency_label or 'money'}"
    return replace(
        listing(f"{title}, in {unit}", table, note),
        decimals=[0, *(2 if x in ratios else _decimals(largest / scale) for x in table)],
        totals=[len(table) - 1],
    )


def _income(case: LenderCase) -> Listing:
    years, tax = case.statements.iloc[1:], case.plant.tax
    flows = {
        "revenue": years["revenue"],
        "O&M": -years["om"],
        "fuel or power": -years["fuel"],
        "EBITDA": years["ebitda"],
    }
    note = "EBITDA is the earnings before interest, tax and depreciation."
    if {"carbon", "unmet load"} & set(case.table("costs").index):
        note += " O&M includes the scenario's price on carbon or on unmet load."
    if not tax:
        return statement(case, "Income", flows, note)
    taxed_grant = tax.grant_taxed * case.statements["grant"].shift().iloc[1:]
    below = {
        "depreciation": -years["depreciation"],
        "interest": -years["interest"],
        "taxed grant": taxed_grant,
        "gain on salvage": years["salvage_gain"],
    }
    flows |= below | {
        "profit before tax": sum(below.values(), years["ebitda"]),
        "taxable income": years["taxable_income"],
        "income tax": -years["tax"],
    }
    if tax.losses == "carried":
        note += " The taxable income is the profit less the losses of earlier years."
    return statement(case, "Income and tax", flows, note)


def _cash_flow(case: LenderCase) -> Listing:
    years = case.statements
    has_reserve = case.plant.loan and case.plant.loan.replacement_reserve
    flows = {
        "EBITDA": years["ebitda"],
        "to the reserve": -years["reserve_deposit"],
        "replacements": 0 * years["replacement"] if has_reserve else -years["replacement"],
        "CFADS": years["cfads"],
        "debt service": -years["debt_service"],
        "income tax less credit" if years["tax_credit"].any() else "income tax": (
            years["tax_credit"] - years["tax"]
        ),
        "owner's investment": years["grant"] + years["loan"] - years["investment"],
        "salvage": years["salvage"],
        "cash to the owner": years["equity_flow"],
    }
    note = (
        "CFADS is the cash flow available for debt service, before tax. Payments are negative, so "
        "the owner pays in where the last column is negative."
    )
    return statement(case, "Cash flow", flows, note)


def _balances(case: LenderCase) -> Listing:
    years = case.statements
    flows = {
        "interest": years["interest"],
        "principal": years["principal"],
        "debt service": years["debt_service"],
        "loan balance": years["loan_balance"],
        "CFADS": years["cfads"].where(years["dscr"].notna()),
        "cover": years["dscr"],
    }
    title, last_year = "The loan", years["dscr"].last_valid_index()
    if years["reserve_deposit"].any():
        title = "The loan and the reserve"
        last_year = max(last_year, years.index[years["reserve_deposit"] > 0][-1])
        flows |= {
            "to the reserve": years["reserve_deposit"],
            "replacements": years["replacement"],
            "reserve balance": years["reserve_balance"],
        }
    flows = {heading: column.loc[:last_year] for heading, column in flows.items()}
    note = "A balance is that at the year's end. The cover is CFADS over the debt service."
    return statement(case, title, flows, note, ("loan balance", "reserve balance"))


def statements(case: LenderCase) -> Iterator[Listing]:
    """Yield the yearly statements at the scenario's tariff."""
    yield _income(case)
    yield _cash_flow(case)
    if case.statements[["loan", "reserve_deposit"]].any(axis=None):
        yield _balances(case)
