"""The critical load: who is served first, the stores' reserves, survival, and bad input."""

import jax
import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg
from experiments import flaws, plants
from jaxgrid.kinds.plant.audit import PlantAudit
from jaxgrid.search import advice
from tests.helpers import assert_alike, changed, timed
from tests.jaxgrid.engine.test_gpu import gpu  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore::jaxgrid.InputWarning")

STEPS = 96
RANDOM = np.random.default_rng(5)
LOAD_KW = RANDOM.uniform(40, 100, STEPS)
CRITICAL_KW = LOAD_KW * RANDOM.uniform(0, 1, STEPS)
SUN = np.maximum(np.sin((np.arange(STEPS) - 6) / 12 * np.pi), 0)
LINE_UP = (np.arange(STEPS) % 32 < 18) * 1.0
METRICS = ["unmet_kwh", "critical_unmet_kwh", "critical_unmet_hours", "diesel_kwh"]

ISLAND = {
    "precision": "float64",
    "load": {"power": LOAD_KW, "critical": CRITICAL_KW, "scale": 1.1},
    "pv": {"kw": 200.0, "profile": SUN},
    "battery": {"kwh": 300.0, "soc_min": 0.1, "soc_initial": 0.7, "critical_reserve_soc": 0.5,
                "charge_efficiency": 0.9, "discharge_efficiency": 0.8,
                "charge_kw_per_kwh": 0.4, "discharge_kw_per_kwh": 0.2},
    "converter": {"kw": 70.0, "efficiency": 0.95},
    "diesel": {"kw": 20.0, "min_load": 0.0},
    "dispatch": {"rule": "battery_first"},
}  # fmt: skip


def island_by_loop(kwh, reserve_soc, diesel_kw, converter_kw):
    """`METRICS` of `ISLAND`, from the equations of docs/models/plant.md."""
    stored_kwh, reserve_kwh, totals = 0.7 * kwh, max(reserve_soc, 0.1) * kwh, np.zeros(4)
    for load, critical, pv in zip(1.1 * LOAD_KW, 1.1 * CRITICAL_KW, 200 * SUN, strict=True):
        free, whole = (
            min(0.95 * (pv + np.clip(0.8 * (stored_kwh - floor), 0, 0.2 * kwh)), converter_kw)
            for floor in (reserve_kwh, 0.1 * kwh)
        )
        inverted = min(load, free)
        diesel = min(load - inverted, diesel_kw)
        inverted = np.clip(critical - diesel, inverted, whole)
        battery = max(inverted / 0.95 - pv, -0.4 * kwh, (stored_kwh - kwh) / 0.9)
        stored_kwh -= battery / 0.8 if battery > 0 else battery * 0.9
        lacking = max(critical - inverted - diesel, 0)
        totals += load - inverted - diesel, lacking, lacking > 1e-9, diesel
    return totals * 8760 / STEPS


def test_an_island_matches_a_plain_loop():
    tops = {"battery.kwh": 900, "battery.critical_reserve_soc": 1, "diesel.kw": 60,
            "converter.kw": 120}  # fmt: skip
    random = np.random.default_rng(0)
    designs = pd.DataFrame({path: random.uniform(0, top, 40) for path, top in tops.items()})
    study = jg.load(ISLAND)
    table = study.evaluate(designs, METRICS)[METRICS]
    expected = np.array([island_by_loop(*design) for design in designs.to_numpy()])
    np.testing.assert_allclose(table, expected, rtol=1e-9, atol=1e-6)
    assert (table["critical_unmet_kwh"] > 0).any() and (table["critical_unmet_kwh"] == 0).any()

    # With `inputs`, a site whose load is all critical has no use for a reserve.
    sites = {"load.power": LOAD_KW, "load.critical": np.stack([CRITICAL_KW, LOAD_KW])}
    by_site = study.evaluate(designs[:1], METRICS, inputs=sites)[METRICS].to_numpy()
    np.testing.assert_allclose(by_site[0], expected[0], rtol=1e-9, atol=1e-6)
    assert by_site[1, 0] == pytest.approx(by_site[1, 1])
    with pytest.raises(jg.InputError, match="give both as inputs"):
        study.evaluate(designs[:1], METRICS, inputs={"load.power": LOAD_KW})


def hospital():
    """On a line that fails, with arbitrage, peak shaving, exports, and two batteries."""
    cells = {"kwh": 200.0, "capex_per_kwh": 300}
    return {
        "load": {"power": LOAD_KW, "critical": 0.3},
        "pv": {"kw": 20.0, "profile": SUN},
        "battery": [cells | {"name": "trade", "priority": 0},
                    cells | {"name": "ward", "kwh": 500.0, "critical_reserve_soc": 0.8}],
        "utility": {"import_kw": 300, "export_kw": 200, "export_price": 0.2, "available": LINE_UP,
                    "price": 0.1 + 0.2 * SUN, "discharge_above_price": 0.15,
                    "shave_above_kw": 200, "shave_soc": 0.2},
    }  # fmt: skip


def sell_everything(now, params, memory):
    return jg.Order(import_kw=200 - 400.0 * (now.price > 0.15)), memory


@pytest.mark.slow
@pytest.mark.parametrize("rule", [None, jg.Rule(sell_everything)], ids=["built in", "user's"])
def test_a_reserve_is_kept_for_outages_and_refilled(rule, monkeypatch):
    audits, findings = [], PlantAudit.findings
    monkeypatch.setattr(PlantAudit, "findings", lambda self: audits.append(self) or findings(self))
    study = jg.load(hospital(), rule=rule)
    run = study.simulate({})
    series, soc = run.series, run.series["battery.ward.soc"]
    assert not [finding.failure for finding in findings(audits[0]) if finding.failure]
    assert run.metrics["critical_unmet_kwh"] == 0 < run.metrics["unmet_kwh"]
    from_reserve = (series["battery.ward.kw"] > 1e-2) & (soc < 0.799)
    assert from_reserve.any() and not series["utility_up"][from_reserve].any()
    served_kw = series["load_kw"] - series["unmet_kw"]
    assert_alike(served_kw[from_reserve], series["critical_kw"][from_reserve])
    assert (soc[17::32] > 0.799).all()  # the last hour before each outage
    assert (series["battery.trade.kw"][soc < 0.799] > -1e-2).all()  # the reserve is refilled first
    assert series["export_kw"].any() == bool(rule)
    without = study.simulate({"battery.ward.critical_reserve_soc": 0})
    assert without.metrics["critical_unmet_kwh"] > 1000

    # The audit sees a reserve that served more than the critical load, and a wrong shortfall.
    audits[0]._series = series.assign(critical_kw=0.1 * LOAD_KW, critical_unmet_kw=1.0)
    failures = " ".join(finding.failure for finding in findings(audits[0]))
    assert "reserve of battery.ward" in failures and "unmet critical load" in failures


@pytest.mark.slow
def test_properties_of_a_plant_with_every_store():
    parts = {*plants.HYDROGEN, "pumped_storage", "battery.ion", "battery.lead", "converter",
             "pv.field", "wind.ridge", "diesel.big", "shiftable", "mobile", "utility"}  # fmt: skip
    tables = plants.tables_of(parts | {"critical"})
    check = flaws.audit(tables)
    points = np.random.default_rng(0).random((64, len(check.study.variables)))
    designs = plants.designs_at(check.study, points)
    designs["utility.import_kw"] /= 10
    assert check.violation(designs).max() <= 1

    def totals(study, designs):
        return study.evaluate(designs, ["npc", *(m for m in METRICS if m in study.metrics)])

    table = totals(check.study, designs)
    assert (table["critical_unmet_kwh"] <= table["unmet_kwh"] * (1 + 1e-6)).all()
    assert (table["critical_unmet_kwh"] > 0).any()
    keys = [path for path in designs if "critical" in path]
    no_reserve = totals(check.study, designs.assign(**dict.fromkeys(keys[1:], 0.0)))
    absent = totals(plants.study_of(plants.tables_of(parts)), designs.drop(columns=keys))
    names = ["npc", "unmet_kwh", "diesel_kwh"]
    assert keys[0] == "load.critical" and "critical_unmet_kwh" not in absent
    assert_alike(no_reserve[names], absent[names])


@pytest.mark.slow
def test_a_share_works_with_growth_and_gradients():
    scenario = changed(ISLAND, {"load.critical": 0.6, "load.growth_rate": 0.1, "project.years": 2})
    names = ["unmet_kwh", "critical_unmet_kwh", "critical_unmet_kwh_worst_year"]
    study = jg.load(scenario)
    table = study.evaluate({"load.critical": [0, 0.6, 1]}, names)
    assert table["critical_unmet_kwh"].tolist() == [0, table[names[1]][1], table["unmet_kwh"][2]]
    assert table[names[2]][1] > table[names[1]][1] > 0

    study = jg.load(changed(ISLAND, {"load.critical": 0.6}))
    shares = {"load.critical": 0.6 + 1e-6 * np.arange(-1, 2)}
    below, at, above = study.evaluate(shares, names[1:2])[names[1]]
    function = study.function(names[1:2], secants=False)
    with jax.enable_x64(True):
        value, slope = jax.value_and_grad(lambda x: function({"load.critical": x})[names[1]])(0.6)
    assert value == pytest.approx(at, rel=1e-5)
    assert slope == pytest.approx((above - below) / 2e-6, rel=1e-3)


@pytest.mark.slow
def test_the_gpu_kernel_gives_the_same_numbers(gpu):  # noqa: F811
    scenario = hospital() | {
        "load": {"power": LOAD_KW, "critical": CRITICAL_KW},
        "converter": {"kw": 80.0},
        "hydrogen_tank": {"kg": 9.0, "fill_initial": 1, "critical_reserve_fill": 0.9},
        "fuel_cell": {"kw": 20.0, "min_load": 0.3},
    }
    designs, names = {"battery.ward.kwh": np.linspace(0, 500, 128)}, METRICS[:3]
    on_cpu, launched = jg.load(scenario).evaluate(designs, names), gpu()
    assert_alike(jg.load(scenario).evaluate(designs, names), on_cpu)
    assert launched


def test_a_series_survives_where_a_share_of_the_same_energy_does_not():
    """The wards draw a steady 150 kW, while the whole hospital peaks in 8 hours of each day."""
    load_kw = np.tile([200.0] * 16 + [500.0] * 8, 2)
    scenario = {
        "load": {"power": load_kw},
        "diesel": {"kw": 170.0},
        "utility": {"import_kw": 900, "price": 0.1},
        "survival": {"lose": "utility", "hours": 4},
    }
    water = {"shiftable": {"kw": 30, "m3_per_hour": 1, "tank_m3": 0, "demand": np.ones(48)}}

    def chance(values, **tables):
        return jg.load(changed(scenario | tables, values)).evaluate({}, ["survival"])["survival"][0]

    assert chance({"load.critical": np.full(48, 150.0)}, **water) == pytest.approx(1)
    # Half of the peak is 250 kW, so only the 13 starts that miss the peak survive.
    assert chance({"load.critical": 0.5}) == pytest.approx(13 / 24)
    assert chance({"survival.load_share": 0.5}) == pytest.approx(13 / 24)
    with pytest.raises(jg.InputError, match=r"survival\.load_share and load\.critical both"):
        chance({"load.critical": 0.5, "survival.load_share": 0.5})


def test_the_series_takes_the_same_drawn_days_as_the_load():
    load_kw = timed(np.random.default_rng(1).uniform(0, 100, 8760))
    scenario = {
        "load": {"power": load_kw, "critical": {"values": 250 * load_kw, "unit": "W"}},
        "diesel": {"kw": 10.0},
        "uncertainty": {"weather": "blocks", "realisations": 2},
    }
    names = ["critical_unmet_kwh", "critical_unmet_hours"]
    by_series = jg.load(scenario).evaluate({}, names)[names]
    by_share = jg.load(changed(scenario, {"load.critical": 0.25})).evaluate({}, names)[names]
    assert by_series.to_numpy().all()
    assert_alike(by_series, by_share)


def test_the_bound_keeps_a_limit_on_the_critical_load():
    scenario = {
        "load": {"power": LOAD_KW, "critical": CRITICAL_KW, "scale": 2},
        "diesel": {"kw": {"min": 0, "max": 300}, "min_load": 0, "fuel_price": 1,
                   "idle_litres_per_kw_hour": 0, "litres_per_kwh": 0.25},
        "search": {"limits": {"critical_unmet_kwh": {"max": 0}}},
    }  # fmt: skip
    litres = 0.25 * 2 * CRITICAL_KW.mean() * 8760
    assert jg.load(scenario).bound("fuel_litres") == pytest.approx(litres, rel=1e-5)


@pytest.mark.slow
def test_diesel_alone_serves_the_critical_load_as_well():
    """The design sheds ordinary load at night. A small genset would shed the critical peak."""
    load_kw = np.array([10.0] * 12 + [40.0] + [10.0] * 11)
    scenario = {
        "load": {"power": load_kw, "critical": np.where(load_kw > 10, 40, 0)},
        "pv": {"kw": 40, "profile": (load_kw > 10) * 1.0},
        "diesel": {"kw": 9.5, "capex_per_kw": 5000, "fuel_price": 1},
    }
    items = jg.load(scenario).simulate()._sheets["the design"]
    table = next(item for item in items if item.title.startswith("Against"))
    assert "is this plant: genset, 40 kW" in table.note

    # Without PV, less load is unmet in all than in this baseline, but more of the critical peak.
    scenario |= {"baseline": {"pv.kw": 40, "diesel.kw": 5}}
    items = jg.load(scenario).simulate({"pv.kw": 0})._sheets["the design"]
    table = next(item for item in items if item.title.startswith("Against"))
    assert "No saving is claimed: this design leaves 11,132 kWh of the critical" in table.note


def test_a_limit_on_the_critical_load_does_not_silence_the_warning():
    scenario = {
        "load": {"power": LOAD_KW, "critical": 0.3},
        "diesel": {"kw": {"min": 0, "max": 120}},
        "search": {"minimize": ["npc"], "limits": {"critical_unmet_kwh": {"max": 0}}},
    }
    evaluator = jg.load(scenario)._evaluator
    picks = pd.DataFrame({"diesel.kw": 30.0, "unmet_share": 0.55}, ["lowest npc"])
    [notice] = advice.on_picks(evaluator, evaluator.scenario.search, picks)
    assert "nothing limits unmet load that is not critical" in notice


def test_a_days_plan_starts_full_without_gensets_and_keeps_the_reserve():
    day = {
        "kind": "operation",
        "load": {"power": [10.0] * 4, "critical": [2.0] * 4},
        "battery": {"kwh": 20, "discharge_efficiency": 1, "critical_reserve_soc": 0.25},
    }
    run = jg.load(day).simulate({})
    np.testing.assert_allclose(run.series["battery_kw"], [10, 5, 2, 2], rtol=1e-5)
    assert run.metrics["critical_unmet_kwh"] == 0


@pytest.mark.parametrize(
    ("load", "message"),
    [
        ({"critical": [1, 2, 5]}, r"in 1 of 3 steps, first in step 3 .*5 kW against 4"),
        ({"critical": 40}, "write 0.4 for 40%"),
        ({"critical": [1, 2]}, r"load\.critical: length mismatch"),
        ({}, r"battery\.critical_reserve_soc has no effect without load\.critical"),
    ],
)  # fmt: skip
def test_bad_input_is_named(load, message):
    battery = {"kwh": 1, "critical_reserve_soc": 0.5}
    with pytest.raises(jg.InputError, match=message):
        jg.load({"load": {"power": [4, 4, 4]} | load, "battery": battery})
