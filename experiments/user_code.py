"""Components and a rule as a user writes them, for the generated plants of `plants.py`."""

import jax.numpy as jnp
from jax import Array

import jaxgrid as jg
from jaxgrid.kernels.loop.user_function import Scalars
from jaxgrid.kernels.plant.rules.interface import Observation
from jaxgrid.kinds.plant.declarations import EXAMPLE_PRICES, ExampleSeries, between
from jaxgrid.kinds.user.named import Named


def spin(now: Named, params: Named, memory: Scalars) -> tuple[Scalars, Scalars]:
    """The power grows with the speed, and the motor loses more as it gets warm."""
    speed = 0.25 + 0.75 * now.soc
    efficiency = params["efficiency"] - 0.1 * memory["warmth"]
    step = {
        "charge_kw": params["kw"] * speed,
        "discharge_kw": params["kw"] * speed,
        "charge_efficiency": efficiency,
        "discharge_efficiency": efficiency,
        "loss_kw": params["loss_per_hour"] * now.stored_kwh + params["idle_kw"],
    }
    loading = jnp.abs(now.previous_kw) / (params["kw"] + 1)
    return step, {"warmth": 0.5 * memory["warmth"] + 0.5 * loading}


def turbine(now: Named, params: Named) -> Array:
    return (now.speed / params["rated_m_s"]) ** 3


USER_COMPONENTS = {
    "flywheel": jg.Store(
        spin, {"efficiency": 0.95, "loss_per_hour": 0.02, "idle_kw": 0}, memory={"warmth": 0}
    ),
    "tidal": jg.Source(turbine, {"rated_m_s": 2.5}, series={"speed": "m/s"}),
}


def trade(now: Observation, params: Scalars, memory: Array) -> tuple[jg.Order, Array]:
    """Order the gensets and the line freely, by the net load, its recent mean and the price."""
    diesel_kw = params["share"] * memory + params["base_kw"]
    import_kw = params["share"] * now.net_load_kw + params["kw_per_price"] * (0.3 - now.price)
    return jg.Order(diesel_kw, import_kw), (memory + now.net_load_kw) / 2


RULE_RANGES = {
    "share": between(-1, 2),
    "base_kw": between(-150, 100),
    "kw_per_price": between(-500, 2000),
}
USER_RULE = jg.Rule(trade, dict.fromkeys(RULE_RANGES, 0), memory=0.0)


def user_examples(series: ExampleSeries) -> dict[str, dict[str, object]]:
    """A table with wide ranges for each of `USER_COMPONENTS`."""
    return {
        "flywheel": {
            "count": between(0, 3),
            "kwh": between(0, 3000),
            "kw": between(0, 300),
            "efficiency": between(0.5, 1),
            "loss_per_hour": between(0, 0.2),
            "idle_kw": between(0, 2),
            "capex_per_kwh": between(0, 1000),
            **EXAMPLE_PRICES,
        },
        "tidal": {
            "kw": between(0, 300),
            "speed": 3 * series.wind,
            "rated_m_s": between(1, 4),
            **EXAMPLE_PRICES,
        },
    }
