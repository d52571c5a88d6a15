"""A comparison's runs, fronts, rank tests and attainment, against plain counting."""

import json
import pickle
from itertools import combinations, product

import moocore
import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg
from jaxgrid.search.attainment import Scale, attainment_table
from jaxgrid.search.compare import Comparison
from jaxgrid.search.compare_figures import attainment_figure, convergence_figure
from jaxgrid.search.rank_tests import holm, least_runs, rank_tests
from tests.helpers import SITE, cli

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
NAN = np.nan


def rank_table(**losses):
    return rank_tests({name: np.array(values, float) for name, values in losses.items()})


def share_of_wins(first, second):
    return np.mean([(a < b) + (a == b) / 2 for a, b in product(first, second)])


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ([1, 2, 3, 4], [5, 6, 7, 8]),
        ([9, 2, 7, 8, 6], [1, 3, 4, 5, 0]),
        ([1, 1, 1, 2, 2], [2, 2, 3, 3, 1]),
        ([0, NAN, NAN, NAN, NAN], [5, 6, 7, 8, NAN]),
        ([1, 1], [1, 2]),
        ([3, 3, 3], [3, 3, 3]),
        ([NAN, NAN], [NAN, NAN]),
        ([1], [2]),
    ],
)
def test_p_and_a12_are_those_of_all_permutations(first, second):
    row = rank_table(a=first, b=second).iloc[0]
    pool, runs = np.nan_to_num([*first, *second], nan=1e9), len(first)
    shares = np.array(
        [
            share_of_wins(pool[list(chosen)], np.delete(pool, chosen))
            for chosen in combinations(range(2 * runs), runs)
        ]
    )
    assert row["a12"] == pytest.approx(shares[0])
    assert row["p"] == pytest.approx(np.mean(abs(shares - 0.5) >= abs(shares[0] - 0.5) - 1e-9))
    assert row["p"] == row["p_holm"] == row["p_omnibus"]


def test_many_runs_with_ties_come_near_the_permutations():
    random = np.random.default_rng(0)
    pool = np.r_[random.integers(0, 5, 20), random.integers(1, 6, 20)]
    shuffled = random.permuted(np.tile(pool, (20_000, 1)), axis=1)
    leads = [
        abs(np.sign(rows[:, :20, None] - rows[:, None, 20:]).sum((1, 2)))
        for rows in (pool[None], shuffled)
    ]
    expected = np.mean(leads[1] >= leads[0])
    assert rank_table(a=pool[:20], b=pool[20:])["p"][0] == pytest.approx(expected, rel=0.25)


def test_holm_steps_down_and_keeps_the_order():
    corrected = holm(np.array([0.04, 0.005, 0.03, 0.01, 0.6, 0.7]))
    np.testing.assert_allclose(corrected, [0.12, 0.03, 0.12, 0.05, 1, 1])


def test_three_algorithms_get_winners_and_a_test_of_all():
    table = rank_table(a=range(5, 10), b=range(5), c=[NAN] * 5)
    assert table["better"].tolist() == ["b", "a", "b"] and table["enough_runs"].all()
    np.testing.assert_allclose(table["p_holm"], 3 * 2 / 252)
    # The mean ranks are 8, 3 and 13, with five ties. With two degrees of freedom, p = exp(-H / 2).
    h = 12 / (15 * 16) * 5 * (25 + 25) / (1 - (5**3 - 5) / (15**3 - 15))
    np.testing.assert_allclose(table["p_omnibus"], np.exp(-h / 2))
    same = rank_table(a=[1, 1], b=[1, 1], c=[1, 1])
    assert (same[["p", "p_holm", "p_omnibus"]] == 1).all(axis=None)
    assert list(rank_table(a=[1, 2])) == list(table) and rank_table(a=[1, 2]).empty


@pytest.mark.parametrize(("algorithms", "needed"), [(2, 4), (3, 5), (4, 5), (5, 6), (7, 6), (8, 7)])
def test_too_few_runs_give_no_winner_and_say_so(algorithms, needed):
    for runs in (needed - 1, needed):
        table = rank_table(**{f"a{n}": 100 * n + np.arange(runs) for n in range(algorithms)})
        assert least_runs(len(table)) == needed
        assert (table["enough_runs"] == (runs == needed)).all()
        assert ((table["better"] != "undecided") == (runs == needed)).all()


@pytest.mark.parametrize(("runs", "feasible"), [(1, 1), (6, 6), (7, 7), (7, 5), (7, 2)])
def test_the_surfaces_bound_what_so_many_runs_attain(runs, feasible):
    random = np.random.default_rng(runs)
    points = pd.DataFrame(random.integers(0, 12, (4 * feasible, 2)), columns=["cost", "share"])
    points = points.assign(algorithm="a", seed=np.tile(np.arange(feasible), 4) + 10)
    table = attainment_table(points, [Scale("cost", 1, ""), Scale("share", -1, "")], runs)
    cost, share = np.mgrid[-1:13, -1:13].reshape(2, -1, 1)

    def attained(rows):
        return ((rows["cost"].to_numpy() <= cost) & (rows["share"].to_numpy() >= share)).any(axis=1)

    counts = sum(attained(rows) for _, rows in points.groupby("seed"))
    for level in (1, int(np.ceil(runs / 2)), runs):
        assert (attained(table[table["attained_by"] == level]) == (counts >= level)).all()
    assert (table["share_of_runs"] == table["attained_by"] / runs).all()


def test_an_infeasible_run_counts_in_the_shares_and_in_the_median():
    scale = Scale("share", -1, "Share in $ (%)", 100)
    runs = pd.DataFrame({"algorithm": "a", "seed": range(4), "share": [0.2, NAN, 0.5, 0.4]})
    table = attainment_table(runs.dropna(), [scale], 4)
    assert table[["share", "share_of_runs"]].to_numpy().tolist() == [
        [0.5, 0.25], [0.4, 0.5], [0.2, 0.75],
    ]  # fmt: skip
    line, never_feasible = attainment_figure(table, [scale], {"a": 4, "b": 4}).axes[0].lines
    assert line.get_xydata()[:4].tolist() == [[50, 0], [50, 25], [40, 50], [20, 75]]
    assert line.get_xdata()[-1] < 20 and not any(never_feasible.get_ydata())
    (median,) = convergence_figure(runs.assign(evaluations=8), scale).axes[0].lines
    assert median.get_ydata() == pytest.approx([30])


def test_the_fronts_are_real_designs_from_which_the_indicators_follow(tmp_path):
    study, objectives = jg.load(SITE), ["fuel_litres", "spilled_kwh"]
    comparison = study.compare(
        ["nsga2", "mode"], runs=3, seed=4, minimize=objectives[:1], maximize=objectives[1:]
    )
    fronts = comparison.fronts
    assert list(fronts) == ["algorithm", "seed", *objectives, *study.variables]
    again = study.evaluate(fronts[list(study.variables)], objectives)
    np.testing.assert_allclose(fronts[objectives], again, rtol=1e-4, atol=0.1)
    runs = comparison.runs.set_index(["algorithm", "seed"])
    assert list(runs.index) == list(product(["nsga2", "mode"], [4, 5, 6]))
    wins = share_of_wins(*(-runs.loc[name, "hypervolume"] for name in ("nsga2", "mode")))
    assert comparison.tests["a12"].tolist() == [pytest.approx(wins)]
    best = comparison.attainment.query("algorithm == 'mode' and attained_by == 1")
    assert best["spilled_kwh"].max() == fronts.query("algorithm == 'mode'")["spilled_kwh"].max()

    pickle.loads(pickle.dumps(comparison)).save(tmp_path / "new")
    for name in ("runs", "fronts", "tests", "attainment"):
        written = pd.read_csv(tmp_path / "new" / f"{name}.csv")
        pd.testing.assert_frame_equal(written, getattr(comparison, name), check_dtype=False)
    plain = Comparison(comparison.measure, comparison.table, comparison.history)
    plain.save(tmp_path / "plain")
    names = {path.name for path in (tmp_path / "plain").iterdir()}
    assert names == {"compare.csv", "history.csv", "convergence.png"}
    with pytest.raises(jg.InputError, match="no runs"):
        plain.plot_attainment()


def test_each_runs_hypervolume_is_that_of_its_front():
    comparison = jg.load(SITE).compare(["nsga2", "mode"], runs=2)
    points = comparison.fronts.set_index(["algorithm", "seed"])[["capex", "fuel_litres"]]
    joint = moocore.filter_dominated(points.to_numpy())
    scaled = ((points - joint.min(axis=0)) / np.ptp(joint, axis=0)).groupby(level=[0, 1])
    for run in comparison.runs.itertuples():
        front = scaled.get_group((run.algorithm, run.seed)).to_numpy()
        assert len(front) == run.front_size > 1
        assert run.hypervolume == pytest.approx(moocore.hypervolume(front, [1.1, 1.1]))


def test_a_front_of_z_has_the_real_objectives():
    preferred = {"capex": 10_000, "fuel_litres": 10_000}
    comparison = jg.load(SITE).compare(["de", "nsga2"], runs=2, preferred=preferred)
    fronts = comparison.fronts
    z = (fronts[list(preferred)] / 10_000 - 1).max(axis=1) / 2
    by_run = z.groupby([fronts["algorithm"], fronts["seed"]], sort=False).min()
    np.testing.assert_allclose(by_run, comparison.runs["z"], rtol=1e-4)
    assert sorted(comparison.attainment["z"]) == sorted(comparison.runs["z"])


def test_infeasible_runs_stay_in_the_tables():
    limits = {"capex": {"max": 14_000}}
    comparison = jg.load(SITE).compare(["nsga2", "mode"], runs=8, generations=1, limits=limits)
    runs = comparison.runs
    is_feasible = runs["front_size"] > 0
    assert len(runs) == 16 and 0 < is_feasible.sum() < 16
    assert (runs["hypervolume"].notna() == is_feasible).all()
    assert len(comparison.fronts) == runs["front_size"].sum()
    assert comparison.attainment["share_of_runs"].max() < 1
    assert len(comparison.plot_attainment().axes[0].lines) < 6


def test_the_command_prints_the_tests_and_says_when_runs_are_too_few():
    command = ["compare", SITE, "--algorithms", "nsga2,mode", "--runs", 3]
    printed = cli(*command).stdout
    assert "undecided" in printed and "use --runs 4 or more" in printed
    as_json = json.loads(cli(*command, "--json").stdout)
    assert len(as_json["runs"]) == 6 and as_json["tests"][0]["enough_runs"] is False
