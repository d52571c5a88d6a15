"""Whether the fused CPU loop still has its speed. It leans on habits of XLA, which may change."""

import time
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..kernels.loop.arithmetic import between, greater
from ..kernels.loop.timeloop import Layout, accumulate
from . import devices, plans

MEASURED_JAX = ((0, 10), (0, 11), (0, 12))
_LEAST_SPEEDUP = 3  # docs/measured.md has the usual figure, and those of broken loops
_TANKS, _STEPS, _ROUNDS = 4, 2048, 15


def _cascade(layout: Layout, capacity: Array, inflow: Array) -> dict[str, Array]:
    """Tanks in a row. As in a plant, several totals share one chain of operations."""

    def step(levels: list[Array], flow: Array) -> tuple[list[Array], dict[str, Array]]:
        after, terms = [], {}
        for place, level in enumerate(levels):
            taken = between(flow, -level, capacity - level)
            after.append(level + greater(taken, 0.9 * taken))
            flow = 0.8 * (flow - taken)
            terms[f"passed {place}"] = jnp.where(flow > 0.01, flow, 0)
        return after, terms

    return accumulate(step, [0 * capacity] * _TANKS, inflow, layout)[1]


def speedup() -> float:
    """How many times as fast as the plain scan the fused loop runs a small model, here and now."""
    random = np.random.default_rng(0)
    numbers = random.random(plans.CPU.tile, "f4"), random.standard_normal(_STEPS, "f4")
    given = jax.device_put(numbers, devices.local("cpu")[0])
    runs = [
        jax.jit(partial(_cascade, plan.layout), compiler_options=dict(plan.options))
        for plan in (plans.CPU.plain(), plans.CPU)
    ]
    seconds = np.zeros((_ROUNDS, 2))
    for row in seconds:  # in turns, and the best of each, so that other work disturbs neither
        for column, run in enumerate(runs):
            started = time.perf_counter()
            jax.block_until_ready(run(*given))
            row[column] = time.perf_counter() - started
    plain_s, fused_s = seconds.min(axis=0)
    return float(plain_s / fused_s)


def lost_speed(measured: float) -> str:
    """In words, if a `speedup` is far below the usual. Else empty."""
    if measured >= _LEAST_SPEEDUP:
        return ""
    return (
        f"the fused CPU loop has lost its speed under JAX {jax.__version__}: it runs at only "
        f"{measured:.1f} times the plain scan's. Results are right; jaxgrid is tuned for JAX 0.10 "
        "to 0.12"
    )
