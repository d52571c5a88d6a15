"""Measure the quality of each algorithm's solutions against pymoo's algorithm of the same kind.

Both run at their defaults, with a population of 100 for 250 generations, on standard test
problems. The suites are "several" (two or three objectives), "many" and "one". Less is better.

    python -m experiments.benchmarks.quality [SUITE ...] [--keep FILE]
"""

import json
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from multiprocessing import get_context
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from pymoo.core.algorithm import Algorithm

import jaxgrid as jg
from experiments.benchmarks.problems import MANY, PROBLEMS, SINGLE, Problem
from experiments.common import basic_parser
from jaxgrid.algorithms import ALGORITHMS, SINGLE_OBJECTIVE, Space, Task, evolve

POPULATION, GENERATIONS = 100, 250
PYMOO_CLASSES = {"nsga2": "moo.nsga2.NSGA2", "spea2": "moo.spea2.SPEA2", "mode": "moo.nsde.NSDE",
          "gde3": "moo.gde3.GDE3", "de": "soo.nonconvex.de.DE", "pso": "soo.nonconvex.pso.PSO",
          "ga": "soo.nonconvex.ga.GA", "cma-es": "soo.nonconvex.cmaes.CMAES"}  # fmt: skip
_SEVERAL = ["nsga2", "spea2", "mode", "gde3", "picea-g", "picea-ng"]
SUITES = {
    "several": (PROBLEMS, _SEVERAL),
    "many": (MANY, _SEVERAL),
    "one": (SINGLE, SINGLE_OBJECTIVE),
}


def jaxgrid_solutions(
    name: str, problem: Problem, seeds: int, **settings: object
) -> list[np.ndarray]:
    lower, upper = jnp.asarray(problem.pymoo.xl, "f4"), jnp.asarray(problem.pymoo.xu, "f4")
    task = Task(Space(lower, upper, lower != lower), POPULATION, problem.pymoo.n_obj, GENERATIONS)
    algorithm = ALGORITHMS[name](task, **settings)
    score = jax.vmap(lambda x: (problem.function(x), jnp.maximum(problem.constraints(x), 0).sum()))

    @jax.jit
    def search(key: jax.Array) -> jax.Array:
        return algorithm.best(evolve(algorithm, score, algorithm.init(key), GENERATIONS)).x

    return [np.array(search(key), "f8") for key in jax.random.split(jax.random.key(0), seeds)]


def pymoo_solutions(name: str, problem: Problem, seeds: int) -> list[np.ndarray]:
    from pymoo.optimize import minimize

    module_name, _, class_name = PYMOO_CLASSES[name].rpartition(".")
    module = import_module(f"pymoo.algorithms.{module_name}")

    def new_algorithm() -> Algorithm:
        # SPEA2's default survival is one shared object, which remembers earlier problems.
        settings = {"survival": module.SPEA2Survival(normalize=True)} if name == "spea2" else {}
        size = "popsize" if name == "cma-es" else "pop_size"
        return getattr(module, class_name)(**{size: POPULATION}, **settings)

    budget = ("n_eval", POPULATION * GENERATIONS)
    return [minimize(problem.pymoo, new_algorithm(), budget, seed=seed).X for seed in range(seeds)]


def median_score(case: tuple[str, str], **settings: object) -> float:
    """Return the median over the seeds of the least value, or of IGD+ x 1,000 for a front.

    `case` names the problem and the algorithm. All solutions are scored by pymoo's problem.
    """
    problem, name = (PROBLEMS | MANY | SINGLE)[case[0]], case[1].removeprefix("pymoo ")
    solve = jaxgrid_solutions if name == case[1] else pymoo_solutions
    solutions = solve(
        name, problem, 11 if problem.pymoo.n_var <= 30 and case[0] in PROBLEMS else 5, **settings
    )
    if case[0] in SINGLE:
        return float(np.median([problem.pymoo.evaluate(x) for x in solutions]))
    true_front, distances = problem.true_front(), []
    for x in solutions:
        objectives, violations = problem.pymoo.evaluate(x, return_values_of=["F", "G"])
        front, span = objectives[(violations <= 1e-5).all(axis=1)], np.ptp(true_front, axis=0)
        distances.append(jg.indicators(front / span, true_front / span)["igd_plus"])
    return 1000 * float(np.median(distances))


def main() -> None:
    arguments = basic_parser(__doc__)
    arguments.add_argument("suites", nargs="*", default=list(SUITES))
    arguments.add_argument("--keep", type=Path, help="a file for pymoo's results, which take long")
    options = arguments.parse_args()
    kept = json.loads(options.keep.read_text()) if options.keep and options.keep.exists() else {}
    for problems, algorithms in map(SUITES.__getitem__, options.suites):
        rivals = PYMOO_CLASSES if problems is not MANY else ()
        names = [
            column
            for name in algorithms
            for column in [f"pymoo {name}"] * (name in rivals) + [name]
        ]
        cases = {f"{problem}: {name}": (problem, name) for problem in problems for name in names}
        missing = {key: case for key, case in cases.items() if key not in kept}
        with ProcessPoolExecutor(2, get_context("spawn")) as pool:
            scores = kept | dict(
                zip(missing, pool.map(median_score, missing.values()), strict=True)
            )
        kept = {key: value for key, value in scores.items() if "pymoo" in key}
        if options.keep:
            options.keep.write_text(json.dumps(kept))
        values = np.reshape([scores[key] for key in cases], (len(problems), -1))
        print(pd.DataFrame(values, list(problems), names).to_string(float_format="{:.3g}".format))


if __name__ == "__main__":
    main()
