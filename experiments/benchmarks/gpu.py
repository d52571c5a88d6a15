"""Count the launches, registers and instructions that each study needs on an NVIDIA card.

These are counts, not times. The script compiles for one card, which need not be present, and
needs the `cuda` extra.

    python -m experiments.benchmarks.gpu T4 [ROW ...] [--json]
"""

import json
import sys
import warnings
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from unittest import mock

import jax
import numpy as np

import jaxgrid as jg
from experiments import common
from experiments.benchmarks import user_code
from experiments.benchmarks.cards import CARDS, Compiled, Target
from experiments.benchmarks.everything import FIRST_LEVELS, everything
from experiments.benchmarks.fleet import with_fleet
from jaxgrid import devices
from jaxgrid.algorithms import ALGORITHMS, SINGLE_OBJECTIVE
from jaxgrid.engine import paths, plans, selfcheck
from jaxgrid.engine.program import Batchable, ValueAndGradient, ValueAndOuterGradient
from jaxgrid.engine.secants import method_for
from jaxgrid.results.goals import Goals
from jaxgrid.search.job import Job

DESIGNS = 16_384
MAX_POPULATION = {"gde3": 8192, "spea2": 2048, "picea-g": 4096, "picea-ng": 4096}
MANY_REALISATIONS = {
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
Row = tuple[str, Callable[[], Compiled]]  # a name, and a function that compiles


def study_rows(card: Target, name: str, study: jg.Study, designs: int) -> Iterator[Row]:
    """Yield the study's rows: the search's metrics, gradients, all metrics and a simulation."""
    evaluator = study._evaluator
    metrics = Goals.of(evaluator.scenario.search).metrics
    function = study.function(metrics, batched=True)
    columns = evaluator.space.random(designs, seed=0)

    def gradient(secants: bool) -> Compiled:
        model = study.function(metrics, batched=True, secants=secants)
        total = jax.value_and_grad(lambda x: sum(column.sum() for column in model(x).values()))
        return card.compile(total, columns)

    def sensitivity(secants: bool) -> Compiled:
        chosen = ["nadir_hz"] if "nadir_hz" in metrics else metrics[:1]
        every = {
            p: np.broadcast_to(v, designs) for p, v in evaluator.space.completed(columns).items()
        }
        varied_columns = every if secants else columns
        program, shared, varied = evaluator.batch(
            varied_columns, chosen, complete=True, smooth=not secants
        )
        gradient: Batchable = ValueAndGradient(program)
        if secants:
            stepped = method_for(evaluator, program, dict.fromkeys(every, np.inf)).by_secant
            gradient = ValueAndOuterGradient(replace(program, constants=tuple(stepped)))
        inputs = evaluator.inputs
        plan = paths.choose("gpu", gradient, shared, varied.shape, inputs, fixed=True).plan
        return card.compile(partial(plans.evaluate_traced, gradient, plan), shared, varied, inputs)

    def simulation() -> Compiled:
        design = {path: column[0] for path, column in columns.items()}
        program, shared = evaluator.program(None, (), design, complete=True)
        layout = plans.for_one_design("gpu", evaluator.inputs).layout
        return card.compile(partial(program.details, layout=layout), shared, evaluator.inputs, 0)

    yield name, partial(card.compile, function, columns)
    yield f"{name}, gradient", partial(gradient, False)
    yield f"{name}, sensitivity", partial(sensitivity, False)
    if evaluator.definition.switches:
        yield f"{name}, gradient by secants", partial(gradient, True)
        yield f"{name}, sensitivity by secants", partial(sensitivity, True)
    yield f"{name}, all metrics", partial(card.compile, study.function(batched=True), columns)
    yield f"{name}, simulate", simulation


def user_code_rows(card: Target, name: str, case: user_code.Case) -> Iterator[Row]:
    """Yield the rows of `sand-point` with a user's code: its metrics, and their gradient."""

    def compile_it(gradient: bool) -> Compiled:
        study = case.load("sand-point")
        function = study.function(case.metric_names, batched=True, secants=False)

        def total(columns: dict[str, jax.Array]) -> jax.Array:
            return sum(column.sum() for column in function(columns).values())

        chosen = jax.value_and_grad(total) if gradient else function
        return card.compile(chosen, case.designs(study, DESIGNS))

    yield name, partial(compile_it, False)
    yield f"{name}, gradient", partial(compile_it, True)


def generation(card: Target, study: jg.Study, algorithm: str, objectives: int) -> Compiled:
    """Compile the loop of `optimize`. Its first open loop is a generation, with the rest inside."""
    search = {
        "algorithm": algorithm,
        "population": MAX_POPULATION.get(algorithm, DESIGNS),
        "minimize": ["lcoe", "fuel_litres", "capex"][:objectives],
    }
    with mock.patch.object(devices, "platform", lambda: "gpu"):
        job = Job(study._evaluator, search)
    assert not job.host_simulates
    state = jax.eval_shape(job.engine._init, job._problem, 0)
    return card.compile(job.engine.advance, job._problem, state, np.int32(3))


def self_check(card: Target) -> Compiled:
    """Compile the kernel's self-check, forward and backward. It holds every form of loop."""
    layout, batch = plans.of_platform("gpu").layout, np.ones(256, "f4")
    probes = [partial(probe, layout, True) for probe in (selfcheck.probe, selfcheck.probe_gradient)]
    inputs = [batch, batch], np.ones(1100, "f4"), np.ones((1100, 256), "f4")
    return card.compile(lambda *inputs: [probe(*inputs) for probe in probes], *inputs)


def rows(card: Target, shared: Path, names: Collection[str] = ()) -> Iterator[Row]:
    """Yield a row for every study and every algorithm. With `names`, other examples stay unread."""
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
        ("sand-point 1 x 8,192", MANY_REALISATIONS, 1),
        ("island-outpost", {}, DESIGNS),
        ("island-outpost x 64", {"uncertainty.realisations": 64}, DESIGNS),
        ("diesel-village", {}, DESIGNS),
        ("sand-point secure x 64", SECURE, DESIGNS),
        ("clinic", {}, DESIGNS),
        ("solar-minigrid", {}, DESIGNS),
        ("bankable-minigrid", {}, DESIGNS),
        ("arctic-village", {}, DESIGNS),
        ("frequency-testbed", {}, DESIGNS),
        ("island-day", {}, DESIGNS),
        ("emergency-station", {}, DESIGNS),
        ("three-microgrids", {}, DESIGNS),
    ]:
        if not names or any(f"{wanted},".startswith(f"{name},") for wanted in names):
            yield from study_rows(card, name, jg.load(name.split()[0], changes), designs)
    for name in ("copy", "one network", "networks and metrics"):
        yield from user_code_rows(card, f"user's {name}", user_code.CASES[name])
    yield from user_code_rows(card, "user's mathematics", user_code.MATHEMATICS)
    for name in ALGORITHMS:
        for count in (1,) if name in SINGLE_OBJECTIVE else (2, 3):
            yield f"{name} {count}", partial(generation, card, searched, name, count)


def as_json(compiled: Compiled, faults: list[str]) -> dict[str, object]:
    kernels = [kernel._asdict() for kernel in compiled.kernels]
    return compiled.launches._asdict() | {
        "calls": compiled.kernel_calls,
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
    for name, compile_it in rows(target, options.shared, options.names):
        if options.names and name not in options.names:
            continue
        with target.assumed(), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", RuntimeWarning)
            compiled = compile_it()
        faults = [str(warning.message) for warning in caught if warning.category is RuntimeWarning]
        if options.json:
            print(json.dumps({"name": name} | as_json(compiled, faults)))
            continue
        fixed, rounds = compiled.launches
        print(f"{name}: {fixed:,} launches" + f"; rounds of open loops {rounds}" * bool(rounds))
        for kernel in compiled.kernels:
            print(
                f"    {kernel.name}: {kernel.registers} registers, {kernel.spilled_bytes} bytes "
                f"spilled, instructions in a round of each loop {kernel.instructions}"
            )
        for fault in faults:
            print(f"    {fault}")


if __name__ == "__main__":
    main()
