"""Measure Ouessant's design-years a second in several ways of evaluating it.

The reference is 8,192 designs through `evaluate`. The others are one design in as many
realisations, a cyclic state of charge, and `study.function` inside the user's `jit`.

    python -m experiments.benchmarks.evaluation_modes
"""

from functools import partial

import jax

import jaxgrid as jg
from experiments.benchmarks.sizing import METRICS
from experiments.common import median_seconds, ouessant, parser, random_designs

BATCH = 8192
RANDOM_LOAD = {"load.scale": {"distribution": "normal", "mean": 1, "sd": 0.1}}


def main() -> None:
    scenario = ouessant(parser(__doc__).parse_args().shared)
    study = jg.load(scenario)
    designs = random_designs(study.variables, BATCH)
    columns = {path: column.to_numpy("f4") for path, column in designs.items()}
    runners = {f"{BATCH:,} designs": partial(study.evaluate, designs, METRICS)}
    for weather in ("fixed", "blocks"):
        draws = {"realisations": BATCH, "distributions": RANDOM_LOAD, "weather": weather}
        random_study = jg.load(scenario | {"uncertainty": draws})
        runners[f"1 design x {BATCH:,} draws, weather {weather}"] = partial(
            random_study.evaluate, designs[:1], METRICS
        )
    battery = {key: value for key, value in scenario["battery"].items() if key != "soc_initial"}
    cyclic = jg.load(scenario | {"battery": battery})
    runners["the battery starts where the year ends"] = partial(cyclic.evaluate, designs, METRICS)
    for name, function in (
        ("jit of the batched function", study.function(METRICS, batched=True)),
        ("jit of vmap of the plain function", jax.vmap(study.function(METRICS))),
    ):
        runners[name] = partial(lambda run: jax.block_until_ready(run(columns)), jax.jit(function))
    seconds = median_seconds(runners, rounds=15)
    reference_s = next(iter(seconds.values()))
    for name, time_s in seconds.items():
        print(f"{name:42}{BATCH / time_s:10,.0f} design-years/s{reference_s / time_s:6.0%}")


if __name__ == "__main__":
    main()
