"""What fails in a plant: the draws for it, and the numbers that its kernel takes."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...kernels.plant.failures import Failing
from ..interface import Streams
from .component import FAILURE_KEYS, Wires
from .schema import Plant

_MOST_DRAWS = 100_000_000


class Unreliable(NamedTuple):
    path: str
    most_units: int
    turns: tuple[int, int]

    def wired(self, wires: Wires) -> Failing:
        numbers = {key: wires.numbers.get(f"{self.path}.{key}") for key in FAILURE_KEYS}
        return Failing(self.most_units, self.turns, not wires.varied & numbers.keys(), **numbers)


def unreliable(plant: Plant) -> tuple[Unreliable, ...]:
    failing = sorted((path, own) for path, own in plant.components() if own.fails)
    turns = [
        own.most_units * (getattr(own, "maintenance_hours", None) is not None) for _, own in failing
    ]
    return tuple(
        Unreliable(path, own.most_units, (sum(turns[:place]), sum(turns)))
        for place, (path, own) in enumerate(failing)
    )


def _stratified(random: np.random.Generator, count: int, columns: int) -> np.ndarray:
    """A Latin hypercube. Each row is exactly uniform, and their means vary less than by chance."""
    strata = random.permuted(np.tile(np.arange(count, dtype="f4"), (columns, 1)), axis=1).T
    return ((strata + random.random(strata.shape, "f4")) / count).clip(1e-9, 1 - 1e-7)


def failure_drawer(
    plant: Plant, hours: float
) -> Callable[[Streams, int], dict[str, np.ndarray]] | None:
    """For a record of so many `hours`."""

    def enough(cycle_hours: float) -> int:
        """Draws for one unit: more changes than that are as good as never needed."""
        cycles = hours / cycle_hours
        return 2 * math.ceil(cycles + 5 * math.sqrt(cycles) + 3) + 2

    sizes: dict[str, tuple[int, int]] = {}
    for path, own in plant.components():
        if own.fails:
            sizes[path] = own.most_units, enough(own.floors().get("mttf_hours", math.inf))
        if getattr(own, "start_failure_probability", None) is not None:
            spell_hours = own.floors()["mttr_hours"] / own.ceilings()["start_failure_probability"]
            sizes[f"{path} starts"] = own.most_units, enough(spell_hours)
        if getattr(own, "maintenance_hours", None) is not None:
            sizes["maintenance"] = 1, 1

    def draw(streams: Streams, count: int) -> dict[str, np.ndarray]:
        if (needed := count * sum(units * own for units, own in sizes.values())) > _MOST_DRAWS:
            raise InputError(
                f"{count:,} realisations of these failures take {needed:,} draws, and the limit is "
                f"{_MOST_DRAWS:,}; lower uncertainty.realisations, "
                "or check that mttf_hours is in hours"
            )
        return {
            name: np.hstack(
                [_stratified(streams(f"{name} {unit}"), count, own) for unit in range(units)]
            )
            for name, (units, own) in sizes.items()
        }

    return draw if sizes else None
