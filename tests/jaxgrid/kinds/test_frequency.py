"""The frequency study against closed forms, SciPy's solver and the paper's tables."""

import json
import re
import warnings

import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg
from experiments.rivals.scipy_transient import transient
from jaxgrid.results.goals import Goals
from jaxgrid.results.picks import MinMax
from tests.helpers import cli

DIESEL = {"governor": "diesel", "kw": 500, "output_kw": 200, "inertia_s": 2}
DIESELS = {
    "kind": "frequency",
    "grid": {"nominal_hz": 50, "load_kw": 400, "load_damping": 1.5},
    "machines": {"a": DIESEL, "b": DIESEL | {"droop": 0.04}},
}
UNITS, STAGES = "buses.2.batteries", [f"relay.stages.{n}.shed_kw" for n in range(1, 9)]
SLOW_EXHAUST = {"valve_max": 1.3, "exhaust_s": 200}


@pytest.fixture(scope="module")
def testbed():
    return jg.load("frequency-testbed")


def test_rocof_and_settled_frequency_match_their_closed_forms():
    steps_kw = np.array([0, 50, -50])
    actual = jg.load(DIESELS).evaluate({"event.load_step_kw": steps_kw})
    np.testing.assert_allclose(actual["rocof_hz_per_s"], 50 * abs(steps_kw) / 4000, rtol=1e-5)
    stiffness = 500 / 0.05 + 500 / 0.04 + 1.5 * (400 + steps_kw)
    np.testing.assert_allclose(actual["final_hz"], 50 - 50 * steps_kw / stiffness, atol=2e-4)
    assert actual.loc[0, ["nadir_hz", "final_hz"]].tolist() == [50, 50]


def test_the_worst_loss_is_found_and_traced():
    machines = {"a": DIESEL | {"output_kw": 100}, "b": DIESEL | {"output_kw": 250}}
    scenario = DIESELS | {"machines": machines, "sources": {"pv": {"output_kw": 50}}}
    run = jg.load(scenario | {"event": {"lose": "worst"}}).simulate()
    assert run.metrics["rocof_hz_per_s"] == pytest.approx(50 * 250 / 2000)
    assert run.series["frequency_hz"].min() == pytest.approx(run.metrics["nadir_hz"])
    end = run.series.iloc[-1]
    assert end["b_kw"] == 0 and end["a_kw"] + end["pv_kw"] == pytest.approx(end["load_kw"], abs=0.1)


@pytest.mark.parametrize(
    ("inertia_s", "gain", "instant_share", "lag_s", "step", "expected"),
    [
        (4, 0.95, 0.3, 8, 0.1, [59.35009, 2.3688, 59.7]),
        (2, 1, 0, 0.5, 0.2, [58.97327, 0.6092, 59.42857]),
    ],
)
def test_a_load_step_has_the_closed_form_of_anderson_and_mirheydar(
    inertia_s, gain, instant_share, lag_s, step, expected
):
    # Their governor, K/R (F + (1 - F) / (1 + Ts)), is damping beside a droop with a single lag.
    machine = {"governor": "diesel", "kw": 1, "output_kw": 0.5, "inertia_s": inertia_s}
    machine |= {"damping": gain * instant_share / 0.05, "droop": 0.05 / gain / (1 - instant_share)}
    grid = {"load_kw": 0.5, "load_damping": 1 / (0.5 + step), "step_s": 0.001, "duration_s": 20}
    scenario = {"kind": "frequency", "precision": "float64", "grid": grid}
    scenario |= {"machines": {"a": machine | {"valve_s": lag_s}}, "event": {"load_step_kw": step}}
    study, extremes = jg.load(scenario), []
    for engine_s in (0.002, 0.004):  # the second lag can't be 0, so it is extrapolated away
        run = study.simulate({"machines.a.engine_s": engine_s})
        time_s = run.series["time_s"][run.series["frequency_hz"].idxmin()]
        extremes.append([run.metrics["nadir_hz"], time_s, run.metrics["final_hz"]])
    misses = np.abs([2, -1] @ np.array(extremes) - expected)
    assert (misses < [2e-5, 2e-3, 1e-5]).all(), misses


def by_scipy(designs, **settings):
    """Simulate each design of the test bed over the whole of its `hold_s`, by SciPy."""
    cases = zip(designs[UNITS], designs[STAGES].to_numpy(), strict=True)
    return pd.DataFrame([transient(*case, 900, **settings) for case in cases])


def assert_agrees_with_scipy(actual, expected):
    assert not expected["collapsed"].any()
    np.testing.assert_array_equal(actual["stages_tripped"], expected["stages_tripped"])
    for name in ("nadir_hz", "final_hz", "shed_kw"):
        np.testing.assert_allclose(actual[name], expected[name], atol=0.005)


def test_random_designs_agree_with_solve_ivp_and_with_half_the_step(testbed):
    designs = pd.DataFrame(testbed._space.random(16, seed=0))
    designs[STAGES] /= np.repeat([3, 10], 8)[:, None]
    designs[UNITS] //= 3
    actual = testbed.evaluate(designs)
    settled = actual["unsettled"] == 0
    assert settled.sum() > 10 and actual["stages_tripped"][settled].nunique() > 2
    assert_agrees_with_scipy(actual[settled], by_scipy(designs[settled]))
    finer = jg.load("frequency-testbed", {"grid.step_s": 0.0125}).evaluate(designs)
    np.testing.assert_allclose(finer["nadir_hz"], actual["nadir_hz"], atol=0.002)


@pytest.mark.slow
def test_the_front_holds_in_a_long_run_and_its_batteries_count(testbed):
    with warnings.catch_warnings(action="ignore", category=jg.InputWarning):  # a short search
        front = testbed.optimize(population=32, generations=30).front
    assert_agrees_with_scipy(testbed.evaluate(front[[UNITS, *STAGES]]), by_scipy(front))
    # Thirty units can give more than the 65 kW that is lost, so they need no relay.
    none, all_ = testbed.evaluate({UNITS: [0, 30]}).itertuples()
    assert (none.stages_tripped, all_.stages_tripped) == (1, 0)
    assert all_.nadir_hz > none.nadir_hz + 0.5


# Battery units, each stage's kW, duration_s, scenario overrides, and the same for the reference.
UNSETTLED_CASES = {
    "a short run": (4, [22], 0.5, {}, {}),
    "a slow drift to the next stage": (0, [15.05, 20], 40, {}, {}),
    "a stage in its delay": (9, [22], 40, {"relay.delay_s": 60}, {"delay_s": 60}),
    "a battery that runs empty": (20, [22], 40, {"battery.kwh": 0.3}, {"kwh": 0.3}),
    "a battery that sags at its limit": (5, [0.85, 20], 40, {"battery.kwh": 1.1}, {"kwh": 1.1}),
    "a late exhaust limit": (
        0,
        [5, 20],
        40,
        {
            f"machines.turbine-{n}.{key}": value
            for n in (1, 3)
            for key, value in SLOW_EXHAUST.items()
        },
        SLOW_EXHAUST,
    ),
}


@pytest.mark.parametrize("case", UNSETTLED_CASES)
def test_a_run_with_worse_to_come_is_unsettled_and_says_so(case):
    units, stages_kw, duration_s, changes, settings = UNSETTLED_CASES[case]
    stages_kw = [*stages_kw, *[0] * (8 - len(stages_kw))]
    study = jg.load("frequency-testbed", changes | {"grid.duration_s": duration_s})
    key_to_raise = "battery.kwh" if "battery" in case else "grid.duration_s"
    with pytest.warns(jg.InputWarning, match=f"; raise {key_to_raise}"):
        actual = study.simulate({UNITS: units, **dict(zip(STAGES, stages_kw, strict=True))}).metrics
    assert actual["unsettled"] and not actual["collapsed"]
    assert transient(units, stages_kw, 900, **settings).shed_kw > actual["shed_kw"] + 1


@pytest.mark.slow
def test_a_search_in_which_nothing_settles_names_the_cure():
    study = jg.load("frequency-testbed", {"grid.duration_s": 0.3})
    with pytest.raises(jg.InfeasibleError, match=r"raise grid\.duration_s"):
        study.optimize(population=8, generations=1)


def test_a_collapse_after_the_run_is_foreseen(testbed):
    # Without batteries the turbines are 20 kW short, and damping makes up 17.8 kW at most.
    designs = pd.DataFrame({UNITS: 0, **dict.fromkeys(STAGES, 0), STAGES[0]: [2.2, 2.25]})
    assert not transient(0, designs[STAGES].iloc[0], 40).collapsed
    assert testbed.evaluate(designs)["collapsed"].tolist() == [1, 0]
    assert by_scipy(designs)["collapsed"].tolist() == [True, False]


def test_a_swing_that_grows_never_settles_however_small():
    # Routh's criterion puts the edge of stability at a droop of 0.02 here.
    droops = {f"machines.{name}.droop": np.tile([0.019, 0.05], 200) for name in "ab"}
    steps_kw = {"event.load_step_kw": np.repeat(np.geomspace(0.1, 100, 200), 2)}
    actual = jg.load(DIESELS, {"grid.load_damping": 0}).evaluate(droops | steps_kw)
    assert actual["unsettled"].tolist() == [1, 0] * 200


def test_the_papers_weights_and_caidi(testbed):
    search = testbed._evaluator.scenario.search
    scalarised = MinMax.of(Goals.of(search), search.preferred, search.base, {})
    np.testing.assert_allclose(
        scalarised.factors * [30, 70, 54, 60], [0.208, 0.088, 0.150, 0.005], atol=6e-4
    )
    actual = testbed.evaluate({UNITS: [5, 4]}, ["caidi_hours"])
    np.testing.assert_allclose(actual["caidi_hours"], [44.90, 47.74], atol=0.005)


def test_indices_weigh_each_bus_by_its_customers():
    buses = {"town": {"customers": 90}, "farm": {"customers": 10}}
    line = {"failures_per_year": 2, "repair_hours": 5, "interrupts": ["farm"]}
    components = {"line": line, "plant": {"count": 2, "failures_per_year": 0.5, "repair_hours": 1}}
    study = jg.load(DIESELS | {"buses": buses, "components": components})
    actual = study.evaluate({}, ["saifi", "saidi_hours", "caidi_hours"]).iloc[0]
    assert actual.tolist() == pytest.approx([1.2, 2, 2 / 1.2])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shed_kw", "other_paths"),
    [
        (12, ["machines.turbine-1.inertia_s", "machines.turbine-3.droop"]),  # the first dip
        (1, ["grid.load_damping", "battery.kwh", "grid.hold_s"]),  # the steady state
    ],
)
def test_gradients_of_the_nadir_equal_differences(shed_kw, other_paths):
    changes = {"precision": "float64", "battery.lag_s": 0.5, STAGES[0]: shed_kw}
    study = jg.load("frequency-testbed", changes | dict.fromkeys(STAGES[1:], 0))
    paths = [*other_paths, "battery.kw", STAGES[0]]
    table = study.sensitivity({}, "nadir_hz").loc[paths]
    steps = np.diag(1e-5 * table["value"])
    moved = pd.DataFrame(table["value"].to_numpy() + np.vstack([steps, -steps]), columns=paths)
    up, down = study.evaluate(moved, ["nadir_hz"])["nadir_hz"].to_numpy().reshape(2, -1)
    assert table["gradient"].all()
    np.testing.assert_allclose(table["gradient"], (up - down) / (2 * steps.diagonal()), rtol=1e-3)


def test_a_collapse_is_an_infeasible_design(tmp_path):
    unarmed = [word for n in range(1, 9) for word in ("--set", f"relay.stages.{n}.shed_kw=0")]
    unarmed += ["--set", "event.load_step_kw=100"]
    metrics = json.loads(cli("simulate", "frequency-testbed", "--json", *unarmed).stdout)["metrics"]
    assert (metrics["collapsed"], metrics["nadir_hz"]) == (1, pytest.approx(54))
    result = cli("optimize", "frequency-testbed", "--out", tmp_path, "--generations", 1, *unarmed)
    assert result.exit_code == 3 and "collapsed is 1" in result.stderr


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"machines.a.inertia_s": 0, "event.lose": "b"}, "zero inertia once b is lost"),
        ({"grid.load_kw": 450}, "out of balance"),
        ({"machines.a.valve_max": 0.3}, "machines.a.output_kw (200) is above"),
        ({"grid.step_s": 0.1}, "too long for the fastest time constant, machines.a.engine_s"),
        ({"machines.a.inertia_s": 1e-3, "event.lose": "b"}, "the swing of inertia_s"),
        ({"event.lose": "c"}, "event.lose: unknown unit 'c'"),
        ({"relay.stages.1": {"hz": 58, "shed_kw": 1}}, "must be below grid.nominal_hz"),
    ],
)
def test_scenarios_that_cannot_be_simulated_are_refused_by_name(changes, message):
    with pytest.raises(jg.InputError, match=re.escape(message)):
        jg.load(DIESELS, changes)
