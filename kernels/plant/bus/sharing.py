"""How several batteries share a power."""

from collections.abc import Mapping

import jax.numpy as jnp
from jax import Array

from ...loop.arithmetic import clip, maximum
from ..flows import ZERO, total
from ..roles import BatteryStore, StoreLimits


def share_among_batteries(
    kw: Array, batteries: Mapping[str, BatteryStore], limits: Mapping[str, StoreLimits]
) -> dict[str, Array]:
    """Each battery's power: by priority, and among equals in proportion to their limits.

    `kw` must be within the limits of all batteries together.
    """
    if len(batteries) == 1:
        return dict.fromkeys(batteries, kw)
    powers_kw: dict[str, Array] = {}
    tiny_kw = float(jnp.finfo(kw.dtype).tiny) ** (1 / 3)  # a gradient divides by its square
    for priority in sorted({battery.priority for battery in batteries.values()}):
        group = [path for path, battery in batteries.items() if battery.priority == priority]
        discharge_kw = total(limits[path].discharge_kw for path in group)
        charge_kw = total(limits[path].charge_kw for path in group)
        group_kw = clip(kw, charge_kw, discharge_kw)
        if len(group) == 1:
            powers_kw[group[0]] = group_kw
        else:
            share = group_kw / maximum(jnp.where(kw > 0, discharge_kw, -charge_kw), tiny_kw)
            for path in group:
                limit_kw = jnp.where(kw > 0, limits[path].discharge_kw, -limits[path].charge_kw)
                powers_kw[path] = share * limit_kw
        kw -= group_kw
    return powers_kw


def share_with_refills(
    kw: Array,
    batteries: Mapping[str, BatteryStore],
    limits: Mapping[str, StoreLimits],
    refill_kw: Mapping[str, Array],
) -> dict[str, Array]:
    """`share_among_batteries`, except that charging first restores the batteries' reserves."""
    if len(batteries) == 1 or not refill_kw:
        return share_among_batteries(kw, batteries, limits)
    first_kw = clip(kw, total(refill_kw.values()), ZERO)
    to_reserve = {path: limits[path]._replace(charge_kw=refill_kw[path]) for path in refill_kw}
    first = share_among_batteries(first_kw, {p: batteries[p] for p in refill_kw}, to_reserve)
    beyond = {p: limits[p]._replace(charge_kw=limits[p].charge_kw - first[p]) for p in first}
    rest = share_among_batteries(kw - first_kw, batteries, {**limits, **beyond})
    return rest | {path: rest[path] + first[path] for path in first}
