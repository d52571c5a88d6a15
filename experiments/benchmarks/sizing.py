"""Measure design-years a second on Ouessant, and check that the rivals give the same results.

The rivals are hand-vectorised C, numba, Microgrids.py and a plain `jit(vmap(scan))`. The second
table is for a plant with every feature. Run this after any change to the time step.

    python -m experiments.benchmarks.sizing [--designs N] [--rounds N]
"""

from collections.abc import Callable
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pvlib

import jaxgrid as jg
from experiments.common import (
    ScenarioDict,
    median_seconds,
    microgrids_py,
    ouessant,
    parser,
    random_designs,
    turbine_kw,
)
from experiments.rivals import c_ceiling, numba_loops

METRICS = ["lcoe", "fuel_litres", "unmet_share"]
# Ouessant has no irradiance, so the sky for a variable tilt is Sand Point's.
WEATHER = Path(pvlib.__file__).parent / "data" / "703165TY.csv"


def every_feature(base: ScenarioDict) -> ScenarioDict:
    """Add a tilt, a hub height, several gensets, a converter, a reserve and cycle charging."""
    pv = {key: value for key, value in base["pv"].items() if key != "profile"}
    return base | {
        "weather": {"file": WEATHER},
        "pv": pv | {"tilt_deg": {"min": 0, "max": 70}, "sky_model": "isotropic", "albedo": 0.2,
                    "losses": 0.14, "noct_deg_c": 45, "temperature_coefficient_per_deg_c": -0.004},
        "wind": base["wind"] | {"hub_height_m": {"min": 30, "max": 75}, "tower_capex_per_m": 5000},
        "battery": base["battery"] | {"soc_min": 0.1, "soc_initial": 0.5},
        "diesel": base["diesel"] | {"count": {"min": 1, "max": 4}, "kw": {"min": 200, "max": 800},
                                     "min_load": 0.3, "idle_litres_per_kw_hour": 0.08},
        "converter": {"kw": {"min": 0, "max": 4000}, "efficiency": 0.96, "capex_per_kw": 200,
                      "life_years": 15},
        "reserve": {"load_share": 0.1, "pv_share": 0.25, "wind_share": 0.5},
        "dispatch": {"rule": "cycle_charging", "setpoint_soc": 0.6},
    }  # fmt: skip


def sky_columns() -> np.ndarray:
    """Return a row for each hour: the beam's northward and upward parts, DHI, GHI and deg C."""
    weather, site = pvlib.iotools.read_tmy3(WEATHER, coerce_year=2001)
    middles = weather.index - pd.Timedelta(minutes=30)
    sun = pvlib.solarposition.get_solarposition(middles, site["latitude"], site["longitude"])
    zenith, azimuth = np.radians(sun[["apparent_zenith", "azimuth"]].to_numpy().T)
    dni = weather["dni"].to_numpy()
    beam = [dni * np.sin(zenith) * np.cos(azimuth), dni * np.cos(zenith)]
    return np.column_stack([*beam, weather[["dhi", "ghi", "temp_air"]]]).astype("f4", order="C")


def report(
    title: str,
    study: jg.Study,
    designs: pd.DataFrame,
    metrics: list[str],
    peers: dict[str, tuple[int, Callable[[], np.ndarray]]],
    rounds: int,
) -> None:
    """Print the speed of jaxgrid and of each peer, and the share of designs on which they agree.

    `peers` has, by name, how many of the designs a peer runs, and the call that runs them.
    """
    results = study.evaluate(designs, metrics)
    columns = {path: column.to_numpy("f4") for path, column in designs.items()}
    vmapped = jax.jit(jax.vmap(study.function(metrics)))
    runners = {
        "jaxgrid study.evaluate": (len(designs), lambda: study.evaluate(designs, metrics)),
        "plain jit(vmap(scan))": (len(designs), lambda: pd.DataFrame(vmapped(columns))[metrics]),
        **peers,
    }
    seconds = median_seconds({name: run for name, (_, run) in runners.items()}, rounds, pause_s=0.1)
    speeds = {name: size / seconds[name] for name, (size, _) in runners.items()}
    print(f"\n{title}\n{'':24}{'design-years/s':>15}{'jaxgrid is':>12}{'agree to 0.1%':>15}")
    for name, (size, run) in runners.items():
        peer_results = np.asarray(run())
        close = np.isclose(
            results.iloc[:size, : peer_results.shape[1]], peer_results, rtol=1e-3, atol=1e-6
        )
        ratio = speeds["jaxgrid study.evaluate"] / speeds[name]
        print(f"{name:24}{speeds[name]:15,.0f}{ratio:11,.2f}x{close.all(axis=1).mean():15.1%}")


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--designs", type=int, default=16_384)
    arguments.add_argument("--rounds", type=int, default=9)
    options = arguments.parse_args()
    print(f"JAX {jax.__version__}, {options.designs:,} designs, median of {options.rounds} rounds")

    scenario = ouessant(options.shared)
    study = jg.load(scenario)
    designs = random_designs(study.variables, options.designs)
    order = ["pv.kw", "wind.count", "battery.kwh", "diesel.kw"]
    load, sun = scenario["load"]["power"].astype("f4"), scenario["pv"]["profile"].astype("f4")
    inputs = [numba_loops.constants(scenario), designs[order].to_numpy("f4").copy(), load]
    inputs += [sun, turbine_kw(scenario["wind"]).astype("f4")]
    peers = {
        "numba prange": (len(designs), lambda: numba_loops.simple_plant(*inputs)),
        "Microgrids.py": (16, lambda: microgrids_py(scenario, designs[:16])),
    }
    if ceiling := c_ceiling.build(*inputs):
        peers["C, hand-vectorised"] = (len(designs), ceiling)
    report("Ouessant: lcoe, fuel, unmet share", study, designs, METRICS, peers, options.rounds)

    scenario = every_feature(scenario)
    study = jg.load(scenario, {"wind.correct_density": False})  # as the numba loop has it
    designs = random_designs(study.variables, options.designs)
    order += ["diesel.count", "converter.kw", "pv.tilt_deg", "wind.hub_height_m"]
    wind = scenario["wind"]
    inputs = [numba_loops.constants(scenario), designs[order].to_numpy("f4").copy(), load]
    inputs += [sky_columns(), wind["speed"].astype("f4")]
    inputs += [np.array(list(wind["power_curve"].values()), "f4")]
    peers = {"numba prange": (len(designs), lambda: numba_loops.full_plant(*inputs))}
    metrics = list(dict.fromkeys([*numba_loops.FULL_METRICS, *study.metrics]))
    report("Every feature, every metric", study, designs, metrics, peers, options.rounds)


if __name__ == "__main__":
    main()
