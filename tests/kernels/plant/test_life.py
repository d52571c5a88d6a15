"""Years that differ, against a plain loop and outside cases."""

import jax
import numpy as np
import numpy_financial as npf
import pandas as pd
import pytest

import jaxgrid as jg
from tests import reference_life
from tests.helpers import (
    SHARED,
    ageing_village,
    assert_alike,
    changed,
    imbalance_kw,
    needs_shared,
    timed,
    village,
    village_designs,
)

EXACT = {"precision": "float64"}
RATE = 1.07 / 1.02 - 1


def present(payments):
    return payments[:, 1] @ (1 + RATE) ** -payments[:, 0]


def by_year(payments):
    return np.bincount(np.ceil(payments[:, 0] - 1e-9).astype(int), payments[:, 1])


@pytest.mark.slow
def test_a_project_life_equals_a_loop_over_every_step_of_every_year():
    scenario = changed(ageing_village(), {"battery.install_year": 5})
    study = jg.load(scenario | EXACT)
    run, (rows, payments) = study.simulate(year=9), reference_life.life(scenario)
    expected, actual = pd.DataFrame(rows), run.metrics
    for name in ("fuel_litres", "unmet_kwh", "diesel_hours", "battery_cycles", "battery.health"):
        np.testing.assert_allclose(
            run.years[name], expected[name], rtol=1e-7, atol=1e-6, err_msg=name
        )
    assert (np.diff(expected["battery.health"][5:]) > 0).any() and imbalance_kw(run.series) < 1e-9
    assert run.series["diesel_kw"].mean() * 8760 == pytest.approx(expected["diesel_kwh"][8])
    assert actual["fuel_litres"] == pytest.approx(expected["fuel_litres"].mean())
    assert actual["unmet_share_worst_year"] == pytest.approx(expected["unmet_share"].max())
    assert actual["longest_outage_hours"] == expected["longest_outage_hours"].max()

    npc, energy = present(payments), npf.npv(RATE, [0, *expected["served_kwh"]])
    assert [actual["npc"], actual["lcoe"]] == pytest.approx([npc, npc / energy])
    assert run.costs["total"].sum() == pytest.approx(npc)
    assert actual["npv"] == pytest.approx(0.75 * energy - npc)
    flow = run.tables["cash_flow"]
    np.testing.assert_allclose(flow.iloc[:, :5].sum(axis=1), by_year(payments))
    real = npf.irr(0.75 * np.array([0, *expected["served_kwh"]]) - by_year(payments))
    assert actual["project_irr"] == pytest.approx((1 + real) * 1.02 - 1)

    # The baseline is the wind farm and the gensets, as they stand.
    standing = {"pv.count": 0, "battery.count": 0, "converter.kw": 0, "project.grant": 0}
    baseline_payments = reference_life.life(changed(scenario, standing))[1]
    assert actual["saving"] == pytest.approx(present(baseline_payments) - npc)
    worst = study.evaluate({}, ["renewable_share_worst_year", "fuel_litres_worst_year"]).iloc[0]
    assert list(worst) == pytest.approx(
        [expected["renewable_share"].min(), expected["fuel_litres"].max()]
    )


@pytest.mark.slow
def test_a_life_in_which_nothing_changes_is_the_one_year():
    plain = village(96)
    del plain["battery"]["soc_initial"]
    nothing = {"load.growth_rate": 0, "pv.fade_rate": 0, "battery.fade_per_year": 0}
    designs = village_designs(20)
    plain["project"]["salvage"], names = "annuity", ["lcoe", "unmet_share", "battery_life_years"]
    assert_alike(*(jg.load(plain, changes).evaluate(designs, names) for changes in (nothing, {})))


@pytest.mark.slow
def test_a_batch_of_lives_and_of_project_lengths_equals_its_designs_one_by_one():
    study, designs = jg.load(ageing_village()), village_designs(6)
    designs["project.years"], designs["pv.install_year"] = (
        [14, 9, 5, 14, 12, 3],
        [1, 9, 2, 14, 0, 3],
    )
    each = pd.DataFrame([study.simulate(row).metrics for _, row in designs.iterrows()])
    names = ["lcoe", "saving", "payback_years", "unmet_share_worst_year"]
    assert_alike(study.evaluate(designs, names), each[names])


def test_year_factors_stand_for_growth():
    scenario = {"load": {"power": [1] * 24, "growth_rate": 0.04}, "project": {"years": 4}}
    listed = {"load.growth_rate": None, "load.year_factors": list(1.04 ** np.arange(4))}
    actual, expected = (
        jg.load(scenario, changes).evaluate({}, ["unmet_kwh"]) for changes in (listed, {})
    )
    assert_alike(actual, expected)


def test_reopts_escalation_begins_in_the_first_year():
    diesel = {
        "kw": 1,
        "idle_litres_per_kw_hour": 0,
        "litres_per_kwh": 1,
        "fuel_escalation_rate": 0.027,
    }
    scenario = {"project": {"years": 20, "discount_rate": 0.08}, "load": {"power": [1 / 8760] * 24}}
    study = jg.load(scenario | {"diesel": diesel | {"fuel_price": 1}})
    npc = study.evaluate({"diesel.fuel_price": [1, 22.572 * 0.74]}, ["npc"])["npc"]
    assert npc[0] == pytest.approx(12.29418, abs=2e-5) and npc[1] == pytest.approx(
        205.35, abs=0.005
    )


def test_sams_249_cycles_leave_95_percent():
    """SAM's table takes 20% in 1,000 cycles of 80% depth, which are 800 full ones."""
    sun = np.zeros(8760)
    sun[1:499:2] = 81
    battery = {"kwh": 100, "soc_min": 0.2, "charge_efficiency": 1, "discharge_efficiency": 1}
    scenario = {
        "project": {"years": 2},
        "load": {"power": np.where(np.roll(sun, 1) > 0, 80, 0.0)},
        "pv": {"kw": 100, "profile": sun / 100},
        "battery": battery | {"fade_per_cycle": 0.2 / 800},
    }
    assert jg.load(scenario).simulate().years["battery.health"][2] == pytest.approx(
        0.9502, abs=1e-6
    )


def kinetic(load, sun, **battery):
    eta = 0.8**0.5
    return EXACT | {
        "load": {"power": load},
        "pv": {"kw": sun.max(), "profile": sun / sun.max()},
        "battery": {
            "kwh": 26.0208, "soc_min": 0.4, "soc_initial": 1,
            "charge_efficiency": eta, "discharge_efficiency": eta,
            "discharge_kw_per_kwh": eta * 7.59096 / 26.0208,
            "charge_kw_per_kwh": 5.2 / eta / 26.0208,
            "kinetic": {"capacity_ratio": 0.403, "rate_per_hour": 0.827, "charge_rate_per_hour": 1},
        } | battery,
    }  # fmt: skip


@needs_shared
def test_homers_kinetic_year_hour_by_hour():
    year = pd.read_csv(SHARED / "data" / "reference" / "homer_kibam.csv")
    run = jg.load(kinetic(year["load_kw"].to_numpy(), year["pv_kw"].to_numpy())).simulate()
    np.testing.assert_allclose(run.series["battery_soc"] * 26.0208, year["energy_kwh"], atol=1e-4)
    assert run.metrics["unmet_kwh"] == pytest.approx(138.1229, abs=1e-3)
    assert run.metrics["spilled_kwh"] == pytest.approx(1643.084, abs=1e-2)


def test_the_kinetic_model_equals_the_integrated_differential_equations():
    """At ten minutes, a step's constant power empties the available well just as the step ends."""
    load = timed([30.0] * 12 + [0] * 12 + [30] * 6, 10)
    free = {"soc_min": 0, "discharge_kw_per_kwh": 10, "discharge_efficiency": 1}
    given_kw = jg.load(kinetic(load, load * 0 + 1e-9, **free)).simulate().series["battery_kw"]
    c, k, ends = 0.403, 0.827, []
    available, bound = c * 26.0208, (1 - c) * 26.0208
    for kw in given_kw:
        for _ in range(2000):
            flow = k * (c * bound - (1 - c) * available)
            available, bound = available + (flow - kw) / 12_000, bound - flow / 12_000
        ends.append(available)
    limited = (given_kw < load.to_numpy() - 1e-6).to_numpy()
    assert limited.sum() > 10 and np.abs(np.array(ends)[limited]).max() < 1e-3


@pytest.mark.slow
def test_raw_gradients_through_the_years_equal_central_differences():
    study = jg.load(changed(ageing_village(48), {"project.years": 8}) | EXACT)
    at = {"battery.kwh": 91.3, "pv.kw": 117.1, "load.growth_rate": 0.041, "wind.fade_rate": 0.02}
    at |= {"battery.fade_per_cycle": 1.1e-4, "diesel.fuel_escalation_rate": 0.03}
    names = ["npc", "lcoe", "saving", "project_irr", "unmet_share_worst_year"]
    with jax.enable_x64(True):
        gradients = jax.jit(jax.jacfwd(study.function(names, raw=True)))(at)
    nudges = np.vstack([np.eye(len(at)), -np.eye(len(at))]) * 1e-6
    actual = study.evaluate(pd.DataFrame((1 + nudges) * list(at.values()), columns=list(at)), names)
    for name in names:
        expected = (actual[name][: len(at)].to_numpy() - actual[name][len(at) :].to_numpy()) / 2e-6
        elasticities = [float(gradients[name][path]) * value for path, value in at.items()]
        np.testing.assert_allclose(elasticities, expected, rtol=1e-4, atol=1e-7, err_msg=name)


@pytest.mark.slow
def test_sampled_years_keep_the_cost_and_never_understate_the_worst_year():
    study, designs = jg.load(ageing_village(480)), village_designs(40)
    designs["pv.install_year"] = np.random.default_rng(0).integers(1, 15, 40)
    names = ["npc", "unmet_share_worst_year"]
    actual, expected = (study.evaluate(designs, names, sample_years=n) for n in (5, None))
    assert 0 < (actual["npc"] / expected["npc"] - 1).abs().median() < 0.005
    assert (actual[names[1]] > expected[names[1]] * 0.98 - 1e-4).all()
