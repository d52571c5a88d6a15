"""Throughput on the user's own device."""

import statistics
import time
from typing import Any

import jax

from . import devices
from .errors import InputError
from .evaluator import Evaluator
from .search.goals import Goals


def bench(evaluator: Evaluator, designs: int, rounds: int = 5) -> dict[str, Any]:
    """Time `evaluate` on random designs, for the metrics that the study's search needs."""
    if not evaluator.variables:
        raise InputError("nothing to vary: no number in the scenario is a range")
    columns = evaluator.space.random(designs, seed=0)
    metrics = Goals.of(evaluator.scenario.search).metrics
    seconds = []
    for _ in range(rounds + 1):
        start = time.perf_counter()
        evaluator.evaluate(columns, metrics)
        seconds.append(time.perf_counter() - start)
    steady = statistics.median(seconds[1:])
    return {
        "device": devices.name(),
        "jax": jax.__version__,
        "metrics": list(metrics),
        "designs": designs,
        "compile_seconds": max(seconds[0] - steady, 0),
        "seconds": steady,
        "designs_per_second": designs / steady,
    }
