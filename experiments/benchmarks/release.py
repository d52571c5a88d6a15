"""Measure the speed of this tree against an earlier commit.

Each tree has its own processes, and the two take turns. Those processes run this file, and the
experiments that it imports, with that tree's jaxgrid. So any name that is taken from jaxgrid here
must exist in both trees.

    python -m experiments.benchmarks.release [COMMIT] [--cases CASE ...]
"""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING
from unittest import mock

import numpy as np
import pandas as pd

from experiments.common import (
    EXAMPLES,
    SIZING,
    median_seconds,
    ouessant,
    ouessant_path,
    parser,
    random_designs,
)

if TYPE_CHECKING:
    from jaxgrid import Study

ROOT = Path(__file__).resolve().parents[2]
PACKAGES = ("jaxgrid", "kernels", "algorithms")
WARM_CASES = (
    "Ouessant",
    "every feature",
    "gradients",
    "eight gensets",
    *EXAMPLES,
    "search",
    "host",
)
LARGE_SEARCH = "search of 16,384 x 61 against its simulations"
COLD_CASES = tuple(f"first {name}" for name in SIZING)
CASES = (*WARM_CASES, LARGE_SEARCH, *COLD_CASES)


def host_work_only(
    study: "Study", designs: pd.DataFrame, metrics: list[str]
) -> Callable[[], object]:
    """Return a call of `evaluate` as on a GPU that takes no time, which leaves the host's work."""
    from jaxgrid.engine import batch, paths, plans

    plan = plans.Plan(len(designs), 1, plans.GPU.layout)
    results = np.ones((1, len(metrics), len(designs)), "f4")

    def call() -> None:
        with (
            mock.patch.object(batch, "path_for", lambda *_: paths.Path(plan)),
            mock.patch.object(plans, "compiled", lambda *_: lambda *_: results),
        ):
            for _ in range(100):
                study.evaluate(designs, metrics)

    return call


@cache
def warm_call(case: str, shared: Path) -> Callable[[], object]:
    """Return the call that a case times. This runs in the server of one tree."""
    import jaxgrid as jg
    from experiments.benchmarks.fleet import with_fleet
    from experiments.benchmarks.sizing import METRICS, every_feature
    from jaxgrid.results.goals import Goals

    assert Path(jg.__file__).is_relative_to(os.environ["PYTHONPATH"].split(os.pathsep)[0])
    if case in EXAMPLES:
        study = jg.load(case)
        metrics = Goals.of(study._evaluator.scenario.search).metrics
        return partial(study.evaluate, random_designs(study.variables, 2048), metrics)
    changed = {"every feature": every_feature, "eight gensets": partial(with_fleet, copies=2)}
    study = jg.load(changed.get(case, dict)(ouessant(shared)))
    count = {"gradients": 1024, "eight gensets": 2048, "host": 65_536}.get(case, 16_384)
    designs = random_designs(study.variables, count)
    # An older release has only the backward pass, and so no argument that chooses it.
    backward_pass = {"secants": False} if hasattr(study, "curvature") else {}
    return {
        "every feature": partial(study.evaluate, designs),
        "gradients": partial(study.sensitivity, designs, "lcoe", **backward_pass),
        "search": partial(study.optimize, population=1024, generations=60),
        "large search": partial(study.optimize, population=16_384, generations=61),
        "its simulations": lambda: [study.evaluate(designs, METRICS) for _ in range(61)],
        "host": host_work_only(study, designs, METRICS),
    }.get(case, partial(study.evaluate, designs, METRICS))


def unpack(commit: str, folder: str | Path) -> None:
    """Write a commit's packages into `folder`."""
    archive = subprocess.check_output(["git", "archive", commit, *PACKAGES], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as packed:
        packed.extractall(folder, filter="data")


def environment(tree: str | Path) -> dict[str, str]:
    """Return the environment for a tree: with bytecode, as if installed, and the default cache."""
    unset = ("PYTHONDONTWRITEBYTECODE", "JAX_COMPILATION_CACHE_DIR", "JAX_ENABLE_COMPILATION_CACHE")
    inherited = {name: value for name, value in os.environ.items() if name not in unset}
    return inherited | {"PYTHONPATH": f"{tree}{os.pathsep}{ROOT}"}


def run_in_server(process: subprocess.Popen[str], case: str) -> None:
    """Have a server run a case once, and wait until it is done."""
    print(case, file=process.stdin, flush=True)
    assert process.stdout.readline()


def first_optimize(tree: str | Path, example: str) -> None:
    """Run the whole command `jaxgrid optimize` with an empty cache."""
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(
            [sys.executable, "-P", "-m", "jaxgrid", "optimize", example, "--out", f"{folder}/run"],
            env=environment(tree) | {"XDG_CACHE_HOME": folder},
            check=True,
            capture_output=True,
        )


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("commit", nargs="?", default="81dc266")
    arguments.add_argument("--cases", nargs="+", choices=CASES, default=CASES)
    arguments.add_argument("--rounds", type=int, default=31, help="of each warm call")
    arguments.add_argument("--first-rounds", type=int, default=3, help="of each first optimize")
    arguments.add_argument("--serve", action="store_true", help="run the cases named on stdin")
    options = arguments.parse_args()
    if options.serve:
        for line in sys.stdin:
            warm_call(line.strip(), options.shared)()
            print(flush=True)
        return
    ouessant_path(options.shared)
    with ExitStack() as stack:
        earlier = stack.enter_context(tempfile.TemporaryDirectory())
        unpack(options.commit, earlier)
        serve = [sys.executable, "-P", __file__, "--serve", "--shared", options.shared]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        servers = {
            tree: stack.enter_context(subprocess.Popen(serve, env=environment(tree), **pipes))
            for tree in (str(ROOT), earlier)
        }
        for case in options.cases:
            if case == LARGE_SEARCH:
                runners = {
                    f"{tree} {part}": partial(run_in_server, server, part)
                    for tree, server in servers.items()
                    for part in ("large search", "its simulations")
                }
                seconds = list(median_seconds(runners, options.rounds // 4).values())
                for name, (search_s, simulations_s) in ("now", seconds[:2]), ("then", seconds[2:]):
                    print(
                        f"{case}, {name}: {search_s:.2f} s, {simulations_s:.2f} s, "
                        f"{search_s / simulations_s:.2f} times"
                    )
                continue
            if case in COLD_CASES:
                runners = {tree: partial(first_optimize, tree, case.split()[1]) for tree in servers}
                now, then = median_seconds(runners, options.first_rounds).values()
            else:
                runners = {
                    tree: partial(run_in_server, server, case) for tree, server in servers.items()
                }
                now, then = median_seconds(runners, options.rounds).values()
            print(
                f"{case}: {now:.4g} s against {then:.4g} s, which is {now / then:.2f} of the time "
                f"and {then / now:.2f} times the speed of {options.commit}",
                flush=True,
            )


if __name__ == "__main__":
    main()
