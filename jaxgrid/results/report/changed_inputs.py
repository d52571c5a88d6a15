"""The differences in the inputs of two studies: the keys, the files and the series."""

from collections.abc import Iterator, Mapping
from decimal import Decimal
from typing import Any, NamedTuple

from ...kinds import kind_module
from ...quantities import UNWRITTEN_UNITS, YES_OR_NO, Key, number, with_currency
from ...scenario.several import is_named_list
from .sides import Change, Side, change_in_words, is_number, rounded_difference
from .wording import sentence_case

PRESENT = "in the study"
_NOT_GIVEN = "not given"
_MAX_VALUES_LISTED = 8
_MAX_TEXT_LENGTH = 120
_LIMIT, _DISTRIBUTION, _CASES = "search.limits.", "uncertainty.distributions.", "cases."
_BASELINE = "baseline."
_LISTS_OF_VALUES = ("cases", "baseline")  # tables whose keys are paths
_OBJECTIVES = {"search.minimize": "to minimise", "search.maximize": "to maximise"}
_DISTRIBUTION_NUMBERS = {
    "min": "lowest draw",
    "mode": "most likely draw",
    "max": "highest draw",
    "mean": "mean draw",
    "sd": "standard deviation of the draws",
}
_UNITS_IN_NAMES = {"kw": "kW", "kwh": "kWh", "utc": "UTC"}
_WORDS = {
    "uncertainty.realisations": "simulated futures",
    "uncertainty.seed": "seed of the random draws",
}


def _plain_words(path: str, side: Side) -> str:
    """Put a path without a declaration into words: "load (synthetic): yearly kWh"."""
    table, _, key = path.rpartition(".")
    key = " ".join(_UNITS_IN_NAMES.get(word, word) for word in key.split("_"))
    if not table:
        return key
    if path == "load.power":
        return side.wording.name(path)
    outer, *inner = table.split(".")
    title = side.labels.component_title(outer) or outer.replace("_", " ")
    return f"{title} ({', '.join(inner).replace('_', ' ')}): {key}" if inner else f"{title}: {key}"


def _words_and_unit(path: str, side: Side) -> tuple[str, str]:
    """Return a key's words and its unit. Most keys that are no numbers have no declaration."""
    name, unit = side.wording.name, side.labels.unit
    table, _, key = path.rpartition(".")
    if path.startswith(_LIMIT):
        metric = table.removeprefix(_LIMIT)
        return f"{'upper' if key == 'max' else 'lower'} limit on {name(metric)}", unit(metric)
    if path.startswith(_CASES):
        varied = path.removeprefix(_CASES)
        return f"{name(varied)}, in the cases", unit(varied)
    if path.startswith(_BASELINE):
        stated = path.removeprefix(_BASELINE)
        return f"{name(stated)}, in the baseline", unit(stated)
    if path.startswith(_DISTRIBUTION):
        drawn = table.removeprefix(_DISTRIBUTION)
        has_unit = key in _DISTRIBUTION_NUMBERS and not side.keys.get(f"{table}.relative")
        words = _DISTRIBUTION_NUMBERS.get(key, "draws are factors" if key == "relative" else key)
        return f"{name(drawn)}, {words}", unit(drawn) if has_unit else ""
    if side.labels.declared(path):
        return name(path), unit(path)
    return (_WORDS | _OBJECTIVES).get(path) or _plain_words(path, side), ""


def _exact(value: float, unit: str) -> str:
    """Format an input with all its digits, so that two inputs that differ never look the same."""
    if unit == YES_OR_NO:
        return "yes" if value else "no"
    digits = Decimal(f"{(100 * value if unit == 'fraction' else value) + 0.0:.12g}")
    return f"{digits:,f}%" if unit == "fraction" else f"{digits:,f}"


def _bare_text(value: object, unit: str) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return _exact(value, unit)
    if isinstance(value, Mapping) and "default" in value:
        span = {key: item for key, item in value.items() if key != "default"}
        return f"{_bare_text(span, unit)}, by default {_bare_text(value['default'], unit)}"
    if isinstance(value, Mapping) and "choices" in value:
        return f"one of {_bare_text(value['choices'], unit)}"
    if isinstance(value, Mapping) and "max" in value:
        steps = f" in steps of {_exact(value['step'], unit)}" if "step" in value else ""
        return f"{_exact(value['min'], unit)} to {_exact(value['max'], unit)}{steps}"
    if isinstance(value, list):
        texts = [_bare_text(item, unit) for item in value[:_MAX_VALUES_LISTED]]
        rest = f", ... ({len(value):,} values)" if len(value) > _MAX_VALUES_LISTED else ""
        return (", ".join(texts) + rest) or "none"
    text = str(value)
    return text if len(text) <= _MAX_TEXT_LENGTH else f"...{text[-_MAX_TEXT_LENGTH:]}"


def _text(path: str, value: object, side: Side) -> str:
    if value is None:
        return _NOT_GIVEN
    if path in _OBJECTIVES and isinstance(value, list):
        return "; ".join(map(side.wording.name, value)) or "nothing"
    if isinstance(value, str):
        return _bare_text(side.wording.value(path, value), "")
    unit = _words_and_unit(path, side)[1]
    is_unwritten = unit in (*UNWRITTEN_UNITS, "fraction")
    suffix = "" if is_unwritten else with_currency(unit, side.labels.currency)
    return f"{_bare_text(value, unit)} {suffix}".strip()


def _stated(side: Side, has_designs: bool) -> dict[str, Any]:
    """Return the values that a study assumes, by path."""
    values = {}
    for path, value in side.keys.items():
        if is_named_list(side.scenario.get(path)):
            continue  # the names of repeated tables
        if isinstance(value, Mapping) and has_designs:  # a design replaces a range's default
            value = {key: item for key, item in value.items() if key != "default"}
        elif is_number(value):
            value = side.row.get(path, value)
        values[path] = value
    # In Python, a design may set a number that the scenario leaves out.
    optional = (path for path in side.row if path not in values and _is_key(path, side))
    values |= {path: side.row[path] for path in optional}
    values["currency"] = side.labels.currency or None
    return {path: value for path, value in values.items() if path != "project.currency"}


def _is_key(path: str, side: Side) -> bool:
    is_variable = path.startswith(("schedule.", "units.")) or "[" in path
    return "." in path and not is_variable and isinstance(side.labels.declared(path), Key)


def _tables(side: Side) -> list[str]:
    """Return the paths of the top-level tables that a scenario may leave out."""
    fields, paths = kind_module(side.labels.kind).Schema.model_fields, []
    for key, value in side.scenario.items():
        if is_named_list(value):
            paths += [f"{key}.{member['name']}" for member in value]
        elif isinstance(value, Mapping) and side.labels.declared(key) is None:
            is_optional = key not in fields or fields[key].default in (None, {})
            paths += [key] if is_optional and key not in _LISTS_OF_VALUES else []
    return paths


def _tables_of_one_side(before: Side, after: Side) -> Iterator[Change]:
    """Yield a row for each component or other table that only one study has."""
    old, new = _tables(before), _tables(after)
    for path in dict.fromkeys([*old, *new]):
        has = (path in old, path in new)
        if has[0] != has[1]:
            words = sentence_case((after if has[1] else before).wording.name(path))
            texts = [PRESENT if present else f"not {PRESENT}" for present in has]
            yield Change(path, words, has[0], has[1], texts[0], texts[1], True)


def _key_change(path: str, old: Any, new: Any, before: Side, after: Side) -> Change:
    words, unit = _words_and_unit(path, before if new is None else after)
    texts = _text(path, old, before), _text(path, new, after)
    row = Change(path, sentence_case(words), old, new, *texts, True)
    if isinstance(old, list) and isinstance(new, list) and texts[0] == texts[1]:
        count = sum(first != second for first, second in zip(old, new, strict=False))
        return row._replace(change_text=f"{count:,} of the values")
    is_amount = is_number(old) and is_number(new) and unit and unit != YES_OR_NO
    same_currency = before.labels.currency == after.labels.currency
    if not is_amount or (unit.startswith("currency") and not same_currency):
        return row
    text = change_in_words(old, new - old, unit, after.labels.currency)
    return row._replace(change=new - old, change_text=text)


def _is_search_setting(path: str) -> bool:
    """Return whether a key says how to search, and not what to search for."""
    goals = ("minimize", "maximize", "limits", "preferred", "base", "weights")
    table, *keys = path.split(".")
    return table == "search" and keys[0] not in goals


class ChangedKeys(NamedTuple):
    assumptions: list[Change]
    added: list[Change]  # the keys that are given in a table which only the second study has
    search: list[Change]  # the settings of the search


def _has_table_of(path: str, values: Mapping[str, object]) -> bool:
    """Return whether a study has a key's table. Those at the top level are compared elsewhere."""
    table = path.rpartition(".")[0]
    return "." not in table or any(other.startswith(f"{table}.") for other in values)


def _is_same_content(old_name: object, new_name: object, before: Side, after: Side) -> bool:
    """Tell whether two names are of copies of one file, as in a run that the live page saved."""
    digest = before.hashes.get(str(old_name))
    return digest is not None and digest == after.hashes.get(str(new_name))


def changed_keys(before: Side, after: Side) -> ChangedKeys:
    """Return a row for each key that differs, and for each table that only one study has."""
    old, new = (_stated(side, bool(before.row and after.row)) for side in (before, after))
    tables = list(_tables_of_one_side(before, after))
    removed = tuple(f"{row.name}." for row in tables if row.before)
    added = tuple(f"{row.name}." for row in tables if row.after)
    defaults = {*before.defaults, *after.defaults}
    changes = ChangedKeys(tables, [], [])
    for path in {**old, **new}:
        first, second = old.get(path), new.get(path)
        if first == second or path == "name" or (second is None and path.startswith(removed)):
            continue
        if path.endswith(".file") and _is_same_content(first, second, before, after):
            continue
        is_added = first is None and path.startswith(added)
        # A run of an older version lacks the keys that came later.
        is_only_default = None in (first, second) and path in defaults
        if is_only_default and (is_added or _has_table_of(path, new if second is None else old)):
            continue
        rows = changes.search if _is_search_setting(path) else changes.assumptions
        (changes.added if is_added else rows).append(
            _key_change(path, first, second, before, after)
        )
    return changes


def changed_series(before: Side, after: Side) -> Iterator[Change]:
    """Yield a row for a series' mean and length, and for the load's peak, where those differ."""
    for path in filter(after.series.__contains__, before.series):
        summaries = before.series[path], after.series[path]
        for key in ("mean", "peak", "rows") if path == "load.power" else ("mean", "rows"):
            old, new = (summary.get(key) for summary in summaries)
            if is_number(old) and is_number(new) and rounded_difference(old, new, ""):
                unit = "steps" if key == "rows" else summaries[1].get("unit", "")
                texts = [f"{number(value, 5)} {unit}".strip() for value in (old, new)]
                words = f"{_plain_words(path, after)}, {'length' if key == 'rows' else key}"
                yield Change(
                    f"{path}.{key}", sentence_case(words), old, new, texts[0], texts[1], True
                )


def changed_files(before: Side, after: Side) -> list[Change]:
    """Return a row for each input whose content differs.

    The scenario's file is left out, as its keys are compared. So is a file that was only renamed.
    """
    old, new = before.hashes, after.hashes
    if not (old and new):
        return []
    rows = []
    for name in {**old, **new}:
        first, second = old.get(name), new.get(name)
        if first == second or name.endswith(".toml"):
            continue
        if first and second:
            texts = "read", "read, with other content"
        elif first in new.values() or second in old.values():
            continue
        else:
            texts = ("read", "not read") if first else ("not read", "read")
        rows.append(Change(name, name, first, second, *texts, True))
    return rows
