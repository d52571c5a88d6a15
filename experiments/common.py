"""Helpers for the benchmarks: the Ouessant case, timing, and the same model in Microgrids.py.

Ouessant is a French island with a published year of load and weather. Its files are not in the
repository, so a script that needs them takes their folder as `--shared`, and skips without it.
"""

import argparse
import resource
import statistics
import sys
import time
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

EXAMPLES = ("sand-point", "diesel-village", "solar-minigrid", "clinic", "island-outpost",
            "island-day", "emergency-station", "three-microgrids", "frequency-testbed")  # fmt: skip
SIZING = EXAMPLES[:5]

# A scenario as `tomllib` reads it and `jaxgrid.load` takes it: nested tables of any values.
ScenarioDict: TypeAlias = dict[str, Any]


def basic_parser(description: str | None) -> argparse.ArgumentParser:
    """Make an argument parser whose help shows a script's docstring as it is written."""
    return argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )


def parser(description: str | None) -> argparse.ArgumentParser:
    """Make an argument parser with the option `--shared`."""
    arguments = basic_parser(description)
    arguments.add_argument(
        "--shared",
        type=Path,
        default=Path(__file__).resolve().parents[2] / "shared",
        help="the folder that holds scenarios/ouessant.toml and data/ (default: ../shared)",
    )
    return arguments


def ouessant_path(shared: Path) -> Path:
    """Return the path of Ouessant's scenario file, or end the script if the file is absent."""
    path = shared / "scenarios" / "ouessant.toml"
    if not path.exists():
        print(f"Skipped: {path} is absent. Name its folder with --shared.")
        sys.exit(0)
    return path


def ouessant(shared: Path) -> ScenarioDict:
    """Return the Ouessant scenario, with its files read into arrays that the rivals can use too."""
    scenario = tomllib.loads(ouessant_path(shared).read_text())
    year = pd.read_csv(shared / "data" / "ouessant_2016.csv", skiprows=1)
    curve = pd.read_csv(shared / "data" / "turbine_ewt_dw52.csv").dropna().to_numpy().T
    scenario["load"]["power"] = year["Load"].to_numpy()
    scenario["pv"]["profile"] = year["Ppv1k"].to_numpy() / 1000
    scenario["wind"]["speed"] = year["Wind"].to_numpy()
    scenario["wind"]["power_curve"] = {"speed_m_s": curve[0], "power_kw": curve[1]}
    return scenario


def turbine_kw(wind: ScenarioDict) -> np.ndarray:
    """Return one turbine's hourly output, from the scenario's table `[wind]`."""
    speedup = (wind["hub_height_m"] / wind["measured_height_m"]) ** wind["shear_exponent"]
    curve = wind["power_curve"]
    return np.interp(wind["speed"] * speedup, curve["speed_m_s"], curve["power_kw"], 0, 0)


def random_designs(variables: Mapping[str, tuple[float, float]], size: int) -> pd.DataFrame:
    """Draw `size` designs uniformly within the ranges, the same ones in every run."""
    random = np.random.default_rng(0)
    return pd.DataFrame(
        {
            path: random.integers(low, high + 1, size)
            if isinstance(low, int)
            else random.uniform(low, high, size)
            for path, (low, high) in variables.items()
        }
    )


def median_seconds(
    runners: Mapping[str, Callable[[], object]], rounds: int, pause_s: float = 0
) -> dict[str, float]:
    """Time each runner, and return its median over `rounds` calls after one warm-up call.

    The runners take turns, so that noise hits all alike. A pause of `pause_s` before each call lets
    numba's threads stop spinning, which would slow the next runner.
    """
    seconds: dict[str, list[float]] = {name: [] for name in runners}
    for _ in range(rounds + 1):
        for name, run in runners.items():
            time.sleep(pause_s)
            start = time.perf_counter()
            run()
            seconds[name].append(time.perf_counter() - start)
    return {name: statistics.median(times[1:]) for name, times in seconds.items()}


def peak_memory_gb() -> float:
    """Return this process's peak resident memory so far."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e9 if sys.platform == "darwin" else 1e9 / 1024
    )


def microgrids_py(scenario: ScenarioDict, designs: pd.DataFrame) -> np.ndarray:
    """Simulate Ouessant designs with Microgrids.py. Return lcoe, fuel and unmet share."""
    import microgrids as mg

    pv, wind, battery, diesel = (scenario[name] for name in ("pv", "wind", "battery", "diesel"))
    wind_per_kw, rows = turbine_kw(wind) / wind["kw"], []
    for design in designs.to_dict("records"):
        grid = mg.Microgrid(
            mg.Project(scenario["project"]["years"], scenario["project"]["discount_rate"], 1.0),
            scenario["load"]["power"],
            mg.DispatchableGenerator(
                design["diesel.kw"],
                *(diesel[key] for key in ("idle_litres_per_kw_hour", "litres_per_kwh")),
                *(diesel[key] for key in ("fuel_price", "capex_per_kw", "om_per_kw_hour")),
                diesel["life_hours"],
            ),
            mg.Battery(
                design["battery.kwh"],
                *(battery[key] for key in ("capex_per_kwh", "om_per_kwh_year")),
                *(battery[key] for key in ("life_years", "life_cycles")),
                loss_factor=1 - battery["charge_efficiency"],
            ),
            {
                "pv": mg.Photovoltaic(
                    design["pv.kw"],
                    pv["profile"],
                    *(pv[key] for key in ("capex_per_kw", "om_per_kw_year", "life_years")),
                    derating_factor=1.0,
                ),
                "wind": mg.WindPower(
                    design["wind.count"] * wind["kw"],
                    wind_per_kw,
                    *(wind[key] for key in ("capex_per_kw", "om_per_kw_year", "life_years")),
                ),
            },
        )
        operation = mg.sim_operation(grid)
        rows.append(
            (mg.sim_economics(grid, operation).lcoe, operation.gen_fuel, operation.shed_rate)
        )
    return np.array(rows)
