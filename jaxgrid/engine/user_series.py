"""Check the time series that a user gives as `inputs`, in place of the scenario's."""

from collections.abc import Mapping
from typing import TypeGuard

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..errors import InputError, unknown, within
from ..kinds.interface import InputSeries
from ..readers.units import Quantity
from .designs import as_floats
from .evaluator import Evaluator


def has_series(inputs: Mapping[str, ArrayLike] | None) -> TypeGuard[Mapping[str, ArrayLike]]:
    """Return whether a user's `inputs` name any series. A table may have a column for each."""
    if inputs is not None and not isinstance(inputs, Mapping | pd.DataFrame):
        raise InputError('inputs must be a dict of arrays by path, such as {"load.power": array}')
    return inputs is not None and len(inputs.keys()) > 0


def declared_series(evaluator: Evaluator, inputs: Mapping[str, object]) -> InputSeries:
    """Return what a study declares of its series, and refuse any path that is not among them."""
    if (declared := evaluator.definition.input_series) is None:
        raise InputError(
            f'a study of the kind "{evaluator.scenario.kind}" takes no inputs; '
            "load a scenario with the new series"
        )
    for path in inputs:
        if path in declared.quantities:
            continue
        if path in evaluator.space.allowed:
            raise InputError(
                f"inputs: {path} is a number in this scenario, and not a time series; "
                "set it in the designs"
            )
        raise InputError(f"inputs: {unknown('series', path, declared.quantities)}")
    return declared


def check_shape(shape: tuple[int, ...], steps: int, with_sites: bool) -> None:
    """Refuse any shape but [steps], or [sites, steps] if that is allowed."""
    if shape[-1:] == (steps,) and len(shape) <= 1 + with_sites:
        return
    expected = f"({steps},)" + (f" or (sites, {steps})" if with_sites else "")
    cure = "give one value for each of the load's steps"
    if len(shape) == 2 and shape[1] == steps:
        cure = "for many sites, use jax.vmap"
    elif len(shape) == 2 and shape[0] == steps:
        cure = "the steps are the last axis, so transpose it"
    raise InputError(f"expected shape {expected}, not {shape}; {cure}")


def checked_series(
    declared: InputSeries, inputs: Mapping[str, ArrayLike]
) -> tuple[dict[str, np.ndarray], int | None]:
    """Return each series as [sites, steps], and the number of sites if any series has that axis."""
    arrays = {}
    for path, values in inputs.items():
        with within(f"inputs: {path}"):
            is_float_array = isinstance(values, np.ndarray) and values.dtype.kind == "f"
            array = np.asarray(values) if is_float_array else as_floats(values)
            check_shape(array.shape, declared.steps, with_sites=True)
            arrays[path] = _plausible(array, declared.quantities[path])
    counts = {path: len(array) for path, array in arrays.items() if array.ndim > 1}
    if len(set(counts.values())) > 1:
        listed = ", ".join(f"{path} has {count}" for path, count in counts.items())
        raise InputError(f"inputs differ in their number of sites: {listed}")
    sites = next(iter(counts.values()), None)
    shape = (1 if sites is None else sites, declared.steps)
    return {path: np.broadcast_to(arrays[path], shape) for path in sorted(arrays)}, sites


def _plausible(array: np.ndarray, quantity: Quantity) -> np.ndarray:
    """Refuse the first value that loading would refuse, and raise those within the tolerance."""
    if not array.size:
        return array
    lowest_accepted, lowest = quantity.minimum - quantity.tolerance, array.min()
    if lowest >= lowest_accepted and array.max() <= quantity.maximum:
        return array if lowest >= quantity.minimum else np.maximum(array, quantity.minimum)
    is_valid = (array >= lowest_accepted) & (array <= quantity.maximum)
    *site, step = np.unravel_index(is_valid.argmin(), array.shape)
    value = array[(*site, step)]
    if np.isnan(value):
        problem = "NaN is not a number; fill the gap"
    elif value < lowest_accepted:
        problem = f"{value:g} must be at least {quantity.minimum:g}"
    else:
        problem = f"{value:g} can't be real; the unit is {quantity.unit}"
    place = f"site {site[0]}, row {step}" if site else f"row {step}"
    raise InputError(f"{place} (counted from 0): {problem}")
