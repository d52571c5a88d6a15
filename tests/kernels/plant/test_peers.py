"""Agreement with Microgrids.py and HOMER Pro, in float32."""

import microgrids as mg
import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg
from tests.helpers import OUESSANT, SHARED, changed, needs_shared, village, village_designs

pytestmark = pytest.mark.real_compiler


@needs_shared
def test_the_reference_numbers_of_ouessant():
    paths = ["pv.kw", "wind.count", "battery.kwh", "diesel.kw", "project.discount_rate"]
    metrics = ["npc", "lcoe", "fuel_litres", "diesel_hours", "unmet_kwh", "spilled_kwh"]
    table = pd.DataFrame(
        [
            [6000, 0, 9000, 1800, 0.05, 28353001, 0.29693, 670880.8, 3327, 0, 2047721, 209.08],
            [6000, 0, 9000, 1800, 0, 41697168, 0.24618, 670880.8, 3327, 0, 2047721, 209.08],
            [3000, 1, 5000, 1800, 0.05, 21921202, 0.22957, 402686.9, 3322, 0, 1036082, 188.67],
            [2000, 2, 3000, 900, 0.05, 19090873, 0.20151, 275004, 2340, 52890.1, 2685041, 166.97],
            [0, 0, 0, 1800, 0.05, 33693882, 0.35287, 1625995, 8760, 0, 0, 0],
        ],
        columns=[*paths, *metrics, "battery_cycles"],
    )
    expected = table.drop(columns=paths)
    actual = jg.load(OUESSANT).evaluate(table[paths], list(expected))
    np.testing.assert_allclose(actual, expected, rtol=1e-4)


@needs_shared
def test_a_year_of_homer_pro():
    year = pd.read_csv(SHARED / "data" / "homer_pv_liion.csv", skiprows=[0, 2])
    pv_kw = year["Sunerg Solar  Power Output"].to_numpy()
    efficiencies = {"charge_efficiency": 0.957, "discharge_efficiency": 0.957}
    scenario = {
        "load": {"power": year["AC Primary Load"].to_numpy()},
        "pv": {"kw": pv_kw.max(), "profile": pv_kw / pv_kw.max()},
        "battery": {"kwh": 11.26, "soc_min": 0.225, "soc_initial": 1, **efficiencies},
        "converter": {"kw": 100, "efficiency": 0.977},
    }
    metrics = jg.load(scenario).simulate().metrics
    assert metrics["unmet_kwh"] == pytest.approx(137.7, rel=0.1)
    assert metrics["spilled_kwh"] == pytest.approx(3899, rel=0.01)
    assert metrics["unmet_kwh"] == pytest.approx(128.4, rel=1e-3)
    assert metrics["spilled_kwh"] == pytest.approx(3891, rel=1e-3)


def by_microgrids(s, hours):
    pv, wind, battery = s["pv"], s["wind"], s["battery"]
    grid = mg.Microgrid(
        mg.Project(20, 0.05 / 1.02, hours),
        s["load"]["power"].to_numpy(),
        mg.DispatchableGenerator(s["diesel"]["kw"], 0.08, 0.25, 1.3, 500, 0.02, 20000),
        mg.Battery(2 * battery["kwh"], 400, 8, 14, 3500, 0.3, 0.4, 0.07, 0.2, 0.6, 0.625, 0.625),
        {
            "pv": mg.Photovoltaic(pv["kw"], pv["profile"].to_numpy(), 1000, 15, 30, 1.0),
            "wind": mg.WindPower(2 * wind["kw"], wind["profile"].to_numpy(), 3000, 80, 12),
        },
    )
    run = mg.sim_operation(grid)
    costs = mg.sim_economics(grid, run)
    return {
        "npc": costs.npc,
        "lcoe": costs.lcoe,
        "capex": costs.system.investment,
        "fuel_litres": run.gen_fuel,
        "diesel_kwh": run.gen_energy,
        "diesel_hours": run.gen_hours,
        "renewable_share": run.renew_rate,
        "served_kwh": run.served_energy,
        "unmet_kwh": run.shed_energy,
        "unmet_share": run.shed_rate,
        "unmet_hours": run.shed_hours,
        "longest_outage_hours": run.shed_duration_max,
        "spilled_kwh": run.spilled_energy,
        "battery_cycles": np.nan_to_num(run.storage_cycles),
    }


@pytest.mark.parametrize("minutes", [60, 30])
def test_random_designs_agree_with_microgrids_py(minutes):
    scenario = changed(
        village(8760 * 60 // minutes, minutes),
        {"diesel.count": 1, "diesel.min_load": 0, "battery.soc_max": 1}
        | {"battery.discharge_efficiency": 1 / 1.07},
    )
    del scenario["converter"], scenario["reserve"]
    designs = village_designs(24)
    rows = [by_microgrids(changed(scenario, d), minutes / 60) for d in designs.to_dict("records")]
    expected = pd.DataFrame(rows)
    actual = jg.load(scenario).evaluate(designs, list(expected))
    pd.testing.assert_frame_equal(actual, expected, rtol=1e-3, atol=1e-5)
