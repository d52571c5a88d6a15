"""Demonstrate the sensitivity analyses on the example sand-point.

The script prints and plots gradients, curvatures, Sobol indices and a sweep, and then what
refinement gains.

    python -m experiments.benchmarks.sensitivity [--population N] [--out FOLDER]
"""

from pathlib import Path

import numpy as np

import jaxgrid as jg
from experiments.common import basic_parser

RANGES = {
    "diesel.fuel_price": (1.0, 2.2),
    "wind.resource_scale": (0.85, 1.15),
    "wind.capex_per_kw": (3500, 6000),
    "battery.capex_per_kwh": (300, 800),
    "project.discount_rate": (0.03, 0.09),
    "load.scale": (0.9, 1.2),
}


def main() -> None:
    arguments = basic_parser(__doc__)
    arguments.add_argument("--population", type=int, default=128)
    arguments.add_argument("--out", type=Path, default=Path("figures", "sensitivity"))
    options = arguments.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    study = jg.load("sand-point")
    result = study.optimize(population=options.population, generations=10)
    design = result.pick()[list(study.variables)]
    print(f"The compromise after ten generations\n{design.round(1).to_string()}")

    tables = {
        "tornado": study.sensitivity(design, "lcoe"),
        "front": study.sensitivity(result.front, "lcoe"),
        "curvature": study.curvature(design, "lcoe"),
        "sobol": study.sobol("lcoe", RANGES, design),
        "sweep": study.sweep(
            {"pv.kw": np.linspace(0, 2500, 51), "battery.kwh": np.linspace(0, 6000, 41)},
            ["lcoe"],
            design,
        ),
    }
    for name, table in tables.items():
        jg.plot(table).savefig(options.out / f"{name}.png", dpi=120)
    print(f"\nElasticities of lcoe\n{tables['tornado'].head(10).to_string()}")
    print(f"\nSobol indices of lcoe\n{tables['sobol'].round(3).to_string()}")
    steps = study.step_sensitivity(design, "fuel_litres").set_index("time")["load.power"]
    monthly = steps.groupby(steps.index.month).mean().round(3)
    print(f"\nLitres for one more kWh of load, by month\n{monthly.to_string()}")

    goals = ["lcoe", "fuel_litres"]
    gain = 1 - study.refine(result.front)[goals] / result.front[goals]
    print(
        f"\nRefining improves {(gain > 1e-5).any(axis=1).sum()} of {len(gain)} designs, by at most"
    )
    print(gain.max().map("{:.1%}".format).to_string())
    print(f"\nPlots are in {options.out}")


if __name__ == "__main__":
    main()
