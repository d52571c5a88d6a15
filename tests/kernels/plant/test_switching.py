"""The derivatives through the steps of a plant whose gensets switch, against secants."""

from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxgrid as jg
from jaxgrid.kernels.loop.arithmetic import increase, smoothing
from jaxgrid.kernels.loop.timeloop import Layout
from tests.helpers import changed, timed, village

STEPS, DESIGNS = 2000, 64
METRICS = ["fuel_litres", "diesel_hours"]


def plant(changes):
    """A plant with a cyclic state of charge, and a load whose high values are rare."""
    scenario = village(STEPS, 60)
    scenario["load"]["power"] = timed(np.random.default_rng(2).gamma(12, 5, STEPS), 60)
    del scenario["reserve"], scenario["battery"]["soc_initial"]
    if "converter.kw" not in changes:
        del scenario["converter"]
    roomy = {"battery.charge_kw_per_kwh": 1, "battery.discharge_kw_per_kwh": 1, "diesel.count": 3}
    return changed(scenario, roomy | changes)


def derivatives_and_secants(scenario, path, value, **code):
    """Both as [metrics, designs], for a relative change of the number at `path`."""
    evaluator, random = jg.load(scenario, **code)._evaluator, np.random.default_rng(0)
    designs = {"pv.kw": random.uniform(0, 150, DESIGNS)}
    designs["battery.kwh"] = random.uniform(100, 400, DESIGNS)
    designs[path] = value * random.uniform(0.9, 1.1, DESIGNS)
    program, shared, varied = evaluator.batch(designs, METRICS, smooth=True)
    change = varied * (np.array(program.varied) == path)[:, None]

    def metrics(varied):
        return program(shared, varied, evaluator.inputs, Layout())

    run = jax.jit(lambda varied: jax.jvp(metrics, (varied,), (change,)))
    (up, _), (down, _), (_, derivatives) = (run(varied + f * change) for f in (0.05, -0.05, 0))
    return np.asarray(derivatives), np.asarray(up - down) / 0.1


def refills(now, params, memory):
    """Starts a unit at full output once the battery is below half."""
    lacking_kw = (0.5 - now.battery_soc) * now.battery_kwh
    return jg.Order(diesel_kw=jnp.where(lacking_kw > 0, 150, 0), rating_kw=lacking_kw), memory


LARGE = {"diesel.kw": 150, "diesel.min_load": 0.6}
SECURE = {"frequency.nominal_hz": 50, "dispatch.secure": True, "frequency.trip": False}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "code"),
    [
        (LARGE, {}),
        ({"dispatch.rule": "look_ahead", "diesel.kw": 90, "diesel.min_run_hours": 2}, {}),
        (LARGE | {"dispatch.rule": "cycle_charging"}, {}),
        ({"diesel.kw": 150}, {"rule": jg.Rule(refills)}),
        (SECURE | {"diesel.kw": 60}, {}),
    ],
    ids=["minimum load", "look_ahead", "cycle_charging", "user's rule", "secure"],
)
def test_a_jump_that_charges_the_battery_leaves_the_derivatives_bounded(changes, code):
    derivatives, secants = derivatives_and_secants(plant(changes), "load.scale", 1, **code)
    assert np.abs(derivatives / secants).max() < 2
    np.testing.assert_allclose(np.median(derivatives[0] / secants[0]), 1, atol=0.15)  # the fuel


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "path", "value", "most_error"),
    [
        ({"dispatch.rule": "diesel_first", "diesel.min_load": 0}, "diesel.kw", 75, 0.04),
        ({"converter.kw": 80, "diesel.kw": 100, "wind.count": 12}, "converter.kw", 70, 0.15),
        ({"dispatch.rule": "diesel_first", "diesel.kw": 150}, "load.scale", 1, 0.15),
    ],
    ids=["genset's rating", "converter's rating", "diesel_first"],
)
def test_running_hours_follow_a_threshold(changes, path, value, most_error):
    derivatives, secants = derivatives_and_secants(plant(changes), path, value)
    assert derivatives[1].sum() == pytest.approx(secants[1].sum(), rel=most_error)


@pytest.mark.parametrize(("count", "before"), [*product([0.0, 1.0], repeat=2)])
def test_the_starts_of_one_unit_change_by_their_derivative_if_either_step_flips(count, before):
    with smoothing(True):
        starts, derivatives = jax.value_and_grad(increase, (0, 1))(count, before)
    assert starts == max(count - before, 0)
    assert derivatives[0] == max(1 - before, 0) - max(0 - before, 0)
    assert derivatives[1] == max(count - 1, 0) - max(count - 0, 0)


@pytest.mark.parametrize("rule", ["diesel_first", "cycle_charging"])
def test_a_rule_runs_the_same_units_with_and_without_smoothing(rule):
    scenario = changed(village(96), {"dispatch.rule": rule})
    evaluator = jg.load(scenario)._evaluator
    designs = {
        "diesel.kw": np.linspace(0, 120, 64),
        "diesel.min_load": np.tile([0, 0.2, 0.4, 1], 16),
    }
    results = []
    for smooth in (False, True):
        program, shared, varied = evaluator.batch(designs, METRICS, smooth=smooth)
        results.append(
            jax.jit(program, static_argnums=3)(shared, varied, evaluator.inputs, Layout())
        )
    np.testing.assert_array_equal(*results)
