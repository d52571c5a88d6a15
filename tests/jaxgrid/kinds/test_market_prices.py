"""Prices that are often negative, in the bill, the dispatch, foresight and the bound."""

import numpy as np
import pytest

import jaxgrid as jg


def warnings_of(price, hours=24, **battery):
    scenario = {
        "load": {"power": [10] * hours},
        "battery": {"kwh": 5000} | battery,
        "utility": {"import_kw": 500, "price": price, "charge_below_price": 0},
    }
    return str(jg.load(scenario).check()["warnings"])


def test_a_store_that_is_paid_to_fill_in_each_repeat_draws_a_warning():
    assert "365 repeats" in warnings_of([0.1] * 23 + [-0.1], soc_initial=0.2)
    assert "remove battery.soc_initial" in warnings_of(-0.1, soc_initial=0.2)
    assert "never empties" not in warnings_of(-0.1)
    assert "never empties" not in warnings_of(-0.1, hours=8760, soc_initial=0.2)
    assert "never empties" not in warnings_of(0.1, soc_initial=0.2)


def test_the_charge_at_a_loss_is_no_first_level_of_a_store():
    scenario = {
        "load": {"power": [10] * 24},
        "battery": {"kwh": 5000},
        "utility": {"import_kw": 500, "price": -0.1},
        "survival": {"lose": "utility", "soc_initial": 0.2},
    }
    assert "never empties" not in str(jg.load(scenario).check()["warnings"])


@pytest.mark.slow
def test_no_design_earns_more_from_negative_prices_than_its_load_and_losses_take():
    rng, hours = np.random.default_rng(0), 48
    price, load_kw = rng.uniform(-0.3, 0.3, hours), rng.uniform(5, 20, hours)
    ranges = {"battery.kwh": (0, 200), "pv.kw": (0, 40), "utility.charge_below_price": (-0.3, 0.3)}
    scenario = {
        "load": {"power": load_kw},
        "pv": {"kw": 20, "profile": rng.uniform(0, 1, hours) ** 3},
        "battery": {"kwh": 80, "charge_efficiency": 0.8, "discharge_efficiency": 0.8},
        "utility": {"import_kw": 60, "export_kw": 30, "price": price, "export_price": price - 0.02},
    }
    scenario["utility"]["charge_below_price"] = 0.0
    study = jg.load(scenario)
    for _ in range(4):
        design = {path: rng.uniform(*limits) for path, limits in ranges.items()}
        run = study.simulate(design)
        bought, sold, spilled = (
            run.series[f"{name}_kw"] for name in ("import", "export", "spilled")
        )
        bill = (price * bought - (price - 0.02) * sold).mean() * 8760
        assert run.metrics["utility.bill"] == pytest.approx(bill, abs=1)
        assert (bought * (sold + spilled)).max() < 1e-3 and not sold[price < 0.02].any()
        served = design | {"search.limits": {"unmet_kwh": {"max": 0}}}
        assert jg.load(scenario, served).bound("annual_cost") <= run.metrics["annual_cost"] + 1
