"""The audit of a plant's series: the power balance, each component's limits, and each store."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from jax import Array
from numpy.typing import ArrayLike

from ...kernels.plant.system import System
from ...kernels.plant.time_series import TimeSeries
from ..audit import (
    HEAT_BALANCE,
    LIMITS,
    POWER_BALANCE,
    STORED_ENERGY,
    Bounded,
    Finding,
    checked,
    rounding_of,
)
from .audit_terms import AuditTerms, SimulatedComponent, StoreLevel
from .kernel_parameters import KernelParameters
from .structure import ComponentStructure, PlantStructure

# Tolerances of a power, as shares of the peak load.
_MIN_TOLERANCE = 1e-5  # because the simulation drops smaller shortfalls
_MAX_STORE_ROUNDING = 1e-3  # the most that is allowed for the rounding of a very large store


class AuditInputs(NamedTuple):
    """The results of a simulation that the audit needs beside the series table."""

    parameters: KernelParameters
    hidden_flows: dict[str, Array]  # the declared flows that have no column, as "path.flow"
    step_hours: Array
    peak_load_kw: Array  # as it was entered, before any scale factor or growth

    @classmethod
    def of(
        cls,
        structure: PlantStructure,
        system: System,
        time_series: TimeSeries,
        flows: Mapping[str, Array],
    ) -> "AuditInputs":
        hidden = (
            f"{component.path}.{name}"
            for component in structure.components
            for name, flow in component.table.flows.items()
            if flow.column is None
        )
        return cls(
            KernelParameters.of(system.components),
            {name: flows[name] for name in hidden},
            time_series.step_hours,
            time_series.peak_load_kw,
        )


class StoreBalance(NamedTuple):
    """A store's level, with the sum of all that flows in and out."""

    level: StoreLevel
    gains: np.ndarray  # in each step
    max_gain_per_hour: float
    initial_level_key: str

    @property
    def initial_level(self) -> float:
        return float(self.level.values[0] - self.gains[0])


class PlantAudit:
    """Checks every step of the series table against the laws that each component declares."""

    def __init__(
        self, structure: PlantStructure, series: pd.DataFrame, inputs: AuditInputs
    ) -> None:
        self._series, self._hidden_flows = series, inputs.hidden_flows
        self._check = partial(checked, times=pd.Index(series["time"]))
        self.step_hours = float(inputs.step_hours)
        self.epsilon = float(np.finfo(inputs.peak_load_kw.dtype).eps)
        self._rounding = rounding_of(inputs.peak_load_kw.dtype)
        self._has_critical_load = structure.has_critical_load

        self.demand_kw = self.column("load_kw")
        self._terms: dict[str, AuditTerms] = {}
        self._supply_kw: dict[str, np.ndarray] = {}  # negative where a component draws power
        self._heat_kw: dict[str, list[np.ndarray]] = {}  # the same for each flow of heat
        for component in structure.components:
            self._add(component, inputs.parameters.of_component(component.path))
        self.stores = {
            component.path: self._store_balance(component, level)
            for component in structure.components
            if (level := self._terms[component.path].level)
        }

        # The simulation rounds at the scale of the load as it was entered.
        entered_peak_kw = float(inputs.peak_load_kw)
        self.peak_kw = max(self.demand_kw.max(), entered_peak_kw / 10)
        throughput_kw = sum(map(np.abs, self._supply_kw.values()), self.column("load_kw"))
        throughput_kw = sum(
            (np.abs(kw) for flows in self._heat_kw.values() for kw in flows), throughput_kw
        )
        self._tolerance_kw = (
            _MIN_TOLERANCE * entered_peak_kw
            + self._rounding * throughput_kw
            + min(self._store_rounding_kw(), _MAX_STORE_ROUNDING * self.peak_kw)
        )

    def column(self, name: str) -> np.ndarray:
        return self._series[name].to_numpy(float)

    def forming_kw(self, counts: Callable[[str], bool]) -> np.ndarray:
        """The rating that can form the grid in each step, of the components whose path `counts`."""
        rating_kw = np.zeros(len(self._series))
        for path in filter(counts, self._terms):
            rating_kw += self._terms[path].forming_kw
        return rating_kw

    def _flow(self, component: ComponentStructure, name: str) -> np.ndarray:
        path, column = f"{component.path}.{name}", component.table.flows[name].column
        if column is None:
            return np.asarray(self._hidden_flows[path], float)
        return self.column(path if component.is_named else column)

    def _add(self, component: ComponentStructure, parameters: Mapping[str, float]) -> None:
        flow_of = partial(self._flow, component)
        simulated = SimulatedComponent(parameters, flow_of, self.step_hours)
        self._terms[component.path] = component.table.audit_terms(simulated)
        supply_kw = np.zeros(len(self._series))
        for name, flow in component.table.flows.items():
            if flow.sign:
                supply_kw += flow.sign * flow_of(name)
            if flow.heat_sign:
                self._heat_kw.setdefault(component.path, []).append(flow.heat_sign * flow_of(name))
            if flow.is_load:
                self.demand_kw = self.demand_kw + flow_of(name)
        self._supply_kw[component.path] = supply_kw

    def _store_balance(self, component: ComponentStructure, level: StoreLevel) -> StoreBalance:
        inflows = [
            terms.inflow
            for path, terms in self._terms.items()
            if terms.inflow and (terms.inflow.store_path or path) == component.path
        ]
        if component.path in self._heat_kw:
            demands_kw = (terms.heat_demand_kw for terms in self._terms.values())
            total_kw = sum(kw.sum() for kw in demands_kw if kw is not None)
            level = level._replace(total_demand=total_kw * self.step_hours)
        kwh_per_unit = (inflow.kwh_per_unit for inflow in inflows if inflow.kwh_per_unit)
        return StoreBalance(
            level._replace(kwh_per_unit=next(kwh_per_unit, level.kwh_per_unit)),
            sum((inflow.values for inflow in inflows), np.zeros(len(self._series))),
            sum(inflow.max_per_hour for inflow in inflows),
            component.table.initial_level_key,
        )

    def _store_rounding_kw(self) -> float:
        """A store's free room is its capacity less its content, so it rounds at that scale."""
        levels = (store.level for store in self.stores.values())
        stored_kwh = sum(level.values.max() * (level.kwh_per_unit or 0) for level in levels)
        return float(4 * self.epsilon * stored_kwh / self.step_hours)

    def findings(self) -> Iterator[Finding]:
        """The worst step of each check."""
        yield from self._power_balances()
        yield from self._heat_balances()
        if self._has_critical_load:
            yield from self._critical_load()
        for path, store in self.stores.items():
            yield from self._store_levels(path, store)
        for path, terms in self._terms.items():
            for quantity, bounded in terms.limits.items():
                tolerance = self._rounding * np.abs(bounded.values)
                tolerance += self._tolerance_kw if bounded.unit == "kW" else 0
                yield self._check(LIMITS, f"the {quantity} of {path}", bounded, tolerance)

    def _power_balances(self) -> Iterator[Finding]:
        def check(subject: str, kw: ArrayLike, low_kw: ArrayLike, high_kw: ArrayLike) -> Finding:
            bounded = Bounded(kw, low_kw, high_kw, "kW")
            return self._check(POWER_BALANCE, subject, bounded, self._tolerance_kw)

        load_kw, unmet_kw = self.column("load_kw"), self.column("unmet_kw")
        spilled_kw = self.column("spilled_kw")
        used_kw = load_kw - unmet_kw + spilled_kw + self.column("converter_loss_kw")
        paths = ", ".join(self._supply_kw) or "nothing"
        yield check(f"the net supply of {paths}", sum(self._supply_kw.values()), used_kw, used_kw)
        drawn_kw = sum(np.maximum(-kw, 0) for kw in self._supply_kw.values())
        yield check("the unmet load", unmet_kw, 0, load_kw + drawn_kw)
        yield check("the spilled power", spilled_kw, 0, np.inf)
        dc_kw = sum(kw for path, kw in self._supply_kw.items() if self._terms[path].on_dc_bus)
        for path, terms in self._terms.items():
            if terms.dc_input_kw is not None:
                subject = f"the power that {path} draws from the DC bus"
                yield check(subject, terms.dc_input_kw, dc_kw - spilled_kw, dc_kw)

    def _critical_load(self) -> Iterator[Finding]:
        """The critical load is served first, and no store's reserve goes to anything else."""

        def check(
            law: str, subject: str, kw: ArrayLike, low: ArrayLike, high: ArrayLike
        ) -> Finding:
            return self._check(law, subject, Bounded(kw, low, high, "kW"), self._tolerance_kw)

        load_kw, critical_kw = self.column("load_kw"), self.column("critical_kw")
        unmet_kw = self.column("unmet_kw")
        yield check(POWER_BALANCE, "the critical load", critical_kw, 0, load_kw)
        lacking_kw = np.maximum(critical_kw - (self.demand_kw - unmet_kw), 0)
        reported_kw = self.column("critical_unmet_kw")
        yield check(POWER_BALANCE, "the unmet critical load", reported_kw, lacking_kw, lacking_kw)

        on_ac_bus = (kw for path, kw in self._supply_kw.items() if not self._terms[path].on_dc_bus)
        other_use_kw = (
            load_kw - unmet_kw - critical_kw + sum(np.maximum(-kw, 0) for kw in on_ac_bus)
        )
        forced_kw = sum(terms.min_output_kw for terms in self._terms.values())
        for path, store in self.stores.items():
            level = store.level
            if level.reserve and level.kwh_per_unit:
                taken = np.minimum(-store.gains, level.reserve - level.values)
                taken -= self._rounding * np.max(level.high)
                kw = np.minimum(taken * level.kwh_per_unit / self.step_hours, other_use_kw)
                subject = f"the power from the reserve of {path} that is not for the critical load"
                yield check(LIMITS, subject, np.maximum(kw, 0), 0, forced_kw)

    def _heat_balances(self) -> Iterator[Finding]:
        """The heat must balance, and the recovered heat must follow from the gensets' fuel."""
        recovered_kw = sum(terms.recovered_heat_kw for terms in self._terms.values())
        net_kw = sum(kw for flows in self._heat_kw.values() for kw in flows)
        for path, terms in self._terms.items():
            if terms.collected_heat_kw is None:
                continue
            checks = {
                f"the net heat of {', '.join(self._heat_kw)}": (net_kw, 0),
                f"the heat that {path} recovers": (terms.collected_heat_kw, recovered_kw),
            }
            for subject, (kw, expected_kw) in checks.items():
                bounded = Bounded(kw, expected_kw, expected_kw, "kW")
                yield self._check(HEAT_BALANCE, subject, bounded, self._tolerance_kw)

    def _store_levels(self, path: str, store: StoreBalance) -> Iterator[Finding]:
        """Each step's level must be within its limits, and be the last level plus the inflow."""
        level, subject = store.level, f"the content of {path}"
        tolerance = self._rounding * (np.max(level.high) + np.abs(store.gains))
        if level.kwh_per_unit:
            tolerance += self._tolerance_kw * self.step_hours / level.kwh_per_unit
        tolerance += 1e-3 * level.portion
        within_limits = Bounded(level.values, level.low, level.high, level.unit)
        yield self._check(LIMITS, subject, within_limits, tolerance)
        expected = np.append(store.initial_level, level.values[:-1]) + store.gains
        as_expected = Bounded(level.values, expected, expected, level.unit)
        yield self._check(STORED_ENERGY, subject, as_expected, tolerance)
