"""The bound and foresight against other tools, and the rule that looks ahead."""

import jax
import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg
from jaxgrid.kinds.milp import Milp
from jaxgrid.kinds.sizing.foresight.operator import optimal_dispatch
from jaxgrid.kinds.sizing.foresight.plant import linear_plant
from tests.helpers import (
    changed,
    connected_village,
    imbalance_kw,
    named_village,
    needs_shared,
    ouessant_per_kw,
    timed,
    village,
)

METRICS = ["annual_cost", "npc", "lcoe", "fuel_litres", "co2_kg"]


def up_to(most, least=0):
    return {"min": least, "max": most}


def reference_plant():
    load, pv, wind = ouessant_per_kw()
    return {
        "load": {"power": load},
        "pv": {"kw": 3000, "profile": pv, "capex_per_kw": 1200, "om_per_kw_year": 20},
        "wind": {"kw": 900, "profile": wind, "capex_per_kw": 3500, "om_per_kw_year": 100},
        "battery": {"kwh": 5000, "discharge_efficiency": 1 / 1.05, "capex_per_kwh": 350,
                    "om_per_kwh_year": 10},
        "diesel": {"kw": 1800, "idle_litres_per_kw_hour": 0, "litres_per_kwh": 0.24,
                   "fuel_price": 2},
    }  # fmt: skip


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize(
    ("years", "per_mwh", "sizes"),
    [
        (10, 248.752130, [2198.194, 1484.491, 3495.247, 1186.376]),
        (15, 241.537472, [2589.111, 1452.154, 4840.533, 1128.940]),
    ],
)
def test_the_bound_is_the_optimum_of_microgrids_jump(years, per_mwh, sizes):
    paths = ["pv.kw", "wind.kw", "battery.kwh", "diesel.kw"]
    # A genset that never wears costs the interest on its price. Make that their yearly cost.
    yearly = 400 * 0.05 / (1 - 1.05**-7.5) + 40
    overrides = dict.fromkeys(paths, up_to(10_000)) | {
        "project.salvage": "annuity", "battery.life_years": years,
        "diesel.capex_per_kw": yearly / 0.05, "diesel.life_hours": 1e7,
        "search.limits": {"unmet_share": {"max": 0}},
    }  # fmt: skip
    bound = jg.load(reference_plant(), overrides).bound("lcoe")
    # jaxgrid lets a store end the year 2e-5 of the load's energy lower, so its bound must too.
    assert per_mwh * (1 - 1e-4) < 1000 * bound <= per_mwh * (1 + 1e-7)
    assert [bound.sizes[path] for path in paths] == pytest.approx(sizes, rel=2e-3)


@needs_shared
def test_battery_first_is_the_best_dispatch_when_fuel_is_linear():
    study = jg.load(reference_plant(), {"battery.soc_initial": 0})
    table = study.simulate(foresight=True).tables["foresight"]
    kwh = table["fuel_litres"] / 0.24
    assert kwh["foresight"] == pytest.approx(1_672_884.36, abs=0.1)
    assert kwh["battery_first"] == pytest.approx(1_672_884.36, rel=2e-6)
    assert table["more_fuel"]["diesel_first"] > 0.1


@pytest.mark.parametrize(
    ("load", "coal", "gas", "on", "gas_kw", "costs"),
    [
        ([4000, 6000, 5000, 800], {"min_load": 0.1, "start_cost": 3000},
         {"kw": 10_000, "start_cost": 1000}, "gas", [0, 0, 0, 800], [323_000, 359_000]),
        ([4000, 800, 5000, 3000], {"min_load": 0.3},
         {"kw": 1000, "min_load": 0.1, "min_run_hours": 3}, "coal", [100, 800, 100, 0],
         [300_000, 306_000]),
    ],
)  # fmt: skip
def test_pypsas_commitment_cases(load, coal, gas, on, gas_kw, costs, monkeypatch):
    """PyPSA can't spill. Where that is allowed, as here, coal stays on through the dip."""
    line = {"idle_litres_per_kw_hour": 0, "litres_per_kwh": 0.25}
    fleet = [line | {"name": "coal", "kw": 10_000, "fuel_price": 80} | coal,
             line | {"name": "gas", "fuel_price": 280} | gas]  # fmt: skip
    evaluator = jg.load({"load": {"power": load}, "diesel": fleet})._evaluator
    scenario, case = evaluator.scenario, evaluator.definition
    with jax.enable_x64(True):
        plant = linear_plant(scenario, case.model, case.data.time_series, scenario.numbers())
        dispatches = [optimal_dispatch(plant, 60, {f"diesel.{on}": np.ones(5)})]
        require = Milp.require

        def without_spill(program, name, shape, terms, *sides, **named):
            require(program, name, shape, terms, *sides * (1 + (name == "balance")), **named)

        monkeypatch.setattr(Milp, "require", without_spill)
        dispatches.append(optimal_dispatch(plant, 60, {f"diesel.{on}": np.ones(5)}))
    running_costs = [dispatch.totals["running_cost"] * 4 / 8760 for dispatch in dispatches]
    assert running_costs == pytest.approx(costs)
    assert dispatches[1].output_kw["diesel.gas"] == pytest.approx(gas_kw, abs=1e-3)


def open_village(scenario):
    sizes = {"pv.kw": up_to(300), "wind.count": up_to(4), "battery.kwh": up_to(400),
             "diesel.kw": up_to(80, 20), "converter.kw": up_to(150)}  # fmt: skip
    return changed(scenario, sizes)


OPEN = {
    "isolated": lambda: changed(open_village(village(96)), {"dispatch.rule": "cycle_charging"}),
    "annuities and a grant": lambda: changed(
        open_village(village(96)),
        {"project.salvage": "annuity", "project.grant": 90_000, "battery.life_cycles": 600,
         "project.co2_price_per_tonne": 80, "project.unmet_price_per_kwh": 0.2},
    ),
    "connected": lambda: changed(
        open_village(connected_village()),
        {"hydrogen_tank.kg": up_to(20), "hydro.design_flow_m3_s": up_to(0.2),
         "utility.import_kw": up_to(90), "pumped_storage.m3": up_to(900)},
    ),
}  # fmt: skip


@pytest.mark.slow
@pytest.mark.parametrize("name", OPEN)
def test_no_random_design_beats_the_bound(name):
    limit = {"search.limits": {"unmet_share": {"max": 0.02}}}
    study = jg.load(OPEN[name](), limit)
    metrics = study.evaluate(study._space.random(4000, 0), [*METRICS, "unmet_share"])
    least = metrics[metrics["unmet_share"] <= 0.02].min()
    for metric in METRICS:
        assert (bound := study.bound(metric)) <= least[metric] * (1 + 1e-5) + 1e-6
    assert study.bound("npc") > 0.6 * least["npc"]  # and it is not trivially low
    assert any("minimum load" in words for words in bound.relaxed)


def test_a_design_with_nothing_to_relax_meets_its_bound():
    linear = {"diesel.min_load": 0, "diesel.idle_litres_per_kw_hour": 0, "diesel.om_per_kw_hour": 0,
              "diesel.kw": 60.0, "diesel.capex_per_kw": 0, "battery.life_cycles": None,
              "battery.soc_initial": 0.2, "reserve": None, "converter": None}  # fmt: skip
    study = jg.load(village(96), linear | {"search.limits": {"unmet_share": {"max": 0}}})
    metrics = study.simulate().metrics
    assert [study.bound(name) for name in METRICS] == pytest.approx(
        [metrics[name] for name in METRICS], rel=1e-5
    )


@pytest.mark.parametrize(
    ("changes", "metric", "cause"),
    [
        ({}, "renewable_share", "none for renewable_share"),
        ({"load.growth_rate": 0.02}, "npc", "load.growth_rate, by which the years differ"),
        ({"diesel.mttf_hours": 900, "diesel.mttr_hours": 9}, "npc", "the failures of diesel"),
        ({"battery.charge_efficiency": up_to(1, 0.8)}, "npc", "charge_efficiency is a range"),
    ],
)
def test_what_cannot_be_bounded_is_refused_by_name(changes, metric, cause):
    with pytest.raises(jg.InputError, match=cause):
        jg.load(village(48), changes).bound(metric)


def test_a_limit_that_foresight_cannot_meet_is_reported():
    study = jg.load(village(48), {"diesel.kw": 1, "search.limits": {"unmet_share": {"max": 0}}})
    with pytest.raises(jg.InfeasibleError, match="even with perfect foresight"):
        study.bound("npc")


@pytest.mark.slow
def test_a_search_puts_the_bound_under_its_front(tmp_path):
    study = jg.load(open_village(village(96)))
    goals = {"minimize": ["annual_cost", "fuel_litres"], "limits": {"unmet_share": {"max": 0.01}}}
    study.optimize(**goals, population=64, generations=15, bound=True, out=tmp_path)
    result = jg.load_result(tmp_path)
    cost, fuel = result.front[goals["minimize"]].to_numpy().T
    assert 0.7 * cost.min() < result.bounds["annual_cost"] <= cost.min()
    assert len(lines := result._record["bound"]["lines"]) == 3
    assert all(0.7 < least / (cost + weight * fuel).min() <= 1 for weight, least in lines)
    assert "No design can bring" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_foresight_beats_each_rule_of_a_fleet():
    scenario = changed(named_village(96), {"converter.kw": 200.0}) | {"reserve": None}
    table = jg.load(scenario).simulate(foresight=True).tables["foresight"]
    assert len(table) == 5 and table["more_running_cost"].drop("foresight").between(0, 1).all()


def evening_peak(rule, **dispatch):
    """The battery can carry the night's trickle or the evening, but not both."""
    load = timed(np.tile([40.0] * 6 + [10.0] * 6 + [0.0] * 12, 4))
    sun = timed(np.tile([0.0] * 12 + [1.0] * 12, 4))
    return {
        "load": {"power": load},
        "pv": {"kw": 100, "profile": sun},
        "battery": {"kwh": 60, "charge_efficiency": 1, "discharge_efficiency": 1},
        "diesel": {"kw": 40, "idle_litres_per_kw_hour": 0.1, "litres_per_kwh": 0.25},
        "dispatch": {"rule": rule, **dispatch},
    }


@pytest.mark.parametrize("forecast", ["perfect", "yesterday"])
def test_look_ahead_keeps_the_battery_for_the_light_hours(forecast):
    scenario = evening_peak("look_ahead", forecast=forecast, run_share=0.5, fill_share=0)
    run = jg.load(scenario).simulate(foresight=True)
    litres = run.tables["foresight"]["fuel_litres"] / 365
    assert litres["battery_first"] == pytest.approx(11 * 4 + 240 * 0.25)
    assert litres["look_ahead"] == pytest.approx(6 * 4 + 240 * 0.25) == litres["foresight"]
    assert run.series["diesel_kw"][:12].tolist() == pytest.approx([40] * 6 + [0] * 6, abs=1e-3)


def test_yesterdays_forecast_knows_nothing_of_the_future():
    scenario = changed(village(192), {"dispatch.rule": "look_ahead", "dispatch.run_share": 0.5})
    other = changed(scenario, {"load.power": scenario["load"]["power"].copy()})
    other["load"]["power"].iloc[100:130] *= 0.1

    def early(plant, forecast):
        series = jg.load(plant, {"dispatch.forecast": forecast}).simulate().series
        assert imbalance_kw(series) < 1e-3
        return series["diesel_kw"].iloc[:100]

    pd.testing.assert_series_equal(early(scenario, "yesterday"), early(other, "yesterday"))
    assert not early(scenario, "perfect").equals(early(other, "perfect"))


def test_the_bound_keeps_to_few_whole_units():
    def least(count):
        return jg.load(changed(village(48), {"wind.count": count}), limit).bound("npc")

    limit = {"search.limits": {"unmet_share": {"max": 0.2}}, "wind.kw": 170.0}
    by_count = [least(count) for count in range(4)]
    bound = least(up_to(3))
    assert bound == pytest.approx(min(by_count), rel=1e-6)
    assert np.argmin(by_count) > 0
    assert bound.sizes["wind.count"] == pytest.approx(np.argmin(by_count))
