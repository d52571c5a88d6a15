"""Prices below zero: imports earn money, and a surplus is spilled."""

import numpy as np
import pytest

import jaxgrid as jg
from tests.helpers import series_of

NOON_PV = {"kw": 20, "profile": [0] * 9 + [1] * 6 + [0] * 9}
FLOWS = ["utility.export_kwh", "spilled_kwh", "utility.energy_cost", "utility.export_revenue"]


def by_hour(usual, negative, hours):
    return [negative if hour in hours else usual for hour in range(24)]


def connected(load_kw, **keys):
    return {"load": {"power": [load_kw] * 24}, "utility": {"import_kw": 50} | keys}


def per_day(scenario, names, designs=None):
    return jg.load(scenario).evaluate(designs or {}, names).to_numpy() / 365


@pytest.mark.parametrize(
    "price",
    [
        by_hour(0.2, -0.05, range(11, 15)),
        [
            {"from_hour": 11, "to_hour": 15, "price": -0.05},
            {"from_hour": 15, "to_hour": 11, "price": 0.2},
        ],
    ],
    ids=["series", "periods"],
)
def test_imports_at_a_negative_price_earn_money(price):
    actual = per_day(connected(10, price=price), ["utility.energy_cost"])
    np.testing.assert_allclose(365 * actual, 13_870, rtol=1e-5)


def test_a_drawn_price_is_not_clipped_at_zero():
    drawn = {"utility.price": {"distribution": "uniform", "min": -0.3, "max": 0.1}}
    scenario = connected(10, price=0.1) | {"uncertainty": {"distributions": drawn}}
    np.testing.assert_allclose(per_day(scenario, ["utility.bill"]), 240 * -0.1, rtol=0.03)


def test_a_surplus_is_spilled_in_the_hours_when_selling_would_cost_money():
    keys = {"price": 0.25, "export_kw": 50, "export_price": by_hour(0.06, -0.04, (11, 12))}
    actual = per_day(connected(5, **keys) | {"pv": NOON_PV}, FLOWS)
    np.testing.assert_allclose(365 * actual[0], [21_900, 10_950, 8212.5, 1314], rtol=1e-5)


def test_a_design_may_make_a_constant_export_price_negative():
    scenario = connected(5, price=0.25, export_kw=50, export_price=0.06) | {"pv": NOON_PV}
    actual = per_day(scenario, FLOWS, {"utility.export_price": [-0.04, 0, 0.06]})
    expected = [[0, 90, 22.5, 0], [90, 0, 22.5, 0], [90, 0, 22.5, 5.4]]
    np.testing.assert_allclose(actual, expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("price", "export_price", "expected"),
    [
        # 90 kWh are bought a day. Of the surplus of 90 kWh, 60 are exported and netted.
        (by_hour(0.25, -0.1, (11, 12)), 0.06, [60, 30, 30 * 0.25, 0]),
        # Every export is netted at the price of imports, so the export price is no reason to spill.
        ([0.25] * 24, -0.04, [90, 0, 0, 0]),
        # The imports have earned money. That is kept, and leaves no cost to net.
        (by_hour(-0.1, 0.25, range(9, 15)), 0.06, [90, 0, 90 * -0.1, 90 * 0.06]),
    ],
)
def test_net_metering_goes_by_the_price_of_imports(price, export_price, expected):
    keys = {"price": price, "export_price": export_price, "export_kw": 50, "net_metering": True}
    study = jg.load(connected(5, **keys) | {"pv": NOON_PV})
    np.testing.assert_allclose(study.evaluate({}, FLOWS).iloc[0] / 365, expected, atol=1e-4)
    assert ("then cost money" in str(study.check()["warnings"])) == (export_price < 0)


def test_no_power_is_bought_only_to_be_spilled_or_sold():
    price = by_hour(0.2, -0.5, range(7, 14))
    keys = {"price": price, "export_kw": 3, "charge_below_price": -0.1}
    plant = {
        "pv": NOON_PV,
        "battery": {"kwh": 60, "charge_kw_per_kwh": 0.3},
        "converter": {"kw": 12, "efficiency": 0.9},
    }
    run = jg.load(connected(5, **keys) | plant).simulate()
    series = run.series
    assert series["import_kw"][7] == pytest.approx(5 + 12) and series["spilled_kw"].max() > 1
    assert not (series["import_kw"] * (series["spilled_kw"] + series["export_kw"])).any()
    assert "just to sell" not in str(run.warnings)


def test_negative_prices_in_a_file_are_distinguished_from_marks_of_missing_values(tmp_path):
    cells = ["80", "-$20.5", "\u221240", "-99", "50", "-9999", "70"] + ["60"] * 17
    (tmp_path / "price.csv").write_text("\n".join(["price ($/MWh)", *cells]), "utf-8")
    with pytest.warns(jg.InputWarning) as caught:
        actual = series_of(connected(5, price={"file": tmp_path / "price.csv"}))["utility"]["price"]
    np.testing.assert_allclose(1000 * actual[:7], [80, -20.5, -40, -99, 50, 60, 70])
    assert "-99 is taken for a real price" in str([str(warning) for warning in caught])


def test_a_mark_among_positive_prices_is_still_a_missing_value(tmp_path):
    (tmp_path / "price.csv").write_text("\n".join(["price ($/MWh)", "400", "-999"] + ["60"] * 22))
    with pytest.warns(jg.InputWarning, match="filled 1 missing value"):
        actual = series_of(connected(5, price={"file": tmp_path / "price.csv"}))["utility"]["price"]
    assert actual[1] == pytest.approx(0.23)
