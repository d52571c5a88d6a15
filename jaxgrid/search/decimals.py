"""Rounding of results to the decimals that a CSV file holds, so that a front equals its file."""

import numpy as np

_POWERS_OF_TEN = np.array([float(10**n) for n in range(23)])  # all that a double holds exactly


def as_written(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Return the shortest decimals that stand for `values` in `dtype`, as doubles.

    The result equals `values.astype(dtype).astype(str).astype(float)`, which is much slower.
    """
    stored = values.astype(dtype).ravel()
    result = stored.astype(float)
    if dtype == np.float64:
        return result.reshape(values.shape)
    magnitude = np.abs(result)
    has_exact_power = (magnitude > 1e-13) & (magnitude < 1e22)
    rows = np.flatnonzero(has_exact_power)
    # Try six to nine significant digits. Six are coarser than a float32, so they also find any
    # shorter decimal. Nine are always enough.
    decimals = 5 - np.floor(np.log10(magnitude[rows])).astype(int)
    for _ in range(4):
        multiplier = _POWERS_OF_TEN[np.maximum(decimals, 0)]
        divisor = _POWERS_OF_TEN[np.maximum(-decimals, 0)]
        rounded = np.rint(result[rows] * multiplier / divisor) * divisor / multiplier
        is_enough = rounded.astype(dtype) == stored[rows]
        result[rows[is_enough]] = rounded[is_enough]
        rows, decimals = rows[~is_enough], decimals[~is_enough] + 1
    extreme = ~has_exact_power & (magnitude > 0)
    result[extreme] = stored[extreme].astype(str).astype(float)
    return result.reshape(values.shape)
