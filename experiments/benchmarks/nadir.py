"""Measure the error of the closed-form frequency nadir that sizing studies use.

The reference is the full transient model, at 1,000 random operating points.

    python -m experiments.benchmarks.nadir
"""

import jax.numpy as jnp
import numpy as np

import jaxgrid as jg
from experiments.common import ScenarioDict
from jaxgrid.kernels.frequency.nadir import DroopGroup, Swing

IDEAL_BATTERY = {"efficiency": 1, "cell_ohm": 0, "polarisation_v_per_ah": 0, "exponential_v": 0}
COLLAPSE_HZ = 45


def errors_hz(
    points: int, seed: int = 0, with_turbine: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Return the closed form's errors, and the full model's nadirs, for a grid of 50 Hz.

    Gensets of 100 kW run at 30 to 100%, most often beside a battery, which may form the grid. The
    loss is up to 115% of all headroom, so many points are saturated, and some collapse. A water
    turbine, if there is one, has 20 to 500 kW.
    """
    random = np.random.default_rng(seed)

    def between(low: float, high: float) -> np.ndarray:
        return random.uniform(low, high, points)

    output_kw, battery_kw = between(30, 100), 10 ** between(1, 2.3) * (between(0, 1) > 0.35)
    inertia_s, droop, valve_s = between(0.8, 4), between(0.03, 0.07), between(0.15, 0.8)
    engine_s, damping, current_limit = between(0.03, 0.2), between(0, 2), between(0, 1.5)
    battery_inertia_s = between(1, 5) * (between(0, 1) > 0.3)
    battery_droop, lag_s, load_kw = (
        between(0.01, 0.05),
        between(0.02, 0.2),
        output_kw + between(0, 100),
    )
    loss_kw = (100 - output_kw + current_limit * battery_kw) * between(0.02, 1.15)
    loss_kw = np.minimum(loss_kw, 0.6 * (100 + battery_kw))
    scenario: ScenarioDict = {
        "kind": "frequency",
        "precision": "float64",
        "grid": {"nominal_hz": 50, "load_kw": 100, "step_s": 0.002, "duration_s": 12, "hold_s": 13},
        "event": {"lose": "lost"},
        "machines": {"all": {"governor": "diesel", "kw": 100, "output_kw": 50, "inertia_s": 2}},
        "sources": {"lost": {"output_kw": 10}, "others": {"output_kw": 40}},
        "battery": IDEAL_BATTERY | {"kw": 1, "kwh": 1000},
        "buses": {"all": {"batteries": 1}},
    }
    machine = {"output_kw": output_kw, "inertia_s": inertia_s, "droop": droop, "valve_s": valve_s}
    battery = {
        "kw": battery_kw,
        "inertia_s": battery_inertia_s,
        "droop": battery_droop,
        "lag_s": lag_s,
    }
    designs = {
        **{
            f"machines.all.{key}": value
            for key, value in (machine | {"engine_s": engine_s}).items()
        },
        **{
            f"battery.{key}": value
            for key, value in (battery | {"current_limit": current_limit}).items()
        },
        "grid.load_kw": load_kw,
        "grid.load_damping": damping,
        "sources.lost.output_kw": loss_kw,
        "sources.others.output_kw": load_kw - output_kw - loss_kw,
    }
    momentum_kw_s, turbines = 2 * (100 * inertia_s + battery_kw * battery_inertia_s), None
    if with_turbine:
        kw, share = 10 ** between(1.3, 2.7), np.minimum(between(0.4, 1.3), 1)
        water = {"kw": kw, "output_kw": share * kw, "inertia_s": between(1.5, 5),
                 "droop": between(0.04, 0.1), "valve_s": between(0.1, 0.6),
                 "engine_s": between(0.5, 3)}  # fmt: skip
        scenario["machines"]["water"] = scenario["machines"]["all"]
        scenario["grid"]["load_kw"] = 150
        designs |= {f"machines.water.{key}": value for key, value in water.items()}
        loss_kw = loss_kw + between(0, 0.8) * (1 - share) * kw
        load_kw = load_kw + share * kw
        others_kw = load_kw - output_kw - share * kw - loss_kw
        designs |= {"grid.load_kw": load_kw, "sources.lost.output_kw": loss_kw,
                    "sources.others.output_kw": others_kw}  # fmt: skip
        momentum_kw_s = momentum_kw_s + 2 * kw * water["inertia_s"]
        group = kw / water["droop"], (1 - share) * kw, water["valve_s"], water["engine_s"]
        turbines = DroopGroup(*map(jnp.asarray, group))
    full = jg.load(scenario).function(["nadir_hz"], batched=True)(designs)["nadir_hz"]
    grid = Swing(
        jnp.asarray(momentum_kw_s),
        jnp.asarray(damping * load_kw),
        DroopGroup(
            *map(jnp.asarray, (battery_kw / battery_droop, current_limit * battery_kw, lag_s))
        ),
        DroopGroup(*map(jnp.asarray, (100 / droop, 100 - output_kw, valve_s, engine_s))),
        turbines,
    )
    closed_hz = np.maximum(50 * (1 - np.asarray(grid.deviation(jnp.asarray(loss_kw)))), COLLAPSE_HZ)
    full_hz = np.maximum(np.asarray(full), COLLAPSE_HZ)
    return closed_hz - full_hz, full_hz


def report(with_turbine: bool) -> None:
    print("With a water turbine:" if with_turbine else "Gensets and a battery:")
    error_hz, full_hz = errors_hz(1000, seed=1, with_turbine=with_turbine)
    for name, chosen in (("all", full_hz > 0), ("above 48 Hz", full_hz > 48)):
        chosen_hz = error_hz[chosen]
        print(
            f"{name}: {len(chosen_hz)} points; {np.mean(abs(chosen_hz) <= 0.1):.1%} within 0.1 Hz, "
            f"{np.mean(chosen_hz < -0.1):.1%} safer, "
            f"{np.mean(chosen_hz > 0.1):.1%} too high, by at most "
            f"{chosen_hz.max():.2f} Hz; median {np.median(chosen_hz):.3f} Hz"
        )
    print(f"{np.mean(full_hz <= COLLAPSE_HZ):.0%} collapse")


def main() -> None:
    report(with_turbine=False)
    report(with_turbine=True)


if __name__ == "__main__":
    main()
