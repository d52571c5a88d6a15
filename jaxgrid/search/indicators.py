"""Measures of a front's quality. Points are rows of objectives to minimise."""

from collections.abc import Callable

import moocore
import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError


def non_dominated(points: np.ndarray) -> np.ndarray:
    """Return the rows of the distinct non-dominated points, sorted by the first objective."""
    if points.shape[1] == 2 and len(points):
        return _non_dominated_of_two(*points.T)
    order = np.lexsort(points.T[::-1])
    if points.shape[1] == 1 or len(points) < 2:
        return order[:1]
    return order[moocore.is_nondominated(points[order])]


def _non_dominated_of_two(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Do as `non_dominated` for two objectives, with only one sort.

    NumPy's sort of one key is vectorised, but not stable. So the points of equal first objective
    form a group, and the group's earliest best point is chosen afterwards.
    """
    order = np.argsort(first)
    first, second = first[order], second[order]
    starts_group = np.r_[True, first[1:] != first[:-1]]
    group = np.cumsum(starts_group) - 1
    lowest = np.fmin.accumulate(second)[np.roll(starts_group, -1)]  # up to each group's end
    candidates = np.where(second > lowest[group], len(order), order)
    earliest = np.minimum.reduceat(candidates, np.flatnonzero(starts_group))
    return earliest[np.r_[True, lowest[1:] < lowest[:-1]]]


def scaling(front: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Return the function that maps each objective's best value on `front` to 0, and worst to 1."""
    lowest, span = front.min(axis=0), np.ptp(front, axis=0)
    unit = np.where(span > 0, span, np.where(lowest != 0, np.abs(lowest), 1))
    # The result is stored by columns, because NumPy is slow along rows of two or three values.
    return lambda points: np.subtract(points, lowest, order="F") / unit


def hypervolume(points: np.ndarray, corner: ArrayLike = 1.1) -> float:
    """Compute the volume that the points dominate, up to `corner`.

    The value is exact, unless that would take long. It is then estimated by quasi-random sampling.
    """
    corner = np.broadcast_to(np.asarray(corner, float), points.shape[1])
    points = points.compress((points < corner).all(axis=1), axis=0)
    if not len(points):
        return 0.0
    if points.shape[1] <= 3 or len(points) ** (points.shape[1] - 2) <= 1e8:
        return float(moocore.hypervolume(points, corner))
    return float(moocore.hv_approx(points, corner, nsamples=max(2**26 // points.size, 256)))


def spread(points: np.ndarray, reference: np.ndarray) -> float:
    """Compute the spread of Deb et al. (2002), eq. 1, which is 0 for an even and complete front.

        spread = (e + sum |gap - mean gap|) / (e + sum of the gaps)

    e is the summed distance from the ends of `reference` to the nearest points. With more than two
    objectives, a point's gap is the distance to its nearest neighbour.
    """
    from scipy.spatial import KDTree

    if len(points) < 2:
        return 1.0
    tree = KDTree(points)
    if points.shape[1] == 2:
        gaps = np.linalg.norm(np.diff(points[np.lexsort(points.T[::-1])], axis=0), axis=1)
    else:
        gaps = tree.query(points, 2)[0][:, 1]
    to_ends = tree.query(reference[reference.argmax(axis=0)])[0].sum()
    length = to_ends + gaps.sum()
    return float((to_ends + np.abs(gaps - gaps.mean()).sum()) / length) if length else 1.0


def indicators(
    front: ArrayLike, reference: ArrayLike | None = None, corner: ArrayLike | None = None
) -> dict[str, float]:
    """Measure the quality of a front whose objectives are all minimised.

    Nothing is scaled, so give objectives of similar size, and negate one that is maximised.

    Args:
        front: The points, as [points, objectives].
        reference: The true front or the best one known, in the same units. The default is `front`.
        corner: The point up to which the hypervolume is measured, in the same units. The default
            lies beyond the worst values of `reference`, by a tenth of its extent.

    Returns:
        A dict of four floats. `hypervolume` is the volume that the front dominates, and more is
        better; it is sampled where four or more objectives would make the exact value slow. For
        the other three, less is better. `igd` is the mean distance from a reference point to the
        nearest point of the front. `igd_plus` counts only the objectives in which the front's point
        is worse. `spread` is 0 for evenly spaced points that reach the ends of the reference (Deb
        et al. 2002).

    Raises:
        InputError: If the points are not a table of finite numbers, or the shapes do not match.

    Example:
        >>> import jaxgrid as jg
        >>> quality = jg.indicators([[0, 4], [1, 3], [3, 0]], [[0, 3], [3, 0]], corner=[4, 5])
        >>> quality["hypervolume"], quality["igd"]
        (10.0, 0.5)
    """
    points = np.asarray(front, float)
    best = points if reference is None else np.asarray(reference, float)
    for name, array in (("front", points), ("reference", best)):
        if array.ndim != 2 or not array.size or array.shape[1] != points.shape[-1]:
            raise InputError(f"{name} has shape {array.shape}; expected (points, objectives)")
        if not np.isfinite(array).all():
            raise InputError(f"{name} holds NaN or an infinity")
    if corner is None:
        corner = best.max(axis=0) + 0.1 * np.ptp(best, axis=0)
    return {
        "hypervolume": hypervolume(points, corner),
        "igd": float(moocore.igd(points, best)),
        "igd_plus": float(moocore.igd_plus(points, best)),
        "spread": spread(points, best),
    }
