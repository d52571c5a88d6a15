"""Measure what many sites cost, against the same number of designs at one site.

Every timing includes `jg.load`. The target for 200 sites of 256 designs is at most 1.5 times the
time of 51,200 designs at one site.

    python -m experiments.benchmarks.sites
"""

from collections.abc import Callable, Mapping

import jax
import numpy as np
import pvlib

import jaxgrid as jg
from experiments.benchmarks.sizing import METRICS, WEATHER
from experiments.common import median_seconds, ouessant, parser, random_designs
from jaxgrid.readers.scenario import Source

CASES = [(200, 256), (1000, 32), (1000, 1)]  # the sites, and the designs at each


def scaled_sites(series: Mapping[str, np.ndarray], sites: int) -> dict[str, np.ndarray]:
    """Make each series for many sites, with a random factor for each site."""
    random = np.random.default_rng(0)
    return {path: random.uniform(0.7, 1.2, (sites, 1)) * values for path, values in series.items()}


def runners(
    scenario: Source, inputs: dict[str, np.ndarray], sites: int, designs: int
) -> dict[str, Callable[[], object]]:
    """Return three ways to simulate `sites` x `designs` designs."""
    all_designs = random_designs(jg.load(scenario).variables, sites * designs)
    by_site = {path: all_designs[path].to_numpy().reshape(sites, designs) for path in all_designs}

    def under_vmap() -> object:
        model = jg.load(scenario).function(METRICS, batched=True)
        return jax.block_until_ready(jax.vmap(model)(by_site, inputs))

    return {
        "one site": lambda: jg.load(scenario).evaluate(all_designs, METRICS),
        "evaluate": lambda: jg.load(scenario).evaluate(
            all_designs[:designs], METRICS, inputs=inputs
        ),
        "vmap": under_vmap,
    }


def measure(name: str, scenario: Source, series: Mapping[str, np.ndarray], rounds: int) -> None:
    print(f"{name}, replacing {', '.join(series)}:")
    for sites, designs in CASES:
        inputs = scaled_sites(series, sites)
        seconds = median_seconds(runners(scenario, inputs, sites, designs), rounds)
        one_site_s = seconds.pop("one site")
        others = (f"{way} {s:.3f} s ({s / one_site_s:.2f}x)" for way, s in seconds.items())
        print(f"  {sites:,} sites x {designs}: one site {one_site_s:.3f} s, {', '.join(others)}")


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--rounds", type=int, default=7, help="the timed calls of each case")
    options = arguments.parse_args()

    island = ouessant(options.shared)
    series = {
        "load.power": island["load"]["power"],
        "pv.profile": island["pv"]["profile"],
        "wind.speed": island["wind"]["speed"],
    }
    measure("Ouessant", island, {"load.power": series["load.power"]}, options.rounds)
    measure("Ouessant", island, series, options.rounds)

    weather = pvlib.iotools.read_tmy3(WEATHER)[0]
    names = ("ghi", "dni", "dhi", "temp_air", "wind_speed")
    series = {f"weather.{name}": weather[name].to_numpy(float) for name in names}
    series["load.power"] = jg.synthetic_load(3_500_000).to_numpy()
    measure("sand-point", "sand-point", series, options.rounds)


if __name__ == "__main__":
    main()
