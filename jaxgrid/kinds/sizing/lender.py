"""The section of a report for a lender, about a design that has a loan or pays tax."""

import math
from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from ...charts import Chart, Listing, Section, Trace, json_values, listing
from ..exceedance import meaning_of_p50_and_p90
from . import lender_tables as tables
from .lender_case import TARIFF, LenderCase
from .lender_sentences import per_kwh, verdict, years_in_words
from .metrics import METRICS

_KEY_METRICS = ("loan_amount", "least_dscr", "llcr", "equity_irr", "equity_npv", "bankable_tariff")
_COLOURS = {"cover": "#9db7d5", "worst": "#b91c1c", "P90": "#1f2933", "bankable": "#15803d"}


def _key_figures(case: LenderCase, bankable: LenderCase | None) -> Listing:
    """The metrics of finance at the scenario's tariff, and at the bankable tariff."""
    names = [name for name in _KEY_METRICS if name in case.view.metrics]
    cases = {"scenario's tariff": case, "bankable tariff": bankable}
    columns = {
        f"{level}, {tariff}" if case.is_random else tariff: one.figures[level][names]
        for tariff, one in cases.items()
        for level in (("P50", "P90") if case.is_random else ("P90",))
        if one
    }
    table, notes = pd.DataFrame(columns), []
    if bankable:
        which = "the P90, " if case.is_random else ""
        notes.append(f"The bankable tariff is {which}{per_kwh(case, bankable.number(TARIFF))}.")
        table = table.drop("bankable_tariff")
    if case.is_random:
        notes.append(meaning_of_p50_and_p90(len(case.view.draws)))
    result = listing("The key figures", table, " ".join(notes))
    for row, (name, values) in zip(result.rows, table.iterrows(), strict=True):
        texts = dict(METRICS[name].text_values)
        row[1:] = [texts.get(value, cell) for value, cell in zip(values, row[1:], strict=True)]
    return result


def _cover_chart(case: LenderCase, bankable: LenderCase | None) -> Iterator[Chart]:
    covers = case.covers
    if covers.empty:
        return
    years = pd.RangeIndex(1, case.statements["dscr"].count() + 1)

    def trace(name: str, kind: str, values: pd.Series) -> Trace:
        y = json_values(values.reindex(years))
        return Trace(name, "bar" if kind in ("cover", "worst") else "line", y, _COLOURS[kind])

    worst, when = case.worst_years, years_in_words(case.worst_years)
    shown = "the future that is shown" if case.is_random else "at the scenario's tariff"
    all_traces = [
        trace(shown, "cover", covers.drop(worst)),
        trace(f"the least: {covers.min():z.2f}", "worst", covers[worst]),
    ]
    if case.is_random:
        all_traces.append(trace("each year's P90", "P90", case.cautious_covers))
    if bankable:
        name = f"{'the P90 ' if case.is_random else ''}at the bankable tariff"
        all_traces.append(trace(name, "bankable", bankable.cautious_covers))
    target = case.number(case.target_path)
    yield Chart(
        "cover",
        f"Debt service cover by year, which is least in {when}",
        "year",
        "cover (times the debt service)",
        json_values(years),
        traces=[trace for trace in all_traces if any(y is not None for y in trace.y)],
        guides=[["y", target, f"target {target:.2f}"]],
    )


def _at_bankable_tariff(case: LenderCase, bankable: LenderCase | None) -> Iterator[Listing]:
    if not bankable:
        return
    tariff, years = bankable.number(TARIFF), bankable.statements
    if not case.is_drawn(TARIFF) and math.isclose(tariff, case.number(TARIFF), rel_tol=1e-4):
        return
    flows = {
        "revenue": years["revenue"],
        "CFADS": years["cfads"],
        "debt service": -years["debt_service"],
        "cover": years["dscr"],
        "P90 of the cover": bankable.cautious_covers if case.is_random else 0 * years["revenue"],
        "income tax": -years["tax"],
        "cash to the owner": years["equity_flow"],
    }
    note = "Only the tariff differs from the statements above."
    if case.is_random and case.plant.loan:
        note += (
            " The P90 of a year's cover is over all futures. Their worst years may differ, so the "
            "P90 of the least cover may be lower still."
        )
    title = f"At the bankable tariff of {per_kwh(case, tariff)}"
    yield tables.statement(case, title, flows, note)


def lender_section(case: LenderCase) -> Section:
    bankable = case.at_bankable_tariff()
    tariff = per_kwh(case, case.number(TARIFF))
    return Section(
        "For a lender",
        list(verdict(case, bankable)),
        [
            *_cover_chart(case, bankable),
            _key_figures(case, bankable),
            tables.terms(case),
            *tables.sources_and_uses(case),
            *tables.drawn_values(case),
            *(replace(x, title=f"{x.title}, at {tariff}") for x in tables.statements(case)),
            *_at_bankable_tariff(case, bankable),
        ],
    )
