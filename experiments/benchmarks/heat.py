"""Measure the speed of a wind-diesel plant with heat recovery, a heater, a store and a boiler.

jaxgrid is timed against a numba loop of the same model, on the series of the example
`arctic-village`. The heater takes only surplus power, and then cheap power too.

    python -m experiments.benchmarks.heat [--designs N] [--rounds N]
"""

from functools import partial

import numpy as np
import pandas as pd

import jaxgrid as jg
from experiments.common import ScenarioDict, basic_parser, median_seconds
from experiments.rivals import numba_heat, numba_loops

SIZES = {"pv.kw": 500, "wind.kw": 1200, "battery.kwh": 1500, "heater.kw": 500,
         "heat_store.kwh": 8000}  # fmt: skip


def heated_plant() -> tuple[ScenarioDict, np.ndarray]:
    """The scenario, and its load, PV and wind for each kW, and heat as the columns of an array."""
    solar = {"pv.kw": 1, "pv.tilt_deg": 55, "pv.capex_per_kw": 0}
    example = jg.load("arctic-village", solar).simulate().series
    wind = example["wind_kw"] / example["wind_kw"].max()
    series = np.column_stack(
        [example["load_kw"], example["pv_kw"], wind, example["heat_demand_kw"]]
    )
    load, sun, wind, heat = series.astype(float).T
    scenario = {
        "project": {"years": 20, "discount_rate": 0.05},
        "load": {"power": load},
        "pv": {"kw": 0, "profile": sun, "capex_per_kw": 3000, "om_per_kw_year": 30,
               "life_years": 25},
        "wind": {"kw": 0, "profile": wind, "capex_per_kw": 6000, "om_per_kw_year": 150,
                 "life_years": 20},
        "battery": {"kwh": 0, "soc_initial": 0.1, "soc_min": 0.1, "charge_kw_per_kwh": 1,
                    "discharge_kw_per_kwh": 1, "charge_efficiency": 0.95,
                    "discharge_efficiency": 0.95, "capex_per_kwh": 1000, "om_per_kwh_year": 15,
                    "life_years": 15, "life_cycles": 5000},
        "diesel": {"count": 3, "kw": 150, "min_load": 0.3, "idle_litres_per_kw_hour": 0.03,
                   "litres_per_kwh": 0.25, "fuel_price": 1.5, "capex_per_kw": 1000,
                   "om_per_kw_hour": 0.03, "life_hours": 40_000, "heat_recovery": 0.35,
                   "kwh_per_litre": 9.84, "heat_recovery_capex_per_kw": 0},
        "heat": {"demand": heat},
        "boiler": {"efficiency": 0.8, "kwh_per_litre": 9.84, "fuel_price": 1.8},
        "heater": {"kw": 0, "efficiency": 2.5, "capex_per_kw": 2500, "life_years": 20},
        "heat_store": {"kwh": 0, "loss_per_hour": 0.002, "fill_initial": 0, "capex_per_kwh": 40,
                       "life_years": 25},
    }  # fmt: skip
    return scenario, np.ascontiguousarray(series, "f4")


def main() -> None:
    arguments = basic_parser(__doc__)
    arguments.add_argument("--designs", type=int, default=16_384)
    arguments.add_argument("--rounds", type=int, default=7)
    options = arguments.parse_args()
    scenario, series = heated_plant()
    shares = np.random.default_rng(0).random((options.designs, len(SIZES)))
    designs = pd.DataFrame(shares * list(SIZES.values()), columns=list(SIZES))
    inputs = numba_loops.constants(scenario), np.ascontiguousarray(designs, "f4"), series
    for power, use_cheap_power in (("surplus power", False), ("cheap power", True)):
        study = jg.load(scenario, {"heater.use_cheap_power": use_cheap_power})
        runners = {
            "jaxgrid": partial(study.evaluate, designs, list(numba_heat.METRICS)),
            "numba": partial(numba_heat.heated_plant, *inputs, use_cheap_power),
        }
        is_close = np.isclose(runners["jaxgrid"](), runners["numba"](), rtol=1e-3, atol=1e-6)
        jaxgrid_s, numba_s = median_seconds(runners, options.rounds, pause_s=0.1).values()
        print(
            f"{power}: {len(designs) / jaxgrid_s:,.0f} design-years a second, "
            f"{numba_s / jaxgrid_s:.2f} times numba; {is_close.all(axis=1).mean():.1%} agree"
        )


if __name__ == "__main__":
    main()
