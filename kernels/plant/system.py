"""A whole isolated grid, put together and run step by step."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..loop.repeating import Span
from ..loop.timeloop import Layout, scan
from .bus import Bus, Given, State
from .record import Record
from .reserve import Reserve
from .roles import Component, Flows, Setting, scaled
from .rules import RULES


@dataclass(frozen=True, kw_only=True)
class System:
    components: Mapping[str, Component]  # by path
    reserve: Reserve | None
    rule: str
    commitment: str
    setpoint_soc: Array
    load_scale: Array | None
    load_growth_rate: Array | None
    stage_years: tuple[Array, ...]  # the components' `install_year`, once for those built together
    repeats_after_steps: int | None = None  # if the record doesn't repeat at its last step


class Loop(NamedTuple):
    step: Callable[[State, Given], tuple[State, Flows]]
    first: State
    series: Given
    spans: dict[str, Span]  # of the levels that start where the record ends


def assembled(system: System, record: Record, shape: tuple[int, ...]) -> Loop:
    """For designs of the given shape."""
    cycle_steps = system.repeats_after_steps or record.length
    parts = {
        path: own.part(Setting(path, record, cycle_steps, system.setpoint_soc))
        for path, own in system.components.items()
    }
    bus = Bus(parts, record, RULES[system.rule], system.commitment, system.reserve)
    zero = jnp.zeros(shape, record.load_kw.dtype)

    def step(state: State, row: Given) -> tuple[State, Flows]:
        state, flows = bus.step(state, row._replace(load_kw=scaled(row.load_kw, system.load_scale)))
        return _spread(state, shape), {k: jnp.asarray(v, zero.dtype) for k, v in flows.items()}

    first = {f"{path}.{k}": zero + v for path, own in parts.items() for k, v in own.first.items()}
    # What runs matters from one repeat to the next only beside a store.
    stores = any(own.spans for path, own in parts.items() if path not in bus.gensets)
    spans = {f"{path}.{k}": v for path, own in parts.items() for k, v in own.spans.items()}
    own = record._replace(series={path: part.series for path, part in parts.items()}).taken()
    series = Given(own.load_kw, own.series, own.plans)
    # A loop finds its designs' shape in its state.
    return Loop(step, first or {"plant.none": zero}, series, spans if stores else {})


def _spread(values: Mapping[str, Array], shape: tuple[int, ...]) -> dict[str, Array]:
    return {name: jnp.broadcast_to(value, shape) for name, value in values.items()}


def trajectory(
    system: System,
    record: Record,
    shape: tuple[int, ...],
    layout: Layout,
    start: State | None = None,
) -> Flows:
    """Every flow at every step, as [steps, *shape]."""
    step, first, series, _ = assembled(system, record, shape)

    def keep(state: State, row: Given) -> tuple[State, Flows]:
        state, flows = step(state, row)
        return state, _spread(flows, shape)

    return scan(keep, start or first, series, layout)[1]
