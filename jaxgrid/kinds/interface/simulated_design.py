"""One simulated design, as a kind's charts, summary and audit see it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import pandas as pd
from numpy.typing import ArrayLike

from ..audit import Audit


class RealisationResults(NamedTuple):
    """The results of one design in every realisation of a random study."""

    metrics: pd.DataFrame
    """A row for each realisation, and a column for each metric."""
    series: Callable[[], Iterator[pd.DataFrame]]
    """Simulates the realisations in turn, and yields the time series of each."""
    tables: Mapping[str, Sequence[pd.DataFrame]]
    """By name, each realisation's table of money or of years."""
    numbers: pd.DataFrame
    """A row for each realisation, and a column for each number that is drawn."""
    median_row: int
    """The realisation whose statements a report shows."""


class SimulatedDesign(NamedTuple):
    """One design, simulated in one realisation, with the means to simulate variants of it."""

    numbers: Mapping[str, float]
    """Every scenario number by path, with the design's values in place of the ranges."""
    metrics: dict[str, float]
    """The metrics in this realisation. `means` has those over all realisations."""
    tables: dict[str, pd.DataFrame]
    """The tables that `StudyDefinition.tables` made, by name."""
    changed: Callable[[Mapping[str, float]], "SimulatedDesign"]
    """Simulates the design again, with the numbers at the given paths replaced."""
    in_year: Callable[[int], "SimulatedDesign"]
    """Simulates the design again, keeping the time series of the given year, counted from 1."""
    variants: Callable[[Mapping[str, ArrayLike], Sequence[str]], pd.DataFrame]
    """Evaluates many variants of the design at once. The arguments are a column of values for
    each path to change, and the names of the metrics. The result has a row for each variant."""
    audit: Callable[[], Audit]
    """Runs the kind's audit of this simulation."""
    realised: RealisationResults | None = None
    """All realisations, in the report of a random study. The tables "costs" and "cash_flow" are
    then means over the realisations, and "statements" is that of one of them."""
    on_front: Mapping[str, float] | None = None
    """For a pick from a search: its metrics as the front lists them. A report quotes these,
    because the search's compiled code rounds differently from the simulation's."""

    @property
    def draws(self) -> pd.DataFrame:
        """The metrics, with a row for each realisation. A study that isn't random has one row."""
        return self.realised.metrics if self.realised else pd.DataFrame([self.metrics])

    @property
    def means(self) -> dict[str, float]:
        """The mean of each metric over the realisations: the figure that a report quotes."""
        return self.draws.mean().to_dict() | dict(self.on_front or {})
