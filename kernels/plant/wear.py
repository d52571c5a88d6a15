"""The wear of a lead-acid battery by depth of discharge: Tang et al. 2014, eq. 28-36."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..loop.arithmetic import ratio
from ..loop.timeloop import Layout, scan


def weighted_depth(depth: Array) -> Array:
    """The integral of the wear weight from 0 to a depth of discharge.

    The weight is 0.55 up to a depth of 0.3, then 1 up to 0.5, and then 1.3.
    """
    return 0.55 * depth + 0.45 * jnp.maximum(depth - 0.3, 0) + 0.3 * jnp.maximum(depth - 0.5, 0)


def discharge_wear(start: Array, end: Array, shallow_cycles: Array, deep_cycles: Array) -> Array:
    """The share of the life that one uninterrupted discharge between two depths takes.

    cycle life = shallow_cycles + (deep_cycles - shallow_cycles) x end
    wear = (weighted_depth(end) - weighted_depth(start)) / (cycle life x weighted_depth(end))
    """
    cycles = shallow_cycles + (deep_cycles - shallow_cycles) * end
    return ratio(weighted_depth(end) - weighted_depth(start), cycles * weighted_depth(end))


class _Discharges(NamedTuple):
    start_depth: Array  # of the discharge that is going on
    ongoing_wear: Array
    finished_wear: Array


def wear(
    soc_initial: Array,
    soc: Array,
    discharging: Array,
    shallow_cycles: Array,
    deep_cycles: Array,
    layout: Layout,
) -> Array:
    """The wear of all discharges in a time series. A step without discharge ends a discharge.

    Args:
        soc: The state of charge after each step, with steps on the first axis.
        discharging: Whether the battery discharges in each step.
    """

    def add_step(before: _Discharges, row: tuple[Array, Array]) -> tuple[_Discharges, None]:
        depth, is_discharging = 1 - row[0], row[1]
        so_far = discharge_wear(before.start_depth, depth, shallow_cycles, deep_cycles)
        return _Discharges(
            jnp.where(is_discharging, before.start_depth, depth),
            jnp.where(is_discharging, so_far, 0),
            before.finished_wear + jnp.where(is_discharging, 0, before.ongoing_wear),
        ), None

    zero = jnp.zeros_like(soc[0])
    initial = _Discharges(1 - soc_initial + zero, zero, zero)
    end = scan(add_step, initial, (soc, discharging), layout)[0]
    return end.ongoing_wear + end.finished_wear
