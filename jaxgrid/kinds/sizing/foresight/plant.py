"""One design's components and series, as plain numbers."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from ....kernels.economics.costs import Project
from ....kernels.plant.hydro import Hydro
from ....kernels.plant.record import HOURS_PER_YEAR, Record
from ....kernels.plant.renewable import Renewable
from ....kernels.plant.roles import Row, Setting, Source, scaled
from ....kernels.plant.utility import export_credit_key
from ...interface import Numbers, table_of
from ..model import SizingModel
from ..schema import Sizing


class Made(NamedTuple):
    kw: np.ndarray
    behind_converter: bool
    # Where a smaller one makes the lesser of `kw` and its share of this.
    unlimited_kw: np.ndarray | None


class LineSeries(NamedTuple):
    """The limits and the prices of the line in each step."""

    import_kw: np.ndarray
    export_kw: np.ndarray
    price: np.ndarray
    export_price: np.ndarray

    @property
    def pays_for_imports(self) -> bool:
        return bool(np.any((self.price < 0) & (self.import_kw > 0)))


class Plant(NamedTuple):
    parts: dict[str, Any]  # the kernels, by path
    project: Project
    record: Record
    step_hours: float
    hours: np.ndarray  # for which each step counts in a year
    load_kw: np.ndarray
    made: dict[str, Made]
    reserve_kw: tuple[np.ndarray, np.ndarray] | None  # on the AC bus, and behind the converter
    line: LineSeries | None
    cycle_steps: int
    same_kwh: float  # by which a store may end below its first level


class _Plain(Numbers):
    """NumPy's scalars, as JAX would compile each operation on its own."""

    def __init__(self, values: Mapping[str, float]) -> None:
        super().__init__((tuple(values), np.array(list(values.values()), float)), ((), np.zeros(0)))  # type: ignore[arg-type]


def _line_series(line: Any, record: Record) -> LineSeries:
    constants = {"available": 1, "price": line.price, "export_price": line.export_price}
    series = {
        key: np.ones(record.length) * values
        for key, values in (constants | record.series["utility"]).items()
    }
    up = series["available"] * float(line.built)
    exporting = series[export_credit_key(line.tariff.net_metering)] >= 0
    return LineSeries(
        up * line.import_kw,
        up * exporting * line.export_kw,
        series["price"] * line.price_scale,
        series["export_price"],
    )


def plant_at(
    scenario: Sizing, model: SizingModel, record: Record, values: Mapping[str, float]
) -> Plant:
    """Call it with 64 bits enabled."""
    numbers = _Plain(values)
    numbers.follow(scenario.leaders())
    system = model.wiring.system(numbers, record)
    parts: dict[str, Any] = dict(system.components)
    steps, step_hours = record.length, float(record.step_hours)
    setting = Setting(
        "", record, model.whole_steps or steps, system.setpoint_soc, parts, record.mean_load_kw
    )
    # By kind, the output that may drop: on the AC bus, and behind the converter.
    made, dropping_kw = {}, [dict[str, Any](), dict[str, Any]()]
    for path, kernel in parts.items():
        if not isinstance(kernel, Renewable | Hydro):
            continue
        part: Source = kernel.part(setting._replace(path=path))  # type: ignore[union-attr]
        flows = jax.tree.map(np.asarray, part.made(Row(part.series, None)))
        unlimited_kw = np.full(steps, kernel.rated_kw()) if isinstance(kernel, Hydro) else None
        if "clipped_kw" in flows and f"{path}.inverter.kw" in values:
            unlimited_kw = flows["kw"] + flows["clipped_kw"]
        behind = part.behind_converter and "converter" in parts
        made[path] = Made(flows["kw"], behind, unlimited_kw)
        if part.kind:
            dropping_kw[behind][part.kind] = dropping_kw[behind].get(part.kind, 0) + flows["kw"]
    load_kw: Any = np.asarray(scaled(record.load_kw, system.load_scale))
    reserve_kw: Any = system.reserve and tuple(
        map(system.reserve.required_kw, (load_kw, 0 * load_kw), dropping_kw)
    )
    weights = np.ones(steps) if record.weights is None else np.asarray(record.weights)
    return Plant(
        parts,
        Project(**table_of(numbers, "project"), salvage=model.salvage),
        record,
        step_hours,
        weights * HOURS_PER_YEAR / steps,
        load_kw,
        made,
        reserve_kw,
        _line_series(parts["utility"], record) if "utility" in parts else None,
        setting.cycle_steps,
        float(setting.same_level_kw) * step_hours,
    )
