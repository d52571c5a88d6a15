"""The lender's section, against sums that are simple enough to do by hand.

The plant buys 876,000 kWh a year from a utility, and its PV array only has to be replaced.
"""

import json
import re

import numpy as np
import numpy_financial as npf
import pandas as pd
import pytest

import jaxgrid as jg
from jaxgrid.charts import Section
from tests.helpers import changed, cli
from tests.jaxgrid.results.test_headlines import LOAD, run_command

KWH = 876_000
PROJECT = {
    "project": {
        "years": 25, "capex": 900_000, "connections": 400, "grant_per_connection": 250,
        "grant_share": 0.1, "tariff_per_kwh": 0.25, "collection_rate": 0.9, "equity_return": 0.1,
        "salvage": "none", "currency": "EUR",
    },
    "load": LOAD,
    "utility": {"import_kw": 200, "price": 0.05},
    "pv": {"kw": 100, "profile": [0] * 24, "capex_per_kw": 1000, "life_years": 8},
    "loan": {"share": 0.75, "interest_rate": 0.08, "years": 12},
    "tax": {"rate": 0.3, "depreciation_years": 10, "credit_share": 0.1, "grant_taxed": True},
}  # fmt: skip
SERVICE = npf.pmt(0.08, 12, -600_000)
EBITDA = (0.25 * 0.9 - 0.05) * KWH
UNIFORM = {"distribution": "uniform", "min": 0.8, "max": 1}
DRAWN = {"realisations": 11, "distributions": {"project.collection_rate": UNIFORM}}


def tables_of(book):
    """The tables of the lender's sheet, by the start of their titles."""
    tables, rows = {}, [*book["For a lender"], ()]
    for index, row in enumerate(rows[:-2]):
        if not any(row) and any(rows[index + 2][1:]):
            width = 1 + sum(cell is not None for cell in rows[index + 2][1:])
            headings, *body = (cells[:width] for cells in rows[index + 2 :])
            body = body[: [any(x is not None for x in cells[1:]) for cells in body].index(False)]
            table = pd.DataFrame(body, columns=headings)
            tables[re.split(",| of|:", rows[index + 1][0])[0]] = table.set_index(table.columns[0])
    return tables


def section_of(study, design=None):
    (items,) = study.simulate(design)._sheets.values()
    return next(item for item in items if isinstance(item, Section))


@pytest.fixture(scope="module")
def fixed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lender")
    return run_command(PROJECT, folder), folder / "run"


def test_the_verdict_names_the_worst_year_and_the_target_that_sets_the_tariff(fixed):
    outputs, _ = fixed
    cover = (EBITDA - 100_000) / SERVICE
    tariff = ((1.3 * SERVICE + 100_000) / KWH + 0.05) / 0.9
    sheet = "\n".join(str(row[0]) for row in outputs.book["For a lender"] if row)
    for text in (outputs.page, sheet):
        assert "borrows 600,000 EUR at 8% for 12 years, which is 75% of the investment" in text
        assert f"is {cover:.2f}, which misses the target of 1.30" in text
        assert "least in year 8, because replacements cost 100,000 EUR in that year" in text
        assert "In year 8 the cash does not pay the debt service" in text
        assert f"is {tariff:.4g} EUR a kWh. The cover sets that tariff" in text
        assert "the least cover is 1.30, and" in text
    for text in outputs.texts:
        assert f"For a lender: the bankable tariff is {tariff:.4g} EUR a kWh" in text
        assert "Before any loan and tax, at a tariff of 0.25 EUR a kWh, with 90% of the" in text


def test_every_kind_of_grant_is_left_out_before_the_grant(fixed):
    after, before = re.search(
        r"costs ([\d,]+) EUR in today's.*Before the grant it costs ([\d,]+)", fixed[0].page
    ).groups()
    assert int(before.replace(",", "")) - int(after.replace(",", "")) == 200_000


def test_the_workbook_has_statements_that_add_up(fixed):
    tables = tables_of(fixed[0].book)
    funds = tables["Sources and uses"]["sum (EUR)"].to_dict()
    assert funds == pytest.approx(
        {"grant": 2e5, "loan": 6e5, "owner's equity": 2e5, "total sources": 1e6}
        | {"works beside the plant": 9e5, "solar PV": 1e5, "total uses": 1e6}
    )
    income, cash, loan = tables["Income and tax"], tables["Cash flow"], tables["The loan"]
    assert list(cash.index) == [*range(26), "total"]
    assert income["EBITDA"][1] == pytest.approx(EBITDA)
    profit = EBITDA + 200_000 - 0.08 * 600_000 - (1e6 - 40_000) / 10
    assert income["profit before tax"][1] == pytest.approx(profit)
    assert income["income tax"][1] == pytest.approx(-0.3 * profit)
    np.testing.assert_allclose(
        cash.loc[:, "CFADS":].iloc[:, :-1].sum(axis=1), cash.iloc[:, -1], atol=1
    )
    np.testing.assert_allclose(cash["EBITDA"] + cash["replacements"], cash["CFADS"], atol=1)
    assert loan["principal"]["total"] == pytest.approx(600_000)
    assert tables["At the bankable tariff"]["cover"].min() == pytest.approx(1.3, rel=1e-5)


def test_a_stored_run_has_the_statements_the_chart_and_the_same_report(fixed):
    _, folder = fixed
    run, first = jg.load_result(folder), (folder / "report.html").read_text("utf-8")
    assert run.tables["statements"]["debt_service"][12] == pytest.approx(SERVICE)
    assert run.figures()["cover"].axes[0].get_title().endswith("least in year 8")
    json.loads((folder / "charts.json").read_text(), parse_constant=pytest.fail)
    assert cli("report", folder).exit_code == 0
    assert (folder / "report.html").read_text("utf-8") == first


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"project.equity_return": 0.9}, "The owner's return sets that tariff"),
        ({"project.equity_return": 0.9}, "The owner does not earn the required 90%"),
        ({"project.tariff_per_kwh": 0.4}, "which meets the target of 1.30"),
        ({"loan.share": 0}, "The owner puts in 800,000 EUR and borrows nothing"),
        ({"project.grant_share": 1}, "The owner puts in 0 EUR and borrows nothing"),
        ({"utility.import_kw": 0}, "No tariff meets both"),
        ({"pv.life_years": 30}, "least in years 1 to 12."),
        ({"pv.life_years": 30, "project.inflation_rate": 0.03}, "year 1, because the revenue is"),
        ({"pv.life_years": 30, "loan.grace_years": 2}, "years 3 to 12, because the debt service"),
    ],
)
def test_the_verdict_follows_the_numbers(changes, expected):
    assert expected in " ".join(section_of(jg.load(changed(PROJECT, changes))).sentences)


def test_a_tariff_that_is_not_indexed_is_not_said_to_rise(tmp_path):
    changes = {"project.tariff_indexed": False, "project.inflation_rate": 0.05}
    scenario = changed(PROJECT, changes)
    del scenario["loan"]
    page = run_command(scenario, tmp_path).page
    assert "which does not rise with inflation" in page and "rises with inflation" not in page
    assert "borrows nothing" in page and "debt service cover" not in page.lower()


def check_random_section(outputs, rates):
    """Check a section against the collection `rates` of its futures. Return the median rate."""
    covers = ((0.25 * rates - 0.05) * KWH - 100_000) / SERVICE
    tariff = np.quantile(((1.3 * SERVICE + 100_000) / KWH + 0.05) / rates, 0.9)
    p50, p90 = np.quantile(covers, [0.5, 0.1])
    assert f"is {p50:.2f} at P50 and {p90:.2f} at P90. The P90 misses" in outputs.page
    assert f"{tariff:.4g} EUR a kWh at P90. The P90 has a standard error" in outputs.page
    assert "The cover sets the P90 tariff" in outputs.page
    assert "and 1.30 at P90, and the return" in outputs.page
    assert "Both targets are then met in 10 of 11 futures" in outputs.page
    assert f"number {np.argsort(rates)[5]}, in which" in outputs.page
    revenue = tables_of(outputs.book)["Income and tax"]["revenue"][1]
    assert revenue == pytest.approx(0.25 * KWH * np.median(rates))
    return revenue


def test_with_draws_the_statements_are_of_the_median_future(tmp_path):
    scenario = PROJECT | {"uncertainty": DRAWN}
    rates = jg.load(scenario)._evaluator.realisations.study_draws.numbers[:, 0]
    check_random_section(run_command(scenario, tmp_path), rates)


@pytest.mark.slow
def test_a_search_shows_and_stores_the_statements_of_a_fresh_future(tmp_path):
    scenario = changed(PROJECT, {"utility.import_kw": {"min": 150, "max": 200}}) | {
        "uncertainty": DRAWN | {"fresh_realisations": 11},
        "search": {"minimize": "bankable_tariff_p90", "population": 8, "generations": 2},
    }
    rates = jg.load(scenario)._evaluator.realisations.draw(fresh=True).numbers[:, 0]
    outputs = run_command(scenario, tmp_path, "optimize")
    revenue = check_random_section(outputs, rates)
    stored = jg.load_result(tmp_path / "run").tables["statements_lowest_bankable_tariff_p90"]
    assert stored["revenue"][1] == pytest.approx(revenue)
    assert "bankable_tariff_p90 is a lender's P90" in outputs.terminal
    assert "the lowest bankable tariff at P90" in outputs.page
    again = cli("simulate", tmp_path / "run", "--pick", "lowest bankable_tariff_p90")
    assert "For a lender, with each figure at P90" in again.stdout
