"""The closed form that sizing judges a step by, beside the full model, at random points."""

import jax.numpy as jnp
import numpy as np

import jaxgrid as jg
from jaxgrid.kernels.frequency.nadir import Droop, Swing

IDEAL = {"efficiency": 1, "cell_ohm": 0, "polarisation_v_per_ah": 0, "exponential_v": 0}
FLOOR_HZ = 45  # a collapse


def errors_hz(points: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """The closed form's nadirs less the full model's, and the latter, at 50 Hz.

    Gensets of 100 kW run at 30 to 100%, most often beside a battery, which may form the grid. The
    loss is up to 115% of all headroom, so many points are saturated, and some collapse.
    """
    random = np.random.default_rng(seed)

    def between(low: float, high: float) -> np.ndarray:
        return random.uniform(low, high, points)

    output_kw, battery_kw = between(30, 100), 10 ** between(1, 2.3) * (between(0, 1) > 0.35)
    inertia_s, droop, valve_s = between(0.8, 4), between(0.03, 0.07), between(0.15, 0.8)
    engine_s, damping, limit = between(0.03, 0.2), between(0, 2), between(0, 1.5)
    own_inertia_s = between(1, 5) * (between(0, 1) > 0.3)
    own_droop, lag_s, load_kw = between(0.01, 0.05), between(0.02, 0.2), output_kw + between(0, 100)
    loss_kw = (100 - output_kw + limit * battery_kw) * between(0.02, 1.15)
    loss_kw = np.minimum(loss_kw, 0.6 * (100 + battery_kw))
    scenario = {
        "kind": "frequency",
        "precision": "float64",
        "grid": {"nominal_hz": 50, "load_kw": 100, "step_s": 0.002, "duration_s": 12, "hold_s": 13},
        "event": {"lose": "lost"},
        "machines": {"all": {"governor": "diesel", "kw": 100, "output_kw": 50, "inertia_s": 2}},
        "sources": {"lost": {"output_kw": 10}, "others": {"output_kw": 40}},
        "battery": IDEAL | {"kw": 1, "kwh": 1000},
        "buses": {"all": {"batteries": 1}},
    }
    machine = {"output_kw": output_kw, "inertia_s": inertia_s, "droop": droop, "valve_s": valve_s}
    battery = {"kw": battery_kw, "inertia_s": own_inertia_s, "droop": own_droop, "lag_s": lag_s}
    designs = {
        **{f"machines.all.{key}": own for key, own in (machine | {"engine_s": engine_s}).items()},
        **{f"battery.{key}": own for key, own in (battery | {"current_limit": limit}).items()},
        "grid.load_kw": load_kw,
        "grid.load_damping": damping,
        "sources.lost.output_kw": loss_kw,
        "sources.others.output_kw": load_kw - output_kw - loss_kw,
    }
    full = jg.load(scenario).function(["nadir_hz"], batched=True)(designs)["nadir_hz"]
    grid = Swing(
        jnp.asarray(2 * (100 * inertia_s + battery_kw * own_inertia_s)),
        jnp.asarray(damping * load_kw),
        Droop(*map(jnp.asarray, (battery_kw / own_droop, limit * battery_kw, lag_s))),
        Droop(*map(jnp.asarray, (100 / droop, 100 - output_kw, valve_s, engine_s))),
    )
    closed_hz = np.maximum(50 * (1 - np.asarray(grid.deviation(jnp.asarray(loss_kw)))), FLOOR_HZ)
    full_hz = np.maximum(np.asarray(full), FLOOR_HZ)
    return closed_hz - full_hz, full_hz


def main() -> None:
    error_hz, full_hz = errors_hz(1000, seed=1)
    for name, chosen in (("all", full_hz > 0), ("above 48 Hz", full_hz > 48)):
        own = error_hz[chosen]
        print(
            f"{name}: {len(own)} points; {np.mean(abs(own) <= 0.1):.1%} within 0.1 Hz, "
            f"{np.mean(own < -0.1):.1%} safer, {np.mean(own > 0.1):.1%} too high, by at most "
            f"{own.max():.2f} Hz; median {np.median(own):.3f} Hz"
        )
    print(f"{np.mean(full_hz <= FLOOR_HZ):.0%} collapse")


if __name__ == "__main__":
    main()
