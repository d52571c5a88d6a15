"""A plant that must keep a genset running, and the warning where nothing forms the grid."""

import numpy as np
import pytest

import jaxgrid as jg
from tests.helpers import changed, timed

RANDOM = np.random.default_rng(3)
LOAD, WIND = RANDOM.uniform(30, 100, 72), np.clip(0.5 + np.sin(np.arange(72) / 5), 0, 1)
LINE = (np.arange(72) % 24 < 9).astype(float)
VILLAGE = {
    "precision": "float64",
    "load": {"power": timed(LOAD)},
    "wind": {"kw": 200, "profile": timed(WIND), "capex_per_kw": 2000},
    "battery": {"kwh": 150, "capex_per_kwh": 400, "charge_efficiency": 1, "soc_initial": 0,
                "discharge_efficiency": 1, "charge_kw_per_kwh": 1, "discharge_kw_per_kwh": 1},
    "diesel": {"count": 3, "kw": 40, "min_load": 0.3, "capex_per_kw": 500, "fuel_price": 1.5,
               "idle_litres_per_kw_hour": 0.08, "litres_per_kwh": 0.25},
    "dispatch": {"diesels_off": False},
}  # fmt: skip
UTILITY = {"import_kw": 500, "price": 0.1, "available": timed(LINE)}


def plain_loop(unit_kw, may_stop, line_up):
    """Load following in `VILLAGE`. Returns the fuel, the unmet load and the diesels-off time."""
    stored_kwh, rows = 0, []
    for load_kw, wind_kw, is_up in zip(LOAD, 200 * WIND, line_up, strict=True):
        must_form = not (may_stop or is_up)
        served_kw = min(load_kw, 3 * unit_kw / 0.1) if must_form else load_kw
        lacking_kw = 0 if is_up else served_kw - wind_kw - stored_kwh
        needed_kw = max(lacking_kw, 0.1 * served_kw) if must_form else lacking_kw
        units = min(max(np.ceil(needed_kw / unit_kw - 1e-9), 0), 3) if unit_kw else 0
        diesel_kw = np.clip(lacking_kw, 0.3 * units * unit_kw, units * unit_kw)
        stored_kwh = np.clip(stored_kwh + wind_kw + diesel_kw - served_kw, 0, 150)
        unmet_kw = load_kw - served_kw + max(lacking_kw - diesel_kw, 0)
        rows.append((0.08 * units * unit_kw + 0.25 * diesel_kw, unmet_kw, units == 0))
    return np.mean(rows, axis=0) * 8760


@pytest.mark.parametrize("has_line", [False, True])
def test_the_genset_that_keeps_running_equals_a_plain_loop(has_line):
    dispatch = {"diesels_off": {"choices": [False, True]}, "diesels_off_capex": 50_000}
    study = jg.load(VILLAGE | {"dispatch": dispatch} | ({"utility": UTILITY} if has_line else {}))
    # Gensets of 6 kW can form the grid only together, and those of 2 kW only for a small load.
    ratings_kw, choices = np.repeat([40, 6, 2, 0], 2), np.tile([False, True], 4)
    names = ["fuel_litres", "unmet_kwh", "diesels_off_hours"]
    designs = {"diesel.kw": ratings_kw, "dispatch.diesels_off": choices}
    table = study.evaluate(designs, [*names, "capex"])
    expected = [
        plain_loop(*pair, LINE * has_line) for pair in zip(ratings_kw, choices, strict=True)
    ]
    np.testing.assert_allclose(table[names], expected, rtol=1e-9, atol=1e-6)
    np.testing.assert_allclose(table["capex"], 460_000 + 1500 * ratings_kw + 50_000 * choices)
    assert table["diesels_off_hours"][1] > table["diesels_off_hours"][0] == has_line * 8760 * 9 / 24


def test_cycle_charging_keeps_a_genset_running_without_charging_for_ever():
    dispatch = {"dispatch.rule": "cycle_charging", "dispatch.setpoint_soc": 0.3}
    run = jg.load(changed(VILLAGE, dispatch | {"load.critical": 0.5})).simulate()
    series = run.series
    assert series["diesel_units"].min() == 1 and not run.metrics["diesels_off_hours"]
    assert not [warning for warning in run.warnings if "AUDIT" in warning or "form" in warning]
    # Above the set point, the genset idles at its minimum load, and the battery serves the load.
    assert ((series["diesel_kw"] == 12) & (series["battery_kw"] > 1)).any()


def test_a_battery_does_not_survive_the_loss_of_the_gensets_without_the_upgrade():
    survival = {"lose": "gensets", "hours": 1, "soc_initial": 1}
    study = jg.load(VILLAGE | {"survival": survival})
    table = study.evaluate({"dispatch.diesels_off": [0, 1]}, ["survival"])
    assert list(table["survival"]) == pytest.approx([0, 1])


@pytest.mark.slow
def test_the_baseline_has_no_upgrade():
    scenario = VILLAGE | {"dispatch": {"diesels_off_capex": 50_000}, "baseline": {"wind.kw": 100}}
    study = jg.load(scenario)
    design = study.evaluate({}, ["npc", "saving"]).iloc[0]
    baseline = study.evaluate({"wind.kw": 100, "dispatch.diesels_off": 0}, ["npc", "saving"]).iloc[
        0
    ]
    assert design["npc"] + design["saving"] == pytest.approx(baseline["npc"])
    assert study.simulate().costs.loc["diesels off", "total"] == 50_000


def test_a_plant_with_nothing_to_form_the_grid_gets_a_warning():
    study = jg.load(VILLAGE | {"dispatch": {"diesels_off": True}})

    def warned(design):
        return [text for text in study.simulate(design).warnings if "form the grid" in text]

    [warning] = warned({"battery.kwh": 0})
    assert f"{np.mean(200 * WIND >= LOAD):.1%} of the time" in warning
    assert "set dispatch.diesels_off = false" in warning
    assert warned({"battery.kwh": 0.5}) and not warned({})
    assert not warned({"battery.kwh": 0, "dispatch.diesels_off": 0})


@pytest.mark.parametrize(
    ("dispatch", "message"),
    [
        ({"diesels_off": "no"}, "is not true, false"),
        ({"diesels_off": 0.5}, "is not true, false"),
        ({"min_genset_share": 0.2}, "no effect without diesels_off"),
    ],
)
def test_bad_keys_are_refused(dispatch, message):
    with pytest.raises(jg.InputError, match=message):
        jg.load(VILLAGE | {"dispatch": dispatch})


def test_foresight_refuses_a_genset_that_must_run():
    with pytest.raises(jg.InputError, match="diesels_off = false"):
        jg.load(VILLAGE).simulate(foresight=True)
