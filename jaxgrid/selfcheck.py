"""Whether a device's tuned path gives the plain scan's numbers: tried once, and remembered.

The CPU's path leans on habits of XLA, and the GPU's was written without a card to run it on.
"""

import threading
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from . import cache, devices, plans
from .kernels.arithmetic import greater, lesser, ratio, smoothing, units_within, whole_units
from .kernels.timeloop import Layout, accumulate, scan

_LANES = 256  # two blocks of a kernel
_STEPS = 1100  # two blocks of a sum
_TOLERANCE = 1e-4  # of a result's largest value
_OLDEST_CARD = 8.0  # by compute capability. Mosaic can end the process on one that it doesn't know.

_faults: dict[Any, str] = {}
_one_at_a_time = threading.Lock()


def _probe(layout: Layout, sizes: Array, inflow: Array, prices: Array) -> Array:
    """Tanks with pumps, in each form that the studies' loops take."""
    capacity, rate = sizes

    def step(level: Array, row: tuple[Array, Array]) -> tuple[Array, dict[str, Array]]:
        pumps = whole_units((1 - level - row[0]) * rate, jnp.full_like(rate, 3))
        filled = level + row[0] + pumps / 4
        level = lesser(greater(filled, 0), capacity)
        cost = pumps * row[1] + units_within(level, rate) + jnp.exp(-ratio(level, capacity))
        return level, {"cost": cost, "missed": jnp.abs(filled - level), "inflow": row[0]}

    def case(fill: Array) -> Array:
        last, sums = accumulate(step, fill * capacity, (inflow, prices), layout)
        kept = scan(step, last, (inflow[:8], prices[:8] * rate), layout)[1]
        return jnp.stack([sums["cost"], sums["missed"], sums["inflow"] + last, kept["cost"].sum(0)])

    with smoothing(True):
        return layout.map(case, jnp.array([0.25, 1], sizes.dtype)).reshape(-1, _LANES)


def _slopes(layout: Layout, sizes: Array, *series: Array) -> Array:
    return jax.grad(lambda own: _probe(layout.for_slopes(), own, *series).sum())(sizes)


def first_line(error: Exception) -> str:
    return f"{type(error).__name__}: {error}".strip().split("\n")[0][:200]


def _tried(plan: plans.Plan, device: Any, dtype: np.dtype, backward: bool) -> str:
    # Eighths add up exactly, so that no count hangs on how a compiler rounds.
    draw = np.random.default_rng(0).integers
    eighths = draw(4, 40, (2, _LANES)), draw(-8, 7, _STEPS), draw(0, 16, (_STEPS, _LANES))
    with jax.enable_x64(dtype == np.float64):
        given = jax.device_put([np.asarray(own / 8, dtype) for own in eighths], device)

        def run(plan: plans.Plan) -> np.ndarray:
            function = partial(_slopes if backward else _probe, plan.layout)
            return np.asarray(jax.jit(function, compiler_options=dict(plan.options))(*given))

        right = run(plan.plain())
        try:
            found = run(plan)
        except Exception as error:
            return f"it doesn't compile or run ({first_line(error)})"
    gap = np.max(np.abs(found - right) / np.abs(right).max(axis=1, keepdims=True))
    what = "slopes" if backward else "numbers"
    return "" if gap <= _TOLERANCE else f"its {what} differ from the plain scan's, by {gap:.2g}"


def _remembered(plan: plans.Plan, device: Any, dtype: np.dtype, backward: bool, anew: bool) -> str:
    name = "self-check", plan, device.device_kind, dtype, backward
    if not anew and name not in _faults and (stored := cache.recall(name)) is not None:
        _faults[name] = stored.decode()
    if anew or name not in _faults:
        _faults[name] = _tried(plan, device, dtype, backward)
        cache.remember(name, _faults[name].encode())
    return _faults[name]


def fault(platform: str, dtype: np.dtype, backward: bool = False, anew: bool = False) -> str:
    """Why the tuned path can't be trusted; empty if it can, or if there is no device to ask."""
    if not (own := devices.local(platform)):
        return ""
    capability = str(getattr(own[0], "compute_capability", _OLDEST_CARD))
    if not capability.replace(".", "").isdigit() or float(capability) < _OLDEST_CARD:
        return f"it needs an NVIDIA card of compute capability {_OLDEST_CARD}, not {capability}"
    check = partial(_remembered, plans.CPU if platform == "cpu" else plans.GPU, own[0], dtype)
    with _one_at_a_time:
        return check(False, anew) or (check(True, anew) if backward else "")
