"""Choosing one point of a front. Points are rows of objectives to minimise."""

import numpy as np


def nash(points: np.ndarray) -> int:
    """The Nash bargaining point: the largest product of gains over the front's worst values."""
    span = np.ptp(points, axis=0)
    gains = (points.max(axis=0) - points) / np.where(span > 0, span, 1)
    # The floor keeps an objective in which nothing is gained from hiding the others.
    return int(np.log(np.maximum(gains, 1e-9)).sum(axis=1).argmax())
