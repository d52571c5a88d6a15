"""What a plant does in a day or a year, from its totals."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import Any

import jax.numpy as jnp
from jax import Array

from ..loop.arithmetic import greater, ratio
from .battery import Battery
from .diesel import Diesel
from .mobile import Mobile
from .record import HOURS_PER_YEAR, Record
from .roles import Own
from .shiftable import Shiftable
from .system import System
from .totals import LONGEST_OUTAGE, SURVIVAL
from .utility import Utility

# The metrics that are one of the plant's totals, or that as a share of the demand.
_TOTALS = {
    "unmet_kwh": "unmet_kw",
    "unmet_hours": "outage",
    "longest_outage_hours": LONGEST_OUTAGE,
    "spilled_kwh": "spilled_kw",
    "insecure_hours": "frequency.insecure",
    "survival": SURVIVAL,
}
_SHARES = {"unmet_share": "unmet_kw", "capacity_shortage_share": "capacity_shortage_kw"}
# Those that add up a metric of each component of a kind.
_SUMS: dict[str, tuple[Any, str]] = {
    "fuel_litres": (Diesel, "fuel_litres"),
    "fuel_cost": (Diesel, "fuel_cost"),
    "co2_kg": (Diesel | Utility, "co2_kg"),
    "diesel_kwh": (Diesel, "kwh"),
    "diesel_hours": (Diesel, "hours"),
    "diesel_starts": (Diesel, "starts"),
    "mission_loss_share": (Mobile, "loss_share"),
    "water_shortage_m3": (Shiftable, "shortage_m3"),
    "water_shortage_share": (Shiftable, "shortage_share"),
    "water_overflow_m3": (Shiftable, "overflow_m3"),
}


@dataclass(frozen=True)
class Period:
    """A system's totals over some time. Figures are lazy, so each asks only for those it needs."""

    system: System
    record: Record
    totals: Mapping[str, Array]
    built: Mapping[str, Array] = field(default_factory=dict)  # see `Own`

    def metric(self, name: str) -> Array:
        """The plant's, or as "path.metric" a component's."""
        path, _, own = name.rpartition(".")
        if path:
            return getattr(self.system.components[path], own)(self.own(path))
        if name in _TOTALS:
            return self.totals[_TOTALS[name]]
        if name in _SHARES:
            return ratio(self.totals[_SHARES[name]], self.totals["demand_kw"])
        return self.summed(*_SUMS[name]) if name in _SUMS else getattr(self, name)

    @property
    def zero(self) -> Array:
        return jnp.zeros_like(self.record.step_hours)

    def own(self, path: str) -> Own:
        return Own(path, self.totals, self.record.step_hours, self.built.get(path, 1.0))

    def each(self, kind: Any) -> Iterator[tuple[Any, Own]]:
        found = self.system.components.items()
        return ((one, self.own(path)) for path, one in found if isinstance(one, kind))

    def summed(self, kind: Any, metric: str) -> Array:
        return sum((getattr(one, metric)(own) for one, own in self.each(kind)), self.zero)


@dataclass(frozen=True)
class Year(Period):
    """Totals of a year, or of each of several."""

    @cached_property
    def served_kwh(self) -> Array:
        served_kwh = self.totals["demand_kw"] - self.totals["unmet_kw"]
        return jnp.where(served_kwh > self.record.residue_kw * HOURS_PER_YEAR, served_kwh, 0)

    @property
    def running_cost(self) -> Array:
        power = self.summed(Utility, "energy_cost") - self.summed(Utility, "export_revenue")
        return self.metric("fuel_cost") + self.summed(Diesel, "cost_of_starts") + power

    @property
    def outages(self) -> Array:
        return self.totals["outages"] / self.record.step_hours

    @property
    def _nominal_hz(self) -> int:
        assert self.system.frequency is not None
        return self.system.frequency.nominal_hz

    @property
    def nadir_hz(self) -> Array:
        return self._nominal_hz * (1 - self.totals["frequency.deviation"])

    @property
    def rocof_hz_per_s(self) -> Array:
        return self._nominal_hz * self.totals["frequency.slope_per_s"]

    @property
    def diesel_share(self) -> Array:
        """Song et al. 2019, eq. 19."""
        diesel_kwh = self.metric("diesel_kwh")
        return ratio(
            diesel_kwh, diesel_kwh + self.totals["renewable_kw"] - self.totals["spilled_kw"]
        )

    @property
    def renewable_share(self) -> Array:
        """From a given level, what diesel stored may not be served before the record ends."""
        return greater(1 - ratio(self.totals["bought_carried_kw"], self.served_kwh, 1.0), 0)

    @property
    def demand_lack_share(self) -> Array:
        """Song et al. 2019, eq. 17."""
        return (self.totals["outage"] / HOURS_PER_YEAR + self.metric("mission_loss_share")) / 2

    @property
    def battery_cycles(self) -> Array:
        """Of all batteries as one."""
        kwh = sum((one.total_kwh * own.built for one, own in self.each(Battery)), self.zero)
        return ratio(self.summed(Battery, "throughput_kwh"), 2 * kwh)

    @property
    def battery_life_years(self) -> Array:
        """The shortest, of the batteries that are built."""
        pairs = [
            (one.lasts_years(own), one.total_kwh * own.built) for one, own in self.each(Battery)
        ]
        if len(pairs) < 2:
            return pairs[0][0] if pairs else self.zero
        longest = reduce(jnp.maximum, (years for years, _ in pairs))
        return reduce(jnp.minimum, (jnp.where(kwh > 0, years, longest) for years, kwh in pairs))
