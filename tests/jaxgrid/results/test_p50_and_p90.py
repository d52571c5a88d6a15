"""A report's P90 is on the cautious side of each metric, and equals the metric's suffix."""

import math

import numpy as np
import numpy_financial as npf
import pandas as pd
import pytest

import jaxgrid as jg
from jaxgrid.kinds.exceedance import quantiles
from jaxgrid.results.labels import Labels
from jaxgrid.results.report.wording import Wording
from tests.helpers import cli
from tests.jaxgrid.results.test_headlines import RANDOM, run_command


def test_the_page_and_the_workbook_have_the_cautious_side(tmp_path):
    factors = jg.load(RANDOM)._evaluator.realisations.study_draws.numbers[:, 0]
    served_kwh = 8760 * np.minimum(100 * factors, 120)
    npv = npf.pv(0.1, 20, -0.2 * served_kwh) - 1e6
    unmet_kwh = 876_000 * factors - served_kwh
    outputs = run_command(RANDOM, tmp_path)
    rows = {row[1]: row[3:] for row in outputs.book["P50 and P90"] if row[1:]}
    assert rows["npv"] == pytest.approx((*np.quantile(npv, [0.5, 0.1]), "the P90 or more"), abs=2)
    assert rows["unmet_kwh"] == pytest.approx(
        (*np.quantile(unmet_kwh, [0.5, 0.9]), "the P90 or less"), abs=1
    )
    assert f"{rows['npv'][0]:,.0f} | {rows['npv'][1]:,.0f} | the P90 or more" in outputs.page
    assert "Of 32 simulated futures, half are at least as good as the P50" in outputs.page

    report = tmp_path / "run" / "report.html"
    first = report.read_text("utf-8")
    assert cli("report", tmp_path / "run").exit_code == 0
    assert report.read_text("utf-8") == first


def test_a_quantile_is_infinite_only_if_it_depends_on_an_infinite_draw():
    draws = {count: [*range(12 - count), *[math.inf] * count] for count in (1, 2, 6, 11)}
    expected = [[1.1, 5.5, 9.9], [1.1, 5.5, math.inf], [1.1, math.inf, math.inf], [math.inf] * 3]
    np.testing.assert_allclose(quantiles(pd.DataFrame(draws)), expected)


@pytest.mark.parametrize(
    ("name", "ending", "meaning"),
    [
        ("npv_p10", "project at P90", "P90: 90% of the futures have this value or more"),
        ("npv_p90", "at the optimistic P10", "P10: 10% of the futures have this value or more"),
        ("lcoe_p90", "energy at P90", "P90: 90% of the futures have this value or less"),
        ("lcoe_p10", "at the optimistic P10", "P10: 10% of the futures have this value or less"),
        ("served_kwh_worst_year_p2.5", "year at P97.5", "P97.5: 97.5% of the futures"),
    ],
)
def test_a_suffix_is_worded_as_a_lender_reads_it(name, ending, meaning):
    labels = Labels("sizing")
    assert Wording(labels, {}).name(name).endswith(ending)
    (sentence,) = labels.quantile_meanings([name, f"{name}_se", "npv", "npv_cvar90"])
    assert sentence.startswith(f"{name} is a lender's {meaning}")
