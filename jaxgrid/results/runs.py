"""`Run` and `Result`: the objects that `Study.simulate` and `Study.optimize` return."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from ..charts import Chart, Item, unnested
from ..errors import InfeasibleError, InputError, Notice, unknown
from ..scenario.loading import validate
from ..scenario.search import Objectives, Search
from . import folder as folders
from . import output
from .folder import Sheets, StoredRun
from .goals import MISSED_LIMITS, Goals
from .picks import choose_design, standard_picks
from .report.book import workbook_sheets
from .report.estimates import beside_the_mean, summary_of, with_errors
from .report.front import Front
from .report.page import page
from .run_record import RunRecord
from .workbook import rows_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NEAREST = "nearest"  # the only pick of a search in which no design meets the limits


class ReportContent(NamedTuple):
    """The content of a report, which takes further simulations to make."""

    sheets: dict[str, Sequence[Item]]  # the charts and tables about each design, by its name
    tables: dict[str, pd.DataFrame]  # the picks' series and tables of money, by `table_names`


def table_names(pick: str) -> dict[str, str]:
    """Return the names under which a pick's tables are stored, such as `costs_lowest_npc`."""
    suffix = re.sub(r"\W+", "_", pick)
    return {name: f"{name}_{suffix}" for name in ("series", "costs", "cash_flow", "statements")}


def _required_table(tables: Mapping[str, pd.DataFrame], name: str) -> pd.DataFrame:
    if name not in tables:
        raise AttributeError(f"this kind of study has no {name}")
    return tables[name]


def _without_missed_limits(designs: pd.DataFrame) -> pd.DataFrame:
    """Drop the column of missed limits, which a report states in sentences instead."""
    return designs.drop(columns=MISSED_LIMITS, errors="ignore")


def _matplotlib_figures(items: Sequence[Item]) -> dict[str, "Figure"]:
    from .report.figures import chart_figure

    return {item.key: chart_figure(item) for item in unnested(items) if isinstance(item, Chart)}


class _Reported:
    """The base of `Run` and `Result`: a record, and a report that is made when first needed."""

    _record: RunRecord
    _make_content: Callable[[Any], ReportContent]  # makes the report's content from this object

    @property
    def warnings(self) -> list[Notice]:
        """The warnings about the inputs and the outcome.

        Each is a string. Its attribute `cause` says what is doubtful, and `cure` what to do about
        it. The cure may be empty.
        """
        return [Notice.of(warning) for warning in self._record["warnings"]]

    @cached_property
    def _content(self) -> ReportContent:
        return self._make_content(self)

    @property
    def _sheets(self) -> Sheets:
        return self._content.sheets

    def __getstate__(self) -> dict[str, Any]:
        # `_make_content` holds the whole study, which can't be pickled, so its result is kept
        # instead.
        return {**vars(self), "_content": self._content, "_make_content": None}

    def _page(self) -> str:
        return page(self._record, self._sheets)


@dataclass(frozen=True, eq=False)
class Run(_Reported):
    """The simulation of one design, as `Study.simulate` and `load_result` return it.

    In a random study, the metrics and tables are those of one realisation. The report also has
    the means over all realisations.

    Example:
        >>> import jaxgrid as jg
        >>> run = jg.load("sand-point").simulate({"battery.kwh": 1000})
        >>> lcoe = run.metrics["lcoe"]
        >>> peak_diesel_kw = run.series["diesel_kw"].max()
    """

    design: dict[str, float]
    """The value of each design variable, and of any other number that was set, by dotted path."""
    metrics: dict[str, float]
    """The value of each metric, by name. docs/reference/metrics.md gives the units."""
    tables: dict[str, pd.DataFrame] = field(repr=False)
    """All tables by name, such as `series`, `costs` and `cash_flow`. They depend on the kind."""
    _record: RunRecord = field(repr=False)
    _make_content: Callable[["Run"], ReportContent] = field(repr=False)

    @property
    def series(self) -> pd.DataFrame:
        """The time series, with a row for each step.

        A row has the step's start `time`, the mean flows during the step in kW, and the states at
        its end, such as `battery_soc`. Storage is positive when it discharges.
        """
        return _required_table(self.tables, "series")

    @property
    def costs(self) -> pd.DataFrame:
        """The costs in the scenario's currency, with a row for each component.

        In a sizing study they are present values, and the column `total` adds up to `npc`.
        """
        return _required_table(self.tables, "costs")

    @property
    def years(self) -> pd.DataFrame:
        """The yearly metrics, with a row for each year of the project.

        Only a study whose years differ has this table. Any other raises `AttributeError`.
        """
        return _required_table(self.tables, "years")

    def figures(self) -> dict[str, "Figure"]:
        """Draw the report's charts with matplotlib.

        Returns:
            The figures by name, such as "costs" and "worst_week". They need no screen.

        Example:
            >>> import jaxgrid as jg
            >>> run = jg.load("sand-point").simulate()
            >>> run.figures()["worst_week"].savefig("week.png")
        """
        return _matplotlib_figures(*self._sheets.values())

    def save(self, folder: output.Folder, force: bool = False) -> None:
        """Write the run to a folder: its tables as CSV files, `report.html` and `results.xlsx`.

        Args:
            folder: The folder, which is made if needed. `load_result` opens it again.
            force: Whether to replace earlier results there. An input is never overwritten.

        Returns:
            None.

        Raises:
            InputError: If a file exists already, is an input, or can't be written.

        Example:
            >>> import jaxgrid as jg
            >>> jg.load("sand-point").simulate().save("one-design")
        """
        record: RunRecord = {**self._record, "design": self.design, "metrics": self.metrics}
        ((label, items),) = self._sheets.items()
        if (summary := summary_of(items)) and summary.means:
            label = f"future {record['realisation']} alone"
        figures = beside_the_mean(self.design, self.metrics, label, items)
        workbook = workbook_sheets(record, self._sheets, figures, {label: self.tables})
        stored = StoredRun(record, self.tables, self._sheets)
        folders.write(folder, stored, self._page(), workbook, force)


@dataclass(frozen=True, eq=False)
class Result(_Reported):
    """The outcome of a search, as `Study.optimize` and `load_result` return it.

    Example:
        >>> import jaxgrid as jg
        >>> result = jg.load("sand-point").optimize(seed=1)
        >>> cost_and_fuel = result.front[["lcoe", "fuel_litres"]]
        >>> compromise = result.picks.loc["compromise"]
    """

    front: pd.DataFrame
    """The Pareto front, with a row for each feasible, non-dominated design.

    There is a column for each design variable and each metric. The rows are sorted by the first
    objective, best first. If no design meets the limits, the table has the nearest designs instead,
    the nearest first, and its column `missed_limits` names the limits that each one misses.
    """
    history: pd.DataFrame = field(repr=False)
    """The progress of the search, with a row for each of about fifty generations.

    A row has the evaluations and seconds so far, the least violation of the limits, the size of the
    front, and the front's hypervolume or the best value of the one objective.
    """
    _record: RunRecord = field(repr=False)
    tables: dict[str, pd.DataFrame] = field(repr=False)
    """Further tables by name, such as `schedule` and `cases`, if the study has them.

    A result from `load_result` also has each pick's tables here, such as `series_lowest_lcoe`.
    """
    _make_content: Callable[["Result"], ReportContent] = field(repr=False)

    @property
    def missed_limits(self) -> list[str]:
        """A sentence for each limit that the nearest design misses; empty if any is feasible."""
        return list(self._record.get(MISSED_LIMITS, ()))

    @property
    def bounds(self) -> dict[str, float]:
        """By metric, a value that no design can beat.

        The dict is empty unless the search had `bound=True` or the algorithm "exact".
        """
        return self._record["bounds"]

    @property
    def schedule(self) -> pd.DataFrame:
        """The cheapest schedule on the front, with a row for each step.

        Only a study that plans a schedule has this table. Any other raises `AttributeError`.
        """
        return _required_table(self.tables, "schedule")

    @property
    def cases(self) -> pd.DataFrame:
        """A row for each case: its values, its best design, and that design's metrics.

        Only a scenario with `[cases]` has this table. Any other raises `AttributeError`.
        """
        return _required_table(self.tables, "cases")

    @property
    def sites(self) -> pd.DataFrame:
        """A row for each site, by its name: its best design, that design's metrics, and its rank.

        Only a scenario with `[sites]` has this table, and then `tables["totals"]` too, but an empty
        `front` and no picks. Any other raises `AttributeError`.
        """
        return _required_table(self.tables, "sites")

    @property
    def picks(self) -> pd.DataFrame:
        """The designs that the report compares, as rows of the front that are indexed by name.

        They are the best in each objective ("lowest lcoe", "highest irr"), the "compromise" between
        several objectives, the cheapest, and the "preferred" one if the search had preferred
        values. A front of one design has one pick. If no design meets the limits, the only pick is
        "nearest".
        """
        rows = self._pick_rows
        return self.front.iloc[list(rows.values())].set_axis(pd.Index(list(rows), name="pick"))

    def pick(self, **wishes: object) -> pd.Series:
        """Choose one design from the front.

        With one objective, the choice is the best design. With several it is their Nash bargaining
        point, which has the largest product of gains over the front's worst values. With
        `preferred`, it is the design whose largest weighted miss of those values is least.

        Args:
            **wishes: Any of the following, written like the keys of `[search]`.
            limits: Only designs within these count, as in `{"unmet_share": {"max": 0.001}}`.
            minimize: A metric or variable to minimise, or a list of them. Without `minimize` and
                `maximize`, the search's objectives count.
            maximize: A metric or variable to maximise, or a list of them.
            preferred: The value that you would like for each objective, in its unit.
            base: By objective, the value by which a miss is divided. Default: the preferred value.
            weights: By objective, the weight of its miss. The default is 1 / M for M objectives,
                or |1 - preferred / base| / M with a base.

        Returns:
            The design's row of the front, with its variables and metrics.

        Raises:
            InfeasibleError: If no design meets both the search's limits and these.
            InputError: If a name is not a column of the front.

        Example:
            >>> import jaxgrid as jg
            >>> result = jg.load("sand-point").optimize(seed=1)
            >>> compromise = result.pick()
            >>> design = result.pick(minimize="npc", limits={"renewable_share": {"min": 0.5}})
        """
        self._require_feasible()
        criteria = validate(Objectives, wishes)
        return choose_design(self.front, criteria, self._goals, self._record["variables"])

    def plot(self) -> "Figure":
        """Draw the front and mark the picks on it.

        Returns:
            A matplotlib figure with a panel for each pair of objectives. A single objective is
            drawn against another column of the front.

        Example:
            >>> import jaxgrid as jg
            >>> result = jg.load("sand-point").optimize(seed=1)
            >>> result.plot().savefig("front.png")
        """
        from .report.figures import front_figure
        from .report.wording import Wording

        objectives = self._goals.objectives
        columns = (*objectives, *self.front.select_dtypes("number"))[: max(2, len(objectives))]
        title = self._record["scenario"]["name"]
        if self.missed_limits:
            title = (
                f"{title}: no design meets the limits" if title else "No design meets the limits"
            )
        return front_figure(self.front, self.picks, columns, title, Wording.of_run(self._record))

    def figures(self, pick: str | None = None) -> dict[str, "Figure"]:
        """Draw the front, and the report's charts of one pick, with matplotlib.

        Args:
            pick: A name from `picks.index`. Default: the last of them.

        Returns:
            The figures by name. "front" is among them if the front has more than one design.

        Example:
            >>> import jaxgrid as jg
            >>> result = jg.load("sand-point").optimize(seed=1)
            >>> result.figures("lowest lcoe")["costs"].savefig("costs.png")
        """
        name = list(self._sheets)[-1] if pick is None else pick
        if name not in self._sheets:
            raise InputError(unknown("pick", name, self._sheets))
        front = {"front": self.plot()} if len(self.front) > 1 else {}
        return front | _matplotlib_figures(self._sheets[name])

    def save(self, folder: output.Folder, force: bool = False) -> None:
        """Write the result to a folder: `front.csv`, the other tables, the report and a workbook.

        Args:
            folder: The folder, which is made if needed. `load_result` opens it again.
            force: Whether to replace earlier results there. An input is never overwritten.

        Returns:
            None.

        Raises:
            InputError: If a file exists already, is an input, or can't be written.

        Example:
            >>> import jaxgrid as jg
            >>> jg.load("sand-point").optimize(seed=1).save("search")
        """
        tables = {
            "front": self.front,
            "history": self.history,
            **self.tables,
            **self._content.tables,
        }
        front = self._front
        tables_by_pick = {
            pick: {key: tables[name] for key, name in table_names(pick).items() if name in tables}
            for pick in front.picks
        }
        designs = _without_missed_limits(self.picks.loc[list(front.picks)])
        workbook = workbook_sheets(
            self._record,
            {pick: self._sheets.get(pick, ()) for pick in front.picks},
            with_errors(designs, self._sheets),
            tables_by_pick,
            front,
        )
        if "cases" in tables:
            workbook["Cases"] = rows_of(tables["cases"])
        stored = StoredRun(self._record, tables, self._sheets)
        folders.write(folder, stored, self._page(), workbook, force)

    def _require_feasible(self) -> None:
        if self.missed_limits:
            nearest, paths = self.front.iloc[0].drop(MISSED_LIMITS), self._record["variables"]
            design, metrics = nearest[paths].to_dict(), nearest.drop(paths).to_dict()
            raise InfeasibleError(self._record["error"], design, metrics, self)

    @property
    def _search(self) -> Search:
        return Search.model_validate(self._record["scenario"]["search"])

    @property
    def _goals(self) -> Goals:
        return Goals.of(self._search)

    @property
    def _cost_metric(self) -> str | None:
        return self._record.get("cheapest_by") or self._record.get("schedule_by")

    @cached_property
    def _pick_rows(self) -> dict[str, int]:
        """The position of each pick in the front, by name."""
        if self.missed_limits:
            return {NEAREST: 0}
        search = self._search
        picks = standard_picks(search, self._cost_metric)
        if len(self.front) == 1 and len(picks) > 1:  # one design needs only one name
            several_objectives = len(self._goals.objectives) > 1
            if several_objectives or search.preferred or self._record.get("schedule_by"):
                return {"best": 0}
            return {next(iter(picks)): 0}
        index = self.front.index
        return {name: index.get_loc(self.pick(**wishes).name) for name, wishes in picks.items()}

    @property
    def _lead(self) -> str:
        """The name of the recommended pick, with which the report begins.

        That is the cheapest pick. If nothing has a price, it is the one that weighs all objectives.
        """
        for name in self._pick_rows:
            if name.partition(" ")[2] == self._cost_metric:
                return name
        return list(self._pick_rows)[-1]

    @property
    def _front(self) -> Front:
        """The front as the report shows it. Picks that are the same design count once."""
        name_by_row: dict[int, str] = {}
        for name in (self._lead, *self._pick_rows):
            name_by_row.setdefault(self._pick_rows[name], name)
        picks = {name: row for row, name in name_by_row.items()}
        goals = self._goals
        return Front(_without_missed_limits(self.front), goals.objectives, goals.metrics, picks)

    def _page(self) -> str:
        return page(self._record, self._sheets, self._front, self.tables.get("cases"))
