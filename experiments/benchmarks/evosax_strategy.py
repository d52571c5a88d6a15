"""Size Sand Point with an evosax strategy driven directly: the whole search is one `jit`.

`study.function(batched=True)` is an ordinary JAX function, so it goes into any optimiser's loop.
"""

import time

import jax
import jax.numpy as jnp
import numpy as np
from evosax.algorithms import CMA_ES

import jaxgrid as jg

POPULATION, GENERATIONS = 256, 60
WHOLE = ("wind.count", "diesel.count")
MOST_UNMET = 0.001


def main() -> None:
    study = jg.load("sand-point")
    model = study.function(["lcoe", "unmet_share"], batched=True)
    low, high = np.array(list(study.variables.values()), "f4").T

    def designs(unit: jax.Array) -> dict[str, jax.Array]:
        # The function checks no values, so bounds and whole numbers are the caller's to keep.
        columns = zip(study.variables, (low + unit.clip(0, 1) * (high - low)).T, strict=True)
        return {path: jnp.round(own) if path in WHOLE else own for path, own in columns}

    def fitness(unit: jax.Array) -> jax.Array:
        found = model(designs(unit))
        outside = jnp.square(unit - unit.clip(0, 1)).sum(axis=1)
        return found["lcoe"] + 100 * jnp.maximum(found["unmet_share"] - MOST_UNMET, 0) + outside

    strategy = CMA_ES(POPULATION, jnp.zeros(len(low)))
    settings = strategy.default_params.replace(std_init=0.3)

    def generation(state: object, key: jax.Array) -> tuple[object, None]:
        unit, state = strategy.ask(key, state, settings)
        return strategy.tell(key, unit, fitness(unit), state, settings)[0], None

    @jax.jit
    def search(key: jax.Array) -> jax.Array:
        first = strategy.init(key, jnp.full(len(low), 0.5), settings)
        return jax.lax.scan(generation, first, jax.random.split(key, GENERATIONS))[0].best_solution

    search(jax.random.key(1)).block_until_ready()
    start = time.perf_counter()
    best = designs(search(jax.random.key(0)).block_until_ready()[None])
    print(f"evosax's CMA-ES, {POPULATION} x {GENERATIONS}, in {time.perf_counter() - start:.2f} s")
    slopes = jax.grad(lambda own: model(own)["lcoe"].sum())(best)
    for path, value in best.items():
        print(f"  {path:14}{value[0]:10,.1f}   lcoe's slope {slopes[path][0]:9.2g}")
    found = study.evaluate(best).iloc[0]
    print(f"  lcoe {found['lcoe']:.5f}, unmet share {found['unmet_share']:.5f}")
    ours = study.optimize(
        minimize=["lcoe"], algorithm="de", population=POPULATION, generations=GENERATIONS
    )
    print(f"study.optimize with de, at the same budget: lcoe {ours.front['lcoe'][0]:.5f}")


if __name__ == "__main__":
    main()
