"""Battery packs that leave on missions: Song et al. 2019, section III-B.

The packs that are online pool their energy. A pack leaves full. If the pool can't fill the packs
that leave, mission time is lost in proportion to the missing energy (eq. 21 and 22).
"""

from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from ...economics.costs import Asset, Project
from ...loop.arithmetic import maximum, ratio
from ...loop.cyclic import CyclicVariable, State, StateKind
from ...loop.lazy import first_row, window
from ..component import Component, PlantContext
from ..flows import ZERO, ComponentTotals, Flows
from ..roles import BackupStore, ChargeOnlyStore, ComponentInputs, Store, StoreLimits
from ..time_series import HOURS_PER_YEAR
from .battery import Battery


class Missions(NamedTuple):
    """The packs' schedule: what happens at the start of a step. All designs share it."""

    online: Array  # packs, after the change
    gained: Array  # in full packs: the charge that comes back, less the packs that leave
    lost_hours_per_pack: Array  # the mission time that is lost for each missing pack of energy


class _PackPool(Store):
    """The packs that are online, as one store. `linear_store.py` explains "stored_kw"."""

    merit_order: ClassVar[int] = 10

    def __init__(self, mobile: "Mobile", context: PlantContext) -> None:
        pack, step_hours = mobile.pack, context.step_hours
        self._pack = pack.linear_store(step_hours)
        self._kwh_per_kw = step_hours / pack.discharge_efficiency
        self._full_pack_kw = pack.stored_kw(pack.soc_max, step_hours)
        self._packs_per_kw = ratio(1, self._full_pack_kw)
        self._packs = mobile.count
        if pack.cyclic:
            missions, steps = context.time_series.schedules[context.path], context.cycle_steps
            online_at_end = first_row(window(missions, steps - 1, steps)).online
            full_kw = online_at_end * self._full_pack_kw
            level = CyclicVariable(StateKind.STORAGE, full_kw, context.cyclic_tolerance_kw)
            self.cyclic = {"stored_kw": level}
            self.initial_state = {"stored_kw": ZERO}  # no pack may be online at the start
        else:
            stored_kw = mobile.count * pack.stored_kw(pack.soc_initial, step_hours)
            self.initial_state = {"stored_kw": stored_kw}

    def soc(self, state: State) -> Array:
        """The usable energy of the packs that are online, as a share of that of all packs."""
        return ratio(state["stored_kw"] * self._packs_per_kw, self._packs)

    def limits(self, state: State, inputs: ComponentInputs) -> StoreLimits:
        """The limits after packs have left and come back."""
        missions, pack = inputs.schedule, self._pack
        stored_kw = state["stored_kw"] + missions.gained * self._full_pack_kw
        missing_packs = maximum(-stored_kw * self._packs_per_kw, 0)
        pool = pack._replace(
            max_charge_kw=pack.max_charge_kw * missions.online,
            max_discharge_kw=pack.max_discharge_kw * missions.online,
            input_to_fill_kw=pack.input_to_fill_kw * missions.online,
        )
        # Below the margin, a full pool is short by rounding error only.
        missing_packs = jnp.where(missing_packs > 1e-4, missing_packs, 0)
        lost_hours = missing_packs * missions.lost_hours_per_pack
        stored_kw = maximum(stored_kw, 0)
        limits_kw = pool.discharge_limit_kw(stored_kw), pool.charge_limit_kw(stored_kw)
        flows = {
            "lost_hours": lost_hours,
            "packs_online": missions.online,
            "missions_kwh": (stored_kw - state["stored_kw"]) * self._kwh_per_kw,
        }
        return StoreLimits({"stored_kw": stored_kw}, *limits_kw, flows)

    def advance(self, state: State, kw: Array) -> tuple[State, Flows]:
        stored_kw = self._pack.advance(state["stored_kw"], kw)
        # The throughput is twice the charging: all of it comes out again, here or on missions.
        flows = {"kw": kw, "throughput_kw": jnp.abs(kw) - kw, "kwh": stored_kw * self._kwh_per_kw}
        return {"stored_kw": stored_kw}, flows


class BackupPacks(_PackPool, BackupStore):
    """Flexible packs, which discharge if the gensets and the batteries fall short."""


class ChargeOnlyPacks(_PackPool, ChargeOnlyStore):
    """Packs that are an ordinary load: they charge whenever they can, and never discharge."""


@dataclass(frozen=True, kw_only=True)
class Mobile(Component):
    """`count` packs. The charge that a mission uses is a share of a pack's usable energy."""

    count: int
    pack: Battery
    flexible: bool

    def step_model(self, context: PlantContext) -> Store:
        return BackupPacks(self, context) if self.flexible else ChargeOnlyPacks(self, context)

    def loss_share(self, totals: ComponentTotals) -> Array:
        """Lost mission hours as a share of all hours: Song et al. 2019, eq. 35."""
        return totals.events("lost_hours") / HOURS_PER_YEAR

    metric_terms: ClassVar = {"mission_loss_share": loss_share}

    def dated(self, asset: Asset, project: Project, name: str = "") -> Asset:
        return self.pack.dated(asset, project)

    def assets(self, totals: ComponentTotals) -> dict[str, Asset]:
        return replace(self.pack, count=self.count * self.pack.count).assets(totals)
