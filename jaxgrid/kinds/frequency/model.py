"""A frequency study's pure functions. Its data say which unit each event takes, a row each."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from ...kernels.frequency import reliability, settling, transient
from ...kernels.frequency.governor import Governor
from ...kernels.frequency.lithium import Responder
from ...kernels.loop.timeloop import Layout
from ...quantities import Metric
from ..interface import Numbers, table_of

_RELIABILITY = {
    "battery_units": Metric("number of batteries", "units"),
    "caidi_hours": Metric("length of an interruption", "h"),
    "saifi": Metric("interruptions for each customer", "per year"),
    "saidi_hours": Metric("time without supply for each customer", "h/year"),
}
_DYNAMIC = {
    "nadir_hz": Metric("lowest frequency", "Hz", more_is_better=True),
    "final_hz": Metric("settled frequency", "Hz", more_is_better=True),
    "rocof_hz_per_s": Metric("steepest change of frequency", "Hz/s"),
    "shed_kw": Metric("load shed", "kW", always_shown=True),
    "stages_tripped": Metric("relay stages that trip", "stages"),
    "collapsed": Metric("whether the frequency collapses", "0 or 1"),
    "unsettled": Metric("whether it fails to settle", "0 or 1"),
}
_MARGIN = {
    "shed_margin": Metric("room for more load in the stages", "fraction", more_is_better=True),
}
METRICS = _RELIABILITY | _DYNAMIC | _MARGIN


@dataclass(frozen=True)
class FrequencyModel:
    nominal_hz: int
    step_s: float
    duration_s: float
    machines: tuple[tuple[str, bool], ...]  # name, and whether it is a gas turbine
    sources: tuple[str, ...]
    stages: tuple[str, ...]
    buses: tuple[str, ...]
    components: tuple[tuple[str, tuple[str, ...]], ...]  # name, and the buses that it interrupts
    local_batteries: bool  # a battery's failure interrupts its own bus alone

    neutral: ClassVar[dict[str, float]] = {}
    declared: ClassVar = METRICS

    def _grid(self, numbers: Numbers, lost: Array) -> transient.Grid:
        one = jnp.ones_like(lost[0])

        def rows(paths: list[str]) -> Array:
            # A diesel has no exhaust limit, so any value may stand for its keys.
            values = jnp.broadcast_arrays(*(numbers.get(path, one) for path in paths))
            return (
                jnp.stack(values).reshape(len(paths), -1) if paths else jnp.zeros((0, 1), one.dtype)
            )

        def each(key: str) -> Array:
            return rows([f"machines.{name}.{key}" for name, _ in self.machines])

        def by_stage(key: str) -> Array:
            return rows([f"relay.stages.{name}.{key}" for name in self.stages])

        count, step_kw = len(self.machines), numbers["event.load_step_kw"]
        sources_kw = rows([f"sources.{name}.output_kw" for name in self.sources])
        lost_kw = (lost[:count, None] * each("output_kw")).sum(0) + (
            lost[count:, None] * sources_kw
        ).sum(0)
        gas = jnp.array([gas for _, gas in self.machines], bool)[:, None]
        battery = table_of(numbers, "battery")
        electrical = {
            k: v for k, v in battery.items() if k not in ("failures_per_year", "repair_hours")
        }
        return transient.Grid(
            governor=Governor._make(
                (each("output_kw") / each("kw"), *map(each, Governor._fields[1:-1]), gas)
            ),
            rating_kw=each("kw") * (1 - lost[:count, None]),
            inertia_s=each("inertia_s"),
            deficit_kw=lost_kw + step_kw,
            load_kw=numbers["grid.load_kw"] + step_kw,
            load_damping=numbers["grid.load_damping"],
            battery=Responder(**electrical) if battery else None,
            battery_units=rows([f"buses.{bus}.batteries" for bus in self.buses]).sum(axis=0),
            relays=transient.Relays(
                by_stage("hz") / self.nominal_hz - 1, by_stage("shed_kw"), numbers["relay.delay_s"]
            ),
            collapse_speed=numbers["grid.collapse_share"],
        )

    def _event(
        self, numbers: Numbers, lost: Array, designs: int, layout: Layout, keep: bool = False
    ) -> tuple[dict[str, Array], Any]:
        grid = self._grid(numbers, lost)
        last, trace = transient.run(grid, designs, self.step_s, self.duration_s, layout, keep)
        tripped = last.trips_s <= last.time_s
        ahead = settling.outlook(grid, last, numbers["grid.hold_s"])
        found = {
            "nadir_hz": self.nominal_hz * (1 + ahead.lowest),
            "final_hz": self.nominal_hz * (1 + ahead.final),
            "rocof_hz_per_s": self.nominal_hz * last.steepest_per_s,
            "shed_kw": jnp.where(tripped, grid.relays.shed_kw, 0).sum(axis=0),
            "stages_tripped": tripped.sum(axis=0).astype(lost.dtype),
            "collapsed": ahead.collapses.astype(lost.dtype),
            "unsettled": 1 - ahead.settled.astype(lost.dtype),
        }
        return found, (trace, last.trips_s, tripped, grid.relays)

    def _steady(self, numbers: Numbers) -> dict[str, Array]:
        zero = 0 * numbers["grid.load_kw"]

        def total(key: str, buses: tuple[str, ...]) -> Array:
            return sum((numbers[f"buses.{bus}.{key}"] for bus in buses), zero)

        def outage(table: str, count: Array, buses: tuple[str, ...]) -> tuple[Array, Array, Array]:
            failures = count * numbers[f"{table}.failures_per_year"]
            return failures, numbers[f"{table}.repair_hours"], total("customers", buses)

        outages = [
            outage(f"components.{n}", numbers[f"components.{n}.count"], b)
            for n, b in self.components
        ]
        if "battery.kw" in numbers:
            for bus in self.buses:
                affected = (bus,) if self.local_batteries else self.buses
                outages.append(outage("battery", total("batteries", (bus,)), affected))
        armed_kw = sum((numbers[f"relay.stages.{name}.shed_kw"] for name in self.stages), zero)
        margin = numbers["relay.max_shed_share"] - armed_kw / numbers["grid.load_kw"]
        return reliability.indices(outages, total("customers", self.buses)) | {
            "battery_units": total("batteries", self.buses),
            "shed_margin": jnp.where(jnp.abs(margin) > 1e-7, margin, 0),  # beyond rounding
        }

    def _events(
        self, numbers: Numbers, data: Array, designs: int, layout: Layout
    ) -> dict[str, Array]:
        return layout.map(lambda lost: self._event(numbers, lost, designs, layout)[0], data)

    @staticmethod
    def _worst(found: dict[str, Array], shape: tuple[int, ...]) -> dict[str, Array]:
        return {
            k: (v.min(0) if METRICS[k].more_is_better else v.max(0)).reshape(shape)
            for k, v in found.items()
        }

    def metrics(
        self,
        names: tuple[str, ...],
        numbers: Numbers,
        data: Array,
        shape: tuple[int, ...],
        layout: Layout,
    ) -> dict[str, Array]:
        found = self._steady(numbers)
        if set(names) & set(_DYNAMIC):
            found |= self._worst(self._events(numbers, data, math.prod(shape), layout), shape)
        return found

    def details(
        self, numbers: Numbers, data: Array, layout: Layout
    ) -> tuple[dict[str, Array], Any]:
        """The trace is that of the event with the lowest nadir."""
        found, traces = layout.map(lambda lost: self._event(numbers, lost, 1, layout, True), data)
        worst = found["nadir_hz"][:, 0].argmin()
        sources_kw = {name: numbers[f"sources.{name}.output_kw"] for name in self.sources}
        shown = jax.tree.map(lambda leaf: leaf[worst], traces)
        return self._steady(numbers) | self._worst(found, ()), (*shown, data[worst], sources_kw)
