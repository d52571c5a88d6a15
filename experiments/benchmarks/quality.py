"""Each algorithm beside pymoo's of its kind, both at their defaults, at 100 x 250 evaluations."""

import argparse
import json
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import jaxgrid as jg
from experiments.benchmarks.problems import MANY, PROBLEMS, SINGLE
from jaxgrid.algorithms import ALGORITHMS, SINGLE_OBJECTIVE, Space, Task, evolve

POPULATION, GENERATIONS = 100, 250
THEIRS = {"nsga2": "moo.nsga2.NSGA2", "spea2": "moo.spea2.SPEA2", "mode": "moo.nsde.NSDE",
          "gde3": "moo.gde3.GDE3", "de": "soo.nonconvex.de.DE", "pso": "soo.nonconvex.pso.PSO",
          "ga": "soo.nonconvex.ga.GA", "cma-es": "soo.nonconvex.cmaes.CMAES"}  # fmt: skip
_SEVERAL = ["nsga2", "spea2", "mode", "gde3", "picea-g", "picea-ng"]
SUITES = {
    "several": (PROBLEMS, _SEVERAL),
    "many": (MANY, _SEVERAL),
    "one": (SINGLE, SINGLE_OBJECTIVE),
}


def our_solutions(name: str, problem: Any, seeds: int, **settings: Any) -> list[np.ndarray]:
    lower, upper = jnp.asarray(problem.pymoo.xl, "f4"), jnp.asarray(problem.pymoo.xu, "f4")
    task = Task(Space(lower, upper, lower != lower), POPULATION, problem.pymoo.n_obj, GENERATIONS)
    algorithm = ALGORITHMS[name](task, **settings)
    score = jax.vmap(lambda x: (problem.function(x), jnp.maximum(problem.constraints(x), 0).sum()))

    @jax.jit
    def search(key: jax.Array) -> jax.Array:
        return algorithm.best(evolve(algorithm, score, algorithm.init(key), GENERATIONS)).x

    return [np.array(search(key), "f8") for key in jax.random.split(jax.random.key(0), seeds)]


def their_solutions(name: str, problem: Any, seeds: int) -> list[np.ndarray]:
    from pymoo.optimize import minimize

    place, _, kind = THEIRS[name].rpartition(".")
    module = import_module(f"pymoo.algorithms.{place}")

    def fresh() -> Any:
        # SPEA2's default survival is one shared object, which remembers earlier problems.
        own = {"survival": module.SPEA2Survival(normalize=True)} if name == "spea2" else {}
        size = "popsize" if name == "cma-es" else "pop_size"
        return getattr(module, kind)(**{size: POPULATION}, **own)

    budget = ("n_eval", POPULATION * GENERATIONS)
    return [minimize(problem.pymoo, fresh(), budget, seed=seed).X for seed in range(seeds)]


def median_miss(case: tuple[str, str], **settings: Any) -> float:
    """The least value, or IGD+ x 1,000. All solutions are scored by pymoo's problem."""
    problem, name = (PROBLEMS | MANY | SINGLE)[case[0]], case[1].removeprefix("pymoo ")
    solve = our_solutions if name == case[1] else their_solutions
    solutions = solve(
        name, problem, 11 if problem.pymoo.n_var <= 30 and case[0] in PROBLEMS else 5, **settings
    )
    if case[0] in SINGLE:
        return float(np.median([problem.pymoo.evaluate(x) for x in solutions]))
    true, found = problem.true_front(), []
    for x in solutions:
        objectives, misses = problem.pymoo.evaluate(x, return_values_of=["F", "G"])
        front, span = objectives[(misses <= 1e-5).all(axis=1)], np.ptp(true, axis=0)
        found.append(jg.indicators(front / span, true / span)["igd_plus"])
    return 1000 * float(np.median(found))


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("suites", nargs="*", default=list(SUITES))
    arguments.add_argument("--keep", type=Path, help="a file for pymoo's results, which take long")
    options = arguments.parse_args()
    kept = json.loads(options.keep.read_text()) if options.keep and options.keep.exists() else {}
    for problems, ours in map(SUITES.__getitem__, options.suites):
        rivals = THEIRS if problems is not MANY else ()
        names = [own for name in ours for own in [f"pymoo {name}"] * (name in rivals) + [name]]
        cases = {f"{problem}: {name}": (problem, name) for problem in problems for name in names}
        missing = {key: case for key, case in cases.items() if key not in kept}
        with ProcessPoolExecutor(2, get_context("spawn")) as pool:
            found = kept | dict(zip(missing, pool.map(median_miss, missing.values()), strict=True))
        kept = {key: value for key, value in found.items() if "pymoo" in key}
        if options.keep:
            options.keep.write_text(json.dumps(kept))
        values = np.reshape([found[key] for key in cases], (len(problems), -1))
        print(pd.DataFrame(values, list(problems), names).to_string(float_format="{:.3g}".format))


if __name__ == "__main__":
    main()
