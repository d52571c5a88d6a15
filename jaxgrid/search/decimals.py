"""Numbers as a CSV file holds them, so that a front equals its file."""

import numpy as np

_POWERS = np.array([float(10**n) for n in range(23)])  # all that a double holds exactly


def as_written(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """The shortest decimals that stand for `values` in `dtype`, as doubles."""
    stored = values.astype(dtype).ravel()
    found = stored.astype(float)
    if dtype == np.float64:
        return found.reshape(values.shape)
    size = np.abs(found)
    usual = (size > 1e-13) & (size < 1e22)
    rows = np.flatnonzero(usual)
    # Six digits are coarser than a float32, so they find any shorter decimal too. Nine always do.
    places = 5 - np.floor(np.log10(size[rows])).astype(int)
    for _ in range(4):
        up, down = _POWERS[np.maximum(places, 0)], _POWERS[np.maximum(-places, 0)]
        rounded = np.rint(found[rows] * up / down) * down / up
        fits = rounded.astype(dtype) == stored[rows]
        found[rows[fits]] = rounded[fits]
        rows, places = rows[~fits], places[~fits] + 1
    others = ~usual & (size > 0)
    found[others] = stored[others].astype(str).astype(float)
    return found.reshape(values.shape)
