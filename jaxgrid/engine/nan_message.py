"""The message for a design whose metrics are not numbers."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..kinds.interface import UserCode
from ..quantities import joined

_MAX_LISTED_VALUES, _MAX_LISTED_METRICS = 8, 5


def explain_nan(
    metrics: Sequence[str],
    design: Mapping[str, float | np.ndarray],
    dtype: np.dtype,
    user_code: UserCode,
    culprit: str,
) -> str:
    """Name the metrics, the design and the likely cause.

    `culprit` is the label of the user's function that gave NaN, or "" if none is known to have.
    """
    # The elements of an array, such as a network's weights, would hide the sizes.
    paths = sorted(design, key=lambda path: "[" in path)
    values = [f"{path} = {design[path]:g}" for path in paths]
    if len(values) > _MAX_LISTED_VALUES:
        values[_MAX_LISTED_VALUES:] = ["..."]
    where = f" at {', '.join(values)}" if values else ""
    subject = f"{', '.join(metrics[:_MAX_LISTED_METRICS])} can't be computed{where}"
    if culprit:
        return (
            f"{subject}: {culprit} gives a result that is not a number. Look for 0 / 0, as with a "
            "size of 0, or the root or logarithm of a negative value"
        )
    cure = ', or set precision = "float64"' if dtype == np.float32 else ""
    if labels := [function.label for function in user_code.functions.values()]:
        cure += f". Also check {joined(labels)}"
    return (
        f"{subject}: the result is not a number. Look for a size, price, rate or life that is "
        f"extreme{cure}"
    )
