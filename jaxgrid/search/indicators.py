"""How good a front is. Points are rows of objectives to minimise."""

from collections.abc import Callable

import moocore
import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError


def non_dominated(points: np.ndarray) -> np.ndarray:
    """The rows of the distinct non-dominated points, by the first objective."""
    if points.shape[1] == 2 and len(points):
        return _non_dominated_of_two(*points.T)
    order = np.lexsort(points.T[::-1])
    if points.shape[1] == 1 or len(points) < 2:
        return order[:1]
    return order[moocore.is_nondominated(points[order])]


def _non_dominated_of_two(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """NumPy's sort of one key is vectorised, but not stable, so ties are settled afterwards."""
    order = np.argsort(first)
    first, second = first[order], second[order]
    fresh = np.r_[True, first[1:] != first[:-1]]
    lowest = np.fmin.accumulate(second)[np.roll(fresh, -1)]  # up to the end of each tie
    best = np.where(second > lowest[np.cumsum(fresh) - 1], len(order), order)
    rows = np.minimum.reduceat(best, np.flatnonzero(fresh))
    return rows[np.r_[True, lowest[1:] < lowest[:-1]]]


def scaling(front: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """The map that takes the best of `front` to 0 and its worst to 1 in each objective."""
    lowest, span = front.min(axis=0), np.ptp(front, axis=0)
    unit = np.where(span > 0, span, np.where(lowest != 0, np.abs(lowest), 1))
    # By columns: NumPy is slow along rows of two or three.
    return lambda points: np.subtract(points, lowest, order="F") / unit


def hypervolume(points: np.ndarray, corner: ArrayLike = 1.1) -> float:
    """Exact, unless that would take long: then by quasi-random sampling."""
    corner = np.broadcast_to(np.asarray(corner, float), points.shape[1])
    points = points.compress((points < corner).all(axis=1), axis=0)
    if not len(points):
        return 0.0
    if points.shape[1] <= 3 or len(points) ** (points.shape[1] - 2) <= 1e8:
        return float(moocore.hypervolume(points, corner))
    return float(moocore.hv_approx(points, corner, nsamples=max(2**26 // points.size, 256)))


def spread(points: np.ndarray, reference: np.ndarray) -> float:
    """Deb et al. 2002, eq. 1; beyond two objectives, with gaps to the nearest neighbours."""
    from scipy.spatial import KDTree

    if len(points) < 2:
        return 1.0
    tree = KDTree(points)
    if points.shape[1] == 2:
        gaps = np.linalg.norm(np.diff(points[np.lexsort(points.T[::-1])], axis=0), axis=1)
    else:
        gaps = tree.query(points, 2)[0][:, 1]
    ends = tree.query(reference[reference.argmax(axis=0)])[0].sum()
    whole = ends + gaps.sum()
    return float((ends + np.abs(gaps - gaps.mean()).sum()) / whole) if whole else 1.0


def indicators(
    front: ArrayLike, reference: ArrayLike | None = None, corner: ArrayLike | None = None
) -> dict[str, float]:
    """`hypervolume`, `igd`, `igd_plus` and Deb's `spread` of points to minimise, a row each.

    `reference` is the true or best known front (default: `front` itself), and `corner` bounds the
    hypervolume (default: a tenth of the reference's extent beyond its worst). Nothing is scaled.
    """
    points = np.asarray(front, float)
    best = points if reference is None else np.asarray(reference, float)
    for name, given in (("front", points), ("reference", best)):
        if given.ndim != 2 or not given.size or given.shape[1] != points.shape[-1]:
            raise InputError(f"{name} has shape {given.shape}; expected (points, objectives)")
        if not np.isfinite(given).all():
            raise InputError(f"{name} holds NaN or an infinity")
    if corner is None:
        corner = best.max(axis=0) + 0.1 * np.ptp(best, axis=0)
    return {
        "hypervolume": hypervolume(points, corner),
        "igd": float(moocore.igd(points, best)),
        "igd_plus": float(moocore.igd_plus(points, best)),
        "spread": spread(points, best),
    }
