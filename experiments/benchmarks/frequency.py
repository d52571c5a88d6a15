"""Measure the speed and the accuracy of frequency transients against SciPy's `solve_ivp`.

The script times 4,096 random designs of the example frequency-testbed. It then checks the
example's front against a SciPy run over the whole of `grid.hold_s`.

    python -m experiments.benchmarks.frequency
"""

import time

import numpy as np
import pandas as pd

import jaxgrid as jg
from experiments.common import median_seconds, peak_memory_gb, random_designs
from experiments.rivals.scipy_transient import transient


def by_scipy(designs: pd.DataFrame, *settings: float) -> pd.DataFrame:
    """Simulate each design with SciPy. `settings` are the duration and optionally the tolerance."""
    stages_kw = designs.filter(like=".shed_kw").to_numpy()
    cases = zip(designs["buses.2.batteries"], stages_kw, strict=True)
    return pd.DataFrame([transient(*case, *settings) for case in cases], designs.index, dtype=float)


def main() -> None:
    study = jg.load("frequency-testbed")
    grid, compared = study._evaluator.scenario.grid, ["nadir_hz", "stages_tripped"]
    designs = random_designs(study.variables, 4096)
    designs[list(designs.filter(like="shed_kw"))] /= 4
    by_jaxgrid = study.evaluate(designs).query("unsettled == 0")[:64]
    (seconds,) = median_seconds({"": lambda: study.evaluate(designs)}, 5).values()
    sample = designs.loc[by_jaxgrid.index]
    exact = by_scipy(sample, grid.hold_s, 1e-9)[compared]
    error = (by_jaxgrid[compared] - exact).abs().max()
    print(f"{seconds / 4096e-6:.0f} us a design, {peak_memory_gb():.2f} GB")
    print(f"  largest error of the nadir {error.iloc[0]:.5f} Hz, of the stages {error.iloc[1]:g}")
    # solve_ivp runs only for duration_s, at the loosest tolerance that keeps it within 0.005 Hz.
    exact = by_scipy(sample, grid.duration_s, 1e-9)[compared]
    for tolerance in 10.0 ** -np.arange(2, 9):
        start = time.perf_counter()
        loose = by_scipy(sample, grid.duration_s, tolerance)[compared]
        scipy_s = (time.perf_counter() - start) / len(sample)
        if (error_hz := (loose - exact).abs().max(axis=None)) <= 0.005:
            break
    ratio = scipy_s * 4096 / seconds
    print(f"  solve_ivp at {tolerance:g}: {error_hz:.5f} Hz, {scipy_s * 1e3:.0f} ms, {ratio:.0f}x")

    front = study.optimize().front[list(study.variables)]
    long_run = by_scipy(front, grid.hold_s)
    gaps = long_run - study.evaluate(front)[long_run.columns]
    print(f"The front's {len(front)} designs over {grid.hold_s:g} s, solve_ivp less ours:")
    print(gaps.agg(["min", "max"]).to_string())


if __name__ == "__main__":
    main()
