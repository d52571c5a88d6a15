"""The report's wording: plain words in place of the names of metrics, keys and components.

The report is for a client, who has not seen the scenario. So `diesel.fuel_price` becomes
"genset: price of fuel". The words come from the declarations of the keys and metrics.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from typing import Any

from ...errors import Notice
from ...kernels.loop.statistics import Statistic
from ...kernels.plant.rules import RULES
from ...kinds import kind_module
from ...quantities import UNWRITTEN_UNITS, Quantity, amount, with_currency
from ..labels import Labels, declared

# The words of a key in these tables are clear without the table's name in front.
_UNNAMED_TABLES = (
    "project", "dispatch", "grid", "market", "demand", "event", "operation", "reserve",
)  # fmt: skip
# Words for names that have no declaration.
_GLOSSARY = {
    "p5": "5% are lower",
    "p95": "5% are higher",
    "saved p5": "saved, 5% are lower",
    "saved p95": "saved, 5% are higher",
    "first_order": "alone",
    "path": "",
    "pv": "solar PV",
    "load.power": "the load",
    "hypervolume": "result",
    **{rule: rule.replace("_", " ") for rule in RULES},
}
# In a sentence, a name is told from an English word by its dot or underscore. These have neither.
_JARGON = ("lcoe", "npc", "npv", "irr", "capex", "hypervolume")
# A word after one of these is a user's text: it is quoted, or is part of a file's path.
_BEFORE_USERS_TEXT = ('"', "'", "/", "\\")
_LABEL_WITH_UNIT = re.compile(r"(.*) \(([^()]*)\)")


def sentence_case(text: str) -> str:
    return text[:1].upper() + text[1:]


def _can_be_in_name(character: str) -> bool:
    return character.isalnum() or character in "_.-"


def _statistic_suffix(statistic: Statistic) -> str:
    """Return the words that follow a metric's own, such as ", percentile 95"."""
    suffix = {
        "p": f", percentile {100 * statistic.level:g}",
        "cvar": f", mean of the worst {100 - 100 * statistic.level:g}%",
        "worst": ", at worst",
    }.get(statistic.kind, "")
    return f"{suffix}, standard error" if statistic.error else suffix


class Wording:
    """The wording for one scenario, which is given as plain data, as a run stores it."""

    def __init__(self, scenario: Mapping[str, Any]) -> None:
        self.labels = Labels.of(scenario)
        self._scenario = scenario
        self._kind = kind_module(self.labels.kind)

    def declaration(self, name: str) -> Quantity | None:
        """Return the declaration of a metric or key, or None for any other name."""
        quantity = declared(name, self.labels.kind)
        return None if quantity == Quantity(name) else quantity

    def _unit_of(self, name: str) -> str:
        return declared(name, self.labels.kind).unit

    def _component_title(self, table: str) -> str | None:
        """Return the title that a top-level table declares, such as "genset" for `diesel`."""
        return getattr(self._kind.Schema.table_at(table), "title", None)

    def _table_words(self, path: str) -> str:
        """Name a table by its path: `diesel.big` becomes "genset (big)"."""
        table, *inner = path.split(".")
        title = self._component_title(table) or table.replace("_", " ")
        inner = [name for name in inner if name != "stages"]
        return f"{title} ({', '.join(inner)})" if inner else title

    def _members(self, table: str) -> dict[str, Mapping[str, Any]]:
        """Return the members of a repeated table by name; none if the table is not repeated."""
        entry = self._scenario.get(table)
        return {member["name"]: member for member in entry} if isinstance(entry, list) else {}

    def _has_one_unit(self, path: str) -> bool:
        table, *inner = path.split(".")
        component = self._scenario.get(table)
        if isinstance(component, list):
            component = self._members(table).get(inner[0]) if inner else None
        return isinstance(component, Mapping) and component.get("count") == 1

    def name(self, name: str) -> str:
        """Return the words for a metric, key or component. Any other name stays as it is."""
        quantity = self.declaration(name)
        if quantity is None:
            is_component = self._component_title(name.partition(".")[0]) is not None
            return self._table_words(name) if is_component else _GLOSSARY.get(name, name)
        words = quantity.words
        for prefix in self._kind.VARIABLES:
            if name.startswith(prefix):
                return f"{name.removeprefix(prefix)}: {words}"
        statistic = Statistic.named(name)
        table = statistic.metric.rpartition(".")[0]
        if table and table not in _UNNAMED_TABLES:
            if self._has_one_unit(table):
                words = words.removesuffix(" of one unit")
            words = f"{self._table_words(table)}: {words}"
        return words + _statistic_suffix(statistic)

    def axis(self, label: str) -> tuple[str, int]:
        """Put an axis label or a heading, such as "npc" or "npc (currency)", into words.

        Returns:
            The label, and the factor on its values: 100 for a fraction, which is shown in percent.
        """
        match = _LABEL_WITH_UNIT.fullmatch(label)
        if match and not self.declaration(label):
            name, unit = match.groups()
        else:
            name, unit = label, self._unit_of(label)
        if unit == "fraction":
            return f"{self.name(name)} (%)", 100
        unit = "" if unit in UNWRITTEN_UNITS else with_currency(unit, self.labels.currency)
        return f"{self.name(name)} ({unit})" if unit else self.name(name), 1

    def value(self, name: str, value: float | str) -> str:
        """Format the value of a metric or key, with its unit."""
        value = self.labels.display_value(name, value)
        if isinstance(value, str):
            return value.replace("_", " ") if self.declaration(name) else value
        return amount(value, self._unit_of(name), self.labels.currency)

    def assumptions(self, rows: Iterable[Sequence[Any]]) -> list[list[str]]:
        """Put rows of [label or path, value] into words."""
        return [[sentence_case(self.name(name)), self.value(name, value)] for name, value in rows]

    def _is_name(self, word: str) -> bool:
        """Return whether a word of a sentence is a name of this study, not English or a file."""
        if "." not in word and "_" not in word:
            return word in _JARGON
        if word in _GLOSSARY or self.declaration(word):
            return True
        table, *inner = word.split(".")
        if self._component_title(table) is None:
            return False
        keys = self._kind.Schema.table_at(table).model_fields
        return not inner or inner[0] in keys or inner[0] in self._members(table)

    def replace_names(self, text: str) -> str:
        """Replace each word of `text` that is a name of this study. All else stays as it is."""
        pieces = [""]
        for _, characters in groupby(text, _can_be_in_name):
            piece = "".join(characters)
            word = piece.rstrip(".")
            if self._is_name(word) and not pieces[-1].endswith(_BEFORE_USERS_TEXT):
                piece = self.name(word) + piece.removeprefix(word)
            pieces.append(piece)
        return "".join(pieces)

    def sentence(self, message: str) -> str:
        """Turn a message for the terminal into a full sentence for the client."""
        return sentence_case(self.replace_names(message).rstrip(".")) + "."

    def warning(self, warning: str) -> str:
        """Return a warning's cause as a sentence. The cure is for the author of the scenario."""
        return self.sentence(Notice.of(warning).cause)

    def pick(self, name: str) -> str:
        """Return the title of a pick: "lowest npc" becomes "Lowest net present cost"."""
        direction, _, metric = name.partition(" ")
        if direction in ("lowest", "highest"):
            words = self.name(metric)
            if words.startswith("lowest"):  # not "Highest lowest frequency"
                return f"Best {words}"
            return f"{direction.capitalize()} {words}"
        titles = {"compromise": "Balanced", "preferred": "Nearest to your wishes"}
        return titles.get(name, sentence_case(name))
