"""Every bundled study: designs a second beside plain vmap."""

import sys
import tomllib
from importlib.resources import files

import jax
import pandas as pd

import jaxgrid as jg
from experiments.common import EXAMPLES, race, random_designs

DESIGNS = 4096


def throughput(name: str) -> tuple[float, float, float]:
    search = tomllib.loads((files("jaxgrid") / "examples" / name / f"{name}.toml").read_text())[
        "search"
    ]
    changes = {"uncertainty.realisations": 1} if name in ("island-outpost", "clinic") else {}
    study, metrics = jg.load(name, changes), [*search["minimize"], *search.get("maximize", ())]
    designs = random_designs(study.variables, DESIGNS)
    columns = {path: column.to_numpy("f4") for path, column in designs.items()}
    plain = jax.jit(jax.vmap(study.function(metrics)))

    def from_the_table() -> pd.DataFrame:
        return pd.DataFrame(
            jax.device_get(plain({p: c.to_numpy("f4") for p, c in designs.items()}))
        )

    ours, theirs, alike = race(
        {
            "ours": lambda: study.evaluate(designs, metrics),
            "plain": lambda: jax.block_until_ready(plain(columns)),
            "tables": from_the_table,
        },
        9,
    ).values()
    return DESIGNS / ours, theirs / ours, alike / ours


def main() -> None:
    print(f"{'':20}{'designs/s':>12}{'x vmap':>8}{'with tables':>13}")
    for name in sys.argv[1:] or EXAMPLES:
        speed, ratio, alike = throughput(name)
        print(f"{name:20}{speed:12,.0f}{ratio:8.1f}{alike:13.1f}")


if __name__ == "__main__":
    main()
