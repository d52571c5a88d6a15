"""One design's components and series, as plain numbers."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from ....errors import InputError
from ....kernels.economics.costs import Project
from ....kernels.plant.hydro import Hydro
from ....kernels.plant.record import HOURS_PER_YEAR, Record
from ....kernels.plant.roles import Row, Setting, Source, scaled
from ...interface import Numbers, table_of
from ..model import SizingModel
from ..schema import Sizing


class Made(NamedTuple):
    kw: np.ndarray
    behind_converter: bool
    # Where a smaller one makes the lesser of `kw` and its share of this.
    unlimited_kw: np.ndarray | None


class Plant(NamedTuple):
    parts: dict[str, Any]  # the kernels, by path
    project: Project
    record: Record
    step_hours: float
    hours: np.ndarray  # for which each step counts in a year
    load_kw: np.ndarray
    made: dict[str, Made]
    reserve_kw: np.ndarray | None
    line: tuple[np.ndarray, ...]  # whether it is up, and its two prices
    cycle_steps: int
    same_kwh: float  # by which a store may end below its first level


class _Plain(Numbers):
    """NumPy's scalars, as JAX would compile each operation on its own."""

    def __init__(self, values: Mapping[str, float]) -> None:
        super().__init__((tuple(values), np.array(list(values.values()), float)), ((), np.zeros(0)))  # type: ignore[arg-type]


def refuse_others(scenario: Sizing) -> None:
    """What the programs don't hold."""
    causes = [f"[{path}]" for path, own in scenario.components() if not own.serves]
    causes += [f"the failures of {path}" for path, own in scenario.components() if own.fails]
    causes += ["[uncertainty]"] * bool(
        scenario.uncertainty.drawn or scenario.uncertainty.weather != "fixed"
    )
    causes += [f"{path}, by which the years differ" for path in scenario.changing()]
    if causes:
        raise InputError(f"its program can't hold {causes[0]}; leave that out for this question")


def plant_at(
    scenario: Sizing, model: SizingModel, record: Record, values: Mapping[str, float]
) -> Plant:
    """Call it with 64 bits enabled."""
    numbers = _Plain(values)
    numbers.follow(scenario.leaders())
    system = model.wiring.system(numbers, record)
    parts: dict[str, Any] = dict(system.components)
    steps, step_hours = record.length, float(record.step_hours)
    setting = Setting("", record, model.whole_steps or steps, system.setpoint_soc, parts)
    made, by_kind = {}, {"pv": np.zeros(steps), "wind": np.zeros(steps)}
    for path, own in parts.items():
        if path.split(".")[0] not in ("pv", "wind", "hydro"):
            continue
        part: Source = own.part(setting._replace(path=path))
        flows = jax.tree.map(np.asarray, part.made(Row(part.series, None)))
        unlimited_kw = np.full(steps, own.rated_kw()) if isinstance(own, Hydro) else None
        if "clipped_kw" in flows and f"{path}.inverter.kw" in values:
            unlimited_kw = flows["kw"] + flows["clipped_kw"]
        made[path] = Made(flows["kw"], part.behind_converter, unlimited_kw)
        if part.kind:
            link = parts.get("converter") if part.behind_converter else None
            kw = flows["kw"]
            by_kind[part.kind] += np.minimum(kw * link.efficiency, link.total_kw) if link else kw
    load_kw, line = np.asarray(scaled(record.load_kw, system.load_scale)), list[np.ndarray]()
    if own := parts.get("utility"):
        given = {"available": 1, "price": own.price, "export_price": own.export_price}
        line = [np.ones(steps) * one for one in (given | record.series["utility"]).values()]
        line[:2] = line[0] * float(own.built), line[1] * own.price_scale
    weights = np.ones(steps) if record.weights is None else np.asarray(record.weights)
    return Plant(
        parts,
        Project(**table_of(numbers, "project"), salvage=model.salvage),
        record,
        step_hours,
        weights * HOURS_PER_YEAR / steps,
        load_kw,
        made,
        system.reserve and system.reserve.required_kw(load_kw, by_kind),  # type: ignore[arg-type]
        tuple(line),
        setting.cycle_steps,
        float(setting.same_level_kw) * step_hours,
    )
