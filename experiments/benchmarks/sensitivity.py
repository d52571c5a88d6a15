"""Demonstrate the sensitivity analyses on the example sand-point.

The script prints and plots gradients, Sobol indices and a sweep, and then what refinement gains.

    python -m experiments.benchmarks.sensitivity [--population N] [--out FOLDER]
"""

import numpy as np

import jaxgrid as jg
from experiments.papers.paper import parse_options

RANGES = {
    "diesel.fuel_price": (1.0, 2.2),
    "wind.resource_scale": (0.85, 1.15),
    "wind.capex_per_kw": (3500, 6000),
    "battery.capex_per_kwh": (300, 800),
    "project.discount_rate": (0.03, 0.09),
    "load.scale": (0.9, 1.2),
}


def main() -> None:
    options = parse_options(__doc__, "sensitivity", population=128)
    study = jg.load("sand-point")
    result = study.optimize(population=options.population, generations=10)
    design = result.pick()[list(study.variables)]
    print(f"The compromise after ten generations\n{design.round(1).to_string()}")

    tables = {
        "tornado": study.sensitivity(design, "lcoe"),
        "front": study.sensitivity(result.front, "lcoe"),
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
