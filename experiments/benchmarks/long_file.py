"""Measure the time and memory of reading a long file: ten years of load at one-minute steps.

`jaxgrid check` and `jaxgrid simulate` run as whole processes, now and in an earlier commit.

    python -m experiments.benchmarks.long_file [COMMIT]
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import jaxgrid as jg
from experiments.benchmarks.release import ROOT, unpack
from experiments.common import parser


def seconds_and_gb(tree: Path, *arguments: str | Path) -> tuple[float, float]:
    """Run the jaxgrid command from `tree`, and return its time and its peak memory."""
    settings = {"PYTHONPATH": str(tree), "JAX_ENABLE_COMPILATION_CACHE": "false"}
    command, start = [sys.executable, "-P", "-m", "jaxgrid", *arguments], time.perf_counter()
    process = subprocess.Popen(command, env=os.environ | settings, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e9


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("commit", nargs="?", default="3add0f8")
    arguments.add_argument("--write", type=Path, help="only write the load there")
    options = arguments.parse_args()
    if options.write:
        load = jg.synthetic_load(3.5e6, step_minutes=1, years=10).round(2)
        return load.rename("Load (kW)").rename_axis("Time").to_csv(options.write)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        unpack(options.commit, folder)
        # A child starts with its parent's peak memory, so this process stays small.
        subprocess.run([sys.executable, "-m", __spec__.name, "--write", folder / "l"], check=True)
        scenario = "sand-point", "--set", f"load = {{ power = {{ file = '{folder / 'l'}' }} }}"
        for command in ("check", "simulate"):
            now, then = (seconds_and_gb(tree, command, *scenario) for tree in (ROOT, folder))
            print(
                f"{command}: {now[0]:.1f} s and {now[1]:.2f} GB, which is {now[0] / then[0]:.0%} "
                f"and {now[1] / then[1]:.0%} of {options.commit}'s"
            )


if __name__ == "__main__":
    main()
