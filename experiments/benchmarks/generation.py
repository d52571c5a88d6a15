"""Measure the time of one generation of a search.

The script times NSGA-II and MODE at a population of 100,000, NSGA-II against pymoo at 4,096, and
whole Ouessant searches against their simulations alone.

    python -m experiments.benchmarks.generation
"""

from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import jax
import jax.numpy as jnp
import numpy as np

import jaxgrid as jg
from experiments.benchmarks.problems import PROBLEMS
from experiments.common import median_seconds, ouessant, parser, peak_memory_gb, random_designs
from jaxgrid.algorithms import ALGORITHMS, Space, Task, evolve

POPULATION = 4096
METRICS = ["lcoe", "fuel_litres", "unmet_share"]  # those of the Ouessant search


def jaxgrid_generation(problem_name: str) -> Callable[[], None]:
    """Return a function that runs one more generation of NSGA-II."""
    problem = PROBLEMS[problem_name]
    ones = jnp.ones(problem.pymoo.n_var)
    algorithm = ALGORITHMS["nsga2"](
        Task(Space(0 * ones, ones, ones < 0), POPULATION, problem.pymoo.n_obj, 99)
    )
    score = jax.vmap(lambda x: (problem.function(x), 0.0))
    advance = jax.jit(lambda state: evolve(algorithm, score, state, 1))
    states = [advance(algorithm.init(jax.random.key(0)))]
    return lambda: states.append(jax.block_until_ready(advance(states.pop())))


def pymoo_generation(problem_name: str) -> Callable[[], None]:
    """Return a function that runs one more generation of pymoo's NSGA-II."""
    from pymoo.algorithms.moo.nsga2 import NSGA2

    algorithm = NSGA2(pop_size=POPULATION).setup(PROBLEMS[problem_name].pymoo, seed=0)
    algorithm.next()
    return algorithm.next


def at_100_000(algorithm: str, problem_name: str) -> str:
    problem = PROBLEMS[problem_name]
    bounds = (problem.pymoo.xl, problem.pymoo.xu)
    result = jg.minimize(
        problem.function, *bounds, algorithm=algorithm, population=100_000, generations=4
    )
    seconds = result.history["seconds"].diff().median()
    return (
        f"  {algorithm} on {problem_name}: {seconds:.2f} s a generation, "
        f"peak {peak_memory_gb():.2f} GB"
    )


def search_against_simulations(study: jg.Study, population: int, generations: int) -> str:
    designs = random_designs(study.variables, population)
    runners = {
        "search": lambda: study.optimize(population=population, generations=generations),
        "simulations": lambda: [study.evaluate(designs, METRICS) for _ in range(generations)],
    }
    search_s, simulations_s = median_seconds(runners, 5).values()
    return (
        f"  {population:,} x {generations}: {search_s:.2f} s, {simulations_s:.2f} s "
        f"({search_s / simulations_s:.2f}x)"
    )


def main() -> None:
    shared = parser(__doc__).parse_args().shared
    print("Population 100,000, each in a process of its own")
    for case in [(name, problem) for name in ("nsga2", "mode") for problem in ("zdt1", "dtlz2")]:
        with ProcessPoolExecutor(1, get_context("spawn")) as process:
            print(process.submit(at_100_000, *case).result())

    print(f"One NSGA-II generation of {POPULATION:,}")
    for name in ("zdt1", "dtlz2"):
        jaxgrid_s, pymoo_s = median_seconds(
            {"a": jaxgrid_generation(name), "b": pymoo_generation(name)}, 9
        ).values()
        print(
            f"  {name}: {jaxgrid_s * 1e3:.1f} ms; pymoo {pymoo_s * 1e3:.0f} ms "
            f"({pymoo_s / jaxgrid_s:.0f}x)"
        )

    study = jg.load(ouessant(shared))
    designs, shares = random_designs(study.variables, POPULATION), []
    for _ in range(5):
        history = study.optimize(population=POPULATION, generations=100).history
        generation = (history["seconds"].diff() / history["generation"].diff()).median()
        (simulation,) = median_seconds({"": lambda: study.evaluate(designs, METRICS)}, 25).values()
        shares.append(simulation / generation)
    print(f"  Ouessant: {generation * 1e3:.0f} ms, {np.median(shares):.0%} of it simulation")

    print("A whole Ouessant search, against its simulations alone")
    print(search_against_simulations(study, 1024, 60))
    print(search_against_simulations(study, 16_384, 61))


if __name__ == "__main__":
    main()
