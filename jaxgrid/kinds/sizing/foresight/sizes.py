"""The open sizes of a scenario, as the variables of the bound's linear program.

The program is built for the largest design. Each open size is then a share of its largest value.
"""

import math
from typing import NamedTuple

import numpy as np

from ....errors import InputError
from ....scenario.numbers import Range, highest, lowest
from ..schema import Sizing
from .coverage import linear_model_of

# The ranges at these paths only steer the dispatch, or are left out of the program or relaxed.
_IGNORED_PATHS = ("dispatch.", "reserve.", "frequency.", "survival.", "load.critical")
_MAX_LISTED_VALUES = 32


class OpenSize(NamedTuple):
    """A size that the program chooses."""

    least_share: float
    reported_path: str | None  # the range whose value stands for the size in the result
    listed_shares: np.ndarray | None  # the only shares that a design can have, if they are few


def largest_design(scenario: Sizing) -> dict[str, float]:
    """The values of the largest design, by path. A range that is no size is refused."""
    numbers = scenario.numbers()
    values = {path: highest(number) for path, number in numbers.items()}
    may_vary = set[str]()
    for path, component in scenario.components():
        model = linear_model_of(path, component)
        keys = (*model.size_keys(component), *model.separate_sizes, *model.free_keys)
        may_vary |= {f"{path}.{key}" for key in keys}
        may_vary |= {at + key for at, _ in component.walk(f"{path}.") for key in model.free_keys}
        values |= {f"{path}.{key}": v for key, v in model.relaxed_values(component).items()}
    for path, number in numbers.items():
        varies = lowest(number) < highest(number)
        if varies and path not in may_vary and not path.startswith(_IGNORED_PATHS):
            raise InputError(f"{path} is a range, and the program isn't linear in it; fix it")
    return values


def open_sizes(scenario: Sizing) -> dict[str, OpenSize]:
    """The sizes that can be below their largest value.

    A component's main size is named by the component's path, and a separate size by its key's.
    """
    numbers, allowed = scenario.numbers(), scenario.allowed_values()

    def least_share(paths: list[str]) -> float:
        factors = (numbers.get(path) for path in paths)
        return math.prod(lowest(factor) / highest(factor) for factor in factors if highest(factor))

    def ranges(paths: list[str]) -> dict[str, Range]:
        return {path: span for path in paths if isinstance(span := numbers.get(path), Range)}

    def listed_shares(spans: dict[str, Range]) -> np.ndarray | None:
        if len(spans) != 1:
            return None
        [(path, span)] = spans.items()
        values = span.discrete_values
        if values is None and allowed[path].whole:
            values = np.arange(span.min, span.max + 1)
        if values is None or len(values) > _MAX_LISTED_VALUES or not span.max:
            return None
        return values / span.max

    main_sizes, separate_sizes = {}, {}
    for path, component in scenario.components():
        model = linear_model_of(path, component)
        size_paths = [f"{path}.{key}" for key in model.size_keys(component)]
        spans = ranges(size_paths)
        main = OpenSize(least_share(size_paths), next(reversed(spans), None), listed_shares(spans))
        if model.main_size_is_derived:
            main = main._replace(listed_shares=None)
        for name in (f"{path}.{key}" for key in model.separate_sizes):
            share = least_share([name, f"{path}.count"])
            separate_sizes[name] = OpenSize(share, name if ranges([name]) else None, None)
            if model.main_size_is_derived and share < 1:
                main = main._replace(least_share=0)
        main_sizes[path] = main
    sizes = main_sizes | separate_sizes
    return {name: size for name, size in sizes.items() if size.least_share < 1}
