"""What `simulate` and `optimize` give back, and how it is stored."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from ..charts import Chart, Item
from ..errors import InfeasibleError, InputError, unknown
from ..scenario.loading import validate
from ..scenario.search import Search, Wishes
from . import folder as folders
from . import output
from .folder import Sheets, Stored
from .goals import MISSED_LIMITS, Goals, bounds_of, within_bounds
from .labels import Terms
from .picks import MinMax, nash
from .report.book import book
from .report.estimates import beside_the_mean, summary_of, with_errors
from .report.page import page
from .report.picks import Front
from .workbook import rows_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NEAREST = "nearest"  # the only pick of a search in which no design meets the limits


class Shown(NamedTuple):
    sheets: dict[str, Sequence[Item]]
    tables: dict[str, pd.DataFrame]  # of the picks


def table_names(pick: str) -> dict[str, str]:
    """Those under which a pick's tables are stored."""
    slug = re.sub(r"\W+", "_", pick)
    return {name: f"{name}_{slug}" for name in ("series", "costs", "cash_flow")}


def _table(tables: Mapping[str, pd.DataFrame], name: str) -> pd.DataFrame:
    if name not in tables:
        raise AttributeError(f"this kind of study has no {name}")
    return tables[name]


def _figures_only(designs: pd.DataFrame) -> pd.DataFrame:
    """A report tells the missed limits in sentences, and not as a column."""
    return designs.drop(columns=MISSED_LIMITS, errors="ignore")


def _figures(items: Sequence[Item]) -> dict[str, "Figure"]:
    from .report.figures import chart_figure

    return {item.key: chart_figure(item) for item in items if isinstance(item, Chart)}


class _Reported:
    """What is shown of designs takes more simulation, so it is made when it is first needed."""

    _record: dict[str, Any]
    _show: Callable[[Any], Shown]

    @property
    def warnings(self) -> list[str]:
        """All that was doubtful in the inputs and the outcome, as at the top of the report."""
        return list(self._record["warnings"])

    @cached_property
    def _shown(self) -> Shown:
        return self._show(self)

    @property
    def _sheets(self) -> Sheets:
        return self._shown.sheets

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_shown": self._shown, "_show": None}

    def _page(self) -> str:
        return page(self._record, self._sheets)


@dataclass(frozen=True, eq=False)
class Run(_Reported):
    """One design, simulated. `tables` has `series`, `costs` and whatever else its kind gives."""

    design: dict[str, float]
    metrics: dict[str, float]
    tables: dict[str, pd.DataFrame] = field(repr=False)
    _record: dict[str, Any] = field(repr=False)
    _show: Callable[[Any], Shown] = field(repr=False)

    @property
    def series(self) -> pd.DataFrame:
        """A row for each step: its start time, the flows in it, and the state at its end."""
        return _table(self.tables, "series")

    @property
    def costs(self) -> pd.DataFrame:
        """Present values by component. The `total` column adds up to `npc`."""
        return _table(self.tables, "costs")

    @property
    def years(self) -> pd.DataFrame:
        """A row for each year, where they differ."""
        return _table(self.tables, "years")

    def figures(self) -> dict[str, "Figure"]:
        """The report's charts as matplotlib figures, by name."""
        return _figures(*self._sheets.values())

    def save(self, folder: output.Folder, force: bool = False) -> None:
        """Write the tables and the report; over an earlier run only if `force`."""
        record = self._record | {"design": self.design, "metrics": self.metrics}
        ((name, items),) = self._sheets.items()
        if (summary := summary_of(items)) and summary.means:
            name = f"future {record['realisation']} alone"
        figures = beside_the_mean(self.design, self.metrics, name, items)
        sheets = book(record, items, figures, {name: self.tables})
        folders.write(
            folder, Stored(record, self.tables, self._sheets), self._page(), sheets, force
        )


@dataclass(frozen=True, eq=False)
class Result(_Reported):
    """A finished search.

    `front` has a row for each feasible, non-dominated design, and a column for each variable and
    metric. It is sorted by the first objective, best first. `history` has a row for each of about
    fifty milestones. `tables` has the chosen schedule's, in a study that plans one.

    If `missed_limits` isn't empty, no design is feasible. `front` then has the designs that are
    nearest to the limits, the nearest first, and its column `missed_limits` names what each misses.
    """

    front: pd.DataFrame
    history: pd.DataFrame = field(repr=False)
    _record: dict[str, Any] = field(repr=False)
    tables: dict[str, pd.DataFrame] = field(repr=False)
    _show: Callable[[Any], Shown] = field(repr=False)

    @property
    def missed_limits(self) -> list[str]:
        """If no design meets the limits, a sentence for each that the nearest design misses."""
        return list(self._record.get(MISSED_LIMITS, ()))

    def _require_feasible(self) -> None:
        if self.missed_limits:
            nearest, paths = self.front.iloc[0].drop(MISSED_LIMITS), self._record["variables"]
            design, metrics = nearest[paths].to_dict(), nearest.drop(paths).to_dict()
            raise InfeasibleError(self._record["error"], design, metrics, self)

    @property
    def bounds(self) -> dict[str, float]:
        """After an exact search, or one with `bound`, the values that no design can beat."""
        return self._record["bounds"]

    @property
    def schedule(self) -> pd.DataFrame:
        """In a study that plans a schedule, the cheapest on the front, a row for each step."""
        return _table(self.tables, "schedule")

    @property
    def cases(self) -> pd.DataFrame:
        """With `[cases]`, a row for each: its values, its best design, and that one's metrics."""
        return _table(self.tables, "cases")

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
        Raises `InfeasibleError` if no design meets the search's limits and these.
        """
        self._require_feasible()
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
        """The best design for each objective, a compromise, and the nearest to preferred values.

        If no design meets the limits, the only pick is "nearest".
        """
        rows = self._pick_rows
        return self.front.iloc[list(rows.values())].set_axis(pd.Index(list(rows), name="pick"))

    @cached_property
    def _pick_rows(self) -> dict[str, int]:
        if self.missed_limits:
            return {NEAREST: 0}
        search = self._search
        wishes: dict[str, dict[str, Any]] = {
            f"lowest {n}": {"minimize": n} for n in search.minimize
        }
        wishes |= {f"highest {name}": {"maximize": name} for name in search.maximize}
        if len(wishes) > 1:
            wishes["compromise"] = {}
        if (metric := self._cheapest_by) and metric not in search.maximize:
            wishes[f"lowest {metric}"] = {"minimize": metric}
        if search.preferred:
            wishes["preferred"] = search.model_dump(include={"preferred", "base", "weights"})
        if len(self.front) == 1 and len(wishes) > 1:
            wishes = (
                {"best": {}}
                if len(self._goals.objectives) > 1
                or search.preferred
                or self._record.get("schedule_by")
                else dict([next(iter(wishes.items()))])
            )
        labels = {name: self.pick(**wish).name for name, wish in wishes.items()}
        return {name: self.front.index.get_loc(label) for name, label in labels.items()}

    @property
    def _cheapest_by(self) -> str | None:
        return self._record.get("cheapest_by") or self._record.get("schedule_by")

    @property
    def _lead(self) -> str:
        """The cheapest pick; where nothing has a price, the one that weighs all objectives."""
        names = (own for own in self._pick_rows if own.partition(" ")[2] == self._cheapest_by)
        return next(names, list(self._pick_rows)[-1])

    @property
    def _front(self) -> Front:
        distinct: dict[int, str] = {}
        for name in (self._lead, *self._pick_rows):
            distinct.setdefault(self._pick_rows[name], name)
        picks = {name: row for row, name in distinct.items()}
        return Front(_figures_only(self.front), self._goals.objectives, self._goals.metrics, picks)

    def plot(self) -> "Figure":
        """The front and the picks, as a matplotlib figure."""
        from .report.figures import front_figure

        axes = (*self._goals.objectives, *self.front.select_dtypes("number"))
        shown = axes[: max(2, len(self._goals.objectives))]
        scenario = self._record["scenario"]
        title = scenario["name"]
        if self.missed_limits:
            title = (
                f"{title}: no design meets the limits" if title else "No design meets the limits"
            )
        return front_figure(self.front, self.picks, shown, title, Terms.of(scenario))

    def figures(self, pick: str | None = None) -> dict[str, "Figure"]:
        """Matplotlib figures by name: the front, and one of `picks`, by default the last."""
        name = list(self._sheets)[-1] if pick is None else pick
        if name not in self._sheets:
            raise InputError(unknown("pick", name, self._sheets))
        front = {"front": self.plot()} if len(self.front) > 1 else {}
        return front | _figures(self._sheets[name])

    def _page(self) -> str:
        return page(self._record, self._sheets, self._front, self.tables.get("cases"))

    def save(self, folder: output.Folder, force: bool = False) -> None:
        """Write `front.csv`, other tables and the report; over an earlier run only if `force`."""
        tables = {"front": self.front, "history": self.history, **self.tables, **self._shown.tables}
        picks = self._front.picks
        own = {p: {k: tables[n] for k, n in table_names(p).items() if n in tables} for p in picks}
        sheets = book(
            self._record,
            self._sheets.get(self._lead, ()),
            with_errors(_figures_only(self.picks.loc[list(picks)]), self._sheets),
            own,
            self._front,
        )
        if "cases" in tables:
            sheets["Cases"] = rows_of(tables["cases"])
        folders.write(
            folder, Stored(self._record, tables, self._sheets), self._page(), sheets, force
        )


def _opened(stored: Stored) -> "Result | Run | pd.DataFrame":
    record, tables, sheets = stored
    if record["command"] == "optimize":
        front, history = tables.pop("front"), tables.pop("history")
        return Result(front, history, record, tables, lambda _: Shown(dict(sheets), {}))
    if record["command"] == "simulate":
        metrics = {k: np.inf if value is None else value for k, value in record["metrics"].items()}
        return Run(record["design"], metrics, tables, record, lambda _: Shown(dict(sheets), {}))
    table = next(iter(tables.values()))
    table.attrs = record["about"]
    return table


def load_result(folder: output.Folder) -> Any:
    """Open a run's folder as a `Result`, a `Run`, or the table that sensitivity wrote."""
    with folders.refusing_damage(folder):
        return _opened(folders.read(folder))


def stored_design(folder: Path, pick: str | int | None) -> tuple[dict[str, Any], str]:
    """A design of a stored run, by default its lead, and the words that name it."""
    run, name = load_result(folder), folder.resolve().name
    if isinstance(run, Run) and pick is None:
        return run.design, f"the design of the run {name}"
    if not isinstance(run, Result):
        raise InputError("this run has no picks; name the folder of a search")
    rows, pick = run._pick_rows, run._lead if pick is None else str(pick).strip()
    if pick == "least regret" and "cases" in run._record:
        return run._record["cases"]["least_regret"], f"the design of least regret in the run {name}"
    caveat = ", which misses the limits" if run.missed_limits else ""
    if re.fullmatch(r"-?\d{1,18}", pick):
        if not 0 <= int(pick) < len(run.front):
            raise InputError(f"the front has no row {pick}; they go from 0 to {len(run.front) - 1}")
        about = f"row {pick} of the front in the run {name}{caveat}"
        return run.front.iloc[int(pick)].to_dict(), about
    known = rows if run.missed_limits else {"cheapest": rows[run._lead], **rows}
    if pick not in known:
        raise InputError(unknown("pick", pick, known))
    return run.front.iloc[known[pick]].to_dict(), f'the pick "{pick}" of the run {name}{caveat}'


def rebuild_report(folder: output.Folder) -> Path:
    with folders.refusing_damage(folder):
        stored = folders.read(folder)
        opened = _opened(stored)
        text = (
            opened._page() if isinstance(opened, _Reported) else page(stored.record, stored.sheets)
        )
    output.write_text(path := Path(folder, "report.html"), text)
    return path
