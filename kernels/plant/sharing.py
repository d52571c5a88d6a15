"""How several batteries share a power: by priority, and equals in proportion to what they can."""

from collections.abc import Mapping

import jax.numpy as jnp
from jax import Array

from ..loop.arithmetic import between, greater
from .roles import Offer, Store, total


def shared_out(
    kw: Array, stores: Mapping[str, Store], offers: Mapping[str, Offer]
) -> dict[str, Array]:
    """`kw` is within what all of them can give and take."""
    if len(stores) == 1:
        return dict.fromkeys(stores, kw)
    found: dict[str, Array] = {}
    tiny_kw = float(jnp.finfo(kw.dtype).tiny) ** (1 / 3)  # a gradient divides by its square
    for priority in sorted({store.priority for store in stores.values()}):
        equals = {path: offers[path] for path, own in stores.items() if own.priority == priority}
        give_kw = total(own.give_kw for own in equals.values())
        take_kw = total(own.take_kw for own in equals.values())
        together_kw = between(kw, take_kw, give_kw)
        if len(equals) == 1:
            found |= dict.fromkeys(equals, together_kw)
        else:
            share = together_kw / greater(jnp.where(kw > 0, give_kw, -take_kw), tiny_kw)
            for path, own in equals.items():
                found[path] = share * jnp.where(kw > 0, own.give_kw, -own.take_kw)
        kw -= together_kw
    return found
