"""The fourth stage of a step: the dispatch rule gives its order."""

from collections.abc import Mapping
from typing import NamedTuple

import jax

from ...loop.arithmetic import is_smoothing, minimum
from ...loop.cyclic import State
from ..flows import NAN_FLOW, ZERO, Flows, nan_flag
from ..rules.interface import Observation, Order
from ..selection import select
from .topology import DISPATCH, Bus

_LARGEST_ORDER_KW = 1e12


class Orders(NamedTuple):
    """The results of all of `Bus.rules`, whichever is in force."""

    by_rule: list[Order]
    states: dict[str, State]  # the rules' memory, under the path `DISPATCH`
    flows: dict[str, Flows]


def ask_rules(bus: Bus, now: Observation, states: Mapping[str, State]) -> Orders:
    """Call each rule. `states` has the state at the start of the step, by path."""
    orders, nan_flags = [], []
    memory: State = {}
    for rule in bus.rules:
        before = {name: states[DISPATCH][name] for name in rule.memory}
        order, after = rule.function(now, rule.params, before)
        results = jax.tree.leaves((order, after)) if rule.is_users else ()
        nan_flags.append(nan_flag(*results) if results else ZERO)
        # An infinite output alone just starts all units. Beside a rating it would be costed as NaN,
        # and the margin to a switch would be NaN too.
        has_rating = order.rating_kw is not None or order.expected_kw is not None
        if rule.is_users and (has_rating or is_smoothing()):
            order = jax.tree.map(lambda kw: minimum(kw, _LARGEST_ORDER_KW), order)
        orders.append(order)
        memory |= after
    flows = {NAN_FLOW: select(bus.rule_index, nan_flags)} if bus.has_users_rule else {}
    return Orders(orders, {DISPATCH: memory}, {DISPATCH: flows})
