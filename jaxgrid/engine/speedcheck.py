"""Check that the fused CPU loop is still fast. A new version of XLA could silently slow it down."""

import time
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .. import devices
from ..kernels.loop.arithmetic import clip, maximum
from ..kernels.loop.timeloop import Layout, Sums, accumulate
from . import plans

MEASURED_JAX = ((0, 10), (0, 11), (0, 12))  # the versions on which the loop is known to be fast
_MIN_SPEEDUP = 3  # docs/measured.md has the normal figure, and those of broken loops
_TANKS, _STEPS, _REPEATS = 4, 2048, 15


def _cascade(layout: Layout, capacity: Array, inflow: Array) -> Sums:
    """Run a test model of tanks in a row. As in a plant, its totals share a chain of operations."""

    def step(levels: list[Array], flow: Array) -> tuple[list[Array], Sums]:
        next_levels, terms = [], {}
        for tank, level in enumerate(levels):
            stored = clip(flow, -level, capacity - level)
            next_levels.append(level + maximum(stored, 0.9 * stored))
            flow = 0.8 * (flow - stored)
            terms[f"passed {tank}"] = jnp.where(flow > 0.01, flow, 0)
        return next_levels, terms

    return accumulate(step, [0 * capacity] * _TANKS, inflow, layout)[1]


def speedup() -> float:
    """Measure how many times as fast as the plain scan the fused loop runs a small model."""
    random = np.random.default_rng(0)
    capacity, inflow = random.random(plans.CPU.tile, "f4"), random.standard_normal(_STEPS, "f4")
    arguments = jax.device_put((capacity, inflow), devices.local("cpu")[0])
    functions = [
        jax.jit(partial(_cascade, plan.layout), compiler_options=dict(plan.options))
        for plan in (plans.CPU.plain(), plans.CPU)
    ]
    # The two take turns, and the best time of each counts, so that other work disturbs neither.
    seconds = np.zeros((_REPEATS, 2))
    for row in seconds:
        for column, function in enumerate(functions):
            started = time.perf_counter()
            jax.block_until_ready(function(*arguments))
            row[column] = time.perf_counter() - started
    plain_s, fused_s = seconds.min(axis=0)
    return float(plain_s / fused_s)


def lost_speed(measured_speedup: float) -> str:
    """Return a warning's text if a result of `speedup` is far below normal, and else ""."""
    if measured_speedup >= _MIN_SPEEDUP:
        return ""
    return (
        f"the fused CPU loop has lost its speed under JAX {jax.__version__}: it runs at only "
        f"{measured_speedup:.1f} times the plain scan's. Results are right; jaxgrid is tuned for "
        "JAX 0.10 to 0.12"
    )
