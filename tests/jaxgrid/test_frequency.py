import json
import re

import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg
from experiments.scipy_transient import transient
from jaxgrid.search.goals import Goals
from jaxgrid.search.picks import MinMax
from tests.helpers import cli

DIESEL = {"governor": "diesel", "kw": 500, "output_kw": 200, "inertia_s": 2}
DIESELS = {
    "kind": "frequency",
    "grid": {"nominal_hz": 50, "load_kw": 400, "load_damping": 1.5},
    "machines": {"a": DIESEL, "b": DIESEL | {"droop": 0.04}},
}


@pytest.fixture(scope="module")
def testbed():
    return jg.load("frequency-testbed")


def test_first_slope_and_settled_frequency_have_their_closed_forms():
    steps_kw = np.array([0, 50, -50])
    found = jg.load(DIESELS).evaluate({"event.load_step_kw": steps_kw})
    np.testing.assert_allclose(found["rocof_hz_per_s"], 50 * abs(steps_kw) / 4000, rtol=1e-5)
    stiffness = 500 / 0.05 + 500 / 0.04 + 1.5 * (400 + steps_kw)
    np.testing.assert_allclose(found["final_hz"], 50 - 50 * steps_kw / stiffness, atol=2e-4)
    assert found.loc[0, ["nadir_hz", "final_hz"]].tolist() == [50, 50]


def test_the_worst_loss_is_found_and_traced():
    machines = {"a": DIESEL | {"output_kw": 100}, "b": DIESEL | {"output_kw": 250}}
    scenario = DIESELS | {"machines": machines, "sources": {"pv": {"output_kw": 50}}}
    run = jg.load(scenario | {"event": {"lose": "worst"}}).simulate()
    assert run.metrics["rocof_hz_per_s"] == pytest.approx(50 * 250 / 2000)
    assert run.series["frequency_hz"].min() == pytest.approx(run.metrics["nadir_hz"])
    end = run.series.iloc[-1]
    assert end["b_kw"] == 0 and end["a_kw"] + end["pv_kw"] == pytest.approx(end["load_kw"], abs=0.1)


def test_random_designs_agree_with_solve_ivp_and_with_half_the_step(testbed):
    designs = pd.DataFrame(testbed._space.random(16, seed=0))
    stages = list(designs.filter(like="shed_kw"))
    designs[stages] /= np.repeat([3, 10], 8)[:, None]
    designs["battery.lag_s"] = [30, 0.05] * 8
    found = testbed.evaluate(designs)
    cases = zip(
        found["battery_units"], designs[stages].to_numpy(), designs["battery.lag_s"], strict=True
    )
    expected = np.array([transient(units, shed, 5, lag, 1e-8) for units, shed, lag in cases])
    np.testing.assert_allclose(found["nadir_hz"], expected[:, 0], atol=0.005)
    np.testing.assert_array_equal(found["stages_tripped"], expected[:, 1])
    assert found["stages_tripped"].nunique() > 2
    finer = jg.load("frequency-testbed", {"grid.step_s": 0.005}).evaluate(designs)
    np.testing.assert_allclose(finer["nadir_hz"], found["nadir_hz"], atol=0.002)


def test_the_papers_weights_caidi_and_nadirs(testbed):
    search = testbed._evaluator.scenario.search
    as_one = MinMax.of(Goals.of(search), search.preferred, search.base, {})
    np.testing.assert_allclose(
        as_one.slopes * [30, 70, 54, 60], [0.208, 0.088, 0.150, 0.005], atol=6e-4
    )
    designs = {"buses.6.batteries": [2, 1, 3, 1, 1, 0], "buses.8.batteries": [0, 0, 3, 0, 0, 0]}
    designs["relay.stages.1.shed_kw"] = [21.927, 23.055, 20.749, 23.168, 28.477, 22]
    found = testbed.evaluate(designs)
    np.testing.assert_allclose(found["caidi_hours"].iloc[-2:], [44.90, 47.74], atol=0.005)
    np.testing.assert_allclose(
        found["nadir_hz"][:5], [58.536, 58.557, 58.518, 58.555, 58.648], atol=0.1
    )


def test_indices_weigh_each_bus_by_its_customers():
    buses = {"town": {"customers": 90}, "farm": {"customers": 10}}
    line = {"failures_per_year": 2, "repair_hours": 5, "interrupts": ["farm"]}
    components = {"line": line, "plant": {"count": 2, "failures_per_year": 0.5, "repair_hours": 1}}
    study = jg.load(DIESELS | {"buses": buses, "components": components})
    found = study.evaluate({}, ["saifi", "saidi_hours", "caidi_hours"]).iloc[0]
    assert found.tolist() == pytest.approx([1.2, 2, 2 / 1.2])


def test_gradients_of_the_nadir_equal_differences():
    changes = {"precision": "float64", "grid.duration_s": 2, "battery.lag_s": 0.5}
    study = jg.load("frequency-testbed", changes | {"relay.stages.1.shed_kw": 12})
    paths = [
        "machines.turbine-1.inertia_s",
        "machines.turbine-3.droop",
        "battery.kw",
        "relay.stages.1.shed_kw",
    ]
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
def test_unfit_scenarios_are_refused_by_name(changes, message):
    with pytest.raises(jg.InputError, match=re.escape(message)):
        jg.load(DIESELS, changes)
