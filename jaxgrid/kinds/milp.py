"""Mixed-integer linear programs (MILP), built from arrays of variables and solved by HiGHS.

A variable is known by its index in the solution vector. An array of such indices stands for an
array of variables, and can be sliced and broadcast like any other:

    milp = Milp(seconds=10)
    output_kw = milp.variables((24,), low=0, high=100, cost=0.3)
    milp.require("ramp", (23,), [(1, output_kw[1:]), (-1, output_kw[:-1])], low=-20, high=20)
    milp.require("energy", (), [(1, output_kw)], low=1000)
    schedule_kw = milp.solve(gap=0).x[output_kw]
"""

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, NamedTuple, SupportsFloat, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InfeasibleError, InputError

if TYPE_CHECKING:
    import highspy

# Coefficients, and the indices of the variables that they multiply. A list of terms is their sum.
Term: TypeAlias = tuple[ArrayLike, np.ndarray]

_COST, _IS_INTEGER = 2, 3  # rows of `Milp._columns`, after the lower and upper bounds
_ROWWISE, _MINIMISE, _FEASIBLE = 2, 1, 2  # HiGHS's matrix format, sense and solution status


def scaled(factor: SupportsFloat, terms: list[Term]) -> list[Term]:
    """Multiply a sum of terms by a number."""
    return [(float(factor) * np.asarray(coefficients), indices) for coefficients, indices in terms]


def value_of(terms: list[Term], x: np.ndarray) -> float:
    """Evaluate a sum of terms at the solution vector `x`."""
    values = (np.sum(np.asarray(coefficients) * x[indices]) for coefficients, indices in terms)
    return float(sum(values))


def lower_hull(x: np.ndarray, y: np.ndarray) -> list[tuple[float, float]]:
    """Return (intercept, slope) for each edge of the lower convex hull of points. `x` must rise.

    A variable that lies above all these lines is the best linear stand-in for the curve y(x) that
    never overestimates it.
    """
    corners: list[int] = []
    xs, ys = x.tolist(), y.tolist()  # several times as quick to index as arrays
    for c in range(len(x)):
        while len(corners) > 1:
            a, b = corners[-2:]
            # Corner b stays if it lies below the line from a to c.
            if (ys[b] - ys[a]) * (xs[c] - xs[a]) < (ys[c] - ys[a]) * (xs[b] - xs[a]) * (1 - 1e-12):
                break
            corners.pop()
        corners.append(c)
    slopes = np.diff(y[corners]) / np.diff(x[corners]) if len(corners) > 1 else np.zeros(1)
    return [(y[a] - slope * x[a], slope) for a, slope in zip(corners, slopes, strict=False)]


class OutOfTimeError(InputError):
    """HiGHS reached its time limit without any solution."""


def _unsolvable(reason: str) -> InputError:
    return InputError(
        f"HiGHS can't solve this program: {reason}. Look for a number that is far too large or too "
        "small, or use another algorithm"
    )


class Solution(NamedTuple):
    """The best solution that HiGHS found."""

    x: np.ndarray
    """The value of every variable. Index it with the result of `Milp.variables`."""
    bound: float
    """A lower bound on the cost of any solution."""
    proven: bool
    """False if HiGHS stopped at a limit before it proved `x` optimal within the gap."""


class _Constraints(NamedTuple):
    """The rows that one call of `Milp.require` adds."""

    name: str
    entries: list[np.ndarray]  # for each term, [coefficient, row, variable] x entries
    bounds: np.ndarray  # [lower, upper] x rows


class Milp:
    """A program that minimises a linear cost. Each solve may take `seconds`."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._variable_count = 0
        self._columns: list[np.ndarray] = []  # each is [lower, upper, cost, is integer] x variables
        self._constraints: list[_Constraints] = []

    def variables(
        self,
        shape: tuple[int, ...],
        low: ArrayLike,
        high: ArrayLike,
        cost: ArrayLike = 0,
        whole: ArrayLike = False,
    ) -> np.ndarray:
        """Add an array of variables, and return their indices.

        Args:
            shape: the shape of the array, to which the other arguments are broadcast.
            low: the lower bounds.
            high: the upper bounds.
            cost: the coefficients in the objective.
            whole: true for the variables that must be integers.
        """
        indices = self._variable_count + np.arange(np.prod(shape, dtype=int)).reshape(shape)
        self._variable_count += indices.size
        rows = [np.broadcast_to(row, shape).ravel() for row in (low, high, cost, whole)]
        self._columns.append(np.array(rows, float))
        return indices

    def require(
        self,
        name: str,
        shape: tuple[int, ...],
        terms: list[Term],
        low: ArrayLike = -np.inf,
        high: ArrayLike = np.inf,
    ) -> None:
        """Add an array of constraints `low <= sum of terms <= high`.

        Args:
            name: the name by which the constraints can be dropped. Several calls may share one.
            shape: the shape of the array of constraints.
            terms: the terms. Any axes of their variables beyond `shape` are summed.
            low: the lower bounds.
            high: the upper bounds.
        """
        rows = np.arange(np.prod(shape, dtype=int)).reshape(shape)
        entries = []
        for coefficients, indices in terms:
            term_rows = rows.reshape(shape + (1,) * (indices.ndim - len(shape)))
            triplets = np.broadcast_arrays(coefficients, term_rows, indices)
            entries.append(np.array([array.ravel() for array in triplets], float))
        bounds = np.array([np.broadcast_to(bound, shape).ravel() for bound in (low, high)], float)
        self._constraints.append(_Constraints(name, entries, bounds))

    def drop(self, name: str) -> None:
        """Remove all constraints of this name."""
        self._constraints = [group for group in self._constraints if group.name != name]

    def minimise(self, terms: list[Term]) -> None:
        """Replace the objective with a sum of terms.

        The objective is scaled so that its median coefficient is 1, which suits the tolerances of
        HiGHS. `Solution.bound` is on that scale too, so take the true cost from `value_of`.
        """
        columns = np.hstack(self._columns)
        cost = columns[_COST]
        cost[:] = 0
        for coefficients, indices in terms:
            np.add.at(cost, indices, coefficients)
        if cost.any():
            cost /= np.median(np.abs(cost[cost != 0]))
        self._columns = [columns]

    def keep_cost(self, solution: Solution) -> None:
        """Turn the objective into the constraint that nothing may cost more than `solution`.

        The costs of variables that are added afterwards then break ties between optimal solutions.
        """
        cost = np.hstack(self._columns)[_COST]
        highest_cost = cost @ solution.x + 1e-9 * (np.abs(cost) @ np.abs(solution.x))
        self.require("cost", (), [(cost, np.arange(self._variable_count))], high=highest_cost)
        for columns in self._columns:
            columns[_COST] = 0

    def solve(
        self,
        gap: float,
        without: Collection[str] = (),
        start: np.ndarray | None = None,
        **options: float | str,
    ) -> Solution | None:
        """Solve the program, or return None if it is infeasible.

        Args:
            gap: the relative gap between the cost and its bound at which an integer program stops.
            without: names of constraints to leave out. Only feasibility is then tested.
            start: a known solution vector, which an integer program then has only to improve.
            options: further options of HiGHS.
        """
        self._solver = self._new_solver(without)
        for name, value in {"mip_rel_gap": float(gap), **options}.items():
            self._solver.setOptionValue(name, value)
        if start is not None:
            self._solver.setSolution(self._variable_count, self._all_indices(), start)
        return self._run()

    def solve_again(self, bounds: Mapping[int, tuple[float, float]]) -> Solution | None:
        """Solve again after `minimise`, from the last solution, with new bounds by variable."""
        for index, (low, high) in bounds.items():
            self._solver.changeColBounds(index, low, high)
        cost = self._columns[0][_COST]
        self._solver.changeColsCost(self._variable_count, self._all_indices(), cost)
        return self._run()

    def infeasible(self, what: str, names: Collection[str]) -> InfeasibleError:
        """Make the error for an infeasible program, naming the constraints that are to blame.

        Args:
            what: the word for a solution, such as "schedule".
            names: the constraints to try leaving out, one at a time.
        """
        culprits = [name for name in names if self.solve(1, [name])]
        cause = "dropping any one of these would allow one" if culprits else "several of these fail"
        return InfeasibleError(
            f"no {what} meets the limits; {cause}: {'; '.join(culprits or names)}", {}, {}
        )

    def _all_indices(self) -> np.ndarray:
        return np.arange(self._variable_count, dtype="i4")

    def _new_solver(self, without: Collection[str]) -> "highspy.Highs":
        import highspy
        from scipy import sparse

        blocks = [sparse.csr_array((0, self._variable_count))]
        row_bounds = [np.zeros((2, 0))]
        for name, entries, bounds in self._constraints:
            if name not in without and bounds.size:
                coefficients, rows, indices = np.hstack([np.zeros((3, 0)), *entries])
                coordinates = rows.astype("i4"), indices.astype("i4")
                shape = bounds.shape[1], self._variable_count
                blocks.append(sparse.csr_array((coefficients, coordinates), shape))
                row_bounds.append(bounds)
        matrix = sparse.vstack(blocks, "csr")
        low, high, cost, is_integer = np.hstack(self._columns)
        solver = highspy.Highs()
        solver.setOptionValue("output_flag", False)
        status = solver.passModel(
            self._variable_count,
            matrix.shape[0],
            matrix.nnz,
            _ROWWISE,
            _MINIMISE,
            0.0,  # the objective's constant
            np.zeros_like(cost) if without else cost,
            low,
            high,
            *np.hstack(row_bounds),
            matrix.indptr.astype("i4"),
            matrix.indices.astype("i4"),
            matrix.data,
            is_integer.astype("i4"),
        )
        if status.name == "kError":
            raise _unsolvable("it refuses the numbers")
        return solver

    def _run(self) -> Solution | None:
        solver, is_integer = self._solver, np.hstack(self._columns)[_IS_INTEGER] > 0
        # The time limit counts from the solver's first run.
        solver.setOptionValue("time_limit", solver.getRunTime() + float(self._seconds))
        solver.run()
        status, info = solver.getModelStatus().name, solver.getInfo()
        if status in ("kInfeasible", "kUnboundedOrInfeasible"):
            return None
        if status not in ("kOptimal", "kTimeLimit", "kSolutionLimit"):
            raise _unsolvable(solver.modelStatusToString(solver.getModelStatus()))
        has_incumbent = is_integer.any() and info.primal_solution_status == _FEASIBLE
        if status != "kOptimal" and not has_incumbent:
            raise OutOfTimeError("HiGHS found no solution in time; raise search.exact_seconds")
        x = np.array(solver.getSolution().col_value)
        bound = info.mip_dual_bound if is_integer.any() else info.objective_function_value
        return Solution(np.where(is_integer, x.round(), x), bound, status == "kOptimal")
