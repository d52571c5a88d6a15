"""The measurement behind `jaxgrid bench`: designs a second on the user's device."""

import statistics
import time
from collections.abc import Mapping
from typing import NotRequired, TypedDict

import jax
import numpy as np
import pandas as pd

from .. import devices
from ..engine import batch, selfcheck, speedcheck
from ..engine.evaluator import Evaluator
from ..errors import InputError
from ..results.goals import Goals

# Designs times realisations, for the CPU beside a GPU. A CPU's rate is steady long before this.
_MAX_CPU_BATCH = 2**16
# As a share of a metric's largest value. A count can differ by one through rounding.
_AGREEMENT_TOLERANCE = 1e-3


class Throughput(TypedDict):
    """The timing of one device. These are the keys of `jaxgrid bench --json`."""

    device: str
    path: str  # the code path that ran the time loop
    check: str  # the outcome of the self-check of that path's numbers
    speedup: float | None  # of the CPU's fused loop over the plain scan, on a small model
    lost_speed: str  # a message, if that speedup is too small
    designs: int
    compile_seconds: float
    seconds: float  # the median for the batch, after compilation
    designs_per_second: float
    jax: NotRequired[str]  # JAX's version
    metrics: NotRequired[list[str]]
    cpu: NotRequired["Throughput"]  # if the device is a GPU, the CPU's timing
    share_that_agrees: NotRequired[float]  # in `cpu`, the share of designs that match the GPU's


@devices.pinned_to_device()
def _time_batch(
    evaluator: Evaluator, columns: Mapping[str, np.ndarray], metrics: tuple[str, ...], rounds: int
) -> tuple[pd.DataFrame, Throughput]:
    """Evaluate a batch once to compile it, then `rounds` times. Return its metrics and timing."""
    seconds = []
    for _ in range(rounds + 1):
        start = time.perf_counter()
        table = evaluator.evaluate(columns, metrics)
        seconds.append(time.perf_counter() - start)
    steady_seconds = statistics.median(seconds[1:])
    program, shared, varied = evaluator.batch(columns, metrics)
    path = batch.path_for(program, shared, varied.shape, evaluator.inputs)
    fault = selfcheck.fault(devices.platform(), evaluator.dtype)
    speedup = speedcheck.speedup() if path.plan.layout.one_function else None
    has_other_fault = path.fault not in ("", fault)
    return table, Throughput(
        device=devices.name(),
        path=f"{path.plan.path}, as {path.fault}" if has_other_fault else path.plan.path,
        check=f"failed: {fault}" if fault else "passed",
        speedup=speedup,
        lost_speed="" if speedup is None else speedcheck.lost_speed(speedup),
        designs=len(table),
        compile_seconds=max(seconds[0] - steady_seconds, 0),
        seconds=steady_seconds,
        designs_per_second=len(table) / steady_seconds,
    )


def measure_throughput(evaluator: Evaluator, designs: int, rounds: int = 5) -> Throughput:
    """Time `evaluate` on random designs, for the metrics that the study's search needs.

    The device's self-check is run again. A GPU is timed even if `--device auto` would not use it,
    and the CPU is then timed too.
    """
    if not evaluator.variables:
        raise InputError("nothing to vary: no number in the scenario is a range")
    selfcheck.fault(devices.platform(), evaluator.dtype, backward=True, anew=True)
    columns = evaluator.space.random(designs, seed=0)
    metrics = Goals.of(evaluator.scenario.search).metrics
    on_device, timing = _time_batch(evaluator, columns, metrics, rounds)
    gradient_fault = selfcheck.fault(devices.platform(), evaluator.dtype, backward=True)
    if gradient_fault and timing["check"] == "passed":
        timing["check"] = f"passed, but not for gradients: {gradient_fault}"
    timing["jax"], timing["metrics"] = jax.__version__, list(metrics)
    if devices.platform() == "cpu" or not devices.local("cpu"):
        return timing

    cpu_designs = max(_MAX_CPU_BATCH // evaluator.realisations.count, 1)
    cpu_columns = {path: column[:cpu_designs] for path, column in columns.items()}
    with devices.on_cpu():
        on_cpu, timing["cpu"] = _time_batch(evaluator, cpu_columns, metrics, rounds)
    tolerance = _AGREEMENT_TOLERANCE * on_cpu.abs().replace(np.inf, 0).max().to_numpy()
    agrees = np.isclose(on_device[:cpu_designs], on_cpu, rtol=0, atol=tolerance).all(axis=1)
    timing["cpu"]["share_that_agrees"] = float(agrees.mean())
    return timing
