"""The failures of a plant's components: their random draws, and their kernels."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...kernels.plant.failures import FAILURE_KEYS, FailureModel
from ..interface import Numbers, RandomStreams
from .component import Component
from .schema import Plant

_MAX_DRAWS = 100_000_000

# Draws a number of realisations: uniform values as [realisations, draws], by what they decide.
FailureSampler = Callable[[RandomStreams, int], dict[str, np.ndarray]]


class FailureStructure(NamedTuple):
    """The part of one component's failure model that is not a number."""

    path: str
    max_units: int
    # Units take turns for maintenance: this component's first slot, and the number of all slots.
    maintenance_slots: tuple[int, int]

    def build_kernel(self, numbers: Numbers) -> FailureModel:
        paths = {key: f"{self.path}.{key}" for key in FAILURE_KEYS}
        same_for_all_designs = not any(path in numbers.varied for path in paths.values())
        values: dict[str, Any] = {key: numbers.get(path) for key, path in paths.items()}
        return FailureModel(self.max_units, self.maintenance_slots, same_for_all_designs, **values)


def _has(component: Component, key: str) -> bool:
    return getattr(component, key, None) is not None


def failure_structures(plant: Plant) -> tuple[FailureStructure, ...]:
    """The components that can fail. They are sorted, so the order of the tables has no effect."""
    failing = sorted((path, table) for path, table in plant.components() if table.can_fail)
    slots = [table.max_units if _has(table, "maintenance_hours") else 0 for _, table in failing]
    return tuple(
        FailureStructure(path, table.max_units, (sum(slots[:index]), sum(slots)))
        for index, (path, table) in enumerate(failing)
    )


def _latin_hypercube(random: np.random.Generator, rows: int, columns: int) -> np.ndarray:
    """Uniform draws from 0 to 1, whose means over the rows vary less than by chance."""
    strata = random.permuted(np.tile(np.arange(rows, dtype="f4"), (columns, 1)), axis=1).T
    return ((strata + random.random(strata.shape, "f4")) / rows).clip(1e-9, 1 - 1e-7)


def _draws_per_unit(hours: float, cycle_hours: float) -> int:
    """Enough draws for one unit: two for each cycle, with five standard deviations to spare."""
    cycles = hours / cycle_hours
    return 2 * math.ceil(cycles + 5 * math.sqrt(cycles) + 3) + 2


def failure_sampler(plant: Plant, hours: float) -> FailureSampler | None:
    """The sampler of failures for a time series of so many `hours`. None if nothing can fail."""
    shapes: dict[str, tuple[int, int]] = {}  # the units, and the draws for each
    for path, component in plant.components():
        floors, ceilings = component.lower_limits(), component.upper_limits()
        if component.can_fail:
            cycle_hours = floors.get("mttf_hours", math.inf)
            shapes[path] = component.max_units, _draws_per_unit(hours, cycle_hours)
        if _has(component, "start_failure_probability"):
            cycle_hours = floors["mttr_hours"] / ceilings["start_failure_probability"]
            shapes[f"{path} starts"] = component.max_units, _draws_per_unit(hours, cycle_hours)
        if _has(component, "maintenance_hours"):
            shapes["maintenance"] = 1, 1

    def sample(streams: RandomStreams, realisations: int) -> dict[str, np.ndarray]:
        needed = realisations * sum(units * draws for units, draws in shapes.values())
        if needed > _MAX_DRAWS:
            raise InputError(
                f"{realisations:,} realisations of these failures take {needed:,} draws, and the "
                f"limit is {_MAX_DRAWS:,}; lower uncertainty.realisations, "
                "or check that mttf_hours is in hours"
            )
        samples = {}
        for name, (units, draws) in shapes.items():
            generators = (streams(f"{name} {unit}") for unit in range(units))
            by_unit = [_latin_hypercube(random, realisations, draws) for random in generators]
            samples[name] = np.hstack(by_unit)
        return samples

    return sample if shapes else None
