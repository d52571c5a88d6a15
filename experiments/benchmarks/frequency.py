"""4,096 transients beside scipy's `solve_ivp`, and the example's front in a long run of it."""

import time

import numpy as np
import pandas as pd

import jaxgrid as jg
from experiments.common import peak_gb, race, random_designs
from experiments.rivals.scipy_transient import transient


def by_scipy(designs: pd.DataFrame, *settings: float) -> pd.DataFrame:
    stages_kw = designs.filter(like=".shed_kw").to_numpy()
    cases = zip(designs["buses.2.batteries"], stages_kw, strict=True)
    return pd.DataFrame([transient(*case, *settings) for case in cases], designs.index, dtype=float)


def main() -> None:
    study = jg.load("frequency-testbed")
    grid, compared = study._evaluator.scenario.grid, ["nadir_hz", "stages_tripped"]
    designs = random_designs(study.variables, 4096)
    designs[list(designs.filter(like="shed_kw"))] /= 4
    ours = study.evaluate(designs).query("unsettled == 0")[:64]
    (seconds,) = race({"": lambda: study.evaluate(designs)}, 5).values()
    some = designs.loc[ours.index]
    exact = by_scipy(some, grid.hold_s, 1e-9)[compared]
    error = (ours[compared] - exact).abs().max()
    print(f"{seconds / 4096e-6:.0f} us a design, {peak_gb():.2f} GB")
    print(f"  largest error of the nadir {error.iloc[0]:.5f} Hz, of the stages {error.iloc[1]:g}")
    # solve_ivp runs only for duration_s, at the loosest tolerance that keeps it within 0.005 Hz.
    exact = by_scipy(some, grid.duration_s, 1e-9)[compared]
    for tolerance in 10.0 ** -np.arange(2, 9):
        start = time.perf_counter()
        theirs = by_scipy(some, grid.duration_s, tolerance)[compared]
        each = (time.perf_counter() - start) / len(some)
        if (miss := (theirs - exact).abs().max(axis=None)) <= 0.005:
            break
    ratio = each * 4096 / seconds
    print(f"  solve_ivp at {tolerance:g}: {miss:.5f} Hz, {each * 1e3:.0f} ms, {ratio:.0f}x")

    front = study.optimize().front[list(study.variables)]
    right = by_scipy(front, grid.hold_s)
    gaps = right - study.evaluate(front)[right.columns]
    print(f"The front's {len(front)} designs over {grid.hold_s:g} s, solve_ivp less ours:")
    print(gaps.agg(["min", "max"]).to_string())


if __name__ == "__main__":
    main()
