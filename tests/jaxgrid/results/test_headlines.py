"""A headline states its conditions, and a quantity has one value in all outputs."""

import html
import json
import re
from typing import NamedTuple

import numpy as np
import numpy_financial as npf
import openpyxl
import pandas as pd
import pytest
import tomlkit

import jaxgrid as jg
from jaxgrid.quantities import amount
from tests.helpers import cli

LOAD = {"power": [100] * 24}
SUN = [0] * 10 + [1] * 4 + [0] * 10
SCALE = {"distribution": "lognormal", "mean": 1, "sd": 0.3}
RANDOM = {
    "project": {"years": 20, "discount_rate": 0.1, "capex": 1e6, "tariff_per_kwh": 0.25},
    "load": LOAD,
    "utility": {"import_kw": 120, "price": 0.05},
    "uncertainty": {"distributions": {"load.scale": SCALE}},
}


class Outputs(NamedTuple):
    """The text of a command's three outputs."""

    terminal: str
    page: str  # a line for each paragraph and row, with " | " after each cell
    book: dict[str, list[tuple]]

    @property
    def texts(self):
        """The terminal, the page, and the workbook's first sheet."""
        cells = (cell for row in self.book["Summary"] for cell in row if isinstance(cell, str))
        return self.terminal, self.page, "\n".join(cells)

    def page_rows(self, label):
        """The numbers of each of the page's rows with this label, outside the table of P90."""
        rows = re.findall(rf"(?m)^{re.escape(label)}(?: \(.*?\))? \| (.*)", self.page)
        rows = [row for row in rows if "the P90" not in row]
        return [[float(cell.replace(",", "")) for cell in row.split("|")[:-1]] for row in rows]

    def terminal_row(self, name):
        line = re.search(rf"(?m)^ {name} \(\S+\) (.*)", self.terminal)[1]
        return [float(cell.replace(",", "")) for cell in line.split()]

    def workbook_row(self, name):
        return next(list(row[2:]) for row in self.book["Summary"] if row[1:2] == (name,))


def run_command(scenario, folder, command="simulate"):
    (folder / "s.toml").write_text(tomlkit.dumps(scenario))
    result = cli(command, folder / "s.toml", "--out", folder / "run")
    assert result.exit_code == 0, result.stderr
    page = (folder / "run" / "report.html").read_text("utf-8")
    page = page.partition("<body>")[2].partition('<section id="inputs">')[0]
    page = re.sub(r"\n\s*", "", page)  # the templates' layout
    page = re.sub(r"</t[dh]>", " | ", re.sub(r"</(p|tr|li|h\d)>", "\n", page))
    book = openpyxl.load_workbook(folder / "run" / "results.xlsx")
    sheets = {sheet.title: list(sheet.values) for sheet in book}
    return Outputs(result.stdout, html.unescape(re.sub("<[^>]+>", "", page)), sheets)


def test_a_payback_is_given_after_the_grant_and_before_it(tmp_path):
    scenario = {
        "project": {"years": 20, "grant": 95_000},
        "load": LOAD,
        "pv": {"kw": 25, "profile": SUN, "capex_per_kw": 4000},
        "diesel": {"kw": 150, "used_hours": 0, "life_hours": 200_000, "fuel_price": 1},
    }
    yearly_saving = 25 * 4 * 365 * 0.246  # 8,979
    for text in run_command(scenario, tmp_path).texts:
        assert "is 100,000. A grant pays 95,000" in text
        assert re.search(
            f"After the grant [^\n]* pays back after {5000 / yearly_saving:.1f} years", text
        )
        assert re.search(
            f"Before the grant [^\n]* pays back after {1e5 / yearly_saving:.1f} years", text
        )


@pytest.mark.parametrize(
    ("survival", "expected"),
    [
        ({}, "100%. That is for 40% of the load, with unlimited fuel, if nothing else breaks"),
        (
            {"lose": ["utility", "fuel"], "fuel_litres": 100, "load_share": 1},
            "0%. That is for all of the load, with 100 litres of fuel",
        ),
    ],
)
def test_a_survival_probability_names_the_load_and_the_fuel(survival, expected, tmp_path):
    scenario = {
        "load": LOAD,
        "utility": {"import_kw": 200, "price": 0.1},
        "diesel": {"kw": 50, "capex_per_kw": 500, "fuel_price": 1},
        "survival": {"lose": "utility", "hours": 24, "load_share": 0.4} | survival,
    }
    for text in run_command(scenario, tmp_path).texts:
        assert f" is {expected}" in text


def test_a_tariff_is_said_to_rise_with_inflation(tmp_path):
    project = {"years": 20, "discount_rate": 0.12, "inflation_rate": 0.05, "capex": 1e6}
    scenario = {
        "project": project | {"tariff_per_kwh": 0.15},
        "load": LOAD,
        "utility": {"import_kw": 200, "price": 0},
    }
    rising, fixed = (npf.pmt(rate, 20, -1e6) / 876_000 for rate in (1.12 / 1.05 - 1, 0.12))
    outputs = run_command(scenario, tmp_path)
    for text in outputs.texts:
        assert (
            f"breaks even at {rising:.3f} a kWh if that tariff rises with inflation (5% a year), "
            f"or at {fixed:.3f} if it is fixed"
        ) in text
    assert outputs.page_rows("break-even tariff, if it never rises") == [[0.1528]] * 2


def test_a_cost_names_penalties_salvage_and_later_stages(tmp_path):
    scenario = {
        "project": {"years": 10, "discount_rate": 0, "unmet_price_per_kwh": 0.1},
        "load": LOAD,
        "pv": {"kw": 100, "profile": SUN, "capex_per_kw": 2000, "install_year": 6},
    }
    unmet_kwh = 10 * 876_000 - 5 * 400 * 365
    for text in run_command(scenario, tmp_path).texts:
        assert "first investment is 0. Later stages need 200,000 more" in text
        assert f"counts {0.1 * unmet_kwh:,.0f} for the price on unmet load" in text
        assert "a credit of 160,000 for salvage" in text


def test_a_chance_just_short_of_certainty_is_not_rounded_up_to_it():
    texts = [amount(share, "fraction") for share in (0.9997, 0.99996, 1, 0.5315)]
    assert texts == ["99.97%", "99.996%", "100%", "53.1%"]


@pytest.fixture(scope="module")
def random_study(tmp_path_factory):
    """The outputs, and each future's yearly load and served energy, in kWh."""
    factors = jg.load(RANDOM)._evaluator.realisations.study_draws.numbers[:, 0]
    outputs = run_command(RANDOM, tmp_path_factory.mktemp("random"))
    return outputs, 876_000 * factors, 8760 * np.minimum(100 * factors, 120)


def test_assumptions_are_as_entered(random_study):
    outputs, load_kwh, _ = random_study
    assert abs(load_kwh[0] / 876_000 - 1) > 0.01  # so the first draw would show
    rows = {
        "Load": "876,000 kWh a year, peak 100 kW",
        "Load: factor on the load": "lognormal, mean 1, standard deviation 0.3",
        "Simulated futures": "32",
    }
    for row in rows.items():
        assert " | ".join(row) in outputs.page and row in outputs.book["Assumptions"]


def test_assumptions_have_failures_and_no_value_that_a_draw_replaces(tmp_path):
    uniform = {"distribution": "uniform", "min": 2, "max": 3}
    drawn = {"diesel.fuel_price": uniform, "utility.price_scale": uniform}
    drawn["project.years"] = uniform | {"max": 9}
    scenario = {
        "load": LOAD,
        "utility": {"import_kw": 60, "price": [0.1] * 12 + [0.3] * 12},
        "diesel": {"kw": 90, "fuel_price": 7.77, "mttf_hours": 900, "mttr_hours": 48},
        "uncertainty": {"realisations": 4, "distributions": drawn},
    }
    page = run_command(scenario, tmp_path).page
    assert "Genset: breakdowns | mean time to failure 900 h; repair 48 h" in page
    assert "with breakdowns of the genset counted" in page
    assert "Genset: price of fuel | uniform, from 2 per litre, up to 3 per litre" in page
    assert "Power, by the hour | 0.1 to 0.3 per kWh" in page
    assert "7.77 per litre" not in page and "25 years" not in page


def test_all_outputs_have_the_same_mean_cost_and_standard_error(random_study):
    outputs, _, served_kwh = random_study
    npc = 1e6 + npf.pv(0.1, 20, -0.05 * served_kwh)
    mean, error = npc.mean(), npc.std(ddof=1) / 32**0.5
    for text in outputs.texts:
        assert f"costs {round(mean, -3):,.0f} ± {round(error, -3):,.0f} in today's money" in text
    assert outputs.terminal_row("npc") == pytest.approx([mean, error, npc[0]], abs=1)
    assert outputs.workbook_row("npc") == pytest.approx([mean, npc[0]], abs=1)
    assert outputs.workbook_row("npc_se")[0] == pytest.approx(error, abs=1)
    assert {row[0] for row in outputs.page_rows("net present cost")} == {
        outputs.terminal_row("npc")[0]
    }
    assert ("mean of 32 futures", "future 0 alone") in (row[2:] for row in outputs.book["Summary"])
    assert {row[0] for row in outputs.book["Costs"][1:]} == {"future 0 alone"}


def test_mean_median_and_pooled_figures_are_labelled(random_study):
    outputs, load_kwh, served_kwh = random_study
    rates = np.sort([npf.irr([-1e6, *[0.2 * kwh] * 20]) for kwh in served_kwh])
    assert f"rate of return is {rates[15]:.1%} in the median future" in outputs.page
    assert " | mean | standard error | 5% are lower | median | " in outputs.page
    ((mean, _, _, median, _),) = outputs.page_rows("rate of return of the project")
    assert [mean, median] == pytest.approx([100 * rates.mean(), 100 * rates[15]], abs=0.01)
    mean_share, pooled_share = (
        1 - np.mean(served_kwh / load_kwh),
        1 - served_kwh.sum() / load_kwh.sum(),
    )
    for text in outputs.texts:
        assert f"On average it leaves {100 * mean_share:.3g}% of the load unserved" in text
        assert f"all futures together, {100 * pooled_share:.3g}% is unserved" in text


@pytest.mark.slow
@pytest.mark.parametrize("extra_tables", [{}, {"uncertainty": RANDOM["uncertainty"]}])
def test_each_picks_cost_is_the_same_to_its_last_digit_in_all_outputs(extra_tables, tmp_path):
    """Costs are large, so that float32 rounds them by more than 1."""
    load = np.random.default_rng(0).uniform(5e3, 9e3, 24).round().tolist()
    scenario = extra_tables | {
        "load": {"power": load},
        "pv": {"kw": {"min": 100, "max": 3e4}, "profile": SUN, "capex_per_kw": 9876},
        "battery": {"kwh": {"min": 0, "max": 5e4}, "capex_per_kwh": 987, "life_years": 11},
        "diesel": {"kw": 3e4, "capex_per_kw": 456, "fuel_price": 1.37},
        "search": {"minimize": ["lcoe", "fuel_litres"], "population": 16, "generations": 4},
    }
    outputs, run = run_command(scenario, tmp_path, "optimize"), tmp_path / "run"
    picks = jg.load_result(run).picks["npc"]
    assert picks.nunique() == 3
    rounded_npc = picks.round().tolist()
    side_by_side, *details = outputs.page_rows("net present cost")
    assert outputs.terminal_row("npc") == side_by_side == rounded_npc
    assert list(dict.fromkeys(row[0] for row in details)) == rounded_npc
    assert outputs.workbook_row("npc") == picks.tolist()
    for name, npc in picks.items():
        costs, flow = (
            pd.read_csv(run / f"{table}_{name.replace(' ', '_')}.csv")
            for table in ("costs", "cash_flow")
        )
        ends = costs["total"].sum(), flow["present_to_date"].iloc[-1]
        assert ends == pytest.approx((npc, npc), abs=0.01)
    if extra_tables:
        errors = outputs.page_rows("net present cost, standard error")
        assert (
            errors
            == [outputs.terminal_row("npc_se")]
            == [np.round(outputs.workbook_row("npc_se")).tolist()]
        )
    json.loads((run / "charts.json").read_text(), parse_constant=pytest.fail)


def test_the_demo_has_a_currency():
    assert jg.load("sand-point")._evaluator.scenario.currency_label == "USD"
