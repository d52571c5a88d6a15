"""A client's words for the names of metrics, keys and components."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ...kernels.loop.statistics import Statistic
from ...kernels.plant.rules import RULES
from ...kinds import kind_module
from ...quantities import Quantity, amount, priced
from ..labels import Terms, declared

_PLAIN_TABLES = ("project", "dispatch", "grid", "market", "demand", "event", "operation", "reserve")
_HEADINGS = {"p5": "5% are lower", "p95": "5% are higher", "saved p5": "saved, 5% are lower",
             "saved p95": "saved, 5% are higher", "first_order": "alone", "path": "",
             "pv": "solar PV", "load.power": "the load"}  # fmt: skip
_HEADINGS |= {name: name.replace("_", " ") for name in RULES}
_NAME = re.compile(r"(?<![\w.\"/-])[a-z][a-z0-9]*(?:[._][\w-]+)+|\b(?:lcoe|npc|npv|irr|capex)\b")
_CURE = re.compile(
    r"; (?:add|raise|lower|give|set|leave|remove|check|widen|put|write|use|if|for|more|search|"
    r"download|correct|to add|save)\b.*"
    r"|; [^;]*(?: = |--|says? otherwise|picks others|settles it).*",
    re.DOTALL,
)


def sentence_case(text: str) -> str:
    return text[:1].upper() + text[1:]


class Words:
    """Of the scenario that a run stores."""

    def __init__(self, scenario: Mapping[str, Any]) -> None:
        self._scenario, self.terms = scenario, Terms.of(scenario)
        self._module = kind_module(self.terms.kind)

    def declared(self, name: str) -> Quantity | None:
        own = declared(name, self.terms.kind)
        return None if own == Quantity(name) else own

    def _owner(self, path: str) -> str:
        kind, *names = path.split(".")
        title = getattr(self._module.Schema.table_at(kind), "title", kind.replace("_", " "))
        names = [name for name in names if name != "stages"]
        return f"{title} ({', '.join(names)})" if names else title

    def _single(self, table: str) -> bool:
        kind, *names = table.split(".")
        own = self._scenario.get(kind)
        if isinstance(own, list):
            own = next((one for one in own if [one["name"]] == names[:1]), None)
        return isinstance(own, Mapping) and own.get("count") == 1

    def name(self, name: str) -> str:
        """What is no name of ours stays as it is."""
        if (own := self.declared(name)) is None:
            known = hasattr(self._module.Schema.table_at(name.partition(".")[0]), "title")
            return self._owner(name) if known else _HEADINGS.get(name, name)
        statistic, words = Statistic.named(name), own.words
        table = statistic.metric.rpartition(".")[0]
        if start := next((s for s in self._module.VARIABLES if name.startswith(s)), None):
            return f"{name.removeprefix(start)}: {words}"
        if table and table not in _PLAIN_TABLES:
            words = words.removesuffix(" of one unit") if self._single(table) else words
            words = f"{self._owner(table)}: {words}"
        level = f"{100 * statistic.level:g}"
        ends = {"p": f", percentile {level}", "worst": ", at worst",
                "cvar": f", mean of the worst {100 - 100 * statistic.level:g}%"}  # fmt: skip
        return words + ends.get(statistic.kind, "") + ", standard error" * statistic.error

    def unit(self, unit: str) -> str:
        plain = {"fraction": "%", "units": "", "factor": "", "0 or 1": ""}
        return plain.get(unit, priced(unit, self.terms.currency))

    def axis(self, text: str) -> tuple[str, int]:
        """A label such as `npc (currency)` in words, and the factor on its values."""
        found = re.fullmatch(r"(.*) \(([^()]*)\)", text)
        if not found or self.declared(text):
            name, unit = text, getattr(self.declared(text), "unit", "")
        else:
            name, unit = found.groups()
        shown = self.unit(unit)
        return self.name(name) + f" ({shown})" * bool(shown), 100 if unit == "fraction" else 1

    def value(self, name: str, value: Any) -> str:
        value = self.terms.shown(name, value)
        if isinstance(value, str):
            return value.replace("_", " ") if self.declared(name) else value
        return amount(value, getattr(self.declared(name), "unit", ""), self.terms.currency)

    def assumptions(self, rows: Iterable[Sequence[Any]]) -> list[list[str]]:
        return [[sentence_case(self.name(name)), self.value(name, value)] for name, value in rows]

    def prose(self, text: str) -> str:
        return _NAME.sub(lambda found: self.name(found[0]), text)

    def sentence(self, text: str) -> str:
        """A message of the terminal, as a full sentence in a client's words."""
        return sentence_case(self.prose(text).rstrip(".")) + "."

    def warning(self, text: str) -> str:
        """A warning's cause, without the advice on what to type."""
        return self.sentence(_CURE.sub("", text).replace("hypervolume", "result"))

    def pick(self, name: str) -> str:
        way, _, metric = name.partition(" ")
        usual = {"compromise": "Balanced", "preferred": "Nearest to your wishes"}
        if way in ("lowest", "highest"):
            words = self.name(metric)
            return f"Best {words}" if words.startswith("lowest") else f"{way.capitalize()} {words}"
        return usual.get(name, sentence_case(name))
