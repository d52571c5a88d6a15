"""The tidying of one design at each of many sites, in few batches.

A site's group of designs takes as long with one design as with many. So the designs that tidying.py
will probably ask for next are simulated together with the one that it asks for.
"""

from collections.abc import Callable

import numpy as np

from ..results.goals import Goals
from .tidying import Sizes, zero_useless_sizes


def tidied(
    sizes: Sizes,
    x: np.ndarray,
    goals: Goals,
    simulate: Callable[[np.ndarray, np.ndarray], np.ndarray],
) -> np.ndarray:
    """Do as `zero_useless_sizes`, where each row of `x` and of `sizes` is another site's.

    `simulate` takes the numbers of some rows, and designs as [those rows, designs, variables]. It
    returns the goals' metrics as [metrics, all those designs].
    """
    known: dict[tuple[float, ...], np.ndarray] = {}  # by a row's number and a design
    variables = x.shape[1]
    # For each row, the design itself, and then the design without each of its sizes.
    is_zeroed = np.eye(1 + variables, variables, -1, bool) & sizes.may_be_spare[:, None]

    def looking_ahead(designs: np.ndarray) -> np.ndarray:
        keys = [(row, *design) for row, design in enumerate(designs.tolist())]
        if len(rows := np.flatnonzero([key not in known for key in keys])):
            variants = np.where(is_zeroed[rows], 0, designs[rows, None])
            by_row = zip(rows.tolist(), variants.tolist(), strict=True)
            new = [(row, *design) for row, row_designs in by_row for design in row_designs]
            known.update(zip(new, simulate(rows, variants).T, strict=True))
        return np.column_stack([known[key] for key in keys])

    return zero_useless_sizes(sizes, x, goals, looking_ahead)
