"""Measure the start-up of whole processes.

`jaxgrid check` is timed against importing pandas. A first `jaxgrid optimize`, with an empty cache,
is timed against a second.

    python -m experiments.benchmarks.startup [EXAMPLE ...] [--only check]
"""

import os
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from experiments.common import EXAMPLES, median_seconds, ouessant_path, parser


def run_python(*arguments: str | Path, **settings: str) -> None:
    # An installed package has its bytecode, and the cache is where this script says.
    unset = ("PYTHONDONTWRITEBYTECODE", "JAX_COMPILATION_CACHE_DIR", "JAX_ENABLE_COMPILATION_CACHE")
    inherited = {name: value for name, value in os.environ.items() if name not in unset}
    command = [sys.executable, *arguments]
    subprocess.run(command, check=True, capture_output=True, env=inherited | settings)


def time_checks(scenarios: list[str | Path], rounds: int) -> None:
    check = partial(run_python, "-m", "jaxgrid", "check", JAX_ENABLE_COMPILATION_CACHE="false")
    runners = {f"check {Path(scenario).stem}": partial(check, scenario) for scenario in scenarios}
    seconds = median_seconds(
        {"import pandas": partial(run_python, "-c", "import pandas"), **runners}, rounds
    )
    for name, time_s in seconds.items():
        print(f"{name:28}{time_s:6.2f} s{time_s / seconds['import pandas']:6.2f} x")


def time_two_searches(name: str, rounds: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        cache = Path(folder, "cache")
        command = "-m", "jaxgrid", "optimize", name, "--out", folder, "--force"
        with_cache = partial(run_python, *command, XDG_CACHE_HOME=str(cache))

        def with_empty_cache() -> None:
            shutil.rmtree(cache, ignore_errors=True)
            with_cache()

        first, second = median_seconds(
            {"first": with_empty_cache, "second": with_cache}, rounds
        ).values()
    print(f"{'optimize ' + name:28}{first:6.2f} s, then {second:.2f} s ({second / first:.0%})")


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("examples", nargs="*", default=["sand-point"], help="to optimize")
    arguments.add_argument("--all", action="store_true", help="optimize all examples")
    arguments.add_argument("--only", choices=("check", "optimize"))
    arguments.add_argument("--rounds", type=int, default=7)
    options = arguments.parse_args()
    if options.only != "check":
        for name in EXAMPLES if options.all else options.examples:
            time_two_searches(name, options.rounds)
    if options.only != "optimize":
        time_checks(["sand-point", ouessant_path(options.shared)], options.rounds)


if __name__ == "__main__":
    main()
