"""Every bundled study: designs a second beside plain vmap, and a command's first and second run."""

import os
import subprocess
import sys
import tempfile
import time
import tomllib
from importlib.resources import files

import jax
from common import race, random_designs

import jaxgrid as jg

EXAMPLES = ("sand-point", "island-outpost", "island-day", "emergency-station", "three-microgrids",
            "frequency-testbed")  # fmt: skip
DESIGNS = 4096


def throughput(name: str) -> tuple[float, float]:
    search = tomllib.loads((files("jaxgrid") / "examples" / name / f"{name}.toml").read_text())[
        "search"
    ]
    study, metrics = jg.load(name), [*search["minimize"], *search.get("maximize", ())]
    designs = random_designs(study.variables, DESIGNS)
    columns = {path: column.to_numpy("f4") for path, column in designs.items()}
    plain = jax.jit(jax.vmap(study.function(metrics)))
    ours, theirs = race(
        {
            "ours": lambda: study.evaluate(designs, metrics),
            "plain": lambda: jax.block_until_ready(plain(columns)),
        },
        5,
    ).values()
    return DESIGNS / ours, theirs / ours


def two_runs(name: str) -> list[float]:
    seconds = []
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "jaxgrid", "optimize", name, "--out", folder, "--force"]
        for _ in range(2):
            start = time.perf_counter()
            subprocess.run(
                command,
                check=True,
                capture_output=True,
                env=os.environ | {"XDG_CACHE_HOME": folder},
            )
            seconds.append(time.perf_counter() - start)
    return seconds


def main() -> None:
    print(f"{'':20}{'designs/s':>12}{'x vmap':>8}{'first s':>9}{'second s':>10}")
    for name in sys.argv[1:] or EXAMPLES:
        (speed, ratio), (first, second) = throughput(name), two_runs(name)
        print(
            f"{name:20}{speed:12,.0f}{ratio:8.1f}{first:9.1f}{second:10.1f} ({second / first:.0%})"
        )


if __name__ == "__main__":
    main()
