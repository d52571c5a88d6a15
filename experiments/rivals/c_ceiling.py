"""The machine's ceiling on Ouessant: ceiling.c, compiled for this processor, on every core."""

import ctypes
import os
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from experiments.common import race
from experiments.rivals import numba_loops

_CHUNK = 384  # whole vectors, for every width and number of ways


def build(c: Any, designs: np.ndarray, *series: np.ndarray) -> Callable[[], np.ndarray] | None:
    """The same call as `numba_loops.plain` with these arguments. None without a compiler."""
    compiler = next(filter(None, map(shutil.which, ("cc", "gcc", "clang"))), None)
    if compiler is None:
        print("The C loop is skipped: there is no compiler.")
        return None
    threads, size = ThreadPoolExecutor(os.cpu_count()), -(-len(designs) // _CHUNK) * _CHUNK
    round_trip = c.battery_charge_efficiency * c.battery_discharge_efficiency

    def run(library: ctypes.CDLL) -> np.ndarray:
        pv_kw, turbines, kwh, diesel_kw = np.resize(designs, (size, 4)).T
        out_kwh = kwh * c.battery_discharge_efficiency
        limits = kwh * c.battery_discharge_kw_per_kwh, -kwh * c.battery_charge_kw_per_kwh
        fill = out_kwh * (1 - c.battery_soc_min) / round_trip
        stored = out_kwh * (c.battery_soc_initial - c.battery_soc_min)
        fields = np.array([pv_kw, turbines, diesel_kw, *limits, fill, stored], "f4")
        totals = np.empty((4, size), "f4")
        rest = *(own.ctypes for own in series), len(series[0]), ctypes.c_float(round_trip)

        def chunk(start: int) -> None:
            library.run(fields.ctypes, totals.ctypes, size, start, start + _CHUNK, *rest)

        list(threads.map(chunk, range(0, size, _CHUNK)))
        return numba_loops.priced(c, designs, totals, series[0].sum(dtype=float))

    runners = {}
    with tempfile.TemporaryDirectory() as folder:
        for ways in (1, 2, 3, 4):
            path, source = Path(folder, f"{ways}.so"), Path(__file__).with_name("ceiling.c")
            flags = ["-O3", "-march=native", "-ffp-contract=fast", "-shared", "-fPIC"]
            subprocess.run([compiler, *flags, f"-DWAYS={ways}", source, "-o", path], check=True)
            runners[str(ways)] = partial(run, ctypes.CDLL(str(path)))
    seconds = race(runners, 5)
    return runners[min(seconds, key=seconds.__getitem__)]
