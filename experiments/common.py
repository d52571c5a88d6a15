"""What the benchmarks share: the Ouessant data, timing, and the Microgrids.py peer."""

import argparse
import resource
import statistics
import sys
import time
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

EXAMPLES = ("sand-point", "diesel-village", "solar-minigrid", "clinic", "island-outpost",
            "island-day", "emergency-station", "three-microgrids", "frequency-testbed")  # fmt: skip
SIZING = EXAMPLES[:5]


def parser(description: str | None) -> argparse.ArgumentParser:
    arguments = argparse.ArgumentParser(description=description)
    arguments.add_argument(
        "--shared",
        type=Path,
        default=Path(__file__).resolve().parents[2] / "shared",
        help="the folder that holds scenarios/ouessant.toml and data/ (default: ../shared)",
    )
    return arguments


def ouessant_path(shared: Path) -> Path:
    path = shared / "scenarios" / "ouessant.toml"
    if not path.exists():
        print(f"Skipped: {path} is absent. Name its folder with --shared.")
        sys.exit(0)
    return path


def ouessant(shared: Path) -> dict[str, Any]:
    """The Ouessant scenario as a dict, with its files read by pandas into arrays."""
    scenario = tomllib.loads(ouessant_path(shared).read_text())
    year = pd.read_csv(shared / "data" / "ouessant_2016.csv", skiprows=1)
    curve = pd.read_csv(shared / "data" / "turbine_ewt_dw52.csv").dropna().to_numpy().T
    scenario["load"]["power"] = year["Load"].to_numpy()
    scenario["pv"]["profile"] = year["Ppv1k"].to_numpy() / 1000
    scenario["wind"]["speed"] = year["Wind"].to_numpy()
    scenario["wind"]["power_curve"] = {"speed_m_s": curve[0], "power_kw": curve[1]}
    return scenario


def turbine_kw(wind: Mapping[str, Any]) -> np.ndarray:
    speedup = (wind["hub_height_m"] / wind["measured_height_m"]) ** wind["shear_exponent"]
    curve = wind["power_curve"]
    return np.interp(wind["speed"] * speedup, curve["speed_m_s"], curve["power_kw"], 0, 0)


def random_designs(variables: Mapping[str, tuple[float, float]], size: int) -> pd.DataFrame:
    random = np.random.default_rng(0)
    return pd.DataFrame(
        {
            path: random.integers(low, high + 1, size)
            if isinstance(low, int)
            else random.uniform(low, high, size)
            for path, (low, high) in variables.items()
        }
    )


def race(
    runners: Mapping[str, Callable[[], Any]], rounds: int, pause_s: float = 0
) -> dict[str, float]:
    """Median seconds of each runner, after a warm-up. They take turns, so noise hits all alike.

    A pause lets numba's threads stop spinning, which would slow whoever comes next.
    """
    seconds: dict[str, list[float]] = {name: [] for name in runners}
    for _ in range(rounds + 1):
        for name, run in runners.items():
            time.sleep(pause_s)
            start = time.perf_counter()
            run()
            seconds[name].append(time.perf_counter() - start)
    return {name: statistics.median(times[1:]) for name, times in seconds.items()}


def peak_gb(who: int = resource.RUSAGE_SELF) -> float:
    return resource.getrusage(who).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)


def microgrids_py(scenario: Mapping[str, Any], designs: pd.DataFrame) -> np.ndarray:
    """lcoe, fuel and unmet share of Ouessant designs, by Microgrids.py."""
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
