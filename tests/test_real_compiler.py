"""Every component and dispatch rule, compiled as in a user's program.

Most tests switch XLA's optimisations off to save time, so they would miss a fault that only the
optimised code has. Here a few plants, which together have every component and rule, go through
`study.evaluate` in float32. Each is compared with an independent calculation.
"""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
import pvlib
import pytest
from scipy.stats import binom

import jaxgrid as jg
from experiments.benchmarks import everything
from experiments.rivals import numba_everything, numba_loops
from jaxgrid.kernels.plant.rules import RULES
from jaxgrid.kinds.sizing.schema import Sizing
from tests import reference, reference_finance, reference_heat, reference_life, reference_named
from tests.helpers import ageing_village, changed, named_village, timed, village

pytestmark = [
    pytest.mark.real_compiler,
    # The fallback to the plain scan would leave the tuned code untested.
    pytest.mark.filterwarnings("error:the fused CPU loop:RuntimeWarning"),
]

DESIGNS = 300  # a whole tile of 256, and a part of a second
CHECKED_ROWS = slice(3, None, 37)  # of both tiles, as the reference loops are slow
HOURS_PER_YEAR = 8760
TMY3 = Path(pvlib.__file__).parent / "data" / "703165TY.csv"
FIXED_GRANT = {"project.grant_share": 0, "project.connections": 0}  # as `reference_life` has it
REAL_RATE = 1.07 / 1.02 - 1  # of `village`

# The top-level keys of a sizing scenario that put nothing into a time step.
NOT_OF_THE_PLANT = {
    "format", "kind", "name", "currency", "placeholders", "precision", "utc_offset_hours",
    "search", "cases", "baseline", "sites",
}  # fmt: skip


class Plant(NamedTuple):
    """A scenario, and an independent way to its metrics."""

    scenario: dict
    ranges: dict[str, tuple[float, float]]  # by path; two ints mean whole numbers
    expected: Callable[[dict, pd.DataFrame], pd.DataFrame]  # (scenario, designs) to metrics
    tolerance: float = 2e-4  # as a share of a metric's largest value


def random_designs(ranges):
    random = np.random.default_rng(0)
    columns = {}
    for path, (low, high) in ranges.items():
        if isinstance(low, int):
            columns[path] = random.integers(low, high + 1, DESIGNS)
        else:
            columns[path] = random.uniform(low, high, DESIGNS)
    return pd.DataFrame(columns)


def one_by_one(metrics_of):
    """Turn a function of a scenario and one design into `Plant.expected`."""

    def expected(scenario, designs):
        return pd.DataFrame([metrics_of(scenario, row) for row in designs.to_dict("records")])

    return expected


def yearly(series):
    """The yearly total of a rate, with the steps on the first axis."""
    return np.mean(series, axis=0) * HOURS_PER_YEAR


def plant_with_water_and_packs():
    """Desalination and mobile packs, beside a converter, a reserve and equal gensets."""
    steps, packs = 200, 6
    scenario = village(steps)
    scenario["shiftable"] = {
        "count": 4, "kw": 7.0, "m3_per_hour": 0.77, "tank_count": 3, "tank_m3": 4.0,
        "demand": timed(np.random.default_rng(3).uniform(0, 3.3, steps), 30), "reserve_m3": 3.0,
        "fill_initial": 0.5, "tank_capex_per_m3": 100, "flexible": True, "rounding": "up",
    }  # fmt: skip
    scenario["mobile"] = {
        "count": packs, "kwh": 11.0, "charge_kw_per_kwh": 0.3, "discharge_kw_per_kwh": 0.4,
        "flexible": True, "soc_initial": 1,
        "missions": [
            {"time": time, "return_probability": 0.7, "return_charge": [0.5, 0.1],
             "leave_probability": 0.5}
            for time in ("07:00", "19:00")
        ],
    }  # fmt: skip

    def by_loop(scenario, design):
        random = np.random.default_rng([0, 0, zlib.crc32(b"missions")])  # as a study with seed 0
        series, metrics = reference.simulate(
            changed(scenario, design), lambda: random.random(packs)
        )
        return metrics | {"water_shortage_m3": yearly(series["water_shortage_m3_h"])}

    ranges = {"pv.kw": (0.0, 300.0), "battery.kwh": (10.0, 200.0), "diesel.count": (0, 3)}
    return Plant(scenario, ranges, one_by_one(by_loop))


def plant_with_a_fleet(rule, commitment, many_sets=False):
    """Unequal gensets, two batteries, two wind farms, and PV on both sides of the converter."""
    scenario = named_village(120, rule=rule, commitment=commitment)
    if many_sets:  # without minimum runs, thresholds choose among these 20 sets
        scenario["diesel"][1]["count"] = 4
        for genset in scenario["diesel"]:
            genset.pop("min_run_hours", None)
        scenario["battery"][1]["priority"] = 1

    def by_loop(scenario, design):
        field, roof = scenario["pv"]
        lead, ion = scenario["battery"]
        series = reference_named.series(
            scenario
            | {"pv": [field | {"kw": design["pv.field.kw"]}, roof]}
            | {"battery": [lead | {"kwh": design["battery.lead.kwh"]}, ion]}
        )
        metrics = {"pv.roof.kwh": yearly(series["pv.roof.kw"])}
        metrics["battery.ion.cycles"] = yearly(abs(series["battery.ion.kw"])) / (2 * ion["kwh"])
        for genset in scenario["diesel"]:
            path, steps_per_hour = f"diesel.{genset['name']}", 2
            metrics[f"{path}.hours"] = yearly(series[f"{path}.units"])
            metrics[f"{path}.starts"] = yearly(series[f"{path}.starts"]) * steps_per_hour
            metrics[f"{path}.fuel_litres"] = yearly(series[f"{path}.litres"]) * steps_per_hour
        return metrics

    ranges = {"pv.field.kw": (0.0, 200.0), "battery.lead.kwh": (10.0, 200.0)}
    return Plant(scenario, ranges, one_by_one(by_loop))


def plant_with_a_line_and_seasonal_storage():
    """A utility with outages and a demand charge, a river, pumped storage and hydrogen."""
    scenario, series = everything.everything()

    def by_loop(scenario, design):
        sizes = np.array(list(design.values()))
        metrics = numba_everything.year.py_func(numba_loops.constants(scenario), sizes, series)
        return dict(zip(everything.METRICS, metrics, strict=True))

    ranges = {path: (0.0, float(most)) for path, most in everything.SIZES.items()}
    return Plant(scenario, ranges, one_by_one(by_loop))


def pv_kw_per_kw_by_pvlib(weather, site, tilt_deg):
    sun = pvlib.solarposition.get_solarposition(weather.index, site["latitude"], site["longitude"])
    irradiance = pvlib.irradiance.get_total_irradiance(
        tilt_deg, 180, sun["apparent_zenith"], sun["azimuth"], weather["dni"], weather["ghi"],
        weather["dhi"], pvlib.irradiance.get_extra_radiation(weather.index),
        albedo=0.2, model="haydavies",
    )["poa_global"]  # fmt: skip
    cell_deg_c = pvlib.temperature.ross(irradiance, weather["temp_air"], noct=45)
    return pvlib.pvsystem.pvwatts_dc(irradiance, cell_deg_c, 1, -0.004).to_numpy() * 0.86


def kinetic_battery_kw(battery, capacity_kwh, deficits_kw):
    """Hourly power by Manwell and McGowan 1993. The second of two passes starts cyclically."""
    c, k = battery["kinetic"]["capacity_ratio"], battery["kinetic"]["rate_per_hour"]
    efficiency, decay = battery["charge_efficiency"], np.exp(-k)
    fill_share = 1 - np.exp(-battery["kinetic"]["charge_rate_per_hour"])
    denominator = 1 - decay + c * (k - 1 + decay)
    charge_kwh, available_kwh, powers_kw = capacity_kwh, c * capacity_kwh, []
    for deficit_kw in [*deficits_kw, *deficits_kw]:
        at_rest = k * available_kwh * decay + charge_kwh * k * c * (1 - decay)
        usable_kwh = charge_kwh - battery["soc_min"] * capacity_kwh
        most_discharge_kw = efficiency * np.minimum(at_rest / denominator, usable_kwh)
        room_kwh = (k * c * capacity_kwh - at_rest) / denominator
        most_charge_kw = np.minimum(room_kwh, fill_share * (capacity_kwh - charge_kwh)) / efficiency
        power_kw = np.clip(deficit_kw, -most_charge_kw, most_discharge_kw)
        drawn_kwh = np.where(power_kw > 0, power_kw / efficiency, power_kw * efficiency)
        charge_kwh, available_kwh = charge_kwh - drawn_kwh, (at_rest - drawn_kwh * denominator) / k
        powers_kw.append(power_kw)
    return np.array(powers_kw[len(deficits_kw) :])


def plant_with_weather_and_a_kinetic_battery():
    """The tilt and the hub height differ by design, so both models are a part of the step."""
    speeds_m_s, powers_kw = [3, 6, 12, 40], [0, 5, 26, 24]
    scenario = {
        "load": {"power": np.random.default_rng(0).uniform(5, 25, HOURS_PER_YEAR)},
        "weather": {"file": TMY3},
        "pv": {"kw": 40},
        "wind": {"kw": 26, "hub_height_m": 20, "correct_density": False,
                 "power_curve": {"speed_m_s": speeds_m_s, "power_kw": powers_kw}},
        "battery": {"kwh": 100, "soc_min": 0.3, "charge_efficiency": 0.9,
                    "discharge_efficiency": 0.9,
                    "kinetic": {"capacity_ratio": 0.2, "rate_per_hour": 0.4,
                                "charge_rate_per_hour": 0.25}},
    }  # fmt: skip

    def by_loop(scenario, designs):
        weather, site = pvlib.iotools.read_tmy3(TMY3, coerce_year=2001)
        weather.index -= pd.Timedelta(minutes=30)
        pv_kw = 40 * np.column_stack(
            [pv_kw_per_kw_by_pvlib(weather, site, tilt) for tilt in designs["pv.tilt_deg"]]
        )
        hub_m_s = np.outer(weather["wind_speed"], (designs["wind.hub_height_m"] / 10) ** (1 / 7))
        wind_kw = np.interp(hub_m_s, speeds_m_s, powers_kw, 0, 0)
        deficit_kw = scenario["load"]["power"][:, None] - pv_kw - wind_kw
        capacity_kwh = designs["battery.kwh"].to_numpy()
        battery_kw = kinetic_battery_kw(scenario["battery"], capacity_kwh, deficit_kw)
        return pd.DataFrame(
            {
                "unmet_kwh": yearly(np.maximum(deficit_kw - battery_kw, 0)),
                "spilled_kwh": yearly(np.maximum(battery_kw - deficit_kw, 0)),
                "battery_cycles": yearly(abs(battery_kw)) / (2 * capacity_kwh),
            }
        )

    ranges = {
        "pv.tilt_deg": (0.0, 90.0),
        "wind.hub_height_m": (10.0, 60.0),
        "battery.kwh": (20.0, 300.0),
    }
    return Plant(scenario, ranges, by_loop)


def plant_that_looks_ahead():
    """One genset and a battery without losses, whose forecast is the day before."""
    hourly = village(240, 60)
    scenario = {
        "load": hourly["load"],
        "pv": {"kw": 200.0, "profile": hourly["pv"]["profile"]},
        "battery": {"kwh": 300.0, "soc_initial": 0.5, "charge_efficiency": 1,
                    "discharge_efficiency": 1},
        "diesel": {"kw": 110.0},
        "dispatch": {"rule": "look_ahead", "run_share": 0.5},
    }  # fmt: skip

    def by_loop(scenario, design):
        pv_kw = design["pv.kw"] * scenario["pv"]["profile"]
        deficits_kw = (scenario["load"]["power"] - pv_kw).to_numpy()
        capacity_kwh, rating_kw = design["battery.kwh"], scenario["diesel"]["kw"]
        stored_kwh, outputs_kw = 0.5 * capacity_kwh, []
        for hour, deficit_kw in enumerate(deficits_kw):
            forecast_kw = deficits_kw.take(hour - 24 + np.arange(1, 13), mode="wrap")
            room_kwh = capacity_kwh - stored_kwh
            # The deepest shortfall ahead, as far as the battery has room to store it by then.
            shortfall_kwh, storable_kwh = -stored_kwh, room_kwh
            for needed_kwh in forecast_kw.cumsum()[2::3]:
                shortfall_kwh = max(shortfall_kwh, min(needed_kwh - stored_kwh, storable_kwh))
                storable_kwh = min(storable_kwh, room_kwh + needed_kwh)
            lacking_kw = deficit_kw + shortfall_kwh
            must_run = deficit_kw > stored_kwh
            well_loaded = min(lacking_kw, deficit_kw) > design["dispatch.run_share"] * rating_kw
            useful_kw = max(deficit_kw - stored_kwh, min(lacking_kw, deficit_kw + room_kwh))
            outputs_kw.append(min(useful_kw, rating_kw) if must_run or well_loaded else 0)
            stored_kwh = min(stored_kwh + outputs_kw[-1] - deficit_kw, capacity_kwh)
        return {"diesel_kwh": yearly(outputs_kw), "diesel_hours": yearly(np.sign(outputs_kw))}

    ranges = {
        "pv.kw": (100.0, 600.0),
        "battery.kwh": (150.0, 600.0),
        "dispatch.run_share": (0.2, 0.8),
    }
    return Plant(scenario, ranges, one_by_one(by_loop))


def plant_whose_gensets_fail():
    """Units of 10 kW carry a flat load, so the number that are up is binomial."""
    survival_hours, mttf_hours, availability = 5, 90, 0.9
    scenario = {
        "load": {"power": np.full(480, 10.0)},
        "diesel": {"kw": 10, "count": {"min": 0, "max": 4}, "mttf_hours": mttf_hours,
                   "mttr_hours": 10},
        "survival": {"lose": "largest_genset", "hours": survival_hours},
        "uncertainty": {"realisations": 200},
    }  # fmt: skip

    def by_closed_form(scenario, design):
        units, units_needed = design["diesel.count"], np.ceil(design["load.scale"])
        lasting = availability * (1 - 1 / mttf_hours) ** survival_hours
        return {
            "unmet_hours": HOURS_PER_YEAR * binom.cdf(units_needed - 1, units, availability),
            "survival": binom.sf(units_needed - 1, units - 1, lasting),
        }

    ranges = {"diesel.count": (2, 4), "load.scale": (0.5, 3.0)}
    # The standard error of the time without supply is at most about 0.006 of a year.
    return Plant(scenario, ranges, one_by_one(by_closed_form), tolerance=0.02)


def plant_with_secure_dispatch():
    """No loop has the frequency check, so the reference is the model as a plain `lax.scan`."""
    scenario = changed(
        village(96), {"frequency.nominal_hz": 50, "dispatch.secure": True, "diesel.count": 5}
    )
    del scenario["converter"], scenario["reserve"]
    metrics = ["insecure_hours", "nadir_hz", "rocof_hz_per_s", "fuel_litres"]

    def by_plain_scan(scenario, designs):
        model = jax.vmap(jg.load(scenario).function(metrics))
        unoptimised = jax.jit(model, compiler_options={"xla_backend_optimization_level": 0})
        columns = {path: designs[path].to_numpy() for path in designs}
        return pd.DataFrame(jax.device_get(unoptimised(columns)))

    return Plant(scenario, {"battery.kwh": (10.0, 200.0), "diesel.kw": (20.0, 50.0)}, by_plain_scan)


def plant_whose_years_differ():
    """The load grows, PV comes as a later stage, the battery fades, and there is a loan and tax."""
    scenario = changed(
        ageing_village(48), reference_finance.SALES | {"project.years": 8} | FIXED_GRANT
    )
    loan = {"share": 0.6, "interest_rate": 0.08, "years": 7, "replacement_reserve": True}
    scenario |= {"loan": loan, "tax": {"rate": 0.3, "depreciation": "macrs5"}}

    def by_loop(scenario, design):
        scenario = changed(scenario, design)
        life = reference_life.life_by_unit(scenario)
        statements = reference_finance.statements_of_life(scenario, life, 0.62)
        years, (times, amounts) = pd.DataFrame(life[0]), reference_life.all_payments(*life).T
        return {
            "npc": amounts @ (1 + REAL_RATE) ** -times,
            "equity_npv": statements["equity_flow"] @ 1.12 ** -np.arange(9),
            "least_dscr": reference_finance.least_cover(statements, loan),
            "fuel_litres": years["fuel_litres"].mean(),
            "unmet_share_worst_year": years["unmet_share"].max(),
        }

    ranges = {"pv.kw": (50.0, 300.0), "battery.kwh": (30.0, 200.0), "pv.install_year": (1, 6)}
    return Plant(scenario, ranges, one_by_one(by_loop))


PLANTS = {
    "water and packs": plant_with_water_and_packs(),
    "thriftiest fleet": plant_with_a_fleet("cycle_charging", "thriftiest"),
    "fleet in order": plant_with_a_fleet("diesel_first", "in_order"),
    "smallest fleet": plant_with_a_fleet("battery_first", "smallest", many_sets=True),
    "line and seasonal storage": plant_with_a_line_and_seasonal_storage(),
    "weather and kinetic battery": plant_with_weather_and_a_kinetic_battery(),
    "look ahead": plant_that_looks_ahead(),
    "failures": plant_whose_gensets_fail(),
    "secure dispatch": plant_with_secure_dispatch(),
    "years that differ": plant_whose_years_differ(),
    "heat": Plant(
        reference_heat.heated_village(), reference_heat.RANGES, one_by_one(reference_heat.metrics)
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", PLANTS)
def test_optimised_code_agrees_with_an_independent_calculation(name):
    plant = PLANTS[name]
    designs = random_designs(plant.ranges)
    expected = plant.expected(plant.scenario, designs[CHECKED_ROWS]).astype(float)
    actual = jg.load(plant.scenario).evaluate(designs, list(expected))[CHECKED_ROWS]
    for metric, values in expected.items():
        assert values.any(), f"{metric} is 0 in all designs, so it checks nothing"
        tolerance = plant.tolerance * values.abs().max()
        np.testing.assert_allclose(actual[metric], values, 0, tolerance, err_msg=metric)


def test_every_table_and_dispatch_rule_is_in_one_of_the_plants():
    scenarios = [plant.scenario for plant in PLANTS.values()]
    tables = {table for scenario in scenarios for table in scenario}
    rules = {scenario.get("dispatch", {}).get("rule") for scenario in scenarios}
    missing = (Sizing.model_fields.keys() - NOT_OF_THE_PLANT - tables) | (RULES.keys() - rules)
    assert not missing, f"add a plant with {sorted(missing)} to PLANTS"
