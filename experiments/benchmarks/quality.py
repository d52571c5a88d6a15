"""Median IGD+ over 11 seeds at 100 x 250 evaluations, beside pymoo's NSGA-II and SPEA2."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import jaxgrid as jg
from experiments.benchmarks.problems import PROBLEMS
from jaxgrid.algorithms import ALGORITHMS, Space, Task, evolve

POPULATION, GENERATIONS, SEEDS = 100, 250, 11
OURS = ["nsga2", "spea2", "mode", "gde3", "picea-g", "picea-ng"]
THEIRS = ["pymoo nsga2", "pymoo spea2"]


def our_solutions(name: str, problem: Any) -> list[np.ndarray]:
    lower, upper = jnp.asarray(problem.pymoo.xl, "f4"), jnp.asarray(problem.pymoo.xu, "f4")
    space = Space(lower, upper, jnp.zeros(len(lower), bool))
    algorithm = ALGORITHMS[name](Task(space, POPULATION, problem.pymoo.n_obj, GENERATIONS))
    score = jax.vmap(lambda x: (problem.function(x), jnp.maximum(problem.constraints(x), 0).sum()))

    def search(key: jax.Array) -> jax.Array:
        return algorithm.best(evolve(algorithm, score, algorithm.init(key), GENERATIONS)).x

    return list(
        np.array(jax.jit(jax.vmap(search))(jax.random.split(jax.random.key(0), SEEDS)), "f8")
    )


def their_solutions(name: str, problem: Any) -> list[np.ndarray]:
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.algorithms.moo.spea2 import SPEA2, SPEA2Survival
    from pymoo.optimize import minimize

    def fresh() -> Any:
        # SPEA2's default survival is one shared object, which remembers earlier problems.
        own = {} if name == "pymoo nsga2" else {"survival": SPEA2Survival(normalize=True)}
        return (SPEA2 if own else NSGA2)(pop_size=POPULATION, **own)

    budget = ("n_eval", POPULATION * GENERATIONS)
    return [minimize(problem.pymoo, fresh(), budget, seed=seed).X for seed in range(SEEDS)]


def median_igd_plus(case: tuple[str, str]) -> float:
    """Every algorithm's solutions are scored by pymoo's version of the problem."""
    problem = PROBLEMS[case[0]]
    true = problem.true_front()
    found = []
    for x in (our_solutions if case[1] in OURS else their_solutions)(case[1], problem):
        objectives, misses = problem.pymoo.evaluate(x, return_values_of=["F", "G"])
        front, span = objectives[(misses <= 1e-5).all(axis=1)], np.ptp(true, axis=0)
        found.append(jg.indicators(front / span, true / span)["igd_plus"])
    return float(np.median(found))


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("--algorithms", nargs="+", default=THEIRS + OURS)
    names = arguments.parse_args().algorithms
    cases = [(problem, name) for problem in PROBLEMS for name in names]
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        found = np.reshape(list(pool.map(median_igd_plus, cases)), (len(PROBLEMS), -1))
    table = pd.DataFrame(found * 1000, list(PROBLEMS), names)
    print(f"IGD+ x 1,000, with objectives scaled to the true front\n{table.round(2).to_string()}")
    if set(names) >= {*THEIRS, *OURS}:
        ratios = {
            "nsga2 / pymoo's": table["nsga2"] / table["pymoo nsga2"],
            "spea2 / pymoo's": table["spea2"] / table["pymoo spea2"],
            "our best / pymoo nsga2": table[OURS].min(axis=1) / table["pymoo nsga2"],
            "picea-ng / picea-g": table["picea-ng"] / table["picea-g"],
        }
        print(pd.DataFrame(ratios).round(2).to_string())


if __name__ == "__main__":
    main()
