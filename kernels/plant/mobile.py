"""Battery packs that leave on missions and pool their energy between: Song et al. 2019, III-B."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..economics.costs import Asset, Project
from ..loop.arithmetic import greater, ratio
from ..loop.lazy import first_row, window
from ..loop.repeating import Levels, Span
from .battery import Battery
from .record import HOURS_PER_YEAR
from .roles import ZERO, Flows, Offer, Own, Row, Setting, Store


class Missions(NamedTuple):
    """What happens to the packs at the start of a step. The same for every design."""

    online: Array  # packs, after the change
    gained: Array  # in full packs: the charge that comes back, less the packs that leave
    lost_hours_per_pack: Array  # mission time that each missing pack's worth of energy costs


class Pool(Store):
    def __init__(self, mobile: "Mobile", setting: Setting) -> None:
        pack, hours = mobile.pack, setting.record.step_hours
        self.use = "backup" if mobile.flexible else "load"
        self._pack, self._kwh_per_kw = pack.cells(hours), hours / pack.discharge_efficiency
        self._pack_kw = pack.stored_kw(pack.soc_max, hours)
        self._packs_per_kw = ratio(1, self._pack_kw)
        self.first = {"stored_kw": mobile.count * pack.stored_kw(pack.soc_initial, hours)}
        if pack.repeating:
            missions, steps = setting.record.plans[setting.path], setting.cycle_steps
            online = first_row(window(missions, steps - 1, steps)).online
            span = Span(online * self._pack_kw, setting.same_level_kw, stored=True)
            self.spans = {"stored_kw": span}
            self.first = {"stored_kw": ZERO}  # packs that are out can hold none of it

    def offer(self, levels: Levels, row: Row) -> Offer:
        """After the step's change, with the mission hours that it loses (eq. 21, 22)."""
        missions, pack = row.plan, self._pack
        stored_kw = levels["stored_kw"] + missions.gained * self._pack_kw
        missing = greater(-stored_kw * self._packs_per_kw, 0)
        online = pack._replace(
            lowest_kw=pack.lowest_kw * missions.online,
            max_discharge_kw=pack.max_discharge_kw * missions.online,
            input_to_fill_kw=pack.input_to_fill_kw * missions.online,
        )
        # Below the margin, a full pool is short by rounding alone.
        lost_hours = jnp.where(missing > 1e-4, missing, 0) * missions.lost_hours_per_pack
        stored_kw = greater(stored_kw, 0)
        limits_kw = online.discharge_limit_kw(stored_kw), online.charge_limit_kw(stored_kw)
        flows = {
            "lost_hours": lost_hours,
            "packs_online": missions.online,
            "missions_kwh": (stored_kw - levels["stored_kw"]) * self._kwh_per_kw,
        }
        return Offer({"stored_kw": stored_kw}, *limits_kw, flows)

    def after(self, levels: Levels, kw: Array) -> tuple[Levels, Flows]:
        stored_kw = self._pack.after(levels["stored_kw"], kw)
        # With what missions use: over a year, all that is charged comes out again.
        flows = {"kw": kw, "throughput_kw": jnp.abs(kw) - kw, "kwh": stored_kw * self._kwh_per_kw}
        return {"stored_kw": stored_kw}, flows


@dataclass(frozen=True, kw_only=True)
class Mobile:
    """`count` packs. A mission's charge is a share of a pack's usable energy.

    As an ordinary load, not `flexible`, packs charge whenever they can and never discharge.
    """

    count: int
    pack: Battery
    flexible: bool

    install_year = None
    fades = False

    def part(self, setting: Setting) -> Pool:
        return Pool(self, setting)

    def loss_share(self, own: Own) -> Array:
        """Eq. 35."""
        return own.events("lost_hours") / HOURS_PER_YEAR

    def dated(self, asset: Asset, project: Project) -> Asset:
        return self.pack.dated(asset, project)

    def assets(self, own: Own) -> dict[str, Asset]:
        return replace(self.pack, count=self.count * self.pack.count).assets(own)
