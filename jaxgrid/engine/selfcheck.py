"""Check that a device's tuned time loop gives the same numbers as the plain scan.

The fused CPU loop relies on how XLA happens to behave, and the GPU kernel was written without a
card to run it on. So a small model runs both ways on the first use of a device, a precision and a
version of JAX. The result is stored in the cache.
"""

import re
import threading
import warnings
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .. import cache, devices
from ..devices import Device
from ..kernels.loop.arithmetic import maximum, minimum
from ..kernels.loop.timeloop import Layout, Sums, accumulate, repeat_passes, scan
from . import cards, plans, speedcheck

_Row: TypeAlias = tuple[Array, Array]  # the inflow and the prices

_DESIGNS = 256  # two blocks of a kernel's threads
_STEPS = 1100  # two blocks of a sum
_TOLERANCE = 1e-4  # as a share of a result's largest value
_TRANSIENT_ERRORS = re.compile(r"(?i)RESOURCE_EXHAUSTED|out.of.memory|UNAVAILABLE|ALLOC_FAILED")

_faults: dict[Hashable, str] = {}  # the result of each check that this process knows
_one_at_a_time = threading.Lock()


def fault(platform: str, dtype: np.dtype, backward: bool = False, anew: bool = False) -> str:
    """Return why a platform's tuned path can't be trusted, or "" if it can or has no device.

    Args:
        platform: "cpu" or "gpu".
        dtype: the precision to check.
        backward: whether to check the gradients too.
        anew: whether to run the check even if its result is known.
    """
    if platform != "cpu" and (card := cards.in_use()) and card.obstacle:
        return card.obstacle
    if not (local_devices := devices.local(platform)):
        return ""
    check = partial(_check_once, plans.of_platform(platform), local_devices[0], dtype)
    with _one_at_a_time:
        return check(False, anew) or (check(True, anew) if backward else "")


def summarise_error(error: Exception) -> str:
    """Return the first line of an error, with advice if it comes from NVIDIA's assembler."""
    line = f"{type(error).__name__}: {error}".strip().split("\n")[0][:200]
    if "ptxas" in line or "Pass pipeline failed" in line:  # CUDA 13's ptxas lacks the V100
        line += "; if a CUDA toolkit is installed, put pip's nvidia/cuda_nvcc/bin first on the PATH"
    return line


def is_transient(error: Exception) -> bool:
    """Return whether another try may succeed, as after running out of memory."""
    return isinstance(error, MemoryError | OSError) or bool(_TRANSIENT_ERRORS.search(str(error)))


def _check_once(
    plan: plans.Plan, device: Device, dtype: np.dtype, backward: bool, anew: bool
) -> str:
    """Return the known result of a check, or else run the check.

    Only a finished comparison is stored on disk, because an error may not come again.
    """
    identity = "self-check", plan, device.device_kind, dtype, backward
    if not anew:
        if identity not in _faults and (note := cache.read_note(identity)) is not None:
            _faults[identity] = note.decode()
        if identity in _faults:
            return _faults[identity]
    try:
        difference = _compare_with_scan(plan, device, dtype, backward)
    except Exception as error:
        if is_transient(error):
            return f"its self-check couldn't run just now ({summarise_error(error)})"
        _faults[identity] = f"it doesn't compile or run ({summarise_error(error)})"
        return _faults[identity]
    _faults[identity] = difference
    cache.write_note(identity, difference.encode())
    if plan.layout.one_function and not (anew or backward or difference):
        _check_speed_on_unknown_jax()
    return difference


def _check_speed_on_unknown_jax() -> None:
    if jax.__version_info__[:2] in speedcheck.MEASURED_JAX:
        return
    if text := speedcheck.lost_speed(speedcheck.speedup()):
        warnings.warn(text, RuntimeWarning, stacklevel=3)


def _compare_with_scan(plan: plans.Plan, device: Device, dtype: np.dtype, backward: bool) -> str:
    """Return how the tuned path's results differ from the plain scan's, or "" if they agree."""
    # Eighths add up exactly, so that no count depends on how a compiler rounds.
    draw = np.random.default_rng(0).integers
    eighths = list(draw(4, 40, (2, _DESIGNS))), draw(-8, 7, _STEPS), draw(0, 16, (_STEPS, _DESIGNS))
    with jax.enable_x64(dtype == np.float64):
        arguments = jax.device_put(jax.tree.map(lambda x: (x / 8).astype(dtype), eighths), device)

        def run(tuned: bool, options: Mapping[str, int | bool]) -> list[np.ndarray]:
            function = partial(probe_gradient if backward else probe, plan.layout, tuned)
            return jax.device_get(jax.jit(function, compiler_options=dict(options))(*arguments))

        expected = run(False, dict(plan.options) | {"xla_backend_optimization_level": 0})
        actual = run(True, dict(plan.options))
    gap = np.max([abs(a - b).max() / abs(b).max() for a, b in zip(actual, expected, strict=True)])
    what = "gradients" if backward else "numbers"
    return "" if gap <= _TOLERANCE else f"its {what} differ from the plain scan's, by {gap:.2g}"


def _reference_sums(
    step: Callable[[Array, _Row], tuple[Array, Sums]], state: Array, series: _Row, layout: Layout
) -> tuple[Array, Sums]:
    """Compute what `accumulate` does, without any of its code."""
    state, terms = lax.scan(step, state, series)
    return state, {name: term.sum(axis=0) for name, term in terms.items()}


def probe(
    layout: Layout, tuned: bool, sizes: Sequence[Array], inflow: Array, prices: Array
) -> list[Array]:
    """Run the test model, a tank with pumps, in each form of loop that `layout` treats specially.

    The model is small, because every new user waits for it to compile. Unless `tuned` is set, the
    same loops run as plain scans.
    """
    capacity, rate = sizes

    def step(level: Array, row: _Row) -> tuple[Array, Sums]:
        flow, price = row
        pumps = jnp.ceil(maximum(1 - level - flow, 0) * rate)
        filled = level + flow + pumps / 4
        level = minimum(maximum(filled, 0), capacity)
        cost = pumps * price + jnp.floor(level * rate) + jnp.exp(-level * rate / capacity)
        return level, {"cost": cost, "missed": jnp.where(filled > level, filled - level, 0)}

    def after_pass(
        number: Array, cost: Array, level: Array, sums: Sums
    ) -> tuple[Array, Array, Array]:
        # Only a few designs ask for a third pass, and only those count its cost.
        passes = jnp.where(capacity * rate > 20, 3.0, 2.0)
        return cost + jnp.where(number <= passes, sums["cost"], 0), level, number < passes

    def run_loops(first_level: Array) -> list[Array]:
        series = inflow, prices
        sum_steps = accumulate if tuned else _reference_sums
        last_level, sums = sum_steps(step, first_level, series, layout)
        results = [sums["cost"], sums["missed"]]
        if not layout.kernel:
            return results
        short_series = inflow[:8], prices[:8] * rate
        if tuned:
            _, recorded = scan(step, last_level, short_series, layout)
        else:
            _, recorded = lax.scan(step, last_level, short_series)
        if not layout.adjoint:
            repeat_layout = layout if tuned else layout.plain()
            results.append(
                repeat_passes(step, first_level, series, repeat_layout, 8, first_level, after_pass)
            )
        return [*results, recorded["cost"]]

    return layout.map(run_loops, jnp.stack(sizes)) if layout.side_by_side else run_loops(capacity)


def probe_gradient(
    layout: Layout, tuned: bool, sizes: Sequence[Array], *series: Array
) -> list[Array]:
    """Return the gradient of the sum of the test model's results, with respect to `sizes`."""
    results, pullback = jax.vjp(lambda x: probe(layout.for_gradients(), tuned, x, *series), sizes)
    return pullback(list(map(jnp.ones_like, results)))[0]
