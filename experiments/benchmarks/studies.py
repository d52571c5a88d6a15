"""Measure the designs a second of each bundled example, against a plain `jit(vmap(...))`.

The last column also charges the plain function for converting from and to tables.

    python -m experiments.benchmarks.studies [EXAMPLE ...]
"""

import sys
import tomllib
from importlib.resources import files

import jax
import pandas as pd

import jaxgrid as jg
from experiments.common import EXAMPLES, median_seconds, random_designs

DESIGNS = 4096


def throughput(name: str) -> tuple[float, float, float]:
    """Return the designs a second, and the speed-ups over vmap without and with tables."""
    search = tomllib.loads((files("jaxgrid") / "examples" / name / f"{name}.toml").read_text())[
        "search"
    ]
    changes = {"uncertainty.realisations": 1} if name in ("island-outpost", "clinic") else {}
    study, metrics = jg.load(name, changes), [*search["minimize"], *search.get("maximize", ())]
    designs = random_designs(study.variables, DESIGNS)
    columns = {path: column.to_numpy("f4") for path, column in designs.items()}
    vmapped = jax.jit(jax.vmap(study.function(metrics)))

    def from_the_table() -> pd.DataFrame:
        return pd.DataFrame(
            jax.device_get(vmapped({p: c.to_numpy("f4") for p, c in designs.items()}))
        )

    jaxgrid_s, vmap_s, with_tables_s = median_seconds(
        {
            "ours": lambda: study.evaluate(designs, metrics),
            "plain": lambda: jax.block_until_ready(vmapped(columns)),
            "tables": from_the_table,
        },
        9,
    ).values()
    return DESIGNS / jaxgrid_s, vmap_s / jaxgrid_s, with_tables_s / jaxgrid_s


def main() -> None:
    print(f"{'':20}{'designs/s':>12}{'x vmap':>8}{'with tables':>13}")
    for name in sys.argv[1:] or EXAMPLES:
        speed, ratio, ratio_with_tables = throughput(name)
        print(f"{name:20}{speed:12,.0f}{ratio:8.1f}{ratio_with_tables:13.1f}")


if __name__ == "__main__":
    main()
