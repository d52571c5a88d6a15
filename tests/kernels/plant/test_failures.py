"""Units that fail, against exact probabilities."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

import jaxgrid as jg
from tests.helpers import SHARED, assert_alike, changed, imbalance_kw, needs_shared, timed, village

FAILS = {"mttf_hours": 90, "mttr_hours": 10}


def plant(load_kw, realisations, hours=1000, **diesel):
    return {
        "load": {"power": np.full(hours, float(load_kw))},
        "diesel": {"kw": 10} | diesel,
        "uncertainty": {"realisations": realisations},
    }


def assert_within_errors(study, designs, **expected):
    actual = study.evaluate(designs, [name + end for name in expected for end in ("", "_se")])
    for name, value in expected.items():
        assert (abs(actual[name] - value) <= 3 * actual[f"{name}_se"] + 1e-3).all(), actual
        assert (actual[f"{name}_se"] < 0.2 * np.array(value) + 1e-3).all()


@pytest.mark.slow
@pytest.mark.real_compiler
@needs_shared
@pytest.mark.parametrize(
    ("system", "peak", "draws", "lole", "eens"),
    [("RBTS", 185, 4000, 1.09156, 9.86135), ("RTS-79", 2850, 1000, 9.39418, 1176.30)],
)
def test_the_ieee_systems_loss_of_load(system, peak, draws, lole, eens):
    folder = SHARED / "data" / "reference"
    units = pd.read_csv(folder / "adequacy_units.csv").query("system == @system")
    keys = units.rename(columns={"mw": "kw"})[["count", "kw", *FAILS]].to_dict("records")
    scenario = {
        "load": {"power": peak * pd.read_csv(folder / "rts_load.csv")["share_of_peak"].to_numpy()},
        "diesel": [table | {"name": f"kind {place}"} for place, table in enumerate(keys)],
        "dispatch": {"commitment": "in_order"},
        "uncertainty": {"realisations": draws},
    }
    year = 8760 / 8736
    assert_within_errors(jg.load(scenario), {}, unmet_hours=lole * year, unmet_kwh=eens * year)


def test_shortage_is_binomial_from_the_first_hour_and_outages_begin_at_the_chains_rate():
    study, counts = (
        jg.load(plant(15, 400, hours=240, count={"min": 0, "max": 4}, **FAILS)),
        [2, 3, 4],
    )
    lost = binom.cdf(1, counts, 0.9)
    assert_within_errors(study, {"diesel.count": counts}, unmet_hours=8760 * lost)
    # Two units are both up, and an hour later not; or they are short from the start.
    stays = 0.9 + 0.1 * np.exp(-1 / 90 - 1 / 10)
    each = 0.81 * (1 - stays**2) * 239 + 0.19
    assert_within_errors(study, {"diesel.count": 2}, outages=each * 8760 / 240)
    short = jg.load(plant(5, 2000, hours=2, mttf_hours=9000, mttr_hours=1000))
    assert_within_errors(short, {}, unmet_hours=876)


def test_more_units_see_the_same_failures_and_batching_makes_no_difference():
    study = jg.load(plant(15, 6, count={"min": 0, "max": 5}, **FAILS))
    names = ["unmet_kwh", "unmet_kwh_worst", "outages"]
    few, many = (study.evaluate({"diesel.count": np.arange(n) % 6}, names) for n in (6, 72))
    assert_alike(many[:6], few)
    fixed = jg.load(plant(15, 6, count=3, **FAILS))
    assert_alike(fixed.evaluate({}, names), few[3:4])
    dark = [study.simulate({"diesel.count": n}, 2).series["unmet_kw"] for n in (2, 3)]
    assert (dark[1] <= dark[0]).all() and dark[1].sum() < dark[0].sum()


def test_stratified_draws_beat_their_standard_error():
    scenario = plant(5, 32, hours=500, **FAILS)
    each = [jg.load(scenario, {"uncertainty.seed": seed}) for seed in range(60)]
    actual = pd.concat(study.evaluate({}, ["unmet_hours", "unmet_hours_se"]) for study in each)
    assert actual["unmet_hours"].std() < 0.75 * actual["unmet_hours_se"].mean()


def test_maintenance_takes_each_unit_out_in_turn():
    stops = {"count": 3, "maintenance_hours": 100, "maintenance_per_year": 4}
    study = jg.load(plant(25, 3, hours=8760, **stops))
    actual = study.evaluate({"load.scale": [1, 0.8]}, ["unmet_hours_worst", "outages"])
    np.testing.assert_allclose(actual, [[1200, 12], [0, 0]], atol=1)


def test_only_a_start_can_fail_to_start():
    starts = {"count": 2, "start_failure_probability": 0.2, "mttr_hours": 2}
    scenario = plant(5, 200, **starts)
    # Long after the last try, both units fail to start with 0.2 x 0.2.
    scenario["load"]["power"] = np.tile([0.0] * 23 + [5], 40)
    assert_within_errors(jg.load(scenario), {}, unmet_hours=365 * 0.04)
    always = jg.load(plant(5, 200, **starts)).evaluate({}, ["longest_outage_hours", "unmet_hours"])
    assert always["unmet_hours"][0] == pytest.approx(always["longest_outage_hours"][0] * 8.76)


@pytest.mark.slow
def test_every_kind_of_component_can_fail_and_the_power_balances():
    kinds = ("pv", "wind", "battery", "converter", "diesel")
    scenario = changed(
        village(240), {f"{kind}.{key}": v for kind in kinds for key, v in FAILS.items()}
    )
    study = jg.load(scenario | {"uncertainty": {"realisations": 8}})
    series = pd.concat(study.simulate(realisation=number).series for number in range(8))
    whole = pd.concat([jg.load(village(240)).simulate().series] * 8)
    assert imbalance_kw(series) < 1e-3
    shares = (series["wind_kw"] / whole["wind_kw"]).dropna().round(4)
    assert set(shares) <= {0, 0.5, 1} and shares.mean() == pytest.approx(0.9, abs=0.06)
    assert ((series["pv_kw"] == 0) & (whole["pv_kw"] > 0)).any()


@pytest.mark.parametrize("path", ["battery", "converter"])
def test_a_component_that_is_down_carries_no_power(path):
    scenario = {
        "load": {"power": np.ones(200)},
        "battery": {"kwh": 1000, "soc_initial": 1},
        "converter": {"kw": 5},
        "uncertainty": {"realisations": 100},
    }
    study = jg.load(scenario, {f"{path}.{key}": value for key, value in FAILS.items()})
    assert_within_errors(study, {}, unmet_share=0.1)


def test_time_to_repair_can_vary_and_has_the_derivative_of_its_mean():
    study = jg.load(plant(10.5, 200, hours=500, kw=10, **FAILS))
    assert_within_errors(
        study, {"diesel.mttr_hours": [10, 30]}, unmet_kwh=8760 * (0.5 + np.array([1, 2.5]))
    )
    gradients = study.sensitivity({}, "unmet_kwh")["gradient"]
    expected = 87_600 * np.array([90, -10]) / 100**2
    np.testing.assert_allclose(
        gradients[["diesel.mttr_hours", "diesel.mttf_hours"]], expected, rtol=0.1
    )


@pytest.mark.slow
def test_too_few_draws_for_a_limit_get_a_warning_with_the_number_needed():
    scenario = plant(15, 8, count={"min": 2, "max": 5}, capex_per_kw=1, fuel_price=1, **FAILS)
    search = {"minimize": "npc", "population": 8, "generations": 3}
    rare, common = (
        jg.load(scenario).optimize(limits={"unmet_hours": {"max": most}}, **search).warnings
        for most in (40, 3000)
    )
    assert any(
        "8 realisations are too few for the limit on unmet_hours" in warning for warning in rare
    )
    assert not any("too few" in warning for warning in common)


def lasting(load, survival, realisations=1, **tables):
    scenario = {"load": {"power": timed(np.array(load, float))}, "survival": survival} | tables
    return jg.load(scenario | {"uncertainty": {"realisations": realisations}})


def lossless(kw, kwh):
    power = dict.fromkeys(("charge_kw_per_kwh", "discharge_kw_per_kwh"), kw / kwh)
    return {"kwh": kwh, "charge_efficiency": 1, "discharge_efficiency": 1} | power


def test_reopts_survival_cases():
    diesel = {"count": 2, "kw": 1, "mttf_hours": 5, "mttr_hours": 0.001}
    asked = {"lose": [], "hours": 3, "every_hours": 4, "soc_initial": 0.5}
    study = lasting([1, 2, 2, 1], asked, 4000, diesel=diesel, battery=lossless(1, 2))
    assert_within_errors(study, {}, survival=0.557056)
    diesel = {
        "kw": 100,
        "mttf_hours": 100,
        "mttr_hours": 100 / 49,
        "start_failure_probability": 0.1,
    }
    asked = {"lose": [], "hours": 24, "soc_initial": 1}
    study = lasting([100] * 96, asked, 64, diesel=diesel, battery=lossless(100, 400))
    assert study.evaluate({}, ["survival"])["survival"][0] == pytest.approx(0.721394, abs=0.002)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("lose", "more", "spare_kw"),
    [
        ("gensets", {}, 0),
        ("largest_genset", {}, 3),
        ("diesel.big", {"load_share": 0.7}, 3),
    ],
)
def test_the_survival_curve_equals_a_loop_over_every_start(lose, more, spare_kw):
    random = np.random.default_rng(0)
    load, sun = random.uniform(2, 9, 60), np.maximum(np.sin(np.arange(60) / 24 * 2 * np.pi), 0)
    tables = {
        "pv": {"kw": 16, "profile": timed(sun)},
        "battery": lossless(8, 30),
        "diesel": [{"name": "big", "kw": 9}, {"name": "small", "kw": 3}],
    }
    run = lasting(load, {"lose": lose, "hours": 9} | more, **tables).simulate()
    firsts_kwh, expected = np.roll(run.series["battery_soc"], 1) * 30, np.zeros(9)
    for start, kwh in enumerate(firsts_kwh):
        for hour in range(9):
            t = (start + hour) % 60
            need = load[t] * more.get("load_share", 1) - 16 * sun[t] - spare_kw
            if need > min(kwh, 8):
                break
            kwh, expected[hour] = min(kwh - max(need, -8), 30), expected[hour] + 1 / 60
    np.testing.assert_allclose(run.tables["survival"]["survival"], expected, atol=1e-5)
    assert 0 < expected[-1] < 1 and run.metrics["survival"] == pytest.approx(expected[-1], abs=1e-5)
    assert "survival" in run.figures()


def test_a_stock_of_fuel_lasts_as_long_as_it_burns():
    diesel = {"kw": 10, "idle_litres_per_kw_hour": 0, "litres_per_kwh": 0.25}
    study = lasting([8] * 24, {"lose": "fuel", "fuel_litres": 11, "hours": 8}, diesel=diesel)
    assert list(study.simulate().tables["survival"]["survival"].round(5)) == [1] * 5 + [0] * 3
    actual = study.evaluate({"survival.fuel_litres": [15, 17]}, ["survival"])["survival"]
    assert list(actual) == pytest.approx([0, 1])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"pv.mttf_hours": 100}, "pv: a failure needs both"),
        ({"diesel.start_failure_probability": 2, "diesel.mttr_hours": 1}, "write 0.02 for 2%"),
        ({"pv.count": 33, "pv.mttf_hours": 100, "pv.mttr_hours": 1}, "pv.count is at most 32"),
        ({"diesel.maintenance_per_year": 2}, "without maintenance_hours"),
        ({"survival.lose": "genset"}, "did you mean 'gensets'"),
        ({"survival.lose": "pv", "survival.fuel_litres": 5}, 'without lose = "fuel"'),
        ({"diesel.droop": 0.04}, r"diesel.droop has no effect without a \[frequency\]"),
        ({"dispatch.secure": True}, r"needs a \[frequency\]"),
        ({"frequency.nominal_hz": 50, "frequency.lowest_hz": 58}, "below nominal_hz"),
    ],
)
def test_refusals_name_the_cause(changes, message):
    with pytest.raises(jg.InputError, match=message):
        jg.load(village(24), changes)


@pytest.mark.parametrize("names", ["ab", "ba"])
def test_of_equally_large_gensets_the_most_reliable_is_lost(names):
    sound = {"name": names[0], "kw": 100}
    failing = {"name": names[1], "kw": 100, "mttf_hours": 20, "mttr_hours": 1e-3}
    study = lasting([50] * 96, {"lose": "largest_genset", "hours": 10}, 16, diesel=[sound, failing])
    assert study.evaluate({}, ["survival"])["survival"][0] == pytest.approx(0.95**10, abs=0.01)
