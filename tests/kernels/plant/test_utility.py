import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg
from tests.helpers import timed

HOURS = pd.date_range("2001", periods=8760, freq="h")
LOSSLESS = {"charge_efficiency": 1, "discharge_efficiency": 1}


def on_a_line(load, **keys):
    return {"load": {"power": load}, "utility": {"import_kw": 1000, "price": 0} | keys}


def metric(scenario, name):
    return jg.load(scenario).evaluate({}, [name]).iloc[0, 0]


def test_reopts_demand_charge():
    flat = on_a_line(np.full(8760, 10_000 / 8760), demand_charge_per_kw_month=10)
    assert metric(flat, "utility.bill") == pytest.approx(136.99, abs=0.005)


@pytest.mark.parametrize(
    ("window", "expected"), [({"months": [1, 4, 12]}, 74_500), ({"lookback_months": 6}, 79_375)]
)
def test_reopts_ratchet(window, expected):
    load = pd.Series(100.0, HOURS)
    load[["2001-01-31 23:00", "2001-04-01", "2001-06-15", "2001-12-31 23:00"]] = 200, 400, 500, 300
    rates = [10, 10, 20, 50, 20, 10, 20, 20, 20, 20, 20, 5]
    keys = {"demand_charge_per_kw_month": rates, "ratchet": {"share": 0.75} | window}
    assert metric(on_a_line(load, **keys), "utility.demand_cost") == pytest.approx(expected)


@pytest.mark.parametrize(("start", "days"), [("03-15", 365), ("01-01", 455), ("05-01", 31)])
def test_each_month_is_billed_once_whatever_the_length_of_the_time_series(start, days):
    load = timed(np.ones(24 * days), start=f"2001-{start}")
    load[load.index.day == 20] = 7
    scenario = on_a_line(load, demand_charge_per_kw_month=1)
    assert metric(scenario, "utility.demand_cost") == pytest.approx(12 * 7)


def test_periods_are_priced_by_month_weekday_and_hour():
    peak = {"months": [6, 7], "weekdays": ["Monday", "tue"]}
    periods = [
        peak | {"from_hour": 17.5, "to_hour": 2, "price": 3},
        peak | {"from_hour": 2, "to_hour": 17.5, "price": 2},
        {"months": [6, 7], "weekdays": ["wed", "thu", "fri", "sat", "sun"], "price": 1},
        {"months": [1, 2, 3, 4, 5, 8, 9, 10, 11, 12], "price": 0},
    ]
    study = jg.load(on_a_line(timed(np.ones(8760), start="2023-01-01"), price=periods))
    price = pd.Series(
        study._evaluator.definition.data.time_series.series["utility"]["price"],
        study._evaluator.definition.timeline.load.times,
    )
    hours = ["06-05 01", "06-05 02", "06-05 17", "06-05 18", "06-07 01", "08-07 18"]
    assert price[[f"2023-{hour}:00" for hour in hours]].tolist() == [3, 2, 2.5, 3, 1, 0]


def test_net_metering_credits_no_more_than_was_bought():
    keys = {"price": 0.3, "export_price": 0.05, "export_kw": 100, "net_metering": True}
    scenario = on_a_line([1.0] * 24, **keys) | {"pv": {"kw": 1, "profile": [0] * 12 + [1] * 12}}
    bills = jg.load(scenario).evaluate({"pv.kw": [1.5, 2, 5]}, ["utility.bill"]) / 365
    np.testing.assert_allclose(bills.iloc[:, 0], [6 * 0.3, 0, -36 * 0.05], atol=1e-5)


def test_the_cheaper_of_grid_and_genset_runs_with_its_idling_counted():
    diesel = {"kw": 100, "idle_litres_per_kw_hour": 0.1, "litres_per_kwh": 0.2, "fuel_price": 1}
    line = on_a_line([90, 20, 90, 90], price=[0.4, 0.4, 0.25, 0.1], available=[1, 1, 1, 0])
    series = jg.load(line | {"diesel": diesel}).simulate().series
    assert series["diesel_kw"].tolist() == [90, 0, 0, 90]
    assert series["import_kw"].tolist() == [0, 20, 90, 0]


def test_charge_is_kept_for_outages_and_peaks_and_bought_when_cheap():
    load, price = [10, 10, 40, 10, 10, 10, 10, 10], [1, 1, 1, 1, 1, 0.1, 1, 1]
    keys = {"price": price, "available": [1, 1, 1, 0, 1, 1, 1, 1], "reserve_soc": 0.2,
            "shave_above_kw": 25, "shave_soc": 0.3, "charge_below_price": 0.5}  # fmt: skip
    battery = LOSSLESS | {"kwh": 100, "soc_initial": 0.45}
    series = jg.load(on_a_line(load, **keys) | {"battery": battery}).simulate().series
    np.testing.assert_allclose(series["import_kw"], [0, 5, 30, 0, 25, 25, 0, 10], atol=1e-4)
    np.testing.assert_allclose(series["battery_soc"] * 100, [35, 30, 20, 10, 25, 40, 30, 30], 1e-5)


def test_a_short_outage_cant_hide_in_a_long_step():
    study = jg.load(on_a_line([5.0] * 24, outages=[{"from_hour": 18, "to_hour": 18.5}]))
    assert "counts as down" in str(study.check()["warnings"])
    assert study.evaluate({}, ["unmet_hours"]).iloc[0, 0] == pytest.approx(365)


def test_random_outages_and_survival_of_the_lines_loss():
    scenario = on_a_line([10.0] * 2400, mttf_hours=30, mttr_hours=10, reserve_soc=1) | {
        "battery": LOSSLESS | {"kwh": 50},
        "survival": {"lose": "utility", "hours": 5, "soc_initial": 1, "every_hours": 5},
    }
    names = ["utility.outage_hours", "survival"]
    actual = jg.load(scenario).evaluate({"battery.kwh": [45, 55]}, names)
    np.testing.assert_allclose(actual[names[0]], 8760 / 4, rtol=0.03)
    np.testing.assert_allclose(actual["survival"], [0, 1], atol=1e-5)


def test_the_utility_alone_as_baseline_and_the_line_that_breaks_even(tmp_path):
    keys = {"price": 0.2, "count": 0, "connection_cost": 500, "line_cost_per_km": 1000}
    scenario = on_a_line([1.0] * 24, **keys) | {
        "project": {"discount_rate": 0},
        "pv": {"kw": 1, "profile": [1] * 24, "capex_per_kw": 50_000},
        "baseline": {"alone": "utility"},
    }
    run = jg.load(scenario).simulate()
    assert run.metrics["saving"] == pytest.approx(500 + 0.2 * 8760 * 25 - 50_000, rel=1e-4)
    run.save(tmp_path)
    assert "breaks even at 5.7 km" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"price": [{"price": 1}, {"months": [3], "price": 2}]}, "periods 1 and 2 overlap.*March"),
        ({"price": [{"to_hour": 23, "price": 1}]}, "leave 23:00 on Mondays in January without"),
        ({"price": [{"weekdays": ["moon"], "price": 1}]}, "period 1: weekdays: unknown weekday"),
        ({"demand_charge_per_kw_month": [1, 2]}, "twelve from January"),
        ({"ratchet": {"share": 0.5}}, "ratchet has no effect without demand_charge"),
        ({"outages": [{"from_hour": 3, "to_hour": 3}]}, "no time at all"),
    ],
)
def test_bad_input_is_refused_with_its_cause(keys, message):
    with pytest.raises(jg.InputError, match=f"utility.*{message}"):
        jg.load(on_a_line([1.0] * 24, **keys))


def test_an_export_that_pays_more_than_an_import_costs_gets_a_warning():
    with pytest.warns(jg.InputWarning) as caught:
        jg.load(on_a_line([1.0] * 24, price=[0.1] * 6 + [0.3] * 18, export_price=0.2, export_kw=5))
    assert "export_price is above utility.price 25% of the time" in str(
        [str(warning) for warning in caught]
    )
