"""Size Sand Point with an evosax strategy driven directly, so that the whole search is one `jit`.

`study.function(batched=True)` is an ordinary JAX function, so it fits into any optimiser's loop.
The script prints the best design with its gradient, and jaxgrid's result at the same budget.

    python -m experiments.benchmarks.evosax_strategy
"""

import time

import jax
import jax.numpy as jnp
import numpy as np
from evosax.algorithms import CMA_ES

import jaxgrid as jg

POPULATION, GENERATIONS = 256, 60
INTEGER_VARIABLES = ("wind.count", "diesel.count")
MAX_UNMET_SHARE = 0.001


def main() -> None:
    study = jg.load("sand-point")
    model = study.function(["lcoe", "unmet_share"], batched=True)
    low, high = np.array(list(study.variables.values()), "f4").T

    def designs(scaled: jax.Array) -> dict[str, jax.Array]:
        """Map rows in the unit cube to designs."""
        # The function checks no values, so bounds and whole numbers are the caller's to keep.
        columns = zip(study.variables, (low + scaled.clip(0, 1) * (high - low)).T, strict=True)
        return {
            path: jnp.round(values) if path in INTEGER_VARIABLES else values
            for path, values in columns
        }

    def fitness(scaled: jax.Array) -> jax.Array:
        """Return lcoe, with penalties for unmet load and for leaving the unit cube."""
        metrics = model(designs(scaled))
        outside = jnp.square(scaled - scaled.clip(0, 1)).sum(axis=1)
        return (
            metrics["lcoe"]
            + 100 * jnp.maximum(metrics["unmet_share"] - MAX_UNMET_SHARE, 0)
            + outside
        )

    strategy = CMA_ES(POPULATION, jnp.zeros(len(low)))
    settings = strategy.default_params.replace(std_init=0.3)

    def generation(state: object, key: jax.Array) -> tuple[object, None]:
        scaled, state = strategy.ask(key, state, settings)
        return strategy.tell(key, scaled, fitness(scaled), state, settings)[0], None

    @jax.jit
    def search(key: jax.Array) -> jax.Array:
        first = strategy.init(key, jnp.full(len(low), 0.5), settings)
        return jax.lax.scan(generation, first, jax.random.split(key, GENERATIONS))[0].best_solution

    search(jax.random.key(1)).block_until_ready()
    start = time.perf_counter()
    best = designs(search(jax.random.key(0)).block_until_ready()[None])
    print(f"evosax's CMA-ES, {POPULATION} x {GENERATIONS}, in {time.perf_counter() - start:.2f} s")
    gradient = jax.grad(lambda values: model(values)["lcoe"].sum())(best)
    for path, value in best.items():
        print(f"  {path:14}{value[0]:10,.1f}   lcoe's gradient {gradient[path][0]:9.2g}")
    metrics = study.evaluate(best).iloc[0]
    print(f"  lcoe {metrics['lcoe']:.5f}, unmet share {metrics['unmet_share']:.5f}")
    result = study.optimize(
        minimize=["lcoe"], algorithm="de", population=POPULATION, generations=GENERATIONS
    )
    print(f"study.optimize with de, at the same budget: lcoe {result.front['lcoe'][0]:.5f}")


if __name__ == "__main__":
    main()
