"""How large a population suits the device."""

import math
from typing import Any, TypeVar

from ..algorithms.interface import LARGEST_POPULATION
from ..engine import cards, devices, plans
from ..kernels.loop.mosaic import THREADS
from ..scenario.search import AUTO, Budget

MOST_VALUES = 100_000_000  # population x variables
_TILES_A_CORE = 2
_BLOCKS_A_MULTIPROCESSOR = 4  # while one block waits for its operands, the others compute
_LEAST, _MOST = 128, 2**17
AnyBudget = TypeVar("AnyBudget", bound=Budget)


def _multiprocessors() -> int:
    """The number of multiprocessors of all GPUs in use. 0 on a CPU."""
    card = cards.in_use() if devices.platform() == "gpu" else None
    return card.multiprocessors * len(devices.local()) if card else 0


def with_population(search: AnyBudget, variables: int, realisations: int, hosts: int) -> AnyBudget:
    """`search` with a number in place of "auto": a power of two that keeps the device busy."""
    if search.population != AUTO:
        return search
    on_gpu = _multiprocessors() * _BLOCKS_A_MULTIPROCESSOR * THREADS
    at_once = hosts * (on_gpu or devices.cores() * _TILES_A_CORE * plans.CPU.tile)
    wanted = max(plans.power_of_two(math.ceil(at_once / realisations)), _LEAST)
    most = min(LARGEST_POPULATION.get(search.algorithm, _MOST), MOST_VALUES // variables)
    changes: dict[str, Any] = {"population": min(wanted, most)}
    return search.model_copy(update=changes)


def idle_card(search: Budget, realisations: int) -> str:
    """A warning if the population leaves most of a GPU without work. Else empty."""
    blocks, there = math.ceil(search.designs * realisations / THREADS), _multiprocessors()
    if 2 * blocks >= there:
        return ""
    largest = LARGEST_POPULATION.get(search.algorithm, math.inf) <= search.designs
    cure = 'the algorithm "nsga2" or "mode", with ' * largest
    return (
        f"a population of {search.designs:,} gives work to only {blocks} of the {there} "
        f'multiprocessors of {devices.name()}; to fill them, use {cure}population = "auto"'
    )
