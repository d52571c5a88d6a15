"""The items of a report as plain data (charts, tables, sentences), and their constructors.

The page draws these items as SVG, and matplotlib draws the charts for papers. The items are stored
in `charts.json` by field name, so renaming a field would make stored runs unreadable.
"""

import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import cycle, islice
from typing import Any, Literal, TypeAlias, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

Style = Literal["bar", "area", "line", "step", "marks"]
Columns: TypeAlias = Mapping[str, ArrayLike] | pd.DataFrame

PALETTE = ("#2f6fb0", "#e08a1e", "#3a9a5c", "#c4552d", "#7d5bb0", "#8a6a4f", "#d06fa8",
           "#6b7280", "#a3a81f", "#2aa5b8")  # fmt: skip
# Fixed colours by the name of a trace, so that a source looks the same in every chart.
COLOURS = {"pv": "#f0b429", "wind": "#4aa3df", "diesel": "#6b6259", "battery": "#3a9a5c",
            "storage": "#3a9a5c", "mobile": "#7d5bb0", "unmet": "#d92b2b", "spilled": "#c9ced6",
            "converter loss": "#8b95a3",
            "load": "#111827", "renewable": "#7fb85a", "not renewable": "#6b6259",
            "hydro": "#1f5fbf", "import": "#b48ae0", "export": "#d06fa8",
            "pumped storage": "#2aa5b8", "fuel cell": "#0f766e", "electrolyser": "#5eead4",
            "hydrogen": "#0f766e", "water": "#38bdf8", "this design": "#1e3a8a",
            "gas": "#b5793a", "grid": "#7d5bb0",
            "traded": "#d06fa8", "trade": "#d06fa8", "with shiftable load": "#9d174d"}  # fmt: skip
# For the other traces of a chart that has fixed colours. None looks like that of a main source.
_PALETTE_BESIDE_SOURCES = ("#c4552d", "#1e3a8a", "#a3a81f", "#2aa5b8", "#d06fa8", "#8a6a4f")
# The share by which each component of one kind moves towards white (+) or black (-).
_SHADE_SHIFTS = (0, -0.45, 0.35, -0.7, 0.18, -0.25, 0.5)
_MAX_TIME_POINTS = 2016  # one week in steps of five minutes


@dataclass(frozen=True)
class Trace:
    """One series of a chart.

    Bars and areas are stacked, positive values above zero and negative ones below. The value of an
    area or a step holds until the next x.
    """

    name: str
    style: Style
    y: list[Any]
    colour: str
    low: list[Any] | None = None
    """The lower end of an error bar on each bar."""
    high: list[Any] | None = None
    """The upper end of that error bar."""


@dataclass(frozen=True)
class Chart:
    """A chart of traces, or a heat map if it has `z`. Its lists come from `json_values`."""

    key: str
    """The chart's name in `Run.figures()`."""
    title: str
    x_label: str
    y_label: str
    x: list[Any]
    x_type: Literal["number", "time", "name"] = "number"
    traces: list[Trace] = field(default_factory=list)
    sideways: bool = False
    """Whether the bars are horizontal and not stacked, with the first name on top."""
    y: list[Any] | None = None
    """The y of each row of a heat map. In other charts, labels for the heights 0, 1, ..."""
    z: list[list[Any]] | None = None
    """The values of a heat map, as [y, x]."""
    z_label: str = ""
    guides: list[list[Any]] = field(default_factory=list)
    """Dashed reference lines, each as [axis ("x" or "y"), value, label]."""


@dataclass(frozen=True)
class Listing:
    """A table with a note below it. Without rows, only the note is shown."""

    title: str
    headings: list[str] = field(default_factory=list)
    rows: list[list[Any]] = field(default_factory=list)
    note: str = ""
    kinds: list[list[str]] | None = None
    """For each cell, a category. Cells of one category share a background colour; "" has none."""
    decimals: list[int] | None = None
    """For each column, the decimals that the page shows. Default: four significant digits."""
    totals: list[int] = field(default_factory=list)
    """The positions of the rows that are totals."""


@dataclass(frozen=True)
class Section:
    """Sentences, charts and tables under one heading, which also get a sheet in the workbook."""

    title: str
    sentences: list[str]
    items: list[Chart | Listing]


@dataclass(frozen=True)
class Part:
    """A piece of equipment in the one-line diagram."""

    path: str
    """The path of its table in the scenario, such as "diesel.big"."""
    kind: str
    """The title of its kind of component, such as "genset"."""
    name: str
    size: str
    under: str = ""
    """The path of the part through which it is connected to the bus, such as a converter."""
    stands: bool = False
    """Whether the equipment exists already."""


@dataclass(frozen=True)
class Summary:
    """The answer about one design, which opens the report."""

    sentences: list[str]
    parts: list[Part]
    assumptions: list[list[Any]]
    """Rows of [label or dotted path, value]."""
    left_out: list[str]
    """The effects that the figures don't include."""
    title: str = "The answer"
    description: str = ""
    """The facts of the first sentence without its advice to build, for an infeasible design."""
    conditions: list[str] = field(default_factory=list)
    """Notes that belong below any table of the design's metrics."""
    futures: int = 1
    """The number of realisations."""
    means: dict[str, float | None] = field(default_factory=dict)
    """In a random study, each metric's mean. None stands for infinity, which JSON lacks."""
    errors: dict[str, float | None] = field(default_factory=dict)
    """In a random study, the standard error of each metric that is money."""
    p50: dict[str, float | None] = field(default_factory=dict)
    """In a random study, each metric's P50, with None for infinity."""
    p90: dict[str, float | None] = field(default_factory=dict)
    """Likewise the P90, which is on the cautious side of each metric."""


Item = Chart | Listing | Section | Summary


def unnested(items: Iterable[Item]) -> list[Item]:
    """Return `items`, with each section's charts and tables in the place of that section."""
    return [x for item in items for x in (item.items if isinstance(item, Section) else [item])]


def compact_json(value: object) -> str:
    """Encode data that holds items. `dataclasses.asdict` would first copy every number."""
    return json.dumps(value, separators=(",", ":"), default=vars)


def item_from_json(fields: Mapping[str, Any]) -> Item:
    """Rebuild an item from its entry in `charts.json`."""
    if "items" in fields:
        return Section(**{**fields, "items": list(map(item_from_json, fields["items"]))})
    if "sentences" in fields:
        return Summary(**{**fields, "parts": [Part(**part) for part in fields["parts"]]})
    if "headings" in fields:
        return Listing(**fields)
    return Chart(**{**fields, "traces": [Trace(**trace) for trace in fields["traces"]]})


def json_values(values: object, digits: int = 6) -> list[Any]:
    """Convert an array to lists for JSON.

    Times become text, floats are rounded to `digits` significant digits, and a value that is not
    finite becomes None.
    """
    array = np.asarray(values)
    if array.ndim > 1:
        return [json_values(row) for row in array]
    if array.dtype.kind == "M":
        return np.datetime_as_string(array, "m").tolist()
    if array.dtype.kind != "f":
        return array.tolist()
    spec = f".{digits}g"
    return [float(format(x, spec)) if math.isfinite(x) else None for x in array.tolist()]


def listing(title: str, table: pd.DataFrame, note: str = "") -> Listing:
    """Convert a DataFrame to a `Listing` whose first column is the index."""
    columns = [json_values(table.index), *(json_values(column, 12) for _, column in table.items())]
    headings = [str(table.index.name or ""), *map(str, table.columns)]
    return Listing(title, headings, [list(row) for row in zip(*columns, strict=True)], note)


def standard_error(draws: pd.DataFrame) -> pd.Series:
    """Return the standard error of each column's mean: NaN with one draw or an infinite draw."""
    with np.errstate(invalid="ignore"):
        # Subtracting the first draw makes the error of a constant column exactly 0.
        return (draws - draws.iloc[0]).sem(skipna=False)


def median(draws: pd.Series) -> float:
    """Return the lower median, which is one of the draws.

    Some values stand for text, such as "never", so the mean of two draws may have no meaning.
    """
    return float(draws.iloc[median_row(draws)])


def median_row(draws: pd.Series) -> int:
    """Return the position of the draw that is the lower median."""
    return int(np.argsort(draws.to_numpy(), kind="stable")[(len(draws) - 1) // 2])


def spread(draws: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each column of `draws`: mean, standard error, p5, median and p95."""
    with np.errstate(invalid="ignore"):  # a quantile between two infinities is NaN
        low, high = (draws.quantile(level).fillna(np.inf) for level in (0.05, 0.95))
    centre = {"mean": draws.mean(), "standard error": standard_error(draws)}
    return pd.DataFrame(centre | {"p5": low, "median": draws.apply(median), "p95": high})


def shades(names: Iterable[str]) -> dict[str, str]:
    """Give each named component, such as "pv.roof", a shade of its kind's colour."""
    names, colours = list(names), {}
    for kind, colour in COLOURS.items():
        members = [name for name in names if str(name).startswith(f"{kind}.")]
        for name, shift in zip(members, cycle(_SHADE_SHIFTS)):
            rgb = np.array(list(bytes.fromhex(colour[1:])))
            rgb = rgb + shift * (255 - rgb if shift > 0 else rgb)
            colours[name] = f"#{bytes(rgb.round().astype('u1')).hex()}"
    return colours


def traces(style: Style, columns: Columns, first_colour: int = 0) -> list[Trace]:
    """Make a trace of each column.

    A name without a fixed colour takes the palette's next one, from position `first_colour`.
    """
    fixed_colours = COLOURS | shades(columns)
    palette = _PALETTE_BESIDE_SOURCES if fixed_colours.keys() & set(columns) else PALETTE
    free_colours = islice(cycle(palette), first_colour, None)
    return [
        Trace(name, style, json_values(y), fixed_colours.get(name) or next(free_colours))
        for name, y in columns.items()
    ]


def has_palette_colour(trace: Trace) -> bool:
    """Return whether a trace's colour is just the next of a palette, and so has no meaning."""
    return trace.colour in PALETTE or trace.colour in _PALETTE_BESIDE_SOURCES


def over_time(key: str, title: str, y_label: str, times: ArrayLike, **styles: Columns) -> Chart:
    """Make a chart of time series, in which each value holds for its step.

    Long series are averaged over several steps. An area that is always zero is left out.

    Args:
        key: the chart's name in `Run.figures()`.
        title: the chart's title.
        y_label: the label of the y axis, with the unit in brackets.
        times: the start of each step.
        **styles: the columns to draw in each style, as in `area=flows, step=load`.
    """
    starts = pd.DatetimeIndex(times)
    steps_per_point = math.ceil(len(starts) / _MAX_TIME_POINTS)
    step = starts[1] - starts[0] if len(starts) > 1 else pd.Timedelta(hours=1)
    all_traces: list[Trace] = []
    for style, columns in styles.items():
        table = pd.DataFrame({name: np.asarray(y, float) for name, y in columns.items()})
        table = table.groupby(np.arange(len(table)) // steps_per_point).mean()
        to_last_edge = pd.concat([table, table.tail(1)])
        new_traces = traces(cast(Style, style), to_last_edge, len(all_traces))
        visible = table.abs().max() > 1e-5 * table.abs().max(axis=None)
        all_traces += [trace for trace in new_traces if style != "area" or visible[trace.name]]
    edges = np.append(starts[::steps_per_point], (starts[-1] + step).to_datetime64())
    return Chart(key, title, "time", y_label, json_values(edges), "time", all_traces)


def by_day_and_hour(key: str, title: str, label: str, times: ArrayLike, values: ArrayLike) -> Chart:
    """Make a heat map of a time series, with a column for each day and a row for each hour."""
    starts = pd.DatetimeIndex(times)
    series = pd.Series(np.asarray(values, float))
    grid = series.groupby([starts.hour, starts.normalize()]).mean().unstack()
    # Each cell is placed at its centre.
    hours, days = json_values(grid.index + 0.5), json_values(grid.columns + pd.Timedelta(hours=12))
    return Chart(
        key,
        title,
        "day",
        "time of day (h)",
        days,
        "time",
        y=hours,
        z=json_values(grid),
        z_label=label,
    )
