"""The definitions with which the claims of Qu et al. 2021 are tested."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg
from experiments.papers import qu2021
from experiments.papers.qu2021_days import EXAMPLE, MICROGRIDS, RANGES, Schedules, changes_for
from experiments.papers.qu2021_effects import CLUSTER, all_gain, gains, quantities
from experiments.papers.reproduction import Verdict


def result(diesel_kw, total_cost, storage_kw=(0, 0)):
    """Make a schedule of two hours. The net loads are 10, 30; 20, 20; and -15, 5."""
    index = pd.MultiIndex.from_product([[0, 1], MICROGRIDS], names=["time", "microgrid"])
    flows = {"load_kw": [30, 40, 5, 50, 40, 25], "wind_kw": 15, "pv_kw": 5, "diesel_kw": diesel_kw}
    flows["storage_kw"] = [storage_kw[0], 0, 0, storage_kw[1], 0, 0]
    indices = ["peak_to_valley_without_storage", "peak_to_valley", "peak_reduction"]
    return SimpleNamespace(
        schedule=pd.DataFrame(flows, index).reset_index(),
        front=pd.DataFrame({"total_cost": [total_cost]}),
        tables={
            "costs": pd.DataFrame({"diesel": 0.4 * diesel_kw}, MICROGRIDS),
            "curves": pd.DataFrame([[0.5, 0.4, 0]] * 3, MICROGRIDS, indices),
        },
    )


def test_gains_follow_the_papers_definitions():
    truck, fixed, unlinked = result(20, -110, (-5, 5)), result(30, -100), result(60, 0)
    table = gains(Schedules(truck, fixed, unlinked))
    expected = {
        "diesel": 100 / 3,
        "cost": 10,
        "penetration": 50 - 40,
        "load factor": 100 * (35 / 50 - 35 / 55),
        "linked penetration": 50 - 25,
        "linked load factor": 100 * (35 / 50 - 35 / 55),
    }
    assert table[CLUSTER].dropna().to_dict() == pytest.approx(expected)
    assert table.loc["peak to valley", "MG1"] == pytest.approx(10)
    assert table.loc["load factor", list(MICROGRIDS)].tolist() == pytest.approx(
        [100 * (20 / 25 - 20 / 30), 0, np.nan], nan_ok=True
    )
    assert gains(Schedules(truck, fixed, None)).loc["linked penetration"].isna().all()
    assert gains(Schedules(None, None, None)).isna().all(axis=None)
    assert quantities(truck).loc["MG2", "load_factor"] == 100


def test_one_microgrid_without_a_gain_refutes_a_claim_and_an_undefined_one_leaves_it_open():
    rows = pd.DataFrame([[1, 1], [1, 0.001], [-1, np.nan], [1, np.nan]])
    assert all_gain(rows).tolist() == pytest.approx([1, 0, 0, np.nan], nan_ok=True)


def test_a_claim_about_each_microgrid_is_not_settled_by_the_total():
    example = gains(Schedules(result(20, 1, (-5, 5)), None, None))
    sampled = pd.concat({0: example}).swaplevel()
    cases = pd.DataFrame([{stated.name: stated.example for stated in RANGES}])
    verdicts = {
        (stated.effect, stated.for_each): qu2021.claim(stated, example, sampled, cases).verdict
        for stated in qu2021.STATEMENTS
    }
    assert verdicts["load factor", False] == Verdict.HOLDS
    assert verdicts["load factor", True] == Verdict.FAILS
    assert verdicts["diesel", False] == Verdict.NOT_TESTED


def test_the_ranges_values_for_the_example_give_the_example():
    case = pd.Series({stated.name: stated.example for stated in RANGES})
    example, rebuilt = (jg.load(EXAMPLE, c)._evaluator for c in ({}, changes_for(case, seed=0)))
    for path, series in example.definition.timeline.series.items():
        values = rebuilt.definition.timeline.series[path].values
        np.testing.assert_allclose(values, series.values, rtol=0.05 if "price" in path else 1e-9)
    tables = [pd.json_normalize(study.scenario.to_dict()) for study in (example, rebuilt)]
    numbers = tables[0].select_dtypes("number")
    pd.testing.assert_frame_equal(numbers, tables[1][numbers.columns], check_dtype=False)
