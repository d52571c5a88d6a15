"""The metrics of a plant's operation in a day or a year, computed from its totals.

A metric is computed only when it is asked for, and reads only the totals that it needs. So the time
loop adds up no flow in vain.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import TypeVar

import jax.numpy as jnp
from jax import Array

from ..loop.arithmetic import maximum, ratio
from .component import Component
from .flows import NAN_FLOW, ComponentTotals
from .system import System
from .time_series import HOURS_PER_YEAR, TimeSeries
from .totals import LONGEST_OUTAGE, SURVIVAL, USER_PEAK, USER_TOTAL

SomeComponent = TypeVar("SomeComponent", bound=Component)

# Metrics that are the total of one flow.
_TOTALS = {
    "unmet_kwh": "unmet_kw",
    "unmet_hours": "outage",
    "critical_unmet_kwh": "critical_unmet_kw",
    "critical_unmet_hours": "critical_outage",
    "longest_outage_hours": LONGEST_OUTAGE,
    "spilled_kwh": "spilled_kw",
    "diesels_off_hours": "diesels_off",
    "insecure_hours": "frequency.insecure",
    "survival": SURVIVAL,
}
# Metrics that are such a total as a share of the demand.
_SHARES = {"unmet_share": "unmet_kw", "capacity_shortage_share": "capacity_shortage_kw"}
# Metrics that every plant has, and that are 0 if no component lists them in its `metric_terms`.
_SUMS = ("fuel_litres", "fuel_cost", "co2_kg", "diesel_kwh", "diesel_hours", "diesel_starts",
         "mission_loss_share", "total_fuel_litres")  # fmt: skip


@dataclass(frozen=True)
class Period:
    """A plant's totals over some time."""

    system: System
    time_series: TimeSeries
    totals: Mapping[str, Array]
    in_service: Mapping[str, Array] = field(default_factory=dict)  # see `ComponentTotals`

    def metric(self, name: str) -> Array:
        """A metric of the plant, or as "path.metric" one of a component."""
        path, _, method = name.rpartition(".")
        if method == NAN_FLOW or name.startswith(USER_TOTAL):
            return self.totals[name]
        if name.startswith(USER_PEAK):  # the total of that name counts the steps with NaN
            has_nan = self.totals[USER_TOTAL + name.removeprefix(USER_PEAK)] > 0
            return jnp.where(has_nan, jnp.nan, self.totals[name])
        if path:
            return getattr(self.system.components[path], method)(self.totals_of(path))
        if name in _TOTALS:
            return self.totals[_TOTALS[name]]
        if name in _SHARES:
            return ratio(self.totals[_SHARES[name]], self.totals["demand_kw"])
        if name in _SUMS or not hasattr(type(self), name):
            return self._declared_sum(name)
        return getattr(self, name)

    def _declared_sum(self, name: str) -> Array:
        components = self.system.components.values()
        if name not in _SUMS and not any(name in c.metric_terms for c in components):
            raise KeyError(f"no component of the plant computes the metric {name}")
        return self.summed(name)

    @property
    def zero(self) -> Array:
        return jnp.zeros_like(self.time_series.step_hours)

    def totals_of(self, path: str) -> ComponentTotals:
        step_hours = self.time_series.step_hours
        return ComponentTotals(path, self.totals, step_hours, self.in_service.get(path, 1.0))

    def components(
        self, kind: type[SomeComponent]
    ) -> Iterator[tuple[SomeComponent, ComponentTotals]]:
        """The components of one class, each with its totals."""
        for path, component in self.system.components.items():
            if isinstance(component, kind):
                yield component, self.totals_of(path)

    def terms(self, name: str) -> Iterator[Array]:
        """The term of each component that lists `name` in its `metric_terms`."""
        for path, component in self.system.components.items():
            if name in component.metric_terms:
                yield component.metric_terms[name](component, self.totals_of(path))

    def summed(self, name: str) -> Array:
        return sum(self.terms(name), self.zero)


@dataclass(frozen=True)
class Year(Period):
    """The totals of a year, or of each of several years. Each property is a metric."""

    @cached_property
    def served_kwh(self) -> Array:
        served_kwh = self.totals["demand_kw"] - self.totals["unmet_kw"]
        negligible_kwh = self.time_series.negligible_kw * HOURS_PER_YEAR
        return jnp.where(served_kwh > negligible_kwh, served_kwh, 0)

    @property
    def running_cost(self) -> Array:
        """The cost of fuel, starts and imported energy, less the revenue from exports."""
        traded = self.summed("import_cost") - self.summed("export_revenue")
        return self.summed("fuel_cost") + self.summed("start_cost") + traded

    @property
    def outages(self) -> Array:
        return self.totals["outages"] / self.time_series.step_hours

    @property
    def _nominal_hz(self) -> int:
        assert self.system.dispatch.frequency is not None
        return self.system.dispatch.frequency.nominal_hz

    @property
    def nadir_hz(self) -> Array:
        return self._nominal_hz * (1 - self.totals["frequency.deviation"])

    @property
    def rocof_hz_per_s(self) -> Array:
        return self._nominal_hz * self.totals["frequency.rocof_per_s"]

    @property
    def diesel_share(self) -> Array:
        """diesel / (diesel + renewables - spilled): Song et al. 2019, eq. 19."""
        diesel_kwh = self.summed("diesel_kwh")
        used_kwh = diesel_kwh + self.totals["renewable_kw"] - self.totals["spilled_kw"]
        return ratio(diesel_kwh, used_kwh)

    @property
    def renewable_share(self) -> Array:
        """The share of the served load that neither gensets nor imports supplied.

        The share is kept from going below 0, which it could if a store starts at a given level and
        ends with energy from the gensets.
        """
        return maximum(1 - ratio(self.totals["nonrenewable_kw"], self.served_kwh, 1.0), 0)

    @property
    def demand_lack_share(self) -> Array:
        """The mean share of unmet hours and of lost mission hours: Song et al. 2019, eq. 17."""
        return (self.totals["outage"] / HOURS_PER_YEAR + self.summed("mission_loss_share")) / 2

    @property
    def battery_cycles(self) -> Array:
        """The equivalent full cycles of all batteries, taken as one."""
        capacity_kwh = self.summed("battery_kwh")
        return ratio(self.summed("battery_throughput_kwh"), 2 * capacity_kwh)

    @property
    def battery_life_years(self) -> Array:
        """The shortest life among the batteries that are installed; 0 without a battery."""
        pairs = list(zip(self.terms("battery_life_years"), self.terms("battery_kwh"), strict=True))
        if len(pairs) < 2:
            return pairs[0][0] if pairs else self.zero
        longest = reduce(jnp.maximum, (years for years, _ in pairs))
        return reduce(jnp.minimum, (jnp.where(kwh > 0, years, longest) for years, kwh in pairs))
