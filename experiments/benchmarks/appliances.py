"""A survey's load against RAMP's: its figures, its speed and its memory.

    python -m experiments.benchmarks.appliances [PYTHON]

PYTHON is an interpreter that has `rampdemand`; the default is this one. Without RAMP, its time is
left out. RAMP's figures are those that the tests keep.
"""

import json
import multiprocessing
import resource
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from experiments.benchmarks import ramp_peer
from jaxgrid.kinds.plant.behaviour import minute_loads
from jaxgrid.readers.files import Files, ignore_warning
from jaxgrid.readers.survey import read_survey
from jaxgrid.scenario.inputs import FileInput

SURVEYS = Path(__file__).resolve().parents[2] / "tests" / "data" / "surveys"
_RAMP_DAYS = 91  # its time is in proportion to the days


def minute_kw(file: Path, factor: int, seed: int = 0) -> np.ndarray:
    """A year of a survey's load, with `factor` times its users."""
    survey = read_survey(FileInput(file=file.name), Files(file.parent), ignore_warning)
    users = np.array([[factor * (group.users or 0) for group in survey.values()]])
    return np.sum(list(next(minute_loads(survey, users, seed))), axis=0)


def differences(file: Path, factor: int, years: int, ramp: dict[str, Any]) -> dict[str, float]:
    """The mean of so many years, less RAMP's, as shares. The profile's is of RAMP's top hour."""
    each = [ramp_peer.figures(minute_kw(file, factor, seed)) for seed in range(years)]
    ours: dict[str, Any] = {key: np.mean([one[key] for one in each], axis=0) for key in each[0]}
    worst_hour = np.abs(ours.pop("profile_kw") - ramp["profile_kw"]).max()
    shares = {key: float(value / ramp[key] - 1) for key, value in ours.items()}
    return shares | {"profile": float(worst_hour / max(ramp["profile_kw"]))}


def kept_differences(name: str, factor: int, years: int) -> dict[str, float]:
    """The `differences` for one of the surveys whose figures from RAMP the tests keep."""
    ramp = json.loads((SURVEYS / "ramp.json").read_text())[f"{name} x {factor}"]
    return differences(SURVEYS / f"{name}.csv", factor, years, ramp)


def _peak_megabytes(factor: int) -> float:
    minute_kw(SURVEYS / "village.csv", factor)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def _ramp_seconds(python: str, name: str) -> float | None:
    arguments = [ramp_peer.__file__, SURVEYS / f"{name}.csv", 40, 1, _RAMP_DAYS]
    run = subprocess.run([python, *map(str, arguments)], capture_output=True, text=True)
    return None if run.returncode else float(json.loads(run.stdout)["seconds_a_year"])


def main() -> None:
    python = sys.argv[1] if len(sys.argv) > 1 else sys.executable
    for factor in (1, 40, 400):  # first, as a new process inherits the peak of this one
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            megabytes = process.submit(_peak_megabytes, factor).result()
        print(f"{10 * factor:,} households: peak memory {megabytes:.0f} MB")
    for name in ("village", "all_features"):
        for factor, years in ((1, 48), (40, 8)):
            shares = kept_differences(name, factor, years)
            listed = ", ".join(f"{key} {share:+.2%}" for key, share in shares.items())
            print(f"{name}, {10 * factor} households, mean of {years} years against RAMP: {listed}")
        start = time.process_time()
        minute_kw(SURVEYS / f"{name}.csv", 40)
        seconds, ramp_seconds = time.process_time() - start, _ramp_seconds(python, name)
        ramp = "RAMP did not run"
        if ramp_seconds:
            ramp = f"RAMP {ramp_seconds:.0f} s, {ramp_seconds / seconds:.0f} times as long"
        print(f"{name}, a year of 400 households: {seconds:.2f} CPU s; {ramp}")


if __name__ == "__main__":
    main()
