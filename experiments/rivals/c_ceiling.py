"""The fastest that this machine can simulate Ouessant: ceiling.c, compiled for its processor."""

import ctypes
import os
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from experiments.common import median_seconds
from experiments.rivals import numba_loops

_CHUNK = 384  # whole vectors, for every SIMD width and value of WAYS


def build(
    const: numba_loops.Constants, designs: np.ndarray, *series: np.ndarray
) -> Callable[[], np.ndarray] | None:
    """Return a call that does what `numba_loops.simple_plant` does with these arguments.

    It runs on every core, with the fastest of four builds. Return None if there is no C compiler.
    """
    compiler = next(filter(None, map(shutil.which, ("cc", "gcc", "clang"))), None)
    if compiler is None:
        print("The C loop is skipped: there is no compiler.")
        return None
    threads, size = ThreadPoolExecutor(os.cpu_count()), -(-len(designs) // _CHUNK) * _CHUNK
    round_trip = const.battery_charge_efficiency * const.battery_discharge_efficiency

    def run(library: ctypes.CDLL) -> np.ndarray:
        pv_kw, turbines, kwh, diesel_kw = np.resize(designs, (size, 4)).T
        out_kwh = kwh * const.battery_discharge_efficiency
        limits = kwh * const.battery_discharge_kw_per_kwh, -kwh * const.battery_charge_kw_per_kwh
        fill = out_kwh * (1 - const.battery_soc_min) / round_trip
        stored = out_kwh * (const.battery_soc_initial - const.battery_soc_min)
        fields = np.array([pv_kw, turbines, diesel_kw, *limits, fill, stored], "f4")
        totals = np.empty((4, size), "f4")
        shared_arguments = (
            *(array.ctypes for array in series),
            len(series[0]),
            ctypes.c_float(round_trip),
        )

        def chunk(start: int) -> None:
            library.run(
                fields.ctypes, totals.ctypes, size, start, start + _CHUNK, *shared_arguments
            )

        list(threads.map(chunk, range(0, size, _CHUNK)))
        return numba_loops.metrics_from_totals(const, designs, totals, series[0].sum(dtype=float))

    runners = {}
    with tempfile.TemporaryDirectory() as folder:
        for vectors in (1, 2, 3, 4):
            path, source = Path(folder, f"{vectors}.so"), Path(__file__).with_name("ceiling.c")
            flags = ["-O3", "-march=native", "-ffp-contract=fast", "-shared", "-fPIC"]
            subprocess.run([compiler, *flags, f"-DWAYS={vectors}", source, "-o", path], check=True)
            runners[str(vectors)] = partial(run, ctypes.CDLL(str(path)))
    seconds = median_seconds(runners, 5)
    return runners[min(seconds, key=seconds.__getitem__)]
