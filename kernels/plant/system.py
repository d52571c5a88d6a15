"""A whole isolated grid, put together and run step by step."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from ..loop.arithmetic import greater, lesser, ratio
from ..loop.repeating import Span
from ..loop.timeloop import Layout, scan
from .bus import Bus, Given, Looking, State
from .commitment import Chosen
from .failures import Failing, Outages, outages
from .record import HOURS_PER_YEAR, Record
from .reserve import Reserve
from .roles import Component, Flows, Part, Setting, scaled, total
from .rules.situation import Rule
from .security import Frequency


class Survival(NamedTuple):
    """What is lost, and for how long the plant has to last then."""

    paths: tuple[str, ...]
    largest_genset: bool
    steps: int
    every_steps: int  # from one start to the next
    load_share: Array
    soc_initial: Array | None = None  # None: as in normal operation
    fuel_litres: Array | None = None  # None: no end to it


@dataclass(frozen=True, kw_only=True)
class System:
    components: Mapping[str, Component]  # by path
    reserve: Reserve | None
    frequency: Frequency | None
    survival: Survival | None
    failing: Mapping[str, Failing]  # by path
    rule: Rule
    commitment: Chosen
    setpoint_soc: Array
    looking: Looking | None
    load_scale: Array | None
    load_growth_rate: Array | None
    stage_years: tuple[Array, ...]  # the components' `install_year`, once for those built together
    repeats_after_steps: int | None = None  # if the record doesn't repeat at its last step


class Loop(NamedTuple):
    step: Callable[[State, Given], tuple[State, Flows]]
    first: State
    series: Given
    spans: dict[str, Span]  # of the levels that start where the record ends
    rises: dict[str, str]  # see `Part.rises`


def units_of(component: Any) -> Any:
    return 1.0 if component.count is None else component.count


def assembled(
    system: System, record: Record, shape: tuple[int, ...], out: Mapping[str, Outages] | None = None
) -> Loop:
    """For designs of the given shape. `out` stands for the outages that its failures would give."""
    cycle_steps = system.repeats_after_steps or record.length
    mean_load_kw = scaled(record.mean_load_kw, system.load_scale)
    setting = Setting("", record, cycle_steps, system.setpoint_soc, system.components, mean_load_kw)
    parts = {path: own.part(setting._replace(path=path)) for path, own in system.components.items()}
    counts = {path: units_of(own) for path, own in system.components.items()}
    if out is None:
        out = {
            path: outages(own, path, counts[path], record) for path, own in system.failing.items()
        }
    for path in out:
        parts[path].per_unit = 1 / greater(counts[path], 1.0)
    bus = Bus(
        parts,
        setting,
        system.rule,
        system.commitment,
        system.reserve,
        system.frequency,
        system.looking,
    )
    zero = jnp.zeros(shape, record.load_kw.dtype)

    def step(state: State, row: Given) -> tuple[State, Flows]:
        down = {path: meaning(row.outages[path]) for path, (_, meaning) in out.items()}
        load_kw = scaled(row.load_kw, system.load_scale)
        ahead = [(scaled(kw, system.load_scale), series) for kw, series in row.ahead]
        state, flows = bus.step(state, Given(load_kw, row.series, row.plans, down, ahead))
        return _spread(state, shape), {k: jnp.asarray(v, zero.dtype) for k, v in flows.items()}

    filled = _fillable_shares(parts, mean_load_kw)
    first, spans, rises = State(), dict[str, Span](), dict[str, str]()
    for path, part in parts.items():
        first |= {f"{path}.{k}": zero + scaled(v, filled.get(path)) for k, v in part.first.items()}
        spans |= {f"{path}.{name}": span for name, span in part.spans.items()}
        rises |= {f"{path}.{flow}": f"{path}.{level}" for flow, level in part.rises.items()}
    given = {path: part.series for path, part in parts.items()}
    foreseen = record.load_kw, {path: given[path] for path in bus.sources}
    ahead = system.looking.forecast.means(foreseen) if system.looking and bus.fleet else []
    own: Any = record._replace(series={"now": given, "ahead": ahead}).taken()
    plans = own.plans | {path: part.plan for path, part in parts.items() if part.plan is not None}
    down = {path: rows for path, (rows, _) in out.items()}
    series = Given(own.load_kw, own.series["now"], plans, down, own.series["ahead"])
    # A loop finds its designs' shape in its state.
    return Loop(step, first or {"plant.none": zero}, series, spans, rises)


def _fillable_shares(parts: Mapping[str, Part], mean_load_kw: Array) -> dict[str, Array]:
    """How full the gensets and the line could make each store in a year, beside the load."""
    stores = {path: part.charging for path, part in parts.items() if part.charging}
    spare_kw = greater(total(part.firm_kw for part in parts.values()) - mean_load_kw, 0)
    share = ratio(spare_kw * HOURS_PER_YEAR, total(store.kwh for store in stores.values()))
    return {
        path: lesser(lesser(share, ratio(store.most_kw * HOURS_PER_YEAR, store.kwh)), 1)
        for path, store in stores.items()
    }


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
    step, first, series, *_ = assembled(system, record, shape)

    def keep(state: State, row: Given) -> tuple[State, Flows]:
        state, flows = step(state, row)
        return state, _spread(flows, shape)

    return scan(keep, start or first, series, layout)[1]
