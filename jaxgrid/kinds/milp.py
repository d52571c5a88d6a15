"""Mixed-integer programs for HiGHS, built from arrays of variables and named constraints."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InfeasibleError, InputError

Term = tuple[ArrayLike, np.ndarray]  # coefficients, and the variables that they multiply


def times(factor: Any, terms: list[Term]) -> list[Term]:
    return [(float(factor) * np.asarray(factors), places) for factors, places in terms]


def value_of(terms: list[Term], x: np.ndarray) -> float:
    return float(sum(np.sum(np.asarray(factors) * x[places]) for factors, places in terms))


def lower_hull(x: np.ndarray, y: np.ndarray) -> list[tuple[float, float]]:
    """The intercepts and slopes of the highest lines under points whose `x` rises."""
    kept: list[int] = []
    xs, ys = x.tolist(), y.tolist()  # several times as quick to index as arrays
    for c in range(len(x)):
        while len(kept) > 1:
            a, b = kept[-2:]
            if (ys[b] - ys[a]) * (xs[c] - xs[a]) < (ys[c] - ys[a]) * (xs[b] - xs[a]) * (1 - 1e-12):
                break
            kept.pop()
        kept.append(c)
    slopes = np.diff(y[kept]) / np.diff(x[kept]) if len(kept) > 1 else np.zeros(1)
    return [(y[a] - slope * x[a], slope) for a, slope in zip(kept, slopes, strict=False)]


class OutOfTimeError(InputError):
    pass


def _unsolvable(why: str) -> InputError:
    return InputError(
        f"HiGHS can't solve this program: {why}. Look for a number that is far too large or too "
        "small, or use another algorithm"
    )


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
        whole: ArrayLike = False,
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

    def minimise(self, terms: list[Term]) -> None:
        """In place of the variables' own costs. Their usual size is made 1, for the tolerances."""
        columns = np.hstack(self._columns)
        columns[2] = 0
        for factors, places in terms:
            np.add.at(columns[2], places, factors)
        if columns[2].any():
            columns[2] /= np.median(np.abs(columns[2][columns[2] != 0]))
        self._columns = [columns]

    def drop(self, name: str) -> None:
        self._blocks = [block for block in self._blocks if block[0] != name]

    def keep_cost(self, found: Solution) -> None:
        """Allow only what costs no more than `found`. Later variables' costs decide among that."""
        cost = np.hstack(self._columns)[2]
        most = cost @ found.x + 1e-9 * (np.abs(cost) @ np.abs(found.x))
        self.require("cost", (), [(cost, np.arange(self._size))], high=most)
        for columns in self._columns:
            columns[2] = 0

    def _solver(self, without: Collection[str]) -> Any:
        import highspy
        from scipy import sparse

        blocks = [sparse.csr_array((0, self._size))]
        sides = [np.zeros((2, 0))]
        for name, entries, own in self._blocks:
            if name not in without and own.size:
                factors, rows, places = np.hstack([np.zeros((3, 0)), *entries])
                where = rows.astype("i4"), places.astype("i4")
                blocks.append(sparse.csr_array((factors, where), (own.shape[1], self._size)))
                sides.append(own)
        matrix, (low, high, cost, whole) = sparse.vstack(blocks, "csr"), np.hstack(self._columns)
        solver = highspy.Highs()
        solver.setOptionValue("output_flag", False)
        head = (self._size, matrix.shape[0], matrix.nnz, 2, 1, 0.0)  # by rows; minimised
        bounds = (cost * (not without), low, high, *np.hstack(sides))
        filled = matrix.indptr.astype("i4"), matrix.indices.astype("i4"), matrix.data
        if solver.passModel(*head, *bounds, *filled, whole.astype("i4")).name == "kError":
            raise _unsolvable("it refuses the numbers")
        return solver

    def solve(
        self,
        gap: float,
        without: Collection[str] = (),
        start: np.ndarray | None = None,
        **options: Any,
    ) -> Solution | None:
        """None if there is no solution. With constraints left out, any solution will do.

        `start` is a known solution, which an integer program then has only to improve.
        """
        self._last = solver = self._solver(without)
        for name, value in {"mip_rel_gap": float(gap), **options}.items():
            solver.setOptionValue(name, value)
        if start is not None:
            solver.setSolution(self._size, np.arange(self._size, dtype="i4"), start)
        return self._run()

    def solve_again(self, within: Mapping[int, tuple[float, float]]) -> Solution | None:
        """From the last solution, after `minimise`, with these variables `within` new bounds."""
        for place, ends in within.items():
            self._last.changeColBounds(place, *ends)
        self._last.changeColsCost(
            self._size, np.arange(self._size, dtype="i4"), self._columns[0][2]
        )
        return self._run()

    def _run(self) -> Solution | None:
        solver, whole = self._last, np.hstack(self._columns)[3] > 0
        solver.setOptionValue("time_limit", solver.getRunTime() + float(self._seconds))
        solver.run()
        status, info = solver.getModelStatus().name, solver.getInfo()
        if status in ("kInfeasible", "kUnboundedOrInfeasible"):
            return None
        if status not in ("kOptimal", "kTimeLimit", "kSolutionLimit"):
            raise _unsolvable(solver.modelStatusToString(solver.getModelStatus()))
        if status != "kOptimal" and not (whole.any() and info.primal_solution_status == 2):
            raise OutOfTimeError("HiGHS found no solution in time; raise search.exact_seconds")
        x = np.array(solver.getSolution().col_value)
        bound = info.mip_dual_bound if whole.any() else info.objective_function_value
        return Solution(np.where(whole, x.round(), x), bound, status == "kOptimal")

    def infeasible(self, what: str, names: Collection[str]) -> InfeasibleError:
        """Name those of the constraints without any one of which there would be a solution."""
        culprits = [name for name in names if self.solve(1, [name])]
        cause = "dropping any one of these would allow one" if culprits else "several of these fail"
        return InfeasibleError(
            f"no {what} meets the limits; {cause}: {'; '.join(culprits or names)}", {}, {}
        )
