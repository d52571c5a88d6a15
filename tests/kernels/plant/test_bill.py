"""Charges with periods and tiers, the minimum bill, and the dispatch under them."""

import jax
import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg
from experiments import plants
from tests.helpers import timed

LOSSLESS = {"charge_efficiency": 1, "discharge_efficiency": 1}
SERVED = {"search.limits": {"unmet_share": {"max": 0}}}
EVENING = [{"from_hour": 17, "to_hour": 20}]
BLOCKS = {"price": [0.3, 0.1], "up_to_kwh": [1000]}
PARTS = ["energy_cost", "demand_cost", "fixed_cost", "minimum_cost", "export_revenue", "bill"]


def on_a_line(load, **keys):
    return {"load": {"power": load}, "utility": {"import_kw": 100} | keys}


def parts(study, designs, names=PARTS):
    table = study.evaluate(designs, [f"utility.{name}" for name in names])
    return table.rename(columns=lambda name: name.removeprefix("utility."))


@pytest.mark.parametrize(
    ("start", "days", "minutes"), [("03-15", 365, 60), ("01-01", 455, 60), ("05-10", 7, 15)]
)
def test_a_month_fills_its_tiers_whatever_the_time_series(start, days, minutes):
    load = timed(np.full(days * 1440 // minutes, 10.0), minutes, f"2001-{start}")
    winter = [{"months": [1, 2]} | EVENING[0]]
    scenario = on_a_line(
        load,
        energy_charge={"price": [0.3, 0.1], "up_to_kwh": [100], "per_day": True},
        demand_charge=[
            {"name": "tiers", "periods": winter, "price_per_kw_month": [5, 2], "up_to_kw": [4]},
            {"name": "plain", "periods": winter, "price_per_kw_month": 7},
        ],
    )
    actual = parts(jg.load(scenario), {}, PARTS[:2]).iloc[0]
    assert actual.tolist() == pytest.approx([365 * (30 + 14), 2 * (20 + 12 + 70)], rel=1e-5)


@pytest.fixture(scope="module")
def with_minimum():
    """Each day has 120 kWh of imports at night, and 12 x (pv.kw - 10) kWh of exports."""
    return on_a_line(
        [10.0] * 24, price=0.1, export_price=0.05, export_kw=100, fixed_charge_per_month=20
    ) | {"pv": {"kw": 10, "profile": [0] * 12 + [1] * 12}, "project": {"years": 10}}


@pytest.mark.parametrize(("key", "times"), [("month", 12), ("year", 1)])
def test_exports_earn_nothing_below_the_minimum_bill(with_minimum, key, times):
    path = f"utility.minimum_bill_per_{key}"
    study = jg.load(with_minimum, {path: 0, "utility.export_escalation_rate": 0.2})
    designs = {
        "pv.kw": [10, 20, 90, 10, 90, 90],
        path: np.array([1200, 1200, 1200, 6000, 6000, 6000]) / times,
        "utility.count": [1, 1, 1, 1, 1, 0],
    }
    actual = parts(study, designs)
    np.testing.assert_allclose(actual["bill"], [4620, 2430, 1200, 6000, 6000, 0], 1e-5)
    np.testing.assert_allclose(actual["minimum_cost"], [0, 0, 0, 1380, 1380, 0], atol=0.02)
    np.testing.assert_allclose(actual["export_revenue"], [0, 2190, 3420, 0, 0, 0], atol=0.02)
    np.testing.assert_allclose(actual[PARTS[:5]] @ [1, 1, 1, 1, -1], actual["bill"], 1e-5)
    npc = study.evaluate(designs, ["npc"])["npc"]
    assert npc[4] == pytest.approx(npc[3], rel=1e-5)  # however fast the price of exports rises


def test_a_months_net_export_earns_the_lowest_tier_and_lowers_the_other_months_bills():
    times = pd.date_range("2001", periods=8760, freq="h")
    keys = {"energy_charge": BLOCKS, "export_kw": 100, "net_metering": True}
    scenario = on_a_line(pd.Series(2.0, times), **keys, minimum_bill_per_month=15)
    scenario["pv"] = {"kw": 3, "profile": pd.Series(1.0 * (times.month == 6), times)}
    actual = parts(jg.load(scenario), {}).iloc[0]
    energy_cost = 11 * 1000 * 0.3 + (2 * (8760 - 720) - 11 * 1000) * 0.1 - 720 * 0.1
    assert actual[["energy_cost", "minimum_cost"]].tolist() == pytest.approx(
        [energy_cost, 15], 1e-5
    )


@pytest.mark.slow
def test_each_tiers_price_is_a_number_with_a_range_a_draw_and_a_gradient():
    first, second = (f"utility.energy_charge.blocks.price[{tier}]" for tier in (0, 1))
    scenario = on_a_line(timed(np.full(8760, 10.0)), energy_charge=[{"name": "blocks", **BLOCKS}])
    study = jg.load(scenario, {"precision": "float64", first: {"min": 0, "max": 1, "default": 0.5}})
    assert list(study.variables) == [first]
    bills = parts(study, {first: [0.5, 0], second: [0.1, 0.2]}, ["bill"])["bill"]
    np.testing.assert_allclose(bills, [6000 + 7560, 15_120], 1e-5)
    with pytest.raises(jg.InputError, match="unknown"):
        study.evaluate({"utility.energy_charge.blocks.price[2]": [1]})
    gradient = jax.grad(lambda design: study.function(["utility.bill"])(design)["utility.bill"])
    assert gradient({first: 0.5, second: 0.1}) == pytest.approx({first: 12_000, second: 75_600})
    doubled = {second: {"distribution": "uniform", "min": 1.9999, "max": 2, "relative": True}}
    drawn = jg.load(scenario | {"uncertainty": {"distributions": doubled, "realisations": 2}})
    assert parts(drawn, {}, ["bill"])["bill"][0] == pytest.approx(3600 + 15_120, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("net_metering", [False, True])
def test_no_search_takes_a_bill_below_its_minimum_or_sells_above_the_price(net_metering):
    tables = plants.tables_of(["utility", "pv.field", "battery.ion"])
    tables["utility"]["net_metering"] = net_metering
    study = plants.study_of(tables, precision="float64")

    def violation(designs):
        bill = parts(study, designs, [*PARTS, "export_kwh"])
        is_connected = designs["utility.import_kw"] + designs["utility.export_kw"] > 0
        least = 12 * designs["utility.minimum_bill_per_month"] * is_connected
        yearly_sales = net_metering * bill["export_revenue"]
        excesses = [
            least - (bill["bill"] + yearly_sales),
            bill["export_revenue"] - bill["export_kwh"] * designs["utility.export_price"],
            -bill[PARTS[:5]].min(axis=1),
            (bill[PARTS[:5]] @ [1, 1, 1, 1, -1] - bill["bill"]).abs(),
        ]
        return np.max(excesses, axis=0)

    assert plants.worst_design(study, violation, generations=30)[0] < 1e-6


@pytest.mark.slow
def test_the_bill_of_years_that_differ_is_the_mean_of_their_bills():
    scenario = on_a_line([1.0] * 24, price=0.1, minimum_bill_per_year=1000, install_year=2)
    scenario["load"]["year_factors"] = [1, 1, 3]
    study = jg.load(scenario | {"project": {"years": 3, "discount_rate": 0}})
    actual = study.evaluate({}, ["utility.bill", "utility.minimum_cost", "npc"]).iloc[0]
    assert actual.tolist() == pytest.approx([3628 / 3, 124 / 3, 3628], rel=1e-5)


def test_gensets_compete_with_the_tier_that_the_dispatch_goes_by():
    diesel = {"kw": 10, "idle_litres_per_kw_hour": 0, "litres_per_kwh": 0.2, "fuel_price": 1}
    scenario = on_a_line([10.0] * 24, energy_charge=BLOCKS) | {"diesel": diesel}
    assert jg.load(scenario).evaluate({}, ["diesel_kwh"])["diesel_kwh"][0] == 0
    study = jg.load(scenario, {"utility.dispatch_tier": 1})
    actual = study.evaluate({"utility.dispatch_tier": [1, 2, 3]}, ["diesel_kwh", "utility.bill"])
    np.testing.assert_allclose(actual["diesel_kwh"], [87_600, 0, 0], 1e-5)
    np.testing.assert_allclose(actual["utility.bill"], [0, *[8760 + 200 * 365 / 31] * 2], 1e-5)


def test_peaks_are_shaved_to_the_lowest_limit_of_the_periods():
    charges = [
        {"name": "evening", "periods": EVENING, "price_per_kw_month": 10, "shave_above_kw": 4},
        {"name": "late", "periods": [{"from_hour": 18.5}], "price_per_kw_month": 1,
         "shave_above_kw": 12},
        {"name": "june", "periods": [{"months": [6]}], "price_per_kw_month": 0,
         "shave_above_kw": 0},
    ]  # fmt: skip
    scenario = on_a_line([10.0] * 24, price=0, demand_charge=charges, shave_above_kw=15)
    run = jg.load(scenario | {"battery": LOSSLESS | {"kwh": 100}}).simulate()
    expected_kw = [15, 15] + [10] * 15 + [4] * 3 + [12] * 4
    np.testing.assert_allclose(run.series["import_kw"], expected_kw, atol=1e-3)
    assert run.metrics["utility.demand_cost"] == pytest.approx(12 * (40 + 12), rel=1e-4)


def test_a_ratchet_binds_a_periods_charge_only_by_that_periods_peaks():
    load = timed(np.ones(8760))
    load[["2001-03-05 03:00", "2001-07-05 18:00"]] = 50, 10
    charge = {"periods": EVENING, "price_per_kw_month": 1, "with_ratchet": True}
    ratchet = {"share": 0.5, "lookback_months": 2}
    study = jg.load(on_a_line(load, price=0, demand_charge=charge, ratchet=ratchet))
    assert parts(study, {}, ["demand_cost"]).iloc[0, 0] == pytest.approx(10 + 2 * 5 + 9)


@pytest.mark.slow
def test_drawn_days_are_billed_in_the_season_of_the_bills_month():
    seasons = {"cold": [1, 2, 3, 4, 11, 12], "warm": [5, 6, 7, 8, 9, 10]}
    charges = [
        {"name": name, "periods": [{"months": months} | EVENING[0]], "price_per_kw_month": 1}
        for name, months in seasons.items()
    ]
    scenario = on_a_line(timed(np.ones(2 * 8760)), price=0, demand_charge=charges)
    study = jg.load(scenario | {"uncertainty": {"weather": "blocks", "realisations": 4}})
    assert parts(study, {}, ["demand_cost"]).iloc[0, 0] == pytest.approx(12)


@pytest.mark.parametrize(
    ("demand_prices", "monthly"),
    [([2, 5], 4 * 2 + 6 * 5), ([5, 2], 10 * (4 * 5 + 96 * 2) / 100)],
)
def test_the_bound_is_exact_for_rising_tiers_of_demand_and_below_falling_ones(
    demand_prices, monthly
):
    load = [30.0] * 17 + [10] * 7
    charges = [
        {"name": "tiers", "periods": EVENING, "price_per_kw_month": demand_prices, "up_to_kw": [4]},
        {"name": "plain", "periods": [{"months": [6], "to_hour": 3}], "price_per_kw_month": 1},
    ]
    scenario = on_a_line(load, energy_charge=BLOCKS, demand_charge=charges, minimum_bill_per_year=9)
    limit = {"utility.demand_charge.tiers.shave_above_kw": {"min": 0, "max": 9}}
    bound = jg.load(scenario, SERVED | limit).bound("annual_cost")
    assert bound == pytest.approx(365 * 580 * 0.1 + 12 * monthly + 30)
    assert "each kWh has the price of its cheapest tier" in bound.relaxed


@pytest.mark.parametrize(
    ("keys", "name"),
    [
        ({"energy_charge": BLOCKS}, "energy_charge with tiers"),
        ({"demand_charge": {"price_per_kw_month": 1}}, "demand_charge"),
        ({"minimum_bill_per_month": 1}, "minimum_bill_per_month"),
        ({"minimum_bill_per_year": 1}, "minimum_bill_per_year"),
    ],
)
def test_foresight_refuses_what_ties_a_month_together(keys, name):
    definition = jg.load(on_a_line([1.0] * 24, price=0.1, **keys))._evaluator.definition
    with pytest.raises(jg.InputError, match=f"can't hold utility.{name}"):
        definition.foresee({}, lambda done: None)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "price is required"),
        ({"energy_charge": {"price": 1, "periods": EVENING}}, "no energy_charge applies at 00:00"),
        ({"energy_charge": {"price": [1, 2]}}, "2 prices need up_to_kwh or up_to_kwh_per_kw"),
        ({"energy_charge": {"price": 1, "up_to_kwh": [5]}}, "one price more than limits"),
        ({"energy_charge": {"price": [1, 2, 3], "up_to_kwh": [5, 5]}}, "must rise"),
        ({"energy_charge": {"price": 1, "per_day": True}}, "per_day has no effect without tiers"),
        ({"price": 1, "demand_charge": {"price_per_kw_month": -1}}, "must be at least 0"),
        ({"price": 1, "dispatch_tier": 1}, "dispatch_tier has no effect"),
        (
            {"price": 1, "demand_charge": {"price_per_kw_month": 1, "with_ratchet": True}},
            "there is no ratchet",
        ),
        (
            {"price": 1, "ratchet": {"share": 1}}
            | {"demand_charge": {"price_per_kw_month": 1, "periods": EVENING}},
            "ratchet applies to no demand_charge",
        ),
    ],
)
def test_bad_charges_are_refused_with_their_cause(keys, message):
    with pytest.raises(jg.InputError, match=f"utility.*{message}"):
        jg.load(on_a_line([1.0] * 24, **keys))


def test_warnings_of_tiers_that_reward_a_peak_and_of_the_meters_interval():
    rising = {"price": [0.1, 0.3], "up_to_kwh_per_kw": [200]}
    scenario = on_a_line(timed(np.ones(2 * 8760)), energy_charge=rising, demand_window_minutes=15)
    warnings = str(jg.load(scenario).check()["warnings"])
    for words in ("a search may raise the peak", "billed here are too low", "the mean of each"):
        assert words in warnings
