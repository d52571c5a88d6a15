"""Whole processes: `check` beside importing pandas, and a second `optimize` beside the first."""

import os
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from experiments.common import EXAMPLES, ouessant_path, parser, race


def python(*arguments: str | Path, **settings: str) -> None:
    # An installed package has its bytecode, and the cache is where this script says.
    unset = ("PYTHONDONTWRITEBYTECODE", "JAX_COMPILATION_CACHE_DIR", "JAX_ENABLE_COMPILATION_CACHE")
    usual = {name: value for name, value in os.environ.items() if name not in unset}
    command = [sys.executable, *arguments]
    subprocess.run(command, check=True, capture_output=True, env=usual | settings)


def checks(scenarios: list[str | Path], rounds: int) -> None:
    check = partial(python, "-m", "jaxgrid", "check", JAX_ENABLE_COMPILATION_CACHE="false")
    runners = {f"check {Path(scenario).stem}": partial(check, scenario) for scenario in scenarios}
    seconds = race({"import pandas": partial(python, "-c", "import pandas"), **runners}, rounds)
    for name, own in seconds.items():
        print(f"{name:28}{own:6.2f} s{own / seconds['import pandas']:6.2f} x")


def two_runs(name: str, rounds: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        cache = Path(folder, "cache")
        command = "-m", "jaxgrid", "optimize", name, "--out", folder, "--force"
        again = partial(python, *command, XDG_CACHE_HOME=str(cache))

        def afresh() -> None:
            shutil.rmtree(cache, ignore_errors=True)
            again()

        first, second = race({"first": afresh, "second": again}, rounds).values()
    print(f"{'optimize ' + name:28}{first:6.2f} s, then {second:.2f} s ({second / first:.0%})")


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("examples", nargs="*", default=["sand-point"], help="to optimize")
    arguments.add_argument("--all", action="store_true", help="optimize all examples")
    arguments.add_argument("--only", choices=("check", "optimize"))
    arguments.add_argument("--rounds", type=int, default=7)
    given = arguments.parse_args()
    if given.only != "check":
        for name in EXAMPLES if given.all else given.examples:
            two_runs(name, given.rounds)
    if given.only != "optimize":
        checks(["sand-point", ouessant_path(given.shared)], given.rounds)


if __name__ == "__main__":
    main()
