"""The model of a frequency study: from scenario numbers to the kernels, and on to metrics.

The model's data is an array of [events, units], which is 1 for the unit that an event trips. The
units are the machines and then the sources.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ...kernels.frequency import reliability, settling, transient
from ...kernels.frequency.governor import Governor
from ...kernels.frequency.lithium import DroopBattery
from ...kernels.loop.timeloop import Layout
from ..interface import Numbers, table_of
from .metrics import DYNAMIC, METRICS

_RELIABILITY_KEYS = ("failures_per_year", "repair_hours")


class EventRun(NamedTuple):
    """The course of one event."""

    trace: transient.Trace | None
    trip_times_s: Array
    tripped: Array
    relays: transient.Relays


class Details(NamedTuple):
    """The event with the lowest nadir, for one design's tables."""

    run: EventRun
    lost: Array  # 1 for the unit that the event trips
    sources_kw: dict[str, Array]


def _worst_of_events(by_event: dict[str, Array], shape: tuple[int, ...]) -> dict[str, Array]:
    return {
        name: (values.min(0) if METRICS[name].more_is_better else values.max(0)).reshape(shape)
        for name, values in by_event.items()
    }


@dataclass(frozen=True)
class FrequencyModel:
    """The structure of a frequency scenario. The tuples hold the names of its tables."""

    nominal_hz: int
    step_s: float
    duration_s: float
    machines: tuple[str, ...]
    gas_turbines: tuple[str, ...]  # the machines with a GAST governor
    sources: tuple[str, ...]
    stages: tuple[str, ...]
    buses: tuple[str, ...]
    components: tuple[tuple[str, tuple[str, ...]], ...]  # a name, and the buses that it interrupts
    local_batteries: bool  # a battery's failure interrupts only the bus where it stands

    off_values: ClassVar[dict[str, float]] = {}
    declared: ClassVar = METRICS

    def metrics(
        self,
        names: tuple[str, ...],
        numbers: Numbers,
        data: Array,
        shape: tuple[int, ...],
        layout: Layout,
    ) -> dict[str, Array]:
        metrics = self._static_metrics(numbers)
        if set(names) & set(DYNAMIC):
            designs = math.prod(shape)
            by_event = layout.map(lambda lost: self._run(numbers, lost, designs, layout)[0], data)
            metrics |= _worst_of_events(by_event, shape)
        return metrics

    def details(
        self, numbers: Numbers, data: Array, layout: Layout
    ) -> tuple[dict[str, Array], Details]:
        by_event, runs = layout.map(
            lambda lost: self._run(numbers, lost, 1, layout, keep_trace=True), data
        )
        worst = by_event["nadir_hz"][:, 0].argmin()
        sources_kw = {name: numbers[f"sources.{name}.output_kw"] for name in self.sources}
        worst_run = jax.tree.map(lambda leaf: leaf[worst], runs)
        metrics = self._static_metrics(numbers) | _worst_of_events(by_event, ())
        return metrics, Details(worst_run, data[worst], sources_kw)

    def _grid(self, numbers: Numbers, lost: Array) -> transient.Grid:
        """Assemble the grid just after the loss of the unit that `lost` marks."""
        one = jnp.ones_like(lost[0])

        def stacked(table: str, names: Sequence[str], key: str) -> Array:
            """Read one key of several named tables, as [tables, designs]."""
            if not names:
                return jnp.zeros((0, 1), one.dtype)
            # A diesel lacks the keys of the exhaust limit, and any value may stand for them.
            values = (numbers.get(f"{table}.{name}.{key}", one) for name in names)
            return jnp.stack(jnp.broadcast_arrays(*values)).reshape(len(names), -1)

        def by_machine(key: str) -> Array:
            return stacked("machines", self.machines, key)

        def by_stage(key: str) -> Array:
            return stacked("relay.stages", self.stages, key)

        machine_count, load_step_kw = len(self.machines), numbers["event.load_step_kw"]
        sources_kw = stacked("sources", self.sources, "output_kw")
        lost_kw = (lost[:machine_count, None] * by_machine("output_kw")).sum(0)
        lost_kw += (lost[machine_count:, None] * sources_kw).sum(0)
        is_gas_turbine = jnp.array([name in self.gas_turbines for name in self.machines], bool)
        battery = {
            key: value
            for key, value in table_of(numbers, "battery").items()
            if key not in _RELIABILITY_KEYS
        }
        return transient.Grid(
            governor=Governor(
                reference=by_machine("output_kw") / by_machine("kw"),
                droop=by_machine("droop"),
                valve_s=by_machine("valve_s"),
                engine_s=by_machine("engine_s"),
                exhaust_s=by_machine("exhaust_s"),
                load_limit=by_machine("load_limit"),
                limit_gain=by_machine("limit_gain"),
                valve_min=by_machine("valve_min"),
                valve_max=by_machine("valve_max"),
                damping=by_machine("damping"),
                is_gas_turbine=is_gas_turbine[:, None],
            ),
            rating_kw=by_machine("kw") * (1 - lost[:machine_count, None]),
            inertia_s=by_machine("inertia_s"),
            deficit_kw=lost_kw + load_step_kw,
            load_kw=numbers["grid.load_kw"] + load_step_kw,
            load_damping=numbers["grid.load_damping"],
            battery=DroopBattery(**battery) if battery else None,
            battery_units=stacked("buses", self.buses, "batteries").sum(axis=0),
            relays=transient.Relays(
                by_stage("hz") / self.nominal_hz - 1, by_stage("shed_kw"), numbers["relay.delay_s"]
            ),
            collapse_speed=numbers["grid.collapse_share"],
        )

    def _run(
        self, numbers: Numbers, lost: Array, designs: int, layout: Layout, keep_trace: bool = False
    ) -> tuple[dict[str, Array], EventRun]:
        """Simulate one event, and return its metrics and its course."""
        grid = self._grid(numbers, lost)
        last, trace = transient.run(grid, designs, self.step_s, self.duration_s, layout, keep_trace)
        tripped = last.trip_times_s <= last.time_s
        outlook = settling.outlook(grid, last, numbers["grid.hold_s"])
        metrics = {
            "nadir_hz": self.nominal_hz * (1 + outlook.lowest_speed),
            "final_hz": self.nominal_hz * (1 + outlook.final_speed),
            "rocof_hz_per_s": self.nominal_hz * last.max_rocof_per_s,
            "shed_kw": jnp.where(tripped, grid.relays.shed_kw, 0).sum(axis=0),
            "stages_tripped": tripped.sum(axis=0).astype(lost.dtype),
            "collapsed": outlook.collapses.astype(lost.dtype),
            "unsettled": 1 - outlook.settled.astype(lost.dtype),
        }
        return metrics, EventRun(trace, last.trip_times_s, tripped, grid.relays)

    def _static_metrics(self, numbers: Numbers) -> dict[str, Array]:
        """Return the metrics that need no simulation."""
        zero = 0 * numbers["grid.load_kw"]

        def bus_total(key: str, buses: tuple[str, ...]) -> Array:
            return sum((numbers[f"buses.{bus}.{key}"] for bus in buses), zero)

        def outage(table: str, count: Array, buses: tuple[str, ...]) -> reliability.Outage:
            return reliability.Outage(
                failures_per_year=count * numbers[f"{table}.failures_per_year"],
                repair_hours=numbers[f"{table}.repair_hours"],
                customers=bus_total("customers", buses),
            )

        outages = [
            outage(f"components.{name}", numbers[f"components.{name}.count"], interrupted)
            for name, interrupted in self.components
        ]
        if "battery.kw" in numbers:
            for bus in self.buses:
                interrupted = (bus,) if self.local_batteries else self.buses
                outages.append(outage("battery", bus_total("batteries", (bus,)), interrupted))
        armed_kw = sum((numbers[f"relay.stages.{name}.shed_kw"] for name in self.stages), zero)
        margin = numbers["relay.max_shed_share"] - armed_kw / numbers["grid.load_kw"]
        return reliability.indices(outages, bus_total("customers", self.buses)) | {
            "battery_units": bus_total("batteries", self.buses),
            # A limit that is met exactly must not fail by rounding.
            "shed_margin": jnp.where(jnp.abs(margin) > 1e-7, margin, 0),
        }
