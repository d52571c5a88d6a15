"""Variables that take only listed values. An optimiser sees each as its place in the list."""

from typing import Any, NamedTuple

import jax
import numpy as np

from ..algorithms import Space
from ..engine.evaluator import Evaluator


class Lattice(NamedTuple):
    columns: Any  # of those variables, among all
    table: Any  # a row of values for each, filled up with its last

    def values(self, x: Any) -> Any:
        """From an optimiser's rows. NumPy's stay on the host, where no new length compiles."""
        columns, table = jax.device_get(self) if isinstance(x, np.ndarray) else self
        found = table[np.arange(len(columns)), x[:, columns].astype("i4")]
        if not isinstance(x, np.ndarray):
            return x.at[:, columns].set(found)
        x = x.copy()
        x[:, columns] = found
        return x

    def places(self, values: np.ndarray) -> np.ndarray:
        found, (columns, table) = values.copy(), jax.device_get(self)
        for column, row in zip(columns, table, strict=True):
            found[:, column] = np.searchsorted(row[:-1] + np.diff(row) / 2, values[:, column])
        return found


def values_of(lattice: Lattice | None, x: Any) -> Any:
    return x if lattice is None else lattice.values(x)


def search_space(evaluator: Evaluator, paths: tuple[str, ...]) -> tuple[Space, Lattice | None]:
    """Call it in the study's precision."""
    space, dtype = evaluator.space, evaluator.dtype
    listed = {place: space.listed[path] for place, path in enumerate(paths) if path in space.listed}
    bounds = np.array([evaluator.variables[path] for path in paths], dtype)
    whole = np.array([space.allowed[path].whole for path in paths])
    lattice = None
    if listed:
        most = max(map(len, listed.values()))
        table = [np.pad(own, (0, most - len(own)), "edge") for own in listed.values()]
        lattice = Lattice(np.array(list(listed), "i4"), np.array(table, dtype))
        bounds[list(listed)] = [(0, len(own) - 1) for own in listed.values()]
        whole[list(listed)] = True
    return jax.device_put((Space._make((*bounds.T, whole)), lattice))
