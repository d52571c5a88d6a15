"""This tree beside an earlier commit, on Ouessant. Each has a process, and they take turns."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from experiments.common import ouessant, ouessant_path, parser, race, random_designs

ROOT = Path(__file__).resolve().parents[2]
PACKAGES = ("jaxgrid", "kernels", "algorithms")
CASES = ("Ouessant", "every feature", "gradients")


def serve(shared: Path) -> None:
    import jaxgrid as jg
    from experiments.benchmarks.sizing import METRICS, every_feature

    assert Path(jg.__file__).is_relative_to(os.environ["PYTHONPATH"].split(os.pathsep)[0])
    plain, full = jg.load(ouessant(shared)), jg.load(every_feature(ouessant(shared)))
    few, many = (random_designs(study.variables, 16_384) for study in (plain, full))
    calls = (
        lambda: plain.evaluate(few, METRICS),
        lambda: full.evaluate(many),
        lambda: plain.sensitivity(few[:1024], "lcoe"),
    )
    for line in sys.stdin:
        calls[CASES.index(line.strip())]()
        print(flush=True)


def unpack(commit: str, folder: str | Path) -> None:
    archive = subprocess.check_output(["git", "archive", commit, *PACKAGES], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as packed:
        packed.extractall(folder, filter="data")


def asking(process: subprocess.Popen, case: str) -> Callable[[], None]:
    def ask() -> None:
        print(case, file=process.stdin, flush=True)
        assert process.stdout.readline()

    return ask


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("commit", nargs="?", default="3add0f8")
    arguments.add_argument("--rounds", type=int, default=31)
    arguments.add_argument("--serve", action="store_true", help="be one of the two")
    options = arguments.parse_args()
    if options.serve:
        return serve(options.shared)
    ouessant_path(options.shared)
    with ExitStack() as stack:
        earlier = stack.enter_context(tempfile.TemporaryDirectory())
        unpack(options.commit, earlier)
        processes = {
            name: stack.enter_context(
                subprocess.Popen(
                    [sys.executable, "-P", __file__, "--serve", "--shared", options.shared],
                    env=os.environ | {"PYTHONPATH": f"{tree}{os.pathsep}{ROOT}"},
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    text=True,
                )
            )
            for name, tree in (("now", ROOT), ("then", earlier))
        }
        for case in CASES:
            runners = {name: asking(process, case) for name, process in processes.items()}
            now, then = race(runners, options.rounds).values()
            print(f"{case}: {now * 1e3:.0f} ms, {then / now:.2f} times {options.commit}'s speed")


if __name__ == "__main__":
    main()
