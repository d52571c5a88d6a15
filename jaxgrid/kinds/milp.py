"""Mixed-integer programs for HiGHS, built from arrays of variables and named constraints."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InfeasibleError, InputError

Term = tuple[ArrayLike, np.ndarray]  # coefficients, and the variables that they multiply


class OutOfTimeError(InputError):
    pass


class Solution(NamedTuple):
    x: np.ndarray
    bound: float  # no solution costs less
    proven: bool


class Milp:
    def __init__(self, seconds: float) -> None:
        self._seconds, self._size = seconds, 0
        self._columns: list[np.ndarray] = []
        self._blocks: list[tuple[str, list[np.ndarray], np.ndarray]] = []

    def variables(
        self,
        shape: tuple[int, ...],
        low: ArrayLike,
        high: ArrayLike,
        cost: ArrayLike = 0,
        whole: bool = False,
    ) -> np.ndarray:
        places = self._size + np.arange(np.prod(shape, dtype=int)).reshape(shape)
        self._size += places.size
        self._columns.append(
            np.array([np.broadcast_to(v, shape).ravel() for v in (low, high, cost, whole)], float)
        )
        return places

    def require(
        self,
        name: str,
        shape: tuple[int, ...],
        terms: list[Term],
        low: ArrayLike = -np.inf,
        high: ArrayLike = np.inf,
    ) -> None:
        """A constraint for each place in `shape`. Further axes of a term's variables are summed."""
        rows, entries = np.arange(np.prod(shape, dtype=int)).reshape(shape), []
        for factors, places in terms:
            own = rows.reshape(shape + (1,) * (places.ndim - len(shape)))
            entries.append(
                np.array([a.ravel() for a in np.broadcast_arrays(factors, own, places)], float)
            )
        sides = np.array([np.broadcast_to(side, shape).ravel() for side in (low, high)], float)
        self._blocks.append((name, entries, sides))

    def drop(self, name: str) -> None:
        self._blocks = [block for block in self._blocks if block[0] != name]

    def keep_cost(self, found: Solution) -> None:
        """Allow only what costs no more than `found`. Later variables' costs decide among that."""
        cost = np.hstack(self._columns)[2]
        most = cost @ found.x + 1e-9 * (np.abs(cost) @ np.abs(found.x))
        self.require("cost", (), [(cost, np.arange(self._size))], high=most)
        for columns in self._columns:
            columns[2] = 0

    def solve(self, gap: float, without: Collection[str] = ()) -> Solution | None:
        """None if there is no solution. With constraints left out, any solution will do."""
        from scipy import optimize, sparse

        low, high, cost, whole = np.hstack(self._columns)
        constraints = []
        for name, entries, sides in self._blocks:
            if name not in without and sides.size:
                factors, rows, places = np.hstack(entries)
                shape = (sides.shape[1], self._size)
                matrix = sparse.csr_array(
                    (factors, (rows.astype("i4"), places.astype("i4"))), shape
                )
                constraints.append(optimize.LinearConstraint(matrix, *sides))
        found: Any = optimize.milp(
            cost * (not without),
            integrality=whole,
            bounds=optimize.Bounds(low, high),
            constraints=constraints,
            options={"mip_rel_gap": gap, "time_limit": self._seconds},
        )
        # SciPy gives status 2 to a model error too, and only its message tells them apart.
        if found.status == 2 and "infeasible" in found.message.lower():
            return None
        if found.status not in (0, 1):
            raise InputError(
                f"HiGHS can't solve this program: {found.message.strip()}. Look for a number that "
                "is far too large or too small, or use another algorithm"
            )
        if found.x is None:
            raise OutOfTimeError("HiGHS found no solution in time; raise search.exact_seconds")
        bound = found.mip_dual_bound if whole.any() else found.fun
        return Solution(np.where(whole, found.x.round(), found.x), bound, found.status == 0)

    def infeasible(self, what: str, names: Collection[str]) -> InfeasibleError:
        """Name those of the constraints without any one of which there would be a solution."""
        culprits = [name for name in names if self.solve(1, [name])]
        cause = "dropping any one of these would allow one" if culprits else "several of these fail"
        return InfeasibleError(
            f"no {what} meets the limits; {cause}: {'; '.join(culprits or names)}", {}, {}
        )
