"""The analysis of Hong et al. 2018, against the paper's tables, plain loops and SciPy's solver."""

import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg
from experiments.papers import hong2018_design_claims as claims
from experiments.papers import hong2018_printed as printed
from experiments.papers import hong2018_searches as searches
from experiments.papers import hong2018_standins as standins
from experiments.papers.hong2018_printed import CASES, OBJECTIVES, PREFERRED, STAGES
from experiments.papers.hong2018_standins import EXAMPLE, RANGES, UNITS
from experiments.papers.reproduction import Verdict
from experiments.rivals.scipy_transient import transient


@pytest.fixture(scope="module")
def testbed():
    return jg.load("frequency-testbed")


@pytest.fixture(scope="module")
def inputs():
    return standins.draw_inputs(2, seed=0)


@pytest.fixture(scope="module")
def grid(testbed, inputs):
    return standins.feasible_grid(testbed, inputs)


def test_z_is_that_of_the_papers_genetic_algorithm():
    np.testing.assert_allclose(standins.weights(PREFERRED), printed.WEIGHTS, atol=6e-4)
    designs = pd.DataFrame([[6, 42.38, 58.6, 26.34], [5, 45, 57.6, 20]], columns=OBJECTIVES)
    table_5, low_nadir = standins.largest_miss(designs, PREFERRED)
    assert (round(table_5, 3), low_nadir) == (0.013, pytest.approx(0.005 * 1.2 / 60))


def test_the_row_of_the_example_changes_nothing_and_a_draw_reaches_the_model(testbed, inputs):
    changed = inputs.loc[[EXAMPLE, EXAMPLE]].set_axis([EXAMPLE, 0])
    changed.loc[0, ["battery.lag_s", "relay.delay_s"]] = 2, 0.25
    design = pd.DataFrame({UNITS: [4], STAGES[0]: 22})
    nadirs_hz = standins.evaluate_all(testbed, changed, design)["nadir_hz"]
    expected = [
        transient(4, [22, *[0] * 7], 40, **settings).nadir_hz
        for settings in ({}, {"lag_s": 2, "delay_s": 0.25})
    ]
    np.testing.assert_allclose(nadirs_hz, expected, atol=0.002)
    assert all(stated.low <= stated.example <= stated.high for stated in RANGES)


def test_no_design_with_more_batteries_or_stages_beats_the_grid(testbed, grid):
    random = np.random.default_rng(0)
    designs = pd.DataFrame(54 * random.dirichlet(np.ones(9), 2000)[:, :8], columns=STAGES)
    metrics = testbed.evaluate(designs.assign(**{UNITS: random.integers(0, 31, 2000)}))
    metrics = metrics[metrics["unsettled"] == 0]
    for preferred in (PREFERRED, *(row for _, row in CASES.iterrows())):
        lowest = standins.optima(grid, preferred).loc[EXAMPLE, "z"].min()
        assert standins.largest_miss(metrics, preferred).min() == pytest.approx(lowest, abs=2e-5)
        assert standins.largest_miss(metrics, preferred).min() >= lowest - 1e-8


def test_dominated_designs_are_those_of_a_plain_loop(grid):
    for draw in (EXAMPLE, 1):
        losses = grid.loc[draw].to_numpy() * [1, 1, -1, 1]
        expected = [((losses <= row).all(1) & (losses < row).any(1)).any() for row in losses]
        assert standins.is_dominated(grid)[draw].tolist() == expected
        assert 0 < sum(expected) < len(expected)


def test_table_8_follows_every_trend_but_the_nadir_of_case_3():
    # Section 4.4 (ii) says that this nadir rises. The table has 58.536 and 58.518 Hz.
    means = {case: printed.BY_CASE.loc[[case]].set_axis([0]) for case in CASES.index}
    broken = [
        label
        for label, trend in claims.TRENDS.items()
        if not claims.follows(trend, means[1], means[trend.case]).item()
    ]
    assert broken == ["Case 3: less shed load, higher nadir"]
    assert claims.elasticities(means).loc[0, "battery_units"] == pytest.approx(9.6 / 5.7 - 1)


def test_caidi_alone_sets_six_batteries_in_cases_1_4_and_5(inputs, grid):
    caidi_hours = (87.936 + 6 * 0.12) / (1.372 + 6 * 0.12)  # from Table 1
    for case in (1, 4, 5):
        optima = standins.optima(grid, CASES.loc[case])
        assert set(optima["battery_units"]) == {6}
        np.testing.assert_allclose(optima["z"], 0.125 * (caidi_hours - 35) / 70, rtol=1e-4)
    judged = claims.on_preferred_values(inputs, grid, printed.BY_CASE)
    for label, holds in (("Case 2: fewer batteries", 1), ("Case 5: fewer batteries", 0)):
        assert judged[label].verdict == Verdict.of(holds)
        assert judged[label].cases.tolist() == [holds] * 2


def test_a_mean_of_runs_is_replayed_as_a_mix_of_whole_batteries(testbed, inputs):
    replayed = standins.replay_means(testbed, inputs, printed.ALL_MEANS).loc[EXAMPLE]
    four, five = (transient(units, [22.89, *[0] * 7], 40).nadir_hz for units in (4, 5))
    nadir_hz = replayed.loc["Table 4, clonal algorithm", "nadir_hz"]
    assert nadir_hz == pytest.approx(0.4 * four + 0.6 * five, abs=0.001)


@pytest.mark.parametrize(("lead", "holds"), [(0.005, True), (0.0001, False), (-0.005, False)])
def test_a_lead_in_z_counts_only_if_the_paper_could_print_it(inputs, lead, holds):
    runs = pd.DataFrame(1.0, range(10), OBJECTIVES).assign(z=0.01 + 1e-6 * np.arange(10))
    by_search = dict.fromkeys(searches.Budget(128, 40).searches(), runs)
    by_search["ga"] = runs.assign(z=runs["z"] + lead)
    drawn = {name: rows[:2] for name, rows in by_search.items()}
    judged = searches.on_optimisers(inputs, by_search, drawn)
    assert judged["Clonal: lower Z"].verdict == Verdict.of(holds)
    assert judged["Clonal: lower Z"].cases.tolist() == [holds] * 2
    assert judged["Clonal: fewer batteries"].verdict == Verdict.FAILS
    assert judged["Antibodies don't matter"].verdict == Verdict.HOLDS
