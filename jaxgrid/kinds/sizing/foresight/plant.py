"""One design of a plant as the linear models of its components."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ....kernels.economics.costs import Project
from ....kernels.plant.bus.reserve import Reserve
from ....kernels.plant.component import PlantContext
from ....kernels.plant.flows import scaled
from ....kernels.plant.system import System
from ....kernels.plant.time_series import HOURS_PER_YEAR, TimeSeries
from ...interface import Numbers, table_of
from ...milp import Milp
from ...plant.linear_costs import CostRows
from ...plant.linear_dispatch import (
    DispatchRows,
    OperatingConditions,
    ProgramSeries,
    Reserves,
    Variables,
)
from ...plant.linear_model import FixedDesign, LinearModel, LinearSource, Stage, UnitCommitment
from ..model import SizingModel
from ..schema import Sizing
from .coverage import linear_model_of


class LinearPlant(NamedTuple):
    """A design from which linear programs are built."""

    models: dict[str, LinearModel[Any]]  # by path
    project: Project
    series: ProgramSeries

    @property
    def commitments(self) -> dict[str, UnitCommitment]:
        """The units that are switched on and off, by their component's path."""
        return {path: units for path, model in self.models.items() if (units := model.commitment)}

    @property
    def yearly_load_kwh(self) -> float:
        return float(self.series.load_kw @ self.series.yearly_hours)

    def add_dispatch(
        self,
        program: Milp,
        steps: slice,
        sizes: Mapping[str, Variables],
        conditions: OperatingConditions | None = None,
    ) -> DispatchRows:
        """Add the dispatch of all components in these `steps` to the program."""
        rows = DispatchRows(program, self.series, steps, sizes, conditions)
        for stage in Stage:
            if stage is Stage.GRID:
                rows.add_unmet_load()
            for model in self.models.values():
                if model.stage is stage:
                    model.add_dispatch(rows)
        rows.add_balance()
        return rows

    def add_costs(self, dispatch: DispatchRows, horizon_years: int) -> CostRows:
        """Add the net present cost of the plant and of its `dispatch` to the program."""
        costs = CostRows(dispatch, self.project, horizon_years)
        for model in self.models.values():
            model.add_costs(costs)
        costs.add_project()
        return costs


def numpy_system(
    scenario: Sizing, model: SizingModel, time_series: TimeSeries, values: Mapping[str, float]
) -> tuple[System, Project]:
    """One design's kernels with NumPy scalars, as JAX would compile each operation separately."""
    shared: Any = np.array(list(values.values()), float)
    numbers = Numbers((tuple(values), shared), ((), shared[:0]))
    numbers.follow(scenario.default_sources())
    project = Project(**table_of(numbers, "project"), salvage=model.salvage)
    return model.structure.build_system(numbers, time_series), project


def _reserves(reserve: Reserve, load_kw: np.ndarray, sources: list[LinearSource[Any]]) -> Reserves:
    def required_kw(load_kw: Any, on_dc_bus: bool) -> np.ndarray:
        output_kw: dict[str, Any] = {}
        for source in sources:
            if (resource := source.resource) and source.on_dc_bus == on_dc_bus:
                output_kw[resource] = output_kw.get(resource, 0) + source.flows["kw"]
        return np.asarray(reserve.required_kw(load_kw, output_kw))

    return Reserves(required_kw(load_kw, False), required_kw(np.zeros_like(load_kw), True))


def linear_plant(
    scenario: Sizing, model: SizingModel, time_series: TimeSeries, values: Mapping[str, float]
) -> LinearPlant:
    """The plant with these `values` by path. JAX's 64-bit mode must be on."""
    system, project = numpy_system(scenario, model, time_series, values)
    steps, step_hours = time_series.length, float(time_series.step_hours)
    cycle_steps = model.cycle_steps or steps
    kernels, setpoint_soc = system.components, system.dispatch.setpoint_soc
    context = PlantContext(
        "", time_series, cycle_steps, setpoint_soc, kernels, time_series.mean_load_kw
    )
    components = dict(scenario.components())
    design = FixedDesign(values, context, any(table.makes_dc_bus for table in components.values()))
    models = {
        path: linear_model_of(path, component)(path, kernels[path], design)
        for path, component in components.items()
    }

    load_kw = np.asarray(scaled(time_series.load_kw, system.load_scale))
    sources = [linear for linear in models.values() if isinstance(linear, LinearSource)]
    weights = np.ones(steps) if time_series.weights is None else np.asarray(time_series.weights)
    reserve = system.dispatch.reserve
    series = ProgramSeries(
        step_hours=step_hours,
        yearly_hours=weights * HOURS_PER_YEAR / steps,
        load_kw=load_kw,
        reserves=_reserves(reserve, load_kw, sources) if reserve else None,
        cycle_steps=cycle_steps,
        level_tolerance_kwh=float(context.cyclic_tolerance_kw) * step_hours,
        rewards_waste=any(linear.rewards_waste for linear in models.values()),
    )
    return LinearPlant(models, project, series)
