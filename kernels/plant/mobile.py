"""Battery packs that leave on missions and pool their energy between: Song et al. 2019, III-B."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..loop.arithmetic import greater, ratio
from .battery import Battery, Store


class Missions(NamedTuple):
    """What happens to the packs at the start of a step. The same for every design."""

    online: Array  # packs, after the change
    gained: Array  # in full packs: the charge that comes back, less the packs that leave
    lost_hours_per_pack: Array  # mission time that each missing pack's worth of energy costs


class Pool(NamedTuple):
    pack: Store
    pack_kw: Array  # `stored_kw` of a full pack
    packs_per_kw: Array
    flexible: bool

    def changed(self, stored_kw: Array, missions: Missions) -> tuple[Array, Store, Array]:
        """The pool's state and limits after a change, and the mission hours lost (eq. 21, 22)."""
        stored_kw += missions.gained * self.pack_kw
        missing = greater(-stored_kw * self.packs_per_kw, 0)
        store = self.pack._replace(
            lowest_kw=self.pack.lowest_kw * missions.online,
            max_discharge_kw=self.pack.max_discharge_kw * missions.online,
            input_to_fill_kw=self.pack.input_to_fill_kw * missions.online,
        )
        # Below the margin, a full pool is short by rounding alone.
        lost_hours = jnp.where(missing > 1e-4, missing, 0) * missions.lost_hours_per_pack
        return greater(stored_kw, 0), store, lost_hours


@dataclass(frozen=True, kw_only=True)
class Mobile:
    """`count` packs. A mission's charge is a share of a pack's usable energy.

    As an ordinary load, not `flexible`, packs charge whenever they can and never discharge.
    """

    count: int
    pack: Battery
    flexible: bool

    def pool(self, step_hours: Array) -> Pool:
        pack_kw = self.pack.stored_kw(self.pack.soc_max, step_hours)
        return Pool(self.pack.store(step_hours), pack_kw, ratio(1, pack_kw), self.flexible)
