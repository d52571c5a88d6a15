"""Several of each component, and gensets as their data sheets have them."""

from unittest import mock

import jax
import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg
from jaxgrid.engine import plans
from jaxgrid.kernels.loop.thresholds import Thresholds
from tests import reference_named
from tests.helpers import (
    SHARED,
    assert_alike,
    imbalance_kw,
    named_village,
    needs_shared,
    timed,
    village,
)
from tests.reference import present_cost

EXACT = {"precision": "float64"}


@pytest.mark.parametrize(
    ("rule", "commitment", "changes"),
    [
        ("battery_first", "thriftiest", {}),
        ("diesel_first", "in_order", {"priority": 1}),
        ("diesel_first", "thriftiest", {}),
        ("cycle_charging", "thriftiest", {}),
        ("cycle_charging", "smallest", {"priority": 1}),
    ],
)
def test_every_step_equals_a_loop_that_tries_each_set(rule, commitment, changes):
    scenario = named_village(rule=rule, commitment=commitment)
    scenario["battery"][1] |= changes
    run, expected = jg.load(scenario | EXACT).simulate(), reference_named.series(scenario)
    assert imbalance_kw(run.series) < 1e-9
    for column in expected.keys() & set(run.series):
        np.testing.assert_allclose(run.series[column], expected[column], atol=1e-7, err_msg=column)
    per_year, rate = 8760 / 120, 1.07 / 1.02 - 1
    for genset in scenario["diesel"]:
        path, count = f"diesel.{genset['name']}", genset["count"]
        starts, litres = (expected[f"{path}.{k}"].sum() * per_year for k in ("starts", "litres"))
        hours = expected[f"{path}.units"].mean() * 8760
        actual = [run.metrics[f"{path}.{name}"] for name in ("hours", "starts", "fuel_litres")]
        assert hours and actual == pytest.approx([hours, starts, litres])
        running = genset["fuel_price"] * litres + 0.02 * genset["kw"] * hours
        running += genset.get("start_cost", 0) * starts
        price = count * genset["kw"] * 500
        cost = present_cost(price, price, count * 20000 / hours, running, 20, rate)
        assert run.costs.loc[path, "total"] == pytest.approx(cost)
    roof = scenario["pv"][1]
    clipped = (roof["profile"] * 40 * 0.95 - 15).clip(lower=0).mean() * 8760
    assert run.metrics["pv.roof.clipped_kwh"] == pytest.approx(clipped) and clipped
    assert run.costs.loc["pv.roof.inverter", "capital"] == 15 * 150


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize(("how", "kg"), [("thriftiest", 1_426_711.04), ("smallest", 1_498_963.98)])
def test_the_migrids_fleet_burns_the_reference_fuel(how, kg):
    sheets = pd.read_csv(SHARED / "data" / "reference" / "migrids_gensets.csv").groupby("unit")
    gensets = [
        {"name": name, "kw": sheet["kw"].iloc[0], "min_load": 0.5,
         "fuel_curve": {"load_share": list(sheet["load_share"]),
                        "litres_per_hour": list(sheet["fuel_kg_per_s"] * 3600)}}
        for name, sheet in sheets
    ]  # fmt: skip
    load = pd.read_csv(SHARED / "data" / "ouessant_2016.csv", skiprows=1)["Load"].to_numpy()
    scenario = {"load": {"power": load}, "diesel": gensets, "dispatch": {"commitment": how}}
    actual = jg.load(scenario).evaluate({}, ["fuel_litres"])
    assert actual["fuel_litres"][0] == pytest.approx(kg, abs=2)


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["battery_first", "cycle_charging"])
def test_two_halves_equal_the_whole(rule):
    whole = village(240) | EXACT
    whole["dispatch"]["rule"] = rule
    whole["pv"]["count"], whole["diesel"]["min_run_hours"] = 2, 1.5
    del whole["battery"]["soc_initial"]
    kinds = ("pv", "wind", "battery", "diesel")
    halves = {kind: [whole[kind] | {"name": name, "count": 1} for name in "ab"] for kind in kinds}
    # The one genset wears faster than the other, so money agrees only before any is replaced.
    names = ["capex", "fuel_litres", "diesel_hours", "diesel_starts", "unmet_kwh", "spilled_kwh"]
    names += ["renewable_share", "battery_cycles", "battery_life_years"]
    actual, expected = (jg.load(tables).evaluate({}, names) for tables in (whole | halves, whole))
    pd.testing.assert_frame_equal(actual, expected, rtol=1e-8)


@pytest.mark.slow
def test_the_order_of_tables_does_not_matter_and_a_batch_equals_one_by_one():
    scenario = named_village()
    scenario["diesel"][1:] = [scenario["diesel"][1] | {"name": n, "count": 1} for n in "ab"]
    turned = scenario | {kind: scenario[kind][::-1] for kind in ("pv", "wind", "battery", "diesel")}
    random = np.random.default_rng(0)
    tops = {"diesel.big.kw": 80, "battery.ion.kwh": 90, "pv.roof.kw": 90}
    designs = pd.DataFrame({p: random.uniform(0, top, 40) for p, top in tops.items()})
    designs *= random.random(designs.shape) > 0.2
    designs["diesel.a.count"] = random.integers(0, 2, 40)
    study = jg.load(scenario)
    actual = study.evaluate(designs)
    names = ["npc", "unmet_kwh", "diesel.a.starts"]
    assert_alike(jg.load(turned).evaluate(designs, names), actual[names])
    assert_alike(pd.DataFrame([study.simulate(designs.iloc[i]).metrics for i in range(40)]), actual)
    assert not actual["diesel.big.hours"][designs["diesel.big.kw"] == 0].any()
    assert not actual["diesel.a.starts"][designs["diesel.a.count"] == 0].any()


def gensets(load_kw, *tables, **more):
    named = [{"name": f"g{place}", "fuel_price": 1} | table for place, table in enumerate(tables)]
    return {"load": {"power": timed(load_kw)}, "diesel": named} | more


def test_a_curve_goes_on_below_its_first_point_and_scales_with_the_rating():
    curve = {"load_share": [0.5, 1], "litres_per_hour": [15, 25], "kw": 100}
    study = jg.load(gensets([20.0] * 24, {"kw": {"min": 0, "max": 500}, "fuel_curve": curve}))
    actual = study.evaluate({"diesel.g0.kw": [100, 200, 20]}, ["fuel_litres"])["fuel_litres"]
    assert list(actual / 8760) == pytest.approx([5 + 4, 10 + 4, 5])


def test_one_table_runs_a_unit_more_where_its_curve_makes_that_thriftier():
    curve = {"load_share": [0, 0.5, 1], "litres_per_hour": [1, 10, 30]}
    diesel = {"count": 2, "kw": 100, "fuel_curve": curve}
    study = jg.load({"load": {"power": timed([10.0, 100] * 12)}, "diesel": diesel})
    assert list(study.simulate().series["diesel_units"][:2]) == [1, 2]
    with pytest.raises(jg.InputError, match=r"diesel\.count: 3 must lie between 0 and 2"):
        study.evaluate({"diesel.count": 3})


def test_eight_gensets_take_the_smallest_set_that_carries_the_load():
    load_kw = np.arange(1, 256) - 0.5
    tables = [{"kw": 2**bit} for bit in range(8)]
    series = (
        jg.load(gensets(load_kw, *tables, dispatch={"commitment": "smallest"})).simulate().series
    )
    running_kw = sum(series[f"diesel.g{bit}.units"] * 2**bit for bit in range(8))
    assert list(running_kw) == list(range(1, 256))


@pytest.mark.slow
def test_gradients_follow_the_trend_across_the_sets():
    study = jg.load("diesel-village")
    at = {"pv.field.kw": 250.0, "battery.kwh": 200.0, "diesel.middle.kw": 160.0}
    function = study.function(["fuel_litres", "diesel_hours"], secants=False)
    gradients = jax.jit(jax.jacfwd(function))(at)
    for path, name, within in [
        ("pv.field.kw", "fuel_litres", 0.1),
        ("pv.field.kw", "diesel_hours", 0.35),
        ("battery.kwh", "fuel_litres", 0.3),
    ]:
        ends = study.evaluate(at | {path: at[path] * np.array([0.8, 1.2])}, [name])[name]
        assert gradients[name][path] == pytest.approx(
            np.diff(ends)[0] / (0.4 * at[path]), rel=within
        )


@pytest.mark.slow
@pytest.mark.parametrize("commitment", ["thriftiest", "smallest"])
@pytest.mark.parametrize("rule", ["battery_first", "cycle_charging"])
def test_thresholds_choose_as_trying_each_of_many_sets_does(rule, commitment):
    """A batch looks its sets up where it can; `simulate` and the reference try them all."""
    scenario = named_village(rule=rule, commitment=commitment)
    free = [{k: v for k, v in one.items() if k != "min_run_hours"} for one in scenario["diesel"]]
    scenario["diesel"] = [*free, free[0] | {"name": "spare", "kw": 37.0, "fuel_price": 1.0}]
    scenario["reserve"] = dict.fromkeys(scenario["reserve"], 0)
    expected = reference_named.series(scenario)
    del scenario["reserve"]
    study, paths = (
        jg.load(scenario | EXACT),
        [f"diesel.{one['name']}" for one in scenario["diesel"]],
    )
    with mock.patch.object(Thresholds, "at", autospec=True, side_effect=Thresholds.at) as looked_up:
        actual = study.evaluate({"pv.field.kw": [50.0]}, [f"{path}.hours" for path in paths])
    assert looked_up.called == (rule == "battery_first" or commitment == "smallest")
    hours = [expected[f"{path}.units"].mean() * 8760 for path in paths]
    assert actual.iloc[0].tolist() == pytest.approx(hours) and np.count_nonzero(hours) > 2
    assert [study.simulate().metrics[name] for name in actual] == pytest.approx(hours)
    if looked_up.called and commitment == "thriftiest":  # the backward pass looks sets up too
        model = study.function(["fuel_litres"], batched=True, secants=False)

        def gradient():
            plans.compiled.cache_clear()
            with jax.enable_x64(True):
                litres = jax.grad(lambda kw: model({"pv.field.kw": kw})["fuel_litres"].sum())
                return float(litres(np.array([50.0]))[0])

        by_thresholds = gradient()
        with mock.patch("jaxgrid.kernels.plant.bus.commitment.tabulated", lambda *_: None):
            assert 0 > gradient() == pytest.approx(by_thresholds)
        plans.compiled.cache_clear()


def test_a_battery_of_size_zero_does_not_steer_the_look_ahead_rule():
    # Filling pays with the round trip of the battery that isn't built, but not with the real one's.
    lossy = {"name": "lead", "kwh": 50, "charge_efficiency": 0.6, "discharge_efficiency": 0.6}
    unbuilt = {"name": "ion", "kwh": 0, "charge_efficiency": 1, "discharge_efficiency": 1}
    plant = gensets([20.0, 35, 5] * 8, {"kw": 30}, dispatch={"rule": "look_ahead"})
    actual, expected = (
        jg.load(plant | {"battery": batteries}).evaluate({}, ["fuel_litres", "battery_cycles"])
        for batteries in ([lossy, unbuilt], [lossy])
    )
    assert_alike(actual, expected)
