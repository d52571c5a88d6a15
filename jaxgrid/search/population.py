"""The size of population that suits the device."""

import math
from typing import TypeVar

from .. import devices
from ..algorithms.interface import LARGEST_POPULATION
from ..engine import cards, plans
from ..errors import Notice
from ..kernels.loop.mosaic import THREADS
from ..scenario.search import AUTO, Budget

MOST_VALUES = 100_000_000  # the limit of population x variables
_TILES_PER_CORE = 2
_BLOCKS_PER_MULTIPROCESSOR = 4  # while one block waits for its operands, the others compute
_LEAST_AUTO, _MOST_AUTO = 128, 2**17  # the range of a population of "auto"
BudgetT = TypeVar("BudgetT", bound=Budget)


def _multiprocessors() -> int:
    """Return the number of multiprocessors of all GPUs in use, or 0 on a CPU."""
    card = cards.in_use() if devices.platform() == "gpu" else None
    return card.multiprocessors * len(devices.local()) if card else 0


def resolve_population(search: BudgetT, variables: int, realisations: int, hosts: int) -> BudgetT:
    """Replace a population of "auto" by a power of two that keeps all devices busy."""
    if search.population != AUTO:
        return search
    if multiprocessors := _multiprocessors():
        simulations_per_host = multiprocessors * _BLOCKS_PER_MULTIPROCESSOR * THREADS
    else:
        simulations_per_host = devices.cores() * _TILES_PER_CORE * plans.CPU.tile
    designs = math.ceil(hosts * simulations_per_host / realisations)
    wanted = max(plans.power_of_two(designs), _LEAST_AUTO)
    most = min(LARGEST_POPULATION.get(search.algorithm, _MOST_AUTO), MOST_VALUES // variables)
    return search.model_copy(update={"population": min(wanted, most)})


def on_idle_gpu(search: Budget, realisations: int) -> Notice | None:
    """Return a warning if the population leaves more than half of a GPU without work."""
    blocks, multiprocessors = math.ceil(search.designs * realisations / THREADS), _multiprocessors()
    if 2 * blocks >= multiprocessors:
        return None
    setting = 'population = "auto"'
    if search.designs >= LARGEST_POPULATION.get(search.algorithm, math.inf):
        setting = f'the algorithm "nsga2" or "mode", with {setting}'
    cause = (
        f"a population of {search.designs:,} gives work to only {blocks} of the {multiprocessors} "
        f"multiprocessors of {devices.name()}"
    )
    return Notice(cause, f"to fill them, use {setting}")
