"""What `simulate` and `optimize` give back, and how it is stored."""

import os
import platform
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from . import __version__, batch, output, picks
from .goals import Goals
from .scenario.tables import Scenario, Search

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RUN_FORMAT = 1
Folder = str | os.PathLike[str]


def provenance(scenario: Scenario, hashes: Mapping[str, str]) -> dict[str, Any]:
    """What it takes to repeat a run."""
    libraries = {name: version(name) for name in ("jax", "jaxlib", "numpy", "pandas", "pvlib")}
    return {
        "format": RUN_FORMAT,
        "scenario": scenario.resolved(),
        "input_hashes": dict(hashes),
        "versions": {"jaxgrid": __version__, "python": platform.python_version(), **libraries},
        "device": batch.device_name(),
    }


@dataclass(frozen=True, eq=False)
class Run:
    """One design, simulated."""

    design: dict[str, float]
    metrics: dict[str, float]
    _tables: dict[str, pd.DataFrame] = field(repr=False)

    _FILES = ("series.csv", "costs.csv")

    @property
    def series(self) -> pd.DataFrame:
        """A row for each step: its start time, the flows in it, and the state at its end."""
        return self._tables["series"]

    @property
    def costs(self) -> pd.DataFrame:
        """Present values by component. The `total` column adds up to `npc`."""
        return self._tables["costs"]

    def save(self, folder: Folder, force: bool = False) -> None:
        """Write `series.csv` and `costs.csv`."""
        output.check_writable((Path(folder, name) for name in self._FILES), force)
        for name, table in self._tables.items():
            flat = table.reset_index() if table.index.name else table
            output.write_csv(Path(folder, f"{name}.csv"), flat)


@dataclass(frozen=True, eq=False)
class Result:
    """A finished search.

    `front` has a row for each feasible, non-dominated design, and a column for each variable and
    metric. It is sorted by the first objective, best first.
    """

    front: pd.DataFrame
    _record: dict[str, Any] = field(repr=False)

    _FILES = ("front.csv", "run.json")

    @property
    def _goals(self) -> Goals:
        return Goals.of(Search.model_validate(self._record["scenario"]["search"]))

    @property
    def picks(self) -> pd.DataFrame:
        """The best design for each objective, and the Nash bargaining point as a compromise."""
        goals = self._goals
        points = goals.minimised(self.front)
        rows = {
            f"{'lowest' if sign > 0 else 'highest'} {name}": int(column.argmin())
            for name, sign, column in zip(goals.objectives, goals.signs, points.T, strict=True)
        }
        if len(rows) > 1:
            rows["compromise"] = picks.nash(points)
        return self.front.iloc[list(rows.values())].set_axis(pd.Index(list(rows), name="pick"))

    def plot(self) -> "Figure":
        """The front and the picks, as a matplotlib figure."""
        from .figures import front_figure

        axes = (*self._goals.objectives, *self._record["variables"])
        shown = axes[: max(2, len(self._goals.objectives))]
        return front_figure(self.front, self.picks, shown, self._record["scenario"]["name"])

    def save(self, folder: Folder, force: bool = False) -> None:
        """Write `front.csv` and `run.json`. An earlier run there is kept unless `force` is set."""
        output.check_writable((Path(folder, name) for name in self._FILES), force)
        output.write_csv(Path(folder, "front.csv"), self.front)
        output.write_text(Path(folder, "run.json"), output.to_json(self._record))
