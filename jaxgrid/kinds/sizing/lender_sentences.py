"""The verdict for a lender: the loan, its cover, the owner's return and the bankable tariff."""

import math
from collections.abc import Callable, Iterator
from functools import partial

from ...kernels.economics.loan import SCULPTED
from ...kernels.economics.returns import NO_RATE
from ...quantities import amount, joined, number, with_currency
from .cost_sentences import tariff_in_words, tariff_trend
from .lender_case import TARIFF, LenderCase


def _money(case: LenderCase, value: float) -> str:
    return amount(value, "currency", case.plant.currency_label)


def per_kwh(case: LenderCase, tariff: float) -> str:
    """Format a tariff in four digits, since a cover moves by more than the tariff does."""
    if math.isinf(tariff):
        return "none"
    currency = with_currency("currency", case.plant.currency_label)
    return " ".join(filter(None, [number(tariff), currency, "a kWh"]))


def _rate(rate: float) -> str:
    return "none" if rate == NO_RATE else "unlimited" if math.isinf(rate) else f"{rate:z.1%}"


def _cover(cover: float, target: float = 0) -> str:
    """Format a cover in two decimals, or in more where two would round it up to the `target`."""
    if math.isinf(cover):
        return "unlimited"
    return f"{cover:z.4f}" if round(cover, 4) < target <= round(cover, 2) else f"{cover:z.2f}"


def _both(case: LenderCase, metric: str, in_words: Callable[[float], str]) -> str:
    """Format a metric, or in a random study its P50 and its P90."""
    p50, p90 = map(in_words, case.figures.loc[metric])
    return f"{p50} at P50 and {p90} at P90" if case.is_random else p90


def _equity_return(case: LenderCase) -> str:
    return _both(case, "equity_irr", _rate)


def _target(case: LenderCase) -> str:
    if case.is_drawn(case.target_path):
        return "an uncertain target"
    return f"the target of {case.number(case.target_path):.2f}"


def _required_return(case: LenderCase) -> str:
    if case.is_drawn("project.equity_return"):
        return "the return that the owner requires"
    return f"the required {amount(case.number('project.equity_return'), 'fraction')}"


def _in_futures(is_met: list[bool]) -> str:
    return f"in {sum(is_met):,} of {len(is_met):,} futures"


def _has_debt(case: LenderCase) -> bool:
    return bool(case.plant.loan) and bool(case.view.draws["loan_amount"].any())


def _funding(case: LenderCase) -> str:
    start = case.statements.iloc[0]
    equity = _money(case, -start["equity_flow"])
    sums = case.view.draws.filter(["capex", "loan_amount"])
    differs = bool((sums.max() > sums.min() * (1 + 1e-5)).any())
    opening = "In the future that is shown, the" if differs else "The"
    if not start["loan"]:
        why = ", as the terms of the loan allow no debt" if case.plant.loan else ""
        return f"{opening} owner puts in {equity} and borrows nothing{why}."
    share = amount(start["loan"] / (start["investment"] - start["grant"]), "fraction")
    rate = amount(case.number("loan.interest_rate"), "fraction")
    if case.is_drawn("loan.interest_rate") and not differs:
        rate = "an uncertain rate"
    return (
        f"{opening} project borrows {_money(case, start['loan'])} at {rate} for "
        f"{case.statements['dscr'].count()} years, which is {share} of the investment"
        f"{' after the grant' if start['grant'] else ''}. The owner puts in {equity}."
    )


def years_in_words(years: list[int]) -> str:
    if len(years) == 1:
        return f"year {years[0]}"
    if len(years) > 2 and years[-1] - years[0] == len(years) - 1:
        return f"years {years[0]} to {years[-1]}"
    return f"years {joined(list(map(str, years)))}"


def _reason_for_worst_year(case: LenderCase) -> str:
    """Name the one or two items that lower the worst year's cover most, against other years."""
    assert case.plant.loan
    worst, years = case.worst_years, case.statements.loc[case.covers.index]
    if case.plant.loan.repayment == SCULPTED and len(worst) > 1:
        return ", because the payments follow the cash flow"
    if (others := years.drop(worst)).empty:
        return ""
    year, usual = years.loc[worst].mean(), others.mean()
    renewal = "reserve_deposit" if case.plant.loan.replacement_reserve else "replacement"
    # By each item: its columns, and the cash that 1 more of it takes from the cover.
    items = {
        "the revenue is": (["revenue"], -1.0),
        "the running costs are": (["om", "fuel"], 1.0),
        "replacements cost" if renewal == "replacement" else "the reserve takes": ([renewal], 1.0),
        "the debt service is": (["debt_service"], float(year["dscr"])),
    }
    harm = {words: cash * (year - usual)[names].sum() for words, (names, cash) in items.items()}
    first, second = sorted(harm, key=harm.__getitem__, reverse=True)[:2]

    def sums(words: str) -> list[str]:
        return [_money(case, values[items[words][0]].sum()) for values in (year, usual)]

    when = "in that year" if len(worst) == 1 else "a year"
    then, otherwise = sums(first)
    text = f"{first} {then} {when}, against a mean of {otherwise} in the loan's other years"
    if harm[second] > harm[first] / 2:
        text += f", and {second} {', against '.join(sums(second))}"
    return f", because {text}"


def _cover_sentences(case: LenderCase) -> str:
    tariff = tariff_in_words(case.view, case.plant)
    cover = _both(case, "least_dscr", partial(_cover, target=case.number(case.target_path)))
    text = f"At {tariff}, the least debt service cover, before tax, is {cover}"
    verb = "meets" if case.has_cautious_cover else "misses"
    in_futures = _in_futures(case.meets_cover.tolist())
    if not case.is_random:
        text += f", which {verb} {_target(case)}."
    elif case.is_drawn(case.target_path):
        text += f". It meets {_target(case)} {in_futures}."
    else:
        text += f". The P90 {verb} {_target(case)}, which is met {in_futures}."
    if case.covers.empty:
        return text
    when = years_in_words(case.worst_years) + _reason_for_worst_year(case)
    if case.is_random:
        text += f" In the future that is shown, it is {_cover(case.covers.min())}, in {when}."
    else:
        text += f" The cover is least in {when}."
    if short := case.covers.index[case.covers.round(4) < 1].tolist():
        text += f" In {years_in_words(short)} the cash does not pay the debt service."
    return text


def _return_sentence(case: LenderCase) -> str:
    after = "after tax" if case.plant.tax else "before any tax"
    opening = "The" if _has_debt(case) else f"At {tariff_in_words(case.view, case.plant)}, the"
    text = f"{opening} return on equity, nominal and {after}, is {_equity_return(case)}."
    is_met, required = case.meets_return.tolist(), _required_return(case)
    if case.is_random:
        return f"{text} The owner earns {required} {_in_futures(is_met)}."
    value = case.cautious("equity_npv")
    return (
        f"{text} The owner {'earns' if is_met[0] else 'does not earn'} {required}: at that rate, "
        f"the net present value is {_money(case, value)}."
    )


def _at_bankable_tariff(bankable: LenderCase) -> Iterator[str]:
    """Yield sentences on the target that sets the bankable tariff, and on the figures at it."""
    tariff = "the P90 tariff" if bankable.is_random else "that tariff"
    figures = f"the return on equity is {_equity_return(bankable)}"
    if not bankable.plant.loan:
        yield f"At {tariff}, {figures}."
        return
    if not bankable.cover_sets_tariff():
        yield f"The owner's return sets {tariff}."
    elif bankable.target_path == "loan.dscr" or not _has_debt(bankable):
        yield f"The need to avoid a loss in any year of the loan sets {tariff}."
    else:
        yield f"The cover sets {tariff}."
    if _has_debt(bankable):
        figures = f"the least cover is {_both(bankable, 'least_dscr', _cover)}, and {figures}"
    yield f"At that tariff, {figures}."
    if bankable.is_random:
        both = (bankable.meets_cover & bankable.meets_return).tolist()
        yield f"Both targets are then met {_in_futures(both)}."


def _bankable_sentences(case: LenderCase, bankable: LenderCase | None) -> Iterator[str]:
    targets = (
        "both the lender's and the owner's target" if case.plant.loan else "the owner's target"
    )
    if math.isinf(case.figures["P50"]["bankable_tariff"]):
        yield f"No tariff meets {targets}, because a year has costs but no sales."
        return
    tariffs = _both(case, "bankable_tariff", partial(per_kwh, case))
    yield f"The bankable tariff, the lowest that meets {targets}, is {tariffs}."
    if case.is_random and 0 < (error := case.bankable_tariff_error) < math.inf:
        yield f"The P90 has a standard error of {per_kwh(case, float(f'{error:.2g}'))}."
    if trend := tariff_trend(case.view, case.plant):
        yield f"The tariff is in today's prices, and {trend}."
    if bankable and bankable.number(TARIFF):
        yield from _at_bankable_tariff(bankable)


def verdict(case: LenderCase, bankable: LenderCase | None) -> Iterator[str]:
    """Yield the paragraphs that open the lender's section.

    `bankable` is the same design at its bankable tariff.
    """
    yield _funding(case)
    if _has_debt(case):
        yield _cover_sentences(case)
    yield _return_sentence(case)
    yield " ".join(_bankable_sentences(case, bankable))
    if case.is_random:
        yield (
            f"The statements show one of the {len(case.view.draws):,} simulated futures, and no "
            f"mean: number {case.shown}, in which the owner's net present value is the median."
        )


def sentence_for_summary(case: LenderCase) -> str:
    """Return the one sentence about finance in the report's answer."""
    at = ", with each figure at P90" if case.is_random else ""
    figures = [f"the return on equity is {_rate(case.cautious('equity_irr'))}"]
    if _has_debt(case):
        cover = _cover(case.cautious("least_dscr"), case.number(case.target_path))
        figures.insert(0, f"the least debt service cover is {cover}, against {_target(case)},")
    tariff = case.cautious("bankable_tariff")
    bankable = "no tariff is bankable"
    if math.isfinite(tariff):
        bankable = f"the bankable tariff is {per_kwh(case, tariff)}"
    return f"For a lender{at}: {bankable}; at the scenario's tariff, {' and '.join(figures)}."
