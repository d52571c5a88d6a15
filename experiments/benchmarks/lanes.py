"""Ouessant's rate, with realisations on the lanes, a repeating record, or a user's own `jit`."""

from functools import partial

import jax

import jaxgrid as jg
from experiments.benchmarks.sizing import METRICS
from experiments.common import ouessant, parser, race, random_designs

LANES = 8192
SCALE = {"load.scale": {"distribution": "normal", "mean": 1, "sd": 0.1}}


def main() -> None:
    scenario = ouessant(parser(__doc__).parse_args().shared)
    study = jg.load(scenario)
    designs = random_designs(study.variables, LANES)
    columns = {path: column.to_numpy("f4") for path, column in designs.items()}
    runners = {f"{LANES:,} designs": partial(study.evaluate, designs, METRICS)}
    for weather in ("fixed", "blocks"):
        draws = {"realisations": LANES, "distributions": SCALE, "weather": weather}
        own = jg.load(scenario | {"uncertainty": draws})
        runners[f"1 design x {LANES:,} draws, weather {weather}"] = partial(
            own.evaluate, designs[:1], METRICS
        )
    battery = {key: value for key, value in scenario["battery"].items() if key != "soc_initial"}
    repeating = jg.load(scenario | {"battery": battery})
    runners["the battery starts where the year ends"] = partial(
        repeating.evaluate, designs, METRICS
    )
    for name, function in (
        ("jit of the batched function", study.function(METRICS, batched=True)),
        ("jit of vmap of the plain function", jax.vmap(study.function(METRICS))),
    ):
        runners[name] = partial(lambda run: jax.block_until_ready(run(columns)), jax.jit(function))
    seconds = race(runners, rounds=15)
    full = next(iter(seconds.values()))
    for name, own in seconds.items():
        print(f"{name:42}{LANES / own:10,.0f} design-years/s{full / own:6.0%}")


if __name__ == "__main__":
    main()
