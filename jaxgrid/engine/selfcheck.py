"""Whether a device's tuned path gives the plain scan's numbers: tried once, and remembered.

The CPU's path leans on habits of XLA, and the GPU's was written without a card to run it on.
"""

import re
import threading
import warnings
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..kernels.loop.arithmetic import greater, lesser
from ..kernels.loop.timeloop import Layout, accumulate, laps, scan
from . import cache, cards, devices, plans, speedcheck

_LANES = 256  # two blocks of a kernel
_STEPS = 1100  # two blocks of a sum
_TOLERANCE = 1e-4  # of a result's largest value
_PASSING = re.compile(r"(?i)RESOURCE_EXHAUSTED|out.of.memory|UNAVAILABLE|ALLOC_FAILED")

_faults: dict[Any, str] = {}
_one_at_a_time = threading.Lock()


def _plain_sums(step: Any, state: Array, series: Any, layout: Layout) -> Any:
    state, terms = lax.scan(step, state, series)
    return state, {name: term.sum(axis=0) for name, term in terms.items()}


def _probe(layout: Layout, tuned: bool, sizes: Any, inflow: Array, prices: Array) -> list[Array]:
    """Tanks with pumps, in each form of loop that the layout treats in its own way.

    It is small, because every new user waits for it to compile.
    """
    capacity, rate = sizes

    def step(level: Array, row: tuple[Array, Array]) -> tuple[Array, dict[str, Array]]:
        pumps = jnp.ceil(greater(1 - level - row[0], 0) * rate)
        filled = level + row[0] + pumps / 4
        level = lesser(greater(filled, 0), capacity)
        cost = pumps * row[1] + jnp.floor(level * rate) + jnp.exp(-level * rate / capacity)
        return level, {"cost": cost, "missed": jnp.where(filled > level, filled - level, 0)}

    def after(lap: Array, spent: Array, last: Array, sums: Any) -> tuple[Array, Array, Array]:
        # Few lanes ask for a third lap, and only they count it.
        wanted = jnp.where(capacity * rate > 20, 3.0, 2.0)
        return spent + jnp.where(lap <= wanted, sums["cost"], 0), last, lap < wanted

    def case(first: Array) -> list[Array]:
        last, sums = (accumulate if tuned else _plain_sums)(step, first, (inflow, prices), layout)
        totals = [sums["cost"], sums["missed"]]
        if not layout.kernel:
            return totals
        rows = inflow[:8], prices[:8] * rate
        kept = (scan(step, last, rows, layout) if tuned else lax.scan(step, last, rows))[1]
        if not layout.adjoint:
            own = layout if tuned else layout.plain()
            totals.append(laps(step, first, (inflow, prices), own, 8, first, after))
        return [*totals, kept["cost"]]

    return layout.map(case, jnp.stack(sizes)) if layout.side_by_side else case(capacity)


def _slopes(layout: Layout, tuned: bool, sizes: Any, *series: Array) -> list[Array]:
    found, pull = jax.vjp(lambda own: _probe(layout.for_slopes(), tuned, own, *series), sizes)
    return pull(list(map(jnp.ones_like, found)))[0]


def first_line(error: Exception) -> str:
    line = f"{type(error).__name__}: {error}".strip().split("\n")[0][:200]
    if "ptxas" in line or "Pass pipeline failed" in line:  # CUDA 13's doesn't know the V100
        line += "; if a CUDA toolkit is installed, put pip's nvidia/cuda_nvcc/bin first on the PATH"
    return line


def is_passing(error: Exception) -> bool:
    """Whether another try may succeed, as after running out of memory."""
    return isinstance(error, MemoryError | OSError) or bool(_PASSING.search(str(error)))


def _tried(plan: plans.Plan, device: Any, dtype: np.dtype, backward: bool) -> str:
    """How the tuned path's results differ from the scan's. Empty if they agree."""
    # Eighths add up exactly, so that no count hangs on how a compiler rounds.
    draw = np.random.default_rng(0).integers
    eighths = list(draw(4, 40, (2, _LANES))), draw(-8, 7, _STEPS), draw(0, 16, (_STEPS, _LANES))
    with jax.enable_x64(dtype == np.float64):
        given = jax.device_put(jax.tree.map(lambda own: (own / 8).astype(dtype), eighths), device)

        def run(tuned: bool, options: dict[str, Any]) -> list[np.ndarray]:
            function = partial(_slopes if backward else _probe, plan.layout, tuned)
            return jax.device_get(jax.jit(function, compiler_options=options)(*given))

        right = run(False, dict(plan.options) | {"xla_backend_optimization_level": 0})
        found = run(True, dict(plan.options))
    gap = np.max([abs(a - b).max() / abs(b).max() for a, b in zip(found, right, strict=True)])
    what = "slopes" if backward else "numbers"
    return "" if gap <= _TOLERANCE else f"its {what} differ from the plain scan's, by {gap:.2g}"


def _remembered(plan: plans.Plan, device: Any, dtype: np.dtype, backward: bool, anew: bool) -> str:
    """Only a comparison that was finished goes to the disk: an error may not come again."""
    name = "self-check", plan, device.device_kind, dtype, backward
    if not anew and name not in _faults and (stored := cache.read_note(name)) is not None:
        _faults[name] = stored.decode()
    if name in _faults and not anew:
        return _faults[name]
    try:
        _faults[name] = _tried(plan, device, dtype, backward)
    except Exception as error:
        if is_passing(error):
            return f"its self-check couldn't run just now ({first_line(error)})"
        _faults[name] = f"it doesn't compile or run ({first_line(error)})"
        return _faults[name]
    cache.write_note(name, _faults[name].encode())
    unmeasured = plan.layout.whole and jax.__version_info__[:2] not in speedcheck.MEASURED_JAX
    first_use = not (anew or backward or _faults[name])
    if unmeasured and first_use and (text := speedcheck.lost_speed(speedcheck.speedup())):
        warnings.warn(text, RuntimeWarning, stacklevel=2)
    return _faults[name]


def fault(platform: str, dtype: np.dtype, backward: bool = False, anew: bool = False) -> str:
    """Why the tuned path can't be trusted; empty if it can, or if there is no device to ask."""
    if platform != "cpu" and (card := cards.in_use()) and card.obstacle:
        return card.obstacle
    if not (found := devices.local(platform)):
        return ""
    check = partial(_remembered, plans.of_platform(platform), found[0], dtype)
    with _one_at_a_time:
        return check(False, anew) or (check(True, anew) if backward else "")
