"""What a generation costs: beside pymoo at 4,096, in Ouessant searches, and at 100,000."""

from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import jax
import jax.numpy as jnp
import numpy as np

import jaxgrid as jg
from experiments.benchmarks.problems import PROBLEMS
from experiments.common import ouessant, parser, peak_gb, race, random_designs
from jaxgrid.algorithms import ALGORITHMS, Space, Task, evolve

SIZE = 4096
METRICS = ["lcoe", "fuel_litres", "unmet_share"]  # those of the Ouessant search


def our_generation(problem_name: str) -> Callable[[], None]:
    problem = PROBLEMS[problem_name]
    ones = jnp.ones(problem.pymoo.n_var)
    algorithm = ALGORITHMS["nsga2"](
        Task(Space(0 * ones, ones, ones < 0), SIZE, problem.pymoo.n_obj, 99)
    )
    score = jax.vmap(lambda x: (problem.function(x), 0.0))
    advance = jax.jit(lambda state: evolve(algorithm, score, state, 1))
    states = [advance(algorithm.init(jax.random.key(0)))]
    return lambda: states.append(jax.block_until_ready(advance(states.pop())))


def pymoo_generation(problem_name: str) -> Callable[[], None]:
    from pymoo.algorithms.moo.nsga2 import NSGA2

    algorithm = NSGA2(pop_size=SIZE).setup(PROBLEMS[problem_name].pymoo, seed=0)
    algorithm.next()
    return algorithm.next


def at_100_000(algorithm: str, problem_name: str) -> str:
    problem = PROBLEMS[problem_name]
    bounds = (problem.pymoo.xl, problem.pymoo.xu)
    found = jg.minimize(
        problem.function, *bounds, algorithm=algorithm, population=100_000, generations=4
    )
    seconds = found.history["seconds"].diff().median()
    return f"  {algorithm} on {problem_name}: {seconds:.2f} s a generation, peak {peak_gb():.2f} GB"


def beside_its_simulations(study: jg.Study, population: int, generations: int) -> str:
    designs = random_designs(study.variables, population)
    runners = {
        "search": lambda: study.optimize(population=population, generations=generations),
        "simulations": lambda: [study.evaluate(designs, METRICS) for _ in range(generations)],
    }
    whole, alone = race(runners, 5).values()
    return f"  {population:,} x {generations}: {whole:.2f} s, {alone:.2f} s ({whole / alone:.2f}x)"


def main() -> None:
    shared = parser(__doc__).parse_args().shared
    print("Population 100,000, each in a process of its own")
    for case in [(name, problem) for name in ("nsga2", "mode") for problem in ("zdt1", "dtlz2")]:
        with ProcessPoolExecutor(1, get_context("spawn")) as process:
            print(process.submit(at_100_000, *case).result())

    print(f"One NSGA-II generation of {SIZE:,}")
    for name in ("zdt1", "dtlz2"):
        ours, theirs = race({"a": our_generation(name), "b": pymoo_generation(name)}, 9).values()
        print(f"  {name}: {ours * 1e3:.1f} ms; pymoo {theirs * 1e3:.0f} ms ({theirs / ours:.0f}x)")

    study = jg.load(ouessant(shared))
    designs, shares = random_designs(study.variables, SIZE), []
    for _ in range(5):
        history = study.optimize(population=SIZE, generations=100).history
        generation = (history["seconds"].diff() / history["generation"].diff()).median()
        (simulation,) = race({"": lambda: study.evaluate(designs, METRICS)}, 25).values()
        shares.append(simulation / generation)
    print(f"  Ouessant: {generation * 1e3:.0f} ms, {np.median(shares):.0%} of it simulation")

    print("A whole Ouessant search, against its simulations alone")
    print(beside_its_simulations(study, 1024, 60))
    print(beside_its_simulations(study, 16_384, 61))


if __name__ == "__main__":
    main()
