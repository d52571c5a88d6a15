"""Run RAMP on a survey, and print its figures as JSON. This needs `rampdemand`, and not jaxgrid.

python experiments/benchmarks/ramp_peer.py SURVEY.csv FACTOR_ON_USERS RUNS [DAYS]
"""

import contextlib
import csv
import io
import json
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np

_APPLIANCE_KEYS = ("number", "power", "num_windows", "func_time", "func_cycle", "fixed", "flat",
                   "time_fraction_random_variability", "fixed_cycle", "continuous_duty_cycle",
                   "occasional_use", "thermal_p_var", "pref_index", "wd_we_type")  # fmt: skip


def figures(minute_kw: np.ndarray) -> dict[str, Any]:
    """The figures that are compared, of a load in every minute of whole days."""
    days = minute_kw.reshape(-1, 1440)
    hours = days.reshape(-1, 24, 60).mean(axis=2)
    return {
        "daily_kwh": round(float(hours.sum(axis=1).mean()), 4),
        "minute_peak_kw": round(float(days.max(axis=1).mean()), 4),
        "hour_peak_kw": round(float(hours.max(axis=1).mean()), 4),
        "profile_kw": hours.mean(axis=0).round(4).tolist(),
    }


def _add_appliance(user: Any, row: dict[str, Any]) -> None:
    def window(prefix: str) -> list[int]:
        return [row.get(f"{prefix}_start", 0), row.get(f"{prefix}_end", 0)]

    appliance = user.add_appliance(**{key: row[key] for key in _APPLIANCE_KEYS if key in row})
    windows = {f"window_{i}": window(f"window_{i}") for i in range(1, row["num_windows"] + 1)}
    appliance.windows(**windows, random_var_w=row.get("random_var_w", 0))
    for i in range(1, row.get("fixed_cycle", 0) + 1):
        keys = f"p_{i}1", f"t_{i}1", f"p_{i}2", f"t_{i}2", f"r_c{i}"
        getattr(appliance, f"specific_cycle_{i}")(*(row.get(key, 0) for key in keys))
    if row.get("fixed_cycle"):
        appliance.cycle_behaviour(*(window(f"cw{i}{j}") for i in "123" for j in "12"))


def ramp_year(survey: Path, factor: int, seed: int, days: int = 365) -> np.ndarray:
    """RAMP's load in kW in each minute, from a Monday, with `factor` times the survey's users."""
    from ramp import UseCase, User

    users: dict[str, Any] = {}
    for texts in csv.DictReader(survey.read_text().splitlines()):
        row = {k: json.loads(v) if v[0].isdigit() else v for k, v in texts.items() if v}
        name, count = row["user_name"], factor * row["num_users"]
        user = users.setdefault(name, User(name, count, row.get("user_preference", 0)))
        _add_appliance(user, row)
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
        case = UseCase(users=list(users.values()), date_start="2001-01-01", random_seed=seed)
        case.initialize(num_days=days)
        return np.asarray(case.generate_daily_load_profiles()) / 1000


def main() -> None:
    survey, factor, runs = Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3])
    days = int(sys.argv[4]) if len(sys.argv) > 4 else 365
    ramp_year(survey, 1, 1, days=1)  # the import is not timed
    start = time.process_time()
    loads = [ramp_year(survey, factor, seed, days) for seed in range(1, runs + 1)]
    seconds = (time.process_time() - start) * 365 / (runs * days)
    summary = figures(np.concatenate(loads)) | {"runs": runs, "days": days}
    spread = np.std([load.mean() for load in loads]) / np.mean(loads)
    print(json.dumps(summary | {"energy_spread": round(spread, 4), "seconds_a_year": seconds}))


if __name__ == "__main__":
    main()
