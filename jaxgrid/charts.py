"""What a report shows, as plain data. It is stored as `charts.json`, so fields keep their names."""

import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import cycle, islice
from typing import Any, Literal

import numpy as np
import pandas as pd

PALETTE = ("#2f6fb0", "#e08a1e", "#3a9a5c", "#c4552d", "#7d5bb0", "#8a6a4f", "#d06fa8",
           "#6b7280", "#a3a81f", "#2aa5b8")  # fmt: skip
# So that a source looks the same in every chart.
COLOURS = {"pv": "#f0b429", "wind": "#4aa3df", "diesel": "#6b6259", "battery": "#3a9a5c",
            "storage": "#3a9a5c", "mobile": "#7d5bb0", "unmet": "#d92b2b", "spilled": "#c9ced6",
            "converter loss": "#8b95a3",
            "load": "#111827", "renewable": "#7fb85a", "not renewable": "#6b6259",
            "hydro": "#1f5fbf", "import": "#b48ae0", "export": "#d06fa8",
            "pumped storage": "#2aa5b8", "fuel cell": "#0f766e", "electrolyser": "#5eead4",
            "hydrogen": "#0f766e", "water": "#38bdf8", "this design": "#1e3a8a",
            "gas": "#b5793a", "grid": "#7d5bb0",
            "traded": "#d06fa8", "trade": "#d06fa8", "with shiftable load": "#9d174d"}  # fmt: skip
_BESIDE_SOURCES = ("#c4552d", "#1e3a8a", "#a3a81f", "#2aa5b8", "#d06fa8", "#8a6a4f")
_MOST_POINTS = 2016


def plain(values: Any, digits: int = 6) -> list[Any]:
    """Values for JSON: times as text, and numbers rounded."""
    array = np.asarray(values)
    if array.ndim > 1:
        return [plain(row) for row in array]
    if array.dtype.kind == "M":
        return np.datetime_as_string(array, "m").tolist()
    if array.dtype.kind != "f":
        return array.tolist()
    form = f".{digits}g"
    return [float(format(x, form)) if math.isfinite(x) else None for x in array.tolist()]


@dataclass(frozen=True)
class Trace:
    """Bars and areas stack, gains above zero and losses below. An area holds over each step."""

    name: str
    style: Literal["bar", "area", "line", "step", "marks"]
    y: list[Any]
    colour: str
    low: list[Any] | None = None  # with `high`, a range around each bar
    high: list[Any] | None = None


@dataclass(frozen=True)
class Chart:
    key: str
    title: str
    x_label: str
    y_label: str
    x: list[Any]
    x_type: Literal["number", "time", "name"] = "number"
    traces: list[Trace] = field(default_factory=list)
    sideways: bool = False  # bars lie, side by side, with the first name on top
    y: list[Any] | None = None  # the rows of a heat map, or names for the heights 0, 1, ...
    z: list[list[Any]] | None = None
    z_label: str = ""
    guides: list[list[Any]] = field(default_factory=list)  # lines: "x" or "y", where, and a name


@dataclass(frozen=True)
class Listing:
    """A table, or without rows a remark."""

    title: str
    headings: list[str] = field(default_factory=list)
    rows: list[list[Any]] = field(default_factory=list)
    note: str = ""
    kinds: list[list[str]] | None = None  # for each cell, the name of its colour


@dataclass(frozen=True)
class Part:
    """A piece of equipment."""

    path: str
    kind: str
    name: str
    size: str
    under: str = ""  # the path of the part through which it reaches the bus
    stands: bool = False  # it is there already


@dataclass(frozen=True)
class Summary:
    """The answer about a design. An assumption is words or a path, and its value."""

    sentences: list[str]
    parts: list[Part]
    assumptions: list[list[Any]]
    left_out: list[str]
    title: str = "The answer"
    # Where the first sentence says what to build: the same facts, without recommending them.
    description: str = ""
    conditions: list[str] = field(default_factory=list)  # that hold for any table of its metrics
    # Of a random study: its realisations, and by metric the mean and for money its standard error.
    # None stands for infinity, which JSON lacks.
    futures: int = 1
    means: dict[str, float | None] = field(default_factory=dict)
    errors: dict[str, float | None] = field(default_factory=dict)


Item = Chart | Listing | Summary


def compact_json(value: Any) -> str:
    """Of anything that holds items. `dataclasses.asdict` would first copy every number."""
    return json.dumps(value, separators=(",", ":"), default=vars)


def item_of(stored: Mapping[str, Any]) -> Item:
    if "sentences" in stored:
        return Summary(**{**stored, "parts": [Part(**own) for own in stored["parts"]]})
    if "headings" in stored:
        return Listing(**stored)
    return Chart(**{**stored, "traces": [Trace(**trace) for trace in stored["traces"]]})


def listing(title: str, table: pd.DataFrame, note: str = "") -> Listing:
    columns = [plain(table.index), *(plain(column, 12) for _, column in table.items())]
    headings = [str(table.index.name or ""), *map(str, table.columns)]
    return Listing(title, headings, [list(row) for row in zip(*columns, strict=True)], note)


def standard_error(draws: pd.DataFrame) -> pd.Series:
    """The standard error of each column's mean: NaN with one draw, or an infinite one."""
    with np.errstate(invalid="ignore"):
        return (draws - draws.iloc[0]).sem(skipna=False)


def median(draws: pd.Series) -> float:
    """One of the draws, as some values stand for words and have nothing between them."""
    return float(np.sort(draws)[(len(draws) - 1) // 2])


def spread(draws: pd.DataFrame) -> pd.DataFrame:
    """A row for each column of `draws`."""
    with np.errstate(invalid="ignore"):  # between infinities
        low, high = (draws.quantile(level).fillna(np.inf) for level in (0.05, 0.95))
    centre = {"mean": draws.mean(), "standard error": standard_error(draws)}
    return pd.DataFrame(centre | {"p5": low, "median": draws.apply(median), "p95": high})


def shades(names: Iterable[str]) -> dict[str, str]:
    """Named components take their kind's colour, darker or lighter."""
    found = {}
    for kind, colour in COLOURS.items():
        members = [name for name in names if str(name).startswith(f"{kind}.")]
        for name, shift in zip(members, cycle((0, -0.45, 0.35, -0.7, 0.18, -0.25, 0.5))):
            levels = np.array(list(bytes.fromhex(colour[1:])))
            levels = levels + shift * (255 - levels if shift > 0 else levels)
            found[name] = f"#{bytes(levels.round().astype('u1')).hex()}"
    return found


def traces(
    style: Any, columns: Mapping[str, Any] | pd.DataFrame, first_colour: int = 0
) -> list[Trace]:
    known = COLOURS | shades(columns)
    palette = _BESIDE_SOURCES if known.keys() & set(columns) else PALETTE
    spare = islice(cycle(palette), first_colour, None)
    return [
        Trace(name, style, plain(y), known.get(name) or next(spare)) for name, y in columns.items()
    ]


def over_time(
    key: str,
    title: str,
    y_label: str,
    times: Any,
    **styles: Mapping[str, Any] | pd.DataFrame,
) -> Chart:
    """Columns by style, each value holding for its step. Those that are all zero are left out."""
    times = pd.DatetimeIndex(times)
    every = -(-len(times) // _MOST_POINTS)
    step = times[1] - times[0] if len(times) > 1 else pd.Timedelta(hours=1)
    found: list[Trace] = []
    for style, columns in styles.items():
        table = pd.DataFrame({name: np.asarray(y, float) for name, y in columns.items()})
        table = table.groupby(np.arange(len(table)) // every).mean()
        drawn = traces(style, pd.concat([table, table.tail(1)]), len(found))
        seen = table.abs().max() > 1e-5 * table.abs().max(axis=None)
        found += [own for own in drawn if style != "area" or seen[own.name]]
    edges = np.append(times[::every], (times[-1] + step).to_datetime64())
    return Chart(key, title, "time", y_label, plain(edges), "time", found)


def by_day_and_hour(key: str, title: str, label: str, times: Any, values: Any) -> Chart:
    times = pd.DatetimeIndex(times)
    grid = (
        pd.Series(np.asarray(values, float))
        .groupby([times.hour, times.normalize()])
        .mean()
        .unstack()
    )
    hours, days = plain(grid.index + 0.5), plain(grid.columns + pd.Timedelta(hours=12))
    return Chart(
        key, title, "day", "time of day (h)", days, "time", y=hours, z=plain(grid), z_label=label
    )
