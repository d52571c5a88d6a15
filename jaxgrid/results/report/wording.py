"""The report's wording: plain words in place of the names of metrics, keys and components.

The report is for a client, who has not seen the scenario. So `diesel.fuel_price` becomes
"genset: price of fuel". The words come from the declarations of the keys and metrics.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

from ...engine.evaluator import Evaluator
from ...errors import Notice
from ...kernels.loop.statistics import Statistic
from ...kernels.plant.rules import RULES
from ...kinds import kind_module
from ...kinds.plant.dispatch import PARAMS
from ...quantities import UNWRITTEN_UNITS, Metric, amount, with_currency
from ..labels import Labels
from ..run_record import RunRecord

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
_LABEL_WITH_UNIT = re.compile(r"(.*) \(((?:[^()]|\([^()]*\))*)\)")  # a unit may have brackets


def sentence_case(text: str) -> str:
    return text[:1].upper() + text[1:]


def _can_be_in_name(character: str) -> bool:
    return character.isalnum() or character in "_.-"


class Worded(str):
    """A heading that is in words already, and is not to be read as a name with a unit."""


class Wording:
    """The wording for one study.

    Args:
        labels: the study's declarations.
        scenario: the scenario as plain data, as a run stores it.
    """

    def __init__(self, labels: Labels, scenario: Mapping[str, Any]) -> None:
        self.labels, self._scenario = labels, scenario
        self._kind = kind_module(labels.kind)

    @staticmethod
    def of(evaluator: Evaluator) -> "Wording":
        return Wording(Labels.of(evaluator), evaluator.scenario.to_dict())

    @staticmethod
    def of_run(record: RunRecord) -> "Wording":
        return Wording(Labels.of_run(record), record["scenario"])

    def without_added_metrics(self) -> "Wording":
        """Return the wording for charts and tables, whose headings a user's names must not change.

        A user's metric gets into those through `heading`.
        """
        return Wording(self.labels.without_added_metrics(), self._scenario)

    def heading(self, name: str) -> str:
        """Return a metric or key for a `Listing`. A user's metric is put into words at once."""
        is_added = self.labels.is_added_metric(name)
        return replace(self.labels, currency="").label(name) if is_added else name

    def _table_words(self, path: str) -> str:
        """Name a table by its path: `diesel.big` becomes "genset (big)"."""
        table, *inner = path.split(".")
        title = self.labels.component_title(table) or table.replace("_", " ")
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
        quantity = self.labels.declared(name)
        if quantity is None:
            is_component = self.labels.component_title(name.partition(".")[0]) is not None
            return self._table_words(name) if is_component else _GLOSSARY.get(name, name)
        words = quantity.words
        for prefix in self._kind.VARIABLES:
            if name.startswith(prefix):
                return f"{name.removeprefix(prefix)}: {words}"
        is_metric = isinstance(quantity, Metric)  # a user's key may end like a statistic
        table = (Statistic.named(name).metric if is_metric else name).rpartition(".")[0]
        if table and table not in _UNNAMED_TABLES and not name.startswith(PARAMS):
            if self._has_one_unit(table):
                words = words.removesuffix(" of one unit")
            words = f"{self._table_words(table)}: {words}"
        return words + self.labels.statistic_suffix(name) if is_metric else words

    def axis(self, label: str) -> tuple[str, int]:
        """Put an axis label or a heading, such as "npc" or "npc (currency)", into words.

        Returns:
            The label, and the factor on its values: 100 for a fraction, which is shown in percent.
        """
        if isinstance(label, Worded):
            return label, 1
        match = _LABEL_WITH_UNIT.fullmatch(label)
        if match and not self.labels.declared(label):
            name, unit = match.groups()
        else:
            name, unit = label, self.labels.unit(label)
        if unit == "fraction":
            return f"{self.name(name)} (%)", 100
        unit = "" if unit in UNWRITTEN_UNITS else with_currency(unit, self.labels.currency)
        return f"{self.name(name)} ({unit})" if unit else self.name(name), 1

    def unscaled_label(self, name: str) -> str:
        """Return the words and the unit for a workbook, in which a fraction is not in percent."""
        label, factor = self.axis(name)
        return label if factor == 1 else label.removesuffix("(%)") + "(fraction)"

    def value(self, name: str, value: float | str) -> str:
        """Format the value of a metric or key, with its unit."""
        value = self.labels.display_value(name, value)
        if isinstance(value, str):
            return value.replace("_", " ") if self.labels.declared(name) else value
        return amount(value, self.labels.unit(name), self.labels.currency)

    def assumptions(self, rows: Iterable[Sequence[Any]]) -> list[list[str]]:
        """Put rows of [label or path, value] into words."""
        plain = self.without_added_metrics()
        return [[sentence_case(plain.name(name)), plain.value(name, value)] for name, value in rows]

    def _is_name(self, word: str) -> bool:
        """Return whether a word of a sentence is a name of this study, not English or a file."""
        if "." not in word and "_" not in word:
            return word in _JARGON
        if word in _GLOSSARY or self.labels.declared(word):
            return True
        table, *inner = word.split(".")
        if self.labels.component_title(table) is None:
            return False
        built_in = self._kind.Schema.table_at(table)
        keys = built_in.model_fields if built_in else self._scenario.get(table, ())
        return not inner or inner[0] in keys or inner[0] in self._members(table)

    def _is_added_metric(self, word: str, text: str) -> bool:
        """Return whether a word is a user's metric in a pick or a limit, and not just English."""
        return self.labels.is_added_metric(word) and (
            text.startswith(f"{word} is ") or f'est {word}"' in text
        )

    def replace_names(self, text: str) -> str:
        """Replace each word of `text` that is a name of this study. All else stays as it is."""
        pieces = [""]
        for _, characters in groupby(text, _can_be_in_name):
            piece = "".join(characters)
            word = piece.rstrip(".")
            is_name = self._is_name(word) or self._is_added_metric(word, text)
            if is_name and not pieces[-1].endswith(_BEFORE_USERS_TEXT):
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
