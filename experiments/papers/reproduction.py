"""The data that a paper's module returns: tables, figures and claims.

A paper's module defines `reproduce(settings: Settings) -> Reproduction`, which prints and writes
nothing. `command.py` calls it in the journal style of `plots.py`, and writes the results.

All text is plain, without LaTeX or HTML, and may use signs such as ≤, ³ and Greek letters.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from functools import partial
from typing import TypeVar

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from experiments.papers.ranges import Range

T = TypeVar("T")


@dataclass(frozen=True)
class Settings:
    """The options of a run."""

    quick: bool = False
    """Whether to use small budgets, which test the script and settle no claim."""
    seed: int = 0
    """The seed from which a paper derives all of its seeds."""
    population: int | None = None
    """The population of the searches. With None, each paper chooses."""

    def size(self, full: T, quick: T) -> T:
        """Choose between the budget of a full run and that of a quick run."""
        return quick if self.quick else full


@dataclass(frozen=True)
class Table:
    """A table of our results, with any values that the paper prints for the same cells."""

    name: str
    """The stem of its files, such as "table-3"."""
    caption: str
    ours: pd.DataFrame
    """Numbers or text. The index labels the rows, and headings carry units: "Fuel cost (CNY)"."""
    printed: pd.DataFrame | ArrayLike | None = None
    """Rows of the same shape as `ours`, with NaN where the paper prints nothing; or a DataFrame
    with some of the rows and columns of `ours`."""
    digits: int = 4
    """The significant digits to show of our numbers. The CSV file has all digits."""

    def __post_init__(self) -> None:
        if isinstance(self.ours.columns, pd.MultiIndex) or not self.ours.columns.is_unique:
            raise ValueError(f"table {self.name}: each column needs one heading that no other has")
        self.aligned_printed()  # a mistake is reported where the table is made

    def aligned_printed(self) -> pd.DataFrame:
        """Return the paper's values with the rows of `ours`, without the columns that have none."""
        index, columns = self.ours.index, self.ours.columns
        if not isinstance(self.printed, pd.DataFrame):
            return pd.DataFrame(self.printed, index, columns).dropna(axis=1, how="all")
        unknown = [label for label in self.printed.index if label not in index]
        unknown += [label for label in self.printed.columns if label not in columns]
        if unknown:
            raise ValueError(f"table {self.name}: our results have no row or column {unknown}")
        return self.printed.reindex(index=index, columns=columns).dropna(axis=1, how="all")


@dataclass(frozen=True)
class Plot:
    """A figure with its caption."""

    name: str
    """The stem of its files, such as "front"."""
    caption: str
    figure: Figure


class Verdict(StrEnum):
    """The outcome of a claim on the bundled example."""

    HOLDS = "holds"
    FAILS = "does not hold"
    BY_CONSTRUCTION = "holds by construction"  # so it is no evidence for the paper or the model
    NOT_TESTED = "not tested"  # the example never reaches the situation that the claim is about

    @classmethod
    def of(cls, holds: bool | np.bool_) -> "Verdict":
        """Return the verdict of a claim that was tested."""
        return cls.HOLDS if holds else cls.FAILS


@dataclass(frozen=True)
class Claim:
    """A statement of the paper, and what our results say about it."""

    text: str
    source: str
    """The place in the paper, such as "Section 4.2, Table 3"."""
    verdict: Verdict
    evidence: str = ""
    """The numbers behind the verdict, or the reason why the claim is no test."""
    cases: ArrayLike | None = None
    """For each sampled case of the stand-in inputs, whether the claim holds. NaN marks a case that
    does not test the claim."""
    region: str = ""
    """The part of the ranges in which the claim holds, in words. See `ranges.describe_region`."""


@dataclass(frozen=True)
class Reproduction:
    """All results for one paper."""

    title: str
    """A short name, such as "Tang et al. 2014: a day's operation"."""
    citation: str
    stand_ins: str
    """A note on which inputs are not the paper's, and so on what can be compared."""
    tables: Sequence[Table] = ()
    plots: Sequence[Plot] = ()
    claims: Sequence[Claim] = ()
    ranges: Sequence[Range] = ()
    seeds: Mapping[str, int | Sequence[int]] = field(default_factory=dict)
    """Each seed, by what it was used for."""
    budgets: Mapping[str, int] = field(default_factory=dict)
    """The populations, generations, and numbers of runs and cases, by name."""
    notes: Sequence[str] = ()
    """Paragraphs on findings that are not claims of the paper."""

    def __post_init__(self) -> None:
        for names in ([table.name for table in self.tables], [plot.name for plot in self.plots]):
            for name in names:
                if not re.fullmatch(r"[a-z0-9][a-z0-9_-]*", name) or names.count(name) > 1:
                    raise ValueError(f"{name!r} must be unique, and made of a-z, 0-9, - and _")


# A part of a paper's results. The paper's module joins the parts, and gives them these three texts.
partial_reproduction = partial(Reproduction, title="", citation="", stand_ins="")
