"""Measure the speed of a plant with a utility, a river, pumped storage and hydrogen.

jaxgrid is timed against a numba loop of the same model, with given initial storage levels. It is
then timed with cyclic levels, which take more passes over the year.

    python -m experiments.benchmarks.everything [--designs N] [--rounds N]
"""

import warnings

import numpy as np
import pandas as pd

import jaxgrid as jg
from experiments.common import ScenarioDict, median_seconds, parser, random_designs

METRICS = ["annual_cost", "co2_kg", "unmet_kwh"]
SIZES = {"pv.kw": 600, "battery.kwh": 600, "diesel.kw": 150, "hydro.design_flow_m3_s": 0.5,
         "utility.import_kw": 120, "pumped_storage.m3": 5000, "electrolyser.kw": 150,
         "hydrogen_tank.kg": 1500, "fuel_cell.kw": 100}  # fmt: skip
FIRST_LEVELS = ("battery.soc_initial", "pumped_storage.fill_initial", "hydrogen_tank.fill_initial")


def everything() -> tuple[ScenarioDict, np.ndarray]:
    """Return the scenario, on a synthetic year, and its series in the numba loop's columns."""
    random, times = np.random.default_rng(0), pd.date_range("2001", periods=8760, freq="h")
    hour, summer = np.asarray(times.hour), -np.cos(np.arange(8760) / 8760 * 2 * np.pi)
    load = random.uniform(60, 140, 8760) - 20 * summer
    sun = (
        np.sin((hour - 6) / 12 * np.pi).clip(0)
        * (0.6 + 0.3 * summer)
        * random.uniform(0.3, 1, 8760)
    )
    flow = np.repeat(random.uniform(0, 0.5, 365), 24)
    price = np.where((hour >= 7) & (hour < 22), 0.45, 0.12)
    line_available = np.repeat(random.random(2920) > 0.2, 3) * 1.0
    stack = {"min_load": 0.1, "capex_per_kw": 1500, "life_years": 20, "life_hours": 30_000}
    scenario: ScenarioDict = {
        "project": {"years": 25, "discount_rate": 0.05},
        "load": {"power": load},
        "pv": {"profile": sun, "capex_per_kw": 900, "om_per_kw_year": 15, "life_years": 25},
        "battery": {"charge_efficiency": 0.95, "discharge_efficiency": 0.93, "soc_initial": 0.5,
                    "capex_per_kwh": 350, "om_per_kwh_year": 5, "life_years": 15,
                    "life_cycles": 3000},
        "diesel": {"min_load": 0.3, "idle_litres_per_kw_hour": 0.08, "litres_per_kwh": 0.25,
                   "fuel_price": 0.9, "capex_per_kw": 400, "om_per_kw_hour": 0.02,
                   "life_hours": 15_000},
        "hydro": {"flow": flow, "head_m": 25, "efficiency": 0.8, "pipe_loss": 0.1,
                  "min_flow_share": 0.25, "residual_flow_m3_s": 0.05, "capex_per_kw": 3000,
                  "life_years": 30},
        "utility": {"export_kw": 30, "price": price, "export_price": 0.05,
                    "available": line_available,
                    "demand_charge_per_kw_month": 10, "reserve_soc": 0.4, "co2_kg_per_kwh": 0.6,
                    "capex_per_kw": 100, "life_years": 25},
        "pumped_storage": {"head_m": 80, "pump_kw": 40, "turbine_kw": 30, "pump_efficiency": 0.85,
                           "turbine_efficiency": 0.9, "fill_initial": 0.5, "capex_per_m3": 20,
                           "reservoir_life_years": 50, "pump_capex_per_kw": 0,
                           "turbine_capex_per_kw": 0},
        "electrolyser": stack | {"kwh_per_kg": 55},
        "hydrogen_tank": {"fill_initial": 0.2, "capex_per_kg": 500, "life_years": 25},
        "fuel_cell": stack | {"kwh_per_kg": 17},
    }  # fmt: skip
    for path, largest in SIZES.items():
        table, key = path.split(".")
        scenario[table][key] = {"min": 0.0, "max": largest}
    return scenario, np.column_stack(
        [load, sun, flow, price, line_available, np.diff(times.month, append=0) != 0]
    )


def main() -> None:
    from experiments.rivals import numba_everything, numba_loops  # here, so gpu.py needs no numba

    arguments = parser(__doc__)
    arguments.add_argument("--designs", type=int, default=16_384)
    arguments.add_argument("--rounds", type=int, default=7)
    options = arguments.parse_args()
    scenario, series = everything()
    warnings.simplefilter("ignore", jg.InputWarning)
    from_given_levels, cyclic = jg.load(scenario), jg.load(scenario, dict.fromkeys(FIRST_LEVELS))
    designs = random_designs(from_given_levels.variables, options.designs)[list(SIZES)]
    inputs = numba_loops.constants(scenario), designs.to_numpy("f4").copy(), series.astype("f4")
    runners = {
        "jaxgrid": lambda: from_given_levels.evaluate(designs, METRICS),
        "numba": lambda: numba_everything.years(*inputs),
        "cyclic": lambda: cyclic.evaluate(designs, METRICS),
    }
    agree = np.isclose(runners["jaxgrid"](), runners["numba"](), rtol=1e-3, atol=5).all(axis=1)
    jaxgrid_s, numba_s, cyclic_s = median_seconds(runners, options.rounds, pause_s=0.1).values()
    print(
        f"{len(designs) / jaxgrid_s:,.0f} design-years a second, "
        f"{numba_s / jaxgrid_s:.2f} times numba; {agree.mean():.1%} agree. "
        f"Cyclic storage levels take {cyclic_s / jaxgrid_s:.1f} times as long"
    )


if __name__ == "__main__":
    main()
