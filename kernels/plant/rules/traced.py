"""A user's rule, as recorded by `UserFunction`, in the form of a built-in rule."""

from collections.abc import Callable
from typing import NamedTuple

import jax
from jax import Array

from ...loop.cyclic import State
from ...loop.types import PyTree
from ...loop.user_function import UserFunction
from ..flows import ZERO
from .interface import DispatchRule, Observation, Order, Params

# The prefixes of the names of the recorded function's inputs and results.
NOW, PARAM, MEMORY, ORDER = "now.", "params.", "memory.", "order."


def by_dotted_name(tree: PyTree, prefix: str = "") -> dict[str, PyTree]:
    """The leaves of a pytree in their order, with names such as "stores.battery.soc"."""
    return {
        prefix + jax.tree_util.keystr(path, simple=True, separator="."): leaf
        for path, leaf in jax.tree.leaves_with_path(tree)
    }


class TracedRule(NamedTuple):
    """A user's rule without the values of its parameters."""

    function: UserFunction
    memory: tuple[float, ...]  # the initial value of each of its elements

    @property
    def reads_forecast(self) -> bool:
        return any(name.startswith(f"{NOW}forecast_") for name in self.function.reads)

    @property
    def orders_import(self) -> bool:
        return f"{ORDER}import_kw" in self.function.outputs

    def with_params(self, value_of: Callable[[str], Array]) -> DispatchRule:
        """The rule for a batch of designs. `value_of` gives a parameter by its name."""
        reads = self.function.reads
        params = {n: value_of(n.removeprefix(PARAM)) for n in reads if n.startswith(PARAM)}
        # A dot would make the rest of a state variable's name part of its path.
        memory = {f"memory {index}": value for index, value in enumerate(self.memory)}
        return DispatchRule(self._ask, params, memory, is_users=True)

    def _ask(self, now: Observation, params: Params, memory: State) -> tuple[Order, State]:
        if now.unit_min_kw is None:
            now = now._replace(unit_min_kw=ZERO)
        remembered = {f"{MEMORY}{index}": value for index, value in enumerate(memory.values())}
        results = self.function({**by_dotted_name(now, NOW), **params, **remembered})
        order = {n.removeprefix(ORDER): kw for n, kw in results.items() if n.startswith(ORDER)}
        return Order(**order), dict(zip(memory, map(results.__getitem__, remembered), strict=True))
