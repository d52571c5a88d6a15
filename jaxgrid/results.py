"""What `simulate` and `optimize` give back, and how it is stored."""

import platform
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from . import __version__, batch, output
from .errors import InfeasibleError, InputError, unknown
from .scenario.base import Scenario
from .scenario.loading import validate
from .scenario.search import Search, Wishes
from .search.goals import Goals, bounds_of, within_bounds
from .search.picks import MinMax, nash

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RUN_FORMAT = 1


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


def _table(tables: Mapping[str, pd.DataFrame], name: str) -> pd.DataFrame:
    if name not in tables:
        raise AttributeError(f"this kind of study has no {name}")
    return tables[name]


def _write_tables(folder: output.Folder, tables: Mapping[str, pd.DataFrame]) -> None:
    for name, table in tables.items():
        output.write_csv(
            Path(folder, f"{name}.csv"), table.reset_index() if table.index.name else table
        )


@dataclass(frozen=True, eq=False)
class Run:
    """One design, simulated. `tables` has `series`, `costs` and whatever else its kind gives."""

    design: dict[str, float]
    metrics: dict[str, float]
    tables: dict[str, pd.DataFrame] = field(repr=False)

    @property
    def series(self) -> pd.DataFrame:
        """A row for each step: its start time, the flows in it, and the state at its end."""
        return _table(self.tables, "series")

    @property
    def costs(self) -> pd.DataFrame:
        """Present values by component. The `total` column adds up to `npc`."""
        return _table(self.tables, "costs")

    def save(self, folder: output.Folder, force: bool = False) -> None:
        """Write each table as a CSV file, such as `series.csv` and `costs.csv`."""
        output.check_writable((Path(folder, f"{name}.csv") for name in self.tables), force)
        _write_tables(folder, self.tables)


@dataclass(frozen=True, eq=False)
class Result:
    """A finished search.

    `front` has a row for each feasible, non-dominated design, and a column for each variable and
    metric. It is sorted by the first objective, best first. `history` has a row for each of about
    fifty checkpoints. `tables` has the chosen schedule's, in a study that plans one.
    """

    front: pd.DataFrame
    history: pd.DataFrame = field(repr=False)
    _record: dict[str, Any] = field(repr=False)
    tables: dict[str, pd.DataFrame] = field(repr=False, default_factory=dict)

    _FILES = ("front.csv", "history.csv", "schedule.csv", "run.json")

    @property
    def bounds(self) -> dict[str, float]:
        """After an exact search for one objective, the value that no design can beat."""
        return self._record["bounds"]

    @property
    def schedule(self) -> pd.DataFrame:
        """In a study that plans a schedule, the cheapest on the front, a row for each step."""
        return _table(self.tables, "schedule")

    @property
    def _search(self) -> Search:
        return Search.model_validate(self._record["scenario"]["search"])

    @property
    def _goals(self) -> Goals:
        return Goals.of(self._search)

    def pick(self, **wishes: Any) -> pd.Series:
        """One design of the front. Arguments are written as the keys of `[search]`.

        limits: only designs within them count, as in {"unmet_share": {"max": 0.001}}.
        minimize, maximize: the metrics or variables to judge by. Default: the search's.
        preferred, base, weights: take the design whose largest weighted miss is least.

        Without `preferred`, several objectives give their Nash bargaining point.
        """
        wanted = validate(Wishes, wishes)
        for name in (*wanted.minimize, *wanted.maximize, *wanted.limits):
            if name not in self.front:
                raise InputError(unknown("column", name, self.front))
        bounds = bounds_of(wanted.limits)
        table = self.front[within_bounds(self.front, bounds)]
        if table.empty:
            misses = sum(bound.excess(self.front[bound.metric]).clip(0) for bound in bounds)
            nearest = self.front.iloc[int(np.argmin(misses))]
            told = "; ".join(f"{b.metric} {nearest[b.metric]:.6g}, to be {b}" for b in bounds)
            raise InfeasibleError(
                f"no design on the front meets the limits. The nearest has {told}.",
                nearest[self._record["variables"]].to_dict(),
                nearest.drop(self._record["variables"]).to_dict(),
            )
        goals = Goals.of(wanted) if wanted.minimize or wanted.maximize else self._goals
        points = goals.minimised(table)
        if wanted.preferred or wanted.base or wanted.weights:
            misses = MinMax.of(goals, wanted.preferred, wanted.base, wanted.weights)(points)
            return table.iloc[int(misses.argmin())]
        return table.iloc[nash(points) if points.shape[1] > 1 else int(points.argmin())]

    @property
    def picks(self) -> pd.DataFrame:
        """The best design for each objective, a compromise, and the nearest to preferred values."""
        search = self._search
        wishes: dict[str, dict[str, Any]] = {
            f"lowest {n}": {"minimize": n} for n in search.minimize
        }
        wishes |= {f"highest {name}": {"maximize": name} for name in search.maximize}
        if len(wishes) > 1:
            wishes["compromise"] = {}
        if metric := self._record.get("schedule_by"):
            wishes[f"lowest {metric}"] = {"minimize": metric}
        if search.preferred:
            wishes["preferred"] = search.model_dump(include={"preferred", "base", "weights"})
        if len(self.front) == 1 and len(wishes) > 1:
            wishes = {"best": {}}
        rows = [self.pick(**wish).name for wish in wishes.values()]
        return self.front.loc[rows].set_axis(pd.Index(list(wishes), name="pick"))

    def plot(self) -> "Figure":
        """The front and the picks, as a matplotlib figure."""
        from .figures import front_figure

        axes = (*self._goals.objectives, *self._record["variables"])
        shown = axes[: max(2, len(self._goals.objectives))]
        scenario = self._record["scenario"]
        return front_figure(self.front, self.picks, shown, scenario["name"], scenario["kind"])

    def save(self, folder: output.Folder, force: bool = False) -> None:
        """Write `front.csv`, other tables and `run.json`; over an earlier run only if `force`."""
        output.check_writable((Path(folder, name) for name in self._FILES), force)
        _write_tables(folder, {"front": self.front, "history": self.history, **self.tables})
        output.write_text(Path(folder, "run.json"), output.to_json(self._record))
