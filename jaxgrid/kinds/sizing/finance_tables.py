"""The scenario tables `[loan]` and `[tax]`. docs/models/finance.md has their equations."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from ...errors import InputError, unknown, within
from ...quantities import Choice, Key, joined
from ...scenario.numbers import Allowed, Amount, Number, Range, Share
from ...scenario.tables import Table
from ..plant.keys import MAX_PROJECT_YEARS

_SIZING_KEYS = ("share", "amount", "dscr")
_DEPRECIATION_NAMES = ("straight", "macrs5")
Cover = Annotated[Number, Allowed(low=1, high=10)]


class Loan(Table):
    """A loan that is drawn in year 0. One of `share`, `amount` and `dscr` gives its size.

    The owner pays for later stages. Replacements come out of the year's cash, or out of a reserve.
    """

    share: Annotated[Share, Choice("share of the investment that is lent", "fraction")] = None
    """The loan as a share of the investment in year 0, after grants."""
    amount: Annotated[Amount, Choice("loan", "currency")] = None
    """The loan as a sum of money, up to `max_share`."""
    dscr: Annotated[Cover, Key("cover by which the loan is sized", "factor")] = None
    """The loan is the largest, up to `max_share`, whose debt service is covered so many times in
    every year. This is also the target of `bankable_tariff`."""
    max_share: Annotated[Share, Key("most that is lent of the investment", "fraction")] = 1.0
    """With `amount` or `dscr`: the largest loan, as a share of the investment after grants."""
    interest_rate: Annotated[Share, Key("interest rate", "fraction")]
    """The nominal rate a year, on the balance at the start of each year."""
    years: Annotated[
        Number,
        Allowed(low=1, high=MAX_PROJECT_YEARS, whole=True),
        Choice("term of the loan", "years"),
    ]
    """The years until the loan is repaid, with any `grace_years`. At most `project.years`."""
    grace_years: Annotated[
        Number, Allowed(high=MAX_PROJECT_YEARS, whole=True), Choice("grace period", "years")
    ] = 0
    """The first years, in which only interest is paid."""
    repayment: Literal["level", "equal_principal", "sculpted"] = "level"
    """`"level"` has equal payments of interest plus principal. `"equal_principal"` has equal
    repayments, so the payments fall. `"sculpted"` payments follow the cash flow, so that every
    year has the same cover."""
    replacement_reserve: bool = False
    """If true, each replacement is saved for in equal yearly deposits. The deposits then count
    against the cover, in place of the replacement itself."""
    target_dscr: Annotated[Cover, Key("cover that the lender requires", "factor")] = 1.3
    """The `least_dscr` that `bankable_tariff` must reach. It is no limit of a search."""

    def keys_without_effect(self) -> Mapping[str, str]:
        reasons = {"max_share": "beside share"} if self.share is not None else {}
        return reasons | ({"target_dscr": "beside dscr"} if self.dscr is not None else {})

    @model_validator(mode="after")
    def _has_one_size(self) -> Self:
        given = [key for key in _SIZING_KEYS if getattr(self, key) is not None]
        if not given:
            raise InputError("the loan has no size; give share, amount or dscr")
        if len(given) > 1:
            hint = "; max_share limits a loan that amount or dscr sizes" if "share" in given else ""
            raise InputError(f"{joined(given)} each size the loan, so give only one{hint}")
        return self


def check_loan_years(values: Mapping[str, Any]) -> None:
    """Refuse numbers, columns or ranges with which the loan would not be repaid in time."""

    def extreme(path: str, end: str) -> np.ndarray:
        value = values[path]
        return np.asarray(getattr(value, end) if isinstance(value, Range) else value)

    def first_fault(is_fault: np.ndarray, *numbers: np.ndarray) -> list[float]:
        return [np.broadcast_to(x, is_fault.shape).flat[is_fault.argmax()] for x in numbers]

    term, life = extreme("loan.years", "max"), extreme("project.years", "min")
    if np.any(term > life):
        term_years, life_years = first_fault(term > life, term, life)
        raise InputError(
            f"loan.years ({term_years:g}) outlasts the project, as project.years is "
            f"{life_years:g}; the loan must be repaid by the project's end"
        )
    grace, term = extreme("loan.grace_years", "max"), extreme("loan.years", "min")
    if np.any(grace >= term):
        grace_years, term_years = first_fault(grace >= term, grace, term)
        raise InputError(
            f"loan.grace_years ({grace_years:g}) leaves no year to repay in, as loan.years is "
            f"{term_years:g}; loan.years includes the grace period"
        )


def _parse_depreciation(value: object) -> str | list[float]:
    if not isinstance(value, list | tuple | np.ndarray):
        if not isinstance(value, str) or value not in _DEPRECIATION_NAMES:
            fault = unknown("depreciation", str(value), _DEPRECIATION_NAMES)
            raise InputError(f"{fault}; a list of yearly shares is valid too")
        return value
    if not 0 < len(value) <= MAX_PROJECT_YEARS:
        raise InputError(f"a list needs 1 to {MAX_PROJECT_YEARS} shares, one for each year")
    shares = []
    for year, share in enumerate(value, 1):
        with within(f"year {year}"):
            shares.append(Allowed(high=1, fraction=True).parse_number(share))
    if sum(shares) > 1 + 1e-6:
        raise InputError(
            f"the shares add up to {sum(shares):.6g}, but no more than the whole price, 1, can be "
            "depreciated"
        )
    return shares


class Tax(Table):
    """Tax on the project's income, after interest and depreciation."""

    rate: Annotated[Number, Allowed(high=0.9, fraction=True), Key("tax rate", "fraction")]
    depreciation: Annotated[str | list[float], PlainValidator(_parse_depreciation)] = "straight"
    """`"straight"` writes off equal parts over `depreciation_years`. `"macrs5"` is the five-year
    schedule of the United States. A list gives the share of each year. Replacements and later
    stages are written off in the same way, from the year after their purchase."""
    depreciation_years: Annotated[
        Number, Allowed(low=1, high=MAX_PROJECT_YEARS), Key("years of depreciation", "years")
    ] = None
    """For `"straight"`. Depreciation that would fall after the project's end is lost."""
    credit_share: Annotated[Share, Key("tax credit on the investment", "fraction")] = 0.0
    """A credit of this share of the investment in year 0, after grants. It is cash in year 1, and
    lowers the depreciable sum by half of itself."""
    losses: Literal["carried", "refunded"] = "carried"
    """A `"carried"` loss offsets later profits, and never expires. `"refunded"` suits an owner with
    other income: a negative tax is cash in the same year."""
    grant_taxed: bool = False
    """If true, a grant is income in year 1. If false, it lowers the depreciable sum."""

    def keys_without_effect(self) -> Mapping[str, str]:
        if self.depreciation == "straight":
            return {}
        return {"depreciation_years": 'without depreciation = "straight"'}

    def default_from_other_tables(self) -> Mapping[str, str]:
        return {"depreciation_years": "project.years"} if self.depreciation == "straight" else {}
