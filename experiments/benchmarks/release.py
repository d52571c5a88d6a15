"""This tree beside an earlier commit. Each has its own processes, and they take turns."""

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
from typing import Any
from unittest import mock

from experiments.common import (
    EXAMPLES,
    SIZING,
    ouessant,
    ouessant_path,
    parser,
    race,
    random_designs,
)

ROOT = Path(__file__).resolve().parents[2]
PACKAGES = ("jaxgrid", "kernels", "algorithms")
WARM = ("Ouessant", "every feature", "gradients", "eight gensets", *EXAMPLES, "search", "host")
LARGE = "search of 16,384 x 61 against its simulations"
FIRST = tuple(f"first {name}" for name in SIZING)
CASES = (*WARM, LARGE, *FIRST)


def host_alone(study: Any, designs: Any, metrics: list[str]) -> Callable[[], Any]:
    """`evaluate` as on a GPU that takes no time, which leaves the host's work."""
    import numpy as np

    from jaxgrid.engine import batch, paths, plans

    plan = plans.Plan(len(designs), 1, plans.GPU.layout)
    found = np.ones((1, len(metrics), len(designs)), "f4")

    def call() -> None:
        with (
            mock.patch.object(batch, "path_for", lambda *_: paths.Path(plan)),
            mock.patch.object(plans, "compiled", lambda *_: lambda *_: found),
        ):
            for _ in range(100):
                study.evaluate(designs, metrics)

    return call


@cache
def warm_call(case: str, shared: Path) -> Callable[[], Any]:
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
    return {
        "every feature": partial(study.evaluate, designs),
        "gradients": partial(study.sensitivity, designs, "lcoe"),
        "search": partial(study.optimize, population=1024, generations=60),
        "large search": partial(study.optimize, population=16_384, generations=61),
        "its simulations": lambda: [study.evaluate(designs, METRICS) for _ in range(61)],
        "host": host_alone(study, designs, METRICS),
    }.get(case, partial(study.evaluate, designs, METRICS))


def unpack(commit: str, folder: str | Path) -> None:
    archive = subprocess.check_output(["git", "archive", commit, *PACKAGES], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as packed:
        packed.extractall(folder, filter="data")


def environment(tree: str | Path) -> dict[str, str]:
    """An installed package has its bytecode, and the cache is where this script says."""
    unset = ("PYTHONDONTWRITEBYTECODE", "JAX_COMPILATION_CACHE_DIR", "JAX_ENABLE_COMPILATION_CACHE")
    usual = {name: value for name, value in os.environ.items() if name not in unset}
    return usual | {"PYTHONPATH": f"{tree}{os.pathsep}{ROOT}"}


def ask(process: subprocess.Popen, case: str) -> None:
    print(case, file=process.stdin, flush=True)
    assert process.stdout.readline()


def first_optimize(tree: str | Path, example: str) -> None:
    """The whole command, with an empty cache."""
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
    arguments.add_argument("--serve", action="store_true", help="be one of the two")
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
            if case == LARGE:
                runners = {
                    f"{tree} {part}": partial(ask, server, part)
                    for tree, server in servers.items()
                    for part in ("large search", "its simulations")
                }
                now, now_alone, then, then_alone = race(runners, options.rounds // 4).values()
                for name, whole, alone in ("now", now, now_alone), ("then", then, then_alone):
                    print(
                        f"{case}, {name}: {whole:.2f} s, {alone:.2f} s, {whole / alone:.2f} times"
                    )
                continue
            if case in FIRST:
                runners = {tree: partial(first_optimize, tree, case.split()[1]) for tree in servers}
                now, then = race(runners, options.first_rounds).values()
            else:
                runners = {tree: partial(ask, server, case) for tree, server in servers.items()}
                now, then = race(runners, options.rounds).values()
            print(
                f"{case}: {now:.4g} s against {then:.4g} s, which is {now / then:.2f} of the time "
                f"and {then / now:.2f} times the speed of {options.commit}",
                flush=True,
            )


if __name__ == "__main__":
    main()
