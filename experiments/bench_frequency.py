"""4,096 transients beside scipy's `solve_ivp` at the same accuracy."""

import time

import numpy as np
from common import peak_gb, race, random_designs
from scipy_transient import transient

import jaxgrid as jg


def main() -> None:
    for lag_s in (30, 0.05):
        study = jg.load("frequency-testbed", {"battery.lag_s": lag_s})
        designs = random_designs(study.variables, 4096)
        stages = list(designs.filter(like="shed_kw"))
        designs[stages] /= 4
        ours = study.evaluate(designs)
        (seconds,) = race({"": lambda s=study, d=designs: s.evaluate(d)}, 5).values()
        cases = list(zip(ours["battery_units"][:64], designs[stages].to_numpy(), strict=False))
        exact = np.array([transient(*case, 5, lag_s, 1e-9) for case in cases])
        error = np.abs(ours["nadir_hz"][:64] - exact[:, 0]).max()
        same = (ours["stages_tripped"][:64] == exact[:, 1]).all()
        print(f"Battery lag {lag_s} s: {seconds / 4096e-6:.0f} us a design, {peak_gb():.2f} GB")
        print(f"  largest error of the nadir {error:.5f} Hz; same stages tripped: {same}")
        # solve_ivp gets the loosest tolerance that keeps it within 0.005 Hz.
        for tolerance in 10.0 ** -np.arange(2, 9):
            start = time.perf_counter()
            theirs = np.array([transient(*case, 5, lag_s, tolerance) for case in cases])
            each = (time.perf_counter() - start) / len(cases)
            if (miss := np.abs(theirs - exact).max()) <= 0.005:
                break
        ratio = each * 4096 / seconds
        print(f"  solve_ivp at {tolerance:g}: {miss:.5f} Hz, {each * 1e3:.0f} ms, {ratio:.0f}x")


if __name__ == "__main__":
    main()
