"""What a GPU would be asked to do: launches, registers and instructions. Counts, not times.

It compiles for one card, which need not be there, and needs the `cuda` extra.
"""

import json
import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import jax
import numpy as np

import jaxgrid as jg
from experiments import common
from experiments.benchmarks.cards import CARDS, Compiled, Target
from experiments.benchmarks.everything import FIRST_LEVELS, everything
from experiments.benchmarks.fleet import with_fleet
from jaxgrid.algorithms import ALGORITHMS, SINGLE_OBJECTIVE
from jaxgrid.engine import devices, paths, plans, selfcheck
from jaxgrid.engine.program import Slopes
from jaxgrid.results.goals import Goals
from jaxgrid.search.optimize import Job

DESIGNS = 16_384
LARGEST = {"gde3": 8192, "spea2": 2048, "picea-g": 4096, "picea-ng": 4096}
DRAWS = {
    "uncertainty.realisations": 8192,
    "uncertainty.weather": "blocks",
    "uncertainty.distributions": {"load.scale": {"distribution": "normal", "mean": 1, "sd": 0.1}},
}
SECURE = {
    "diesel.mttf_hours": 1100,
    "diesel.mttr_hours": 37,
    "uncertainty.realisations": 64,
    "frequency.nominal_hz": 60,
    "dispatch.secure": True,
}
Row = tuple[str, Callable[[], Compiled]]


def study_rows(card: Target, name: str, study: jg.Study, designs: int) -> Iterator[Row]:
    """A call for the metrics of the study's search, its gradient, and the study's other calls."""
    evaluator = study._evaluator
    metrics = Goals.of(evaluator.scenario.search).metrics
    function = study.function(metrics, batched=True)
    columns = evaluator.space.random(designs, seed=0)

    def total(columns: dict[str, jax.Array]) -> jax.Array:
        return sum(column.sum() for column in function(columns).values())

    def by_every_number() -> Compiled:
        chosen = ["nadir_hz"] if "nadir_hz" in metrics else metrics[:1]
        program, shared, varied = evaluator.batch(columns, chosen, complete=True, smooth=True)
        slopes, inputs = Slopes(program), evaluator.inputs
        plan = paths.choose("gpu", slopes, shared, varied.shape, inputs, fixed=True).plan
        return card.compile(partial(plans.evaluate_traced, slopes, plan), shared, varied, inputs)

    def in_full() -> Compiled:
        design = {path: column[0] for path, column in columns.items()}
        program, shared = evaluator.program(None, (), design, complete=True)
        layout = plans.for_one_design("gpu", evaluator.inputs).layout
        return card.compile(partial(program.details, layout=layout), shared, evaluator.inputs, 0)

    yield name, partial(card.compile, function, columns)
    yield f"{name}, gradient", partial(card.compile, jax.value_and_grad(total), columns)
    yield f"{name}, sensitivity", by_every_number
    yield f"{name}, all metrics", partial(card.compile, study.function(batched=True), columns)
    yield f"{name}, simulate", in_full


def generation(card: Target, study: jg.Study, algorithm: str, objectives: int) -> Compiled:
    """The loop that `optimize` runs. Its first round is a generation, the others lie inside it."""
    search = {
        "algorithm": algorithm,
        "population": LARGEST.get(algorithm, DESIGNS),
        "minimize": ["lcoe", "fuel_litres", "capex"][:objectives],
    }
    with mock.patch.object(devices, "platform", lambda: "gpu"):
        job = Job(study._evaluator, search)
    assert not job.fed
    state = jax.eval_shape(job.engine._init, job._problem, 0)
    return card.compile(job.engine.advance, job._problem, state, np.int32(3))


def self_check(card: Target) -> Compiled:
    """Both directions of the self-check, which hold every form of loop."""
    layout, lanes = plans.of_platform("gpu").layout, np.ones(256, "f4")
    probes = [partial(probe, layout, True) for probe in (selfcheck._probe, selfcheck._slopes)]
    given = [lanes, lanes], np.ones(1100, "f4"), np.ones((1100, 256), "f4")
    return card.compile(lambda *given: [probe(*given) for probe in probes], *given)


def rows(card: Target, shared: Path) -> Iterator[Row]:
    yield "self-check", partial(self_check, card)
    ouessant = shared / "scenarios" / "ouessant.toml"
    searched = jg.load(ouessant if ouessant.exists() else "sand-point")
    if ouessant.exists():
        yield from study_rows(card, "Ouessant", searched, DESIGNS)
        fleet = jg.load(with_fleet(common.ouessant(shared)))
        yield from study_rows(card, "Ouessant, four gensets", fleet, DESIGNS)
    yield from study_rows(
        card, "everything", jg.load(everything()[0], dict.fromkeys(FIRST_LEVELS)), DESIGNS
    )
    for name, changes, designs in [
        ("sand-point", {}, DESIGNS),
        ("sand-point cycle_charging", {"dispatch.rule": "cycle_charging"}, DESIGNS),
        ("sand-point look_ahead", {"dispatch.rule": "look_ahead"}, DESIGNS),
        ("sand-point 1 x 8,192", DRAWS, 1),
        ("island-outpost", {}, DESIGNS),
        ("island-outpost x 64", {"uncertainty.realisations": 64}, DESIGNS),
        ("diesel-village", {}, DESIGNS),
        ("sand-point secure x 64", SECURE, DESIGNS),
        ("clinic", {}, DESIGNS),
        ("solar-minigrid", {}, DESIGNS),
        ("frequency-testbed", {}, DESIGNS),
        ("island-day", {}, DESIGNS),
        ("emergency-station", {}, DESIGNS),
        ("three-microgrids", {}, DESIGNS),
    ]:
        yield from study_rows(card, name, jg.load(name.split()[0], changes), designs)
    for name in ALGORITHMS:
        for count in (1,) if name in SINGLE_OBJECTIVE else (2, 3):
            yield f"{name} {count}", partial(generation, card, searched, name, count)


def described(found: Compiled, faults: list[str]) -> dict[str, Any]:
    kernels = [kernel._asdict() for kernel in found.kernels]
    return found.launches._asdict() | {
        "calls": found.kernel_calls,
        "kernels": kernels,
        "faults": faults,
    }


def main() -> None:
    arguments = common.parser(__doc__)
    arguments.add_argument("card", choices=CARDS)
    arguments.add_argument("names", nargs="*", help="the rows to count (default: all)")
    arguments.add_argument("--json", action="store_true", help="an object on each line")
    options = arguments.parse_intermixed_args()
    target = Target(CARDS[options.card])
    if target.card.obstacle:
        sys.exit(f"The kernel isn't tried, as {target.card.obstacle}.")
    for name, compile_it in rows(target, options.shared):
        if options.names and name not in options.names:
            continue
        with target.assumed(), warnings.catch_warnings(record=True) as told:
            warnings.simplefilter("always", RuntimeWarning)
            found = compile_it()
        faults = [str(own.message) for own in told if own.category is RuntimeWarning]
        if options.json:
            print(json.dumps({"name": name} | described(found, faults)))
            continue
        fixed, rounds = found.launches
        print(f"{name}: {fixed:,} launches" + f"; rounds of open loops {rounds}" * bool(rounds))
        for kernel in found.kernels:
            print(
                f"    {kernel.name}: {kernel.registers} registers, {kernel.spilled_bytes} bytes "
                f"spilled, instructions in a round of each loop {kernel.instructions}"
            )
        for fault in faults:
            print(f"    {fault}")


if __name__ == "__main__":
    main()
