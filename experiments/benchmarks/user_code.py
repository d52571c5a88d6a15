"""Measure the speed of users' rules and metrics, as a share of the built-in `battery_first`'s.

The time to load and compile each study is also given. With `--gradients`, each row is the value
and the gradient of the cost. A rule that leaves the battery at another level after each pass over
the year, as the threshold does, needs more passes to find the cyclic state.

    python -m experiments.benchmarks.user_code [EXAMPLE ...] [--gradients]
"""

import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxgrid as jg
from experiments.common import ScenarioDict, basic_parser, median_seconds, random_designs
from jaxgrid.kernels.plant.rules.interface import Observation

DESIGNS = 4096
HIDDEN_UNITS, FEATURES = 16, 6
Params = Mapping[str, Array]


def ask_nothing(now: Observation, params: Params, memory: None) -> tuple[jg.Order, None]:
    """A copy of `battery_first`."""
    return jg.Order(), memory


def ask_shortfall(now: Observation, params: Params, memory: None) -> tuple[jg.Order, None]:
    """The same dispatch as `battery_first`, but from an order that the plant must check."""
    return jg.Order(diesel_kw=jnp.maximum(now.shortfall_kw, 0)), memory


def threshold(now: Observation, params: Params, memory: None) -> tuple[jg.Order, None]:
    is_low = now.battery_soc < params["low"]
    return jg.Order(diesel_kw=jnp.where(is_low, now.load_kw, 0.0)), memory


def network(now: Observation, params: Params, memory: Array) -> tuple[jg.Order, Array]:
    """A network with one hidden layer, which gives the order and one number to remember."""
    angle = 2 * np.pi * now.hour / 24
    net_load = now.net_load_kw / (now.diesel_available_kw + 1)
    features = [now.battery_soc, net_load, now.diesel_units, jnp.sin(angle), jnp.cos(angle), memory]
    hidden = jnp.tanh(params["w1"] @ jnp.array(features) + params["b1"])
    share, memory = params["w2"] @ hidden + params["b2"]
    return jg.Order(diesel_kw=share * now.diesel_available_kw), jnp.tanh(memory)


def mathematics(now: Observation, params: Params, memory: None) -> tuple[jg.Order, None]:
    """No sensible rule, but one that uses each kind of arithmetic that the GPU kernel takes."""
    soc, index = now.battery_soc, (9 * now.battery_soc).astype(int)
    functions = (
        *(jnp.sin, jnp.cos, jnp.tan, jnp.arcsin, jnp.arccos, jnp.arctan, jnp.sinh, jnp.cosh),
        *(jnp.tanh, jnp.exp2, jnp.expm1, jnp.log2, jnp.log1p, jnp.sqrt, jnp.isfinite),
        *(jax.nn.sigmoid, jax.nn.softplus, jax.lax.erf, jax.lax.erfc, jax.lax.rsqrt),
    )
    values = jnp.array([function(soc) for function in functions])
    picked = values[index % 5] + values.argmax() + jnp.interp(soc, np.arange(3) / 2, values[:3])
    return jg.Order(diesel_kw=values.sum() + picked + soc**soc + now.hour % 5 + soc // 0.3), memory


def random_weights(*designs: int) -> dict[str, np.ndarray]:
    """Return the network's 146 weights, for all designs or for each of so many."""
    shapes = {"w1": (HIDDEN_UNITS, FEATURES), "b1": (HIDDEN_UNITS,), "w2": (2, HIDDEN_UNITS)}
    random = np.random.default_rng(0)
    return {
        name: random.normal(0, 0.2, (*designs, *shape)).astype("f4")
        for name, shape in (shapes | {"b2": (2,)}).items()
    }


class Case(NamedTuple):
    """A user's additions to an example. All of their metrics are evaluated."""

    rule: jg.Rule | None = None
    metrics: dict[str, jg.Total | jg.Peak] | None = None
    varies_weights: bool = False

    def load(self, scenario: str | ScenarioDict, changes: ScenarioDict | None = None) -> jg.Study:
        return jg.load(scenario, changes, rule=self.rule, metrics=self.metrics)

    @property
    def metric_names(self) -> list[str]:
        return ["lcoe", "fuel_litres", "unmet_share", *(self.metrics or ())]

    def designs(self, study: jg.Study, count: int) -> dict[str, np.ndarray]:
        table = random_designs(study.variables, count)
        weights = random_weights(count) if self.varies_weights else {}
        columns = {path: column.to_numpy("f4") for path, column in table.items()}
        return columns | {f"dispatch.params.{name}": array for name, array in weights.items()}


STRESS = {"stress": jg.Total(lambda step: step.diesel_kw**2)}
PEAK = {"peak_kw": jg.Peak(lambda step: step.diesel_kw)}
NETWORK = jg.Rule(network, params=random_weights(), memory=0.0)
MATHEMATICS = Case(jg.Rule(mathematics))
CASES = {
    "built-in": Case(),
    "copy": Case(jg.Rule(ask_nothing)),
    "copy with an order": Case(jg.Rule(ask_shortfall)),
    "threshold": Case(jg.Rule(threshold, params={"low": 0.3})),
    "total": Case(metrics={**STRESS}),
    "one network": Case(NETWORK),
    "a network each": Case(NETWORK, varies_weights=True),
    "networks and metrics": Case(NETWORK, {**STRESS, **PEAK}, varies_weights=True),
}


def runner(example: str, case: Case, gradients: bool) -> Callable[[], object]:
    study = case.load(example)
    designs = case.designs(study, DESIGNS)
    if not gradients:
        return partial(study.evaluate, designs, case.metric_names)
    model = study.function(["lcoe"], batched=True, secants=False)
    gradient = jax.jit(jax.value_and_grad(lambda designs: model(designs)["lcoe"].sum()))
    return lambda: jax.block_until_ready(gradient(designs))


def main() -> None:
    arguments = basic_parser(__doc__)
    arguments.add_argument("examples", nargs="*", default=["sand-point", "diesel-village"])
    arguments.add_argument("--gradients", action="store_true")
    options = arguments.parse_args()
    for example in options.examples:
        runners, first_run_s = {}, {}
        for name, case in CASES.items():
            start = time.perf_counter()
            runners[name] = runner(example, case, options.gradients)
            runners[name]()
            first_run_s[name] = time.perf_counter() - start
        seconds = median_seconds(runners, 9)
        print(f"{example:24}{'designs/s':>12}{'of built-in':>13}{'first run, s':>14}")
        for name, taken in seconds.items():
            share = seconds["built-in"] / taken
            print(f"  {name:22}{DESIGNS / taken:12,.0f}{share:13.0%}{first_run_s[name]:14.1f}")


if __name__ == "__main__":
    main()
