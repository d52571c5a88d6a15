"""The differences in the results of two designs: the plant, the money, figures and limits."""

from collections.abc import Iterable, Iterator, Mapping

from ...charts import Chart, Part
from ...quantities import Metric, Size
from ..goals import Constraint
from .sides import NOT_KNOWN, Change, Side, figure_change
from .wording import sentence_case

_MONEY_FIRST = ("capex", "annual_cost", "npc", "lcoe")
_HEADLINES = ("fuel_litres", "co2_kg", "renewable_share", "saving", "payback_years")
_OLDER_COST_NAMES = {"fuel": "fuel or power"}
_LIMIT_ROUNDING = 1e-6  # a stored front has the digits of float32
NONE, SCHEDULE = "none", "schedule"


def _parts(side: Side) -> dict[str, Part]:
    """Return a design's equipment by path. The loads in a summary are no equipment."""
    parts = side.summary.parts if side.summary else []
    return {part.path: part for part in parts if _size_key(part.path, side)}


def _size_key(table: str, side: Side) -> str | None:
    paths = (path for path in side.keys if path.rpartition(".")[0] == table)
    sizes = (path for path in paths if isinstance(side.labels.declared(path), Size))
    return next((path for path in sizes if not path.endswith(".count")), None)


def _total_size(table: str, key: str, side: Side) -> float:
    size, count = side.value(key), side.value(f"{table}.count")
    return 0.0 if not isinstance(size, float) else size * (count if isinstance(count, float) else 1)


def _equipment(before: Side, after: Side) -> Iterator[Change]:
    """Yield a row for each piece of equipment. Its values are the size of all units together."""
    old, new = _parts(before), _parts(after)
    for path, part in {**old, **new}.items():
        texts = [parts[path].size if path in parts else NONE for parts in (old, new)]
        owner = after if path in new else before
        key = _size_key(path, owner) or path
        sizes = _total_size(path, key, before), _total_size(path, key, after)
        row = figure_change(key, owner, owner, sizes)
        differs = row.differs or texts[0] != texts[1]
        yield row._replace(
            name=path,
            words=sentence_case(part.name),
            before_text=texts[0],
            after_text=texts[1],
            differs=differs,
            change_text="" if differs and not row.differs else row.change_text,
        )


def _is_size(path: str, side: Side) -> bool:
    return isinstance(side.labels.declared(path), Size) or path.endswith(".count")


def _variables(side: Side) -> list[str]:
    """Return the paths that a search chooses: the ranges, and the variables of the kind."""
    ranges = [path for path, value in side.keys.items() if isinstance(value, Mapping)]
    others = (name for name in side.row if name not in side.keys and side.labels.declared(name))
    return [*ranges, *(name for name in others if not _is_metric(name, side))]


def _with_schedule_in_one_row(rows: list[Change]) -> list[Change]:
    """Count the changes in a schedule, whose single values mean little to a reader."""
    others = [row for row in rows if not row.name.startswith(f"{SCHEDULE}.")]
    if not (count := len(rows) - len(others)):
        return rows
    text = f"differs in {count:,} of its values"
    return [*others, Change(SCHEDULE, "The schedule", None, None, "", text, True)]


def plant_changes(before: Side, after: Side) -> list[Change]:
    """Return a row for each piece of equipment, and for each other choice of either design."""
    if not (before.row and after.row):
        return []
    sides = (before, after)
    variables = [(path, side) for side in sides for path in _variables(side)]
    if after.labels.kind != "sizing":  # there may be hundreds, as in a catalogue
        rows = (figure_change(path, before, after) for path in dict(variables))
        return _with_schedule_in_one_row([row for row in rows if row.differs])
    if before.summary and after.summary:
        others = dict.fromkeys(path for path, side in variables if not _is_size(path, side))
        return [*_equipment(*sides), *(figure_change(path, *sides) for path in others)]
    sizes = [(path, side) for side in sides for path in side.keys if _is_size(path, side)]
    rows = (figure_change(path, *sides) for path in dict([*sizes, *variables]))
    # Most components are one unit, which is not worth a row.
    return [r for r in rows if not (r.name.endswith(".count") and {r.before, r.after} <= {1, None})]


def _is_metric(name: str, side: Side) -> bool:
    return isinstance(side.labels.declared(name), Metric)


def _has_meaning(name: str, side: Side) -> bool:
    metric = side.labels.declared(name)
    needed = metric.needs_nonzero if isinstance(metric, Metric) else ""
    return name in side.row and bool(side.row.get(needed, True))


def metric_changes(before: Side, after: Side) -> tuple[list[Change], list[Change], list[Change]]:
    """Return the rows of the money, of the other headline figures, and of all further figures."""
    if not (before.row and after.row):
        return [], [], []
    sides = (before, after)
    owners = {name: side for side in sides for name in side.row if _is_metric(name, side)}
    goals = [name for side in sides for name in side.goals.metrics]
    money, headlines, further = [], [], []
    for name in dict.fromkeys([*_MONEY_FIRST, *goals, *_HEADLINES, *owners]):
        if name not in owners or name.endswith("_se"):
            continue
        labels = owners[name].labels
        old, new = (side.value(name) if _has_meaning(name, side) else None for side in sides)
        is_wanted = name in goals or labels.is_always_shown(name)
        if not (old or new or is_wanted):
            continue
        row = figure_change(name, before, after, (old, new))
        if labels.is_money(name) and ("." not in name or is_wanted):
            money.append(row)
        elif is_wanted or name in _HEADLINES or labels.kind != "sizing":
            headlines.append(row)
        else:
            further.append(row)
    return money, headlines, further


def _cost_bars(side: Side) -> dict[tuple[str, str], float] | None:
    """Return the present value of each component's each kind of cost, or None if not known."""
    charts = (item for item in side.sheet if isinstance(item, Chart) and item.key == "costs")
    if (chart := next(charts, None)) is None:
        return {} if side.sheet and side.row.get("npc") == 0 else None  # nothing has a price
    return {
        (component, _OLDER_COST_NAMES.get(trace.name, trace.name)): value or 0.0
        for trace in chart.traces
        if trace.style == "bar"
        for component, value in zip(chart.x, trace.y, strict=True)
    }


def _sums(pairs: Iterable[tuple[str, float]]) -> dict[str, float]:
    sums: dict[str, float] = {}
    for name, value in pairs:
        sums[name] = sums.get(name, 0.0) + value
    return sums


def _breakdowns(side: Side, bars: Mapping[tuple[str, str], float]) -> dict[str, dict[str, float]]:
    whole_life = _sums((component, value) for (component, _), value in bars.items())
    npc = side.row["npc"]
    recovery_factor = side.row["annual_cost"] / npc if npc else 0.0
    return {
        "capital": _sums(
            (name, value) for (name, kind), value in bars.items() if kind == "capital"
        ),
        "yearly": {name: value * recovery_factor for name, value in whole_life.items()},
        "whole_life": whole_life,
        "by_kind": _sums((kind, value) for (_, kind), value in bars.items()),
    }


def cost_changes(before: Side, after: Side) -> dict[str, list[Change]]:
    """Return the rows of each breakdown of a sizing study's costs, each with its total last.

    `capital`, `yearly` and `whole_life` are by component, and `by_kind` is the whole-life cost by
    kind of cost. There are none if a side has no sheet.
    """
    old_bars, new_bars = _cost_bars(before), _cost_bars(after)
    has_totals = all({"npc", "annual_cost"} <= side.row.keys() for side in (before, after))
    if old_bars is None or new_bars is None or not has_totals:
        return {}
    old, new = _breakdowns(before, old_bars), _breakdowns(after, new_bars)
    tables = {}
    for key in old:
        metric = "annual_cost" if key == "yearly" else "npc"  # which has the same unit
        rows = []
        for name in {**old[key], **new[key]}:
            values = old[key].get(name, 0.0), new[key].get(name, 0.0)
            if any(values):
                wording = (after if name in new[key] else before).wording.without_added_metrics()
                words = sentence_case(name if key == "by_kind" else wording.name(name))
                row = figure_change(metric, before, after, values)
                rows.append(row._replace(name=name, words=words))
        totals = sum(old[key].values()), sum(new[key].values())
        total = figure_change(metric, before, after, totals if key == "capital" else None)
        if rows:
            tables[key] = [*rows, total._replace(name="total", words="Total")]
    return tables


def meets(limit: Constraint, side: Side) -> bool | None:
    """Return whether a design meets a limit, or None if its run lacks that metric."""
    value = side.value(limit.metric)
    return limit.excess(value) <= _LIMIT_ROUNDING if isinstance(value, float) else None


def _limit_text(metric: str, side: Side) -> tuple[bool | None, str]:
    """Return whether a design meets its limits on a metric, and its value beside those limits."""
    value, wording = side.value(metric), side.wording
    text = NOT_KNOWN if value is None else wording.value(metric, value)
    limits = [limit for limit in side.goals.constraints if limit.metric == metric]
    if not limits:
        return None, f"{text} (no limit)"
    bounds = " and ".join(
        f"at {'most' if limit.sign > 0 else 'least'} {wording.value(metric, limit.value)}"
        for limit in limits
    )
    if value is None:
        return None, f"not computed ({bounds})"
    is_met = all(meets(limit, side) for limit in limits)
    return is_met, f"{text} ({'meets' if is_met else 'MISSES'}: {bounds})"


def limit_changes(before: Side, after: Side) -> list[Change]:
    """Return a row for each metric with a limit. Its values say whether the limit is met."""
    if not (before.row and after.row):
        return []
    owners = {limit.metric: side for side in (before, after) for limit in side.goals.constraints}
    rows = []
    for metric, side in owners.items():
        (old, old_text), (new, new_text) = _limit_text(metric, before), _limit_text(metric, after)
        words = sentence_case(side.wording.name(metric))
        rows.append(Change(metric, words, old, new, old_text, new_text, old_text != new_text))
    return rows
