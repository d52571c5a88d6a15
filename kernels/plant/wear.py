"""The wear of a lead-acid battery by depth of discharge: Tang et al. 2014, eq. 28-36."""

import jax.numpy as jnp
from jax import Array

from ..loop.arithmetic import ratio
from ..loop.timeloop import Layout, scan


def weighted_depth(depth: Array) -> Array:
    """The integral of the wear weight, which is 0.55, then 1 from 0.3, then 1.3 from 0.5."""
    return 0.55 * depth + 0.45 * jnp.maximum(depth - 0.3, 0) + 0.3 * jnp.maximum(depth - 0.5, 0)


def discharge_wear(start: Array, end: Array, shallow_cycles: Array, deep_cycles: Array) -> Array:
    """The share of life that one unbroken discharge between two depths takes."""
    cycles = shallow_cycles + (deep_cycles - shallow_cycles) * end
    return ratio(weighted_depth(end) - weighted_depth(start), cycles * weighted_depth(end))


def wear(
    soc_initial: Array,
    soc: Array,
    discharging: Array,
    shallow_cycles: Array,
    deep_cycles: Array,
    layout: Layout,
) -> Array:
    """Summed over the discharges of a record, with steps on the first axis. A rest ends one."""

    def add(carry: tuple[Array, Array, Array], row: tuple[Array, Array]) -> tuple[tuple, None]:
        start, ongoing, finished = carry
        depth, going = 1 - row[0], row[1]
        so_far = discharge_wear(start, depth, shallow_cycles, deep_cycles)
        return (
            jnp.where(going, start, depth),
            jnp.where(going, so_far, 0),
            finished + jnp.where(going, 0, ongoing),
        ), None

    zero = jnp.zeros_like(soc[0])
    first = (1 - soc_initial + zero, zero, zero)
    _, ongoing, finished = scan(add, first, (soc, discharging), layout)[0]
    return ongoing + finished
