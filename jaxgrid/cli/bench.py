"""Throughput on the user's own device, and how it came about."""

import statistics
import time
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd

from ..engine import batch, devices, selfcheck, speedcheck
from ..engine.evaluator import Evaluator
from ..errors import InputError
from ..results.goals import Goals

_MOST_CPU_LANES = 2**16  # beside a GPU. A CPU's rate is steady long before.
_CLOSE = 1e-3  # of a metric's largest value: a count can differ by one through rounding


@devices.staying()
def _timed(
    evaluator: Evaluator, columns: Mapping[str, Any], metrics: tuple[str, ...], rounds: int
) -> tuple[pd.DataFrame, dict[str, Any]]:
    seconds = []
    for _ in range(rounds + 1):
        start = time.perf_counter()
        found = evaluator.evaluate(columns, metrics)
        seconds.append(time.perf_counter() - start)
    steady = statistics.median(seconds[1:])
    program, shared, varied = evaluator.batch(columns, metrics)
    path = batch.path_for(program, shared, varied.shape, evaluator.inputs)
    check = selfcheck.fault(devices.platform(), evaluator.dtype)
    speedup = speedcheck.speedup() if path.plan.layout.whole else None
    return found, {
        "device": devices.name(),
        "path": path.plan.path + (f", as {path.fault}" if path.fault not in ("", check) else ""),
        "check": f"failed: {check}" if check else "passed",
        "speedup": speedup,
        "lost_speed": "" if speedup is None else speedcheck.lost_speed(speedup),
        "designs": len(found),
        "compile_seconds": max(seconds[0] - steady, 0),
        "seconds": steady,
        "designs_per_second": len(found) / steady,
    }


def bench(evaluator: Evaluator, designs: int, rounds: int = 5) -> dict[str, Any]:
    """Time `evaluate` on random designs, for the metrics that the study's search needs.

    The device's self-check is run anew. A GPU is timed even if `auto` would pass it over, and
    `cpu` then holds the CPU's figures.
    """
    if not evaluator.variables:
        raise InputError("nothing to vary: no number in the scenario is a range")
    selfcheck.fault(devices.platform(), evaluator.dtype, backward=True, anew=True)
    columns = evaluator.space.random(designs, seed=0)
    metrics = Goals.of(evaluator.scenario.search).metrics
    found, own = _timed(evaluator, columns, metrics, rounds)
    slopes = selfcheck.fault(devices.platform(), evaluator.dtype, backward=True)
    if slopes and own["check"] == "passed":
        own["check"] = f"passed, but not for gradients: {slopes}"
    own |= {"jax": jax.__version__, "metrics": list(metrics)}
    if devices.platform() == "cpu" or not devices.local("cpu"):
        return own

    few = max(_MOST_CPU_LANES // evaluator.realisations.count, 1)
    with devices.on_cpu():
        right, cpu = _timed(evaluator, {p: c[:few] for p, c in columns.items()}, metrics, rounds)
    scale = right.abs().replace(np.inf, 0).max().to_numpy()
    close = np.isclose(found[:few], right, rtol=0, atol=_CLOSE * scale).all(axis=1)
    return own | {"cpu": cpu | {"share_that_agrees": float(close.mean())}}
