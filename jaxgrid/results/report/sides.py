"""One side of a comparison of two designs, and one row of such a comparison."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, TypeGuard

from ...charts import Item, Summary
from ...quantities import amount, number, with_currency
from ...scenario.search import Objectives
from ...scenario.tables import flattened
from ..goals import Goals
from ..labels import Labels
from ..run_record import RunRecord
from ..user_code import stored_functions
from . import notices
from .estimates import summary_of
from .front import Front
from .notices import Alert
from .wording import Wording, sentence_case

# Results are sums in float32, and a stored chart has six digits. Less than this share is rounding.
_ROUNDING_SHARE = 1e-5
_ROUNDING_FRACTION = 1e-7  # likewise for a share, whose true value may be 0
NOT_KNOWN = "-"


@dataclass(frozen=True, eq=False)
class Side:
    """One design, with what is known of its study. Only the first three fields are needed."""

    scenario: Mapping[str, Any]
    """The scenario with its defaults, as in a run's record."""
    labels: Labels
    row: Mapping[str, Any]
    """The design's variables and metrics. A number of the scenario that is here replaces that."""
    sheet: Sequence[Item] = ()
    """The report's items about the design: one value of `Result._sheets`."""
    front: Front | None = None
    misses_limits: bool = False
    """Whether the search found no design within the limits, so that this is the nearest one."""
    alerts: Sequence[Alert] = ()
    warnings: Sequence[str] = ()
    defaults: Sequence[str] = ()
    """The paths that were left at their defaults."""
    hashes: Mapping[str, str] = field(default_factory=dict)
    """The hash of each input file, list of values, or function of the user's, by its name."""
    series: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """The summary of each time series, by path."""

    @staticmethod
    def of(
        record: RunRecord,
        row: Mapping[str, Any],
        sheet: Sequence[Item] = (),
        front: Front | None = None,
    ) -> "Side":
        """Return the side of one design of a run, with all that the run's record adds.

        A simulation's metrics are of one realisation, so the means in its sheet replace them.
        """
        if record["command"] == "simulate" and (summary := summary_of(sheet)):
            means = summary.means.items()
            row = {**row, **{name: math.inf if mean is None else mean for name, mean in means}}
        warnings = notices.other_warnings(record)
        if not record.get("finished", True):
            warnings.insert(0, "the search was interrupted; this is the best so far")
        functions = {item.name: item.fingerprint for item in stored_functions(record).values()}
        return Side(
            record["scenario"],
            Labels.of_run(record),
            dict(row),
            sheet,
            front,
            notices.misses_limits(record),
            notices.alerts(record),
            warnings,
            record.get("defaults", ()),
            record["input_hashes"] | functions,
            record["inputs"]["series"],
        )

    @cached_property
    def wording(self) -> Wording:
        return Wording(self.labels, self.scenario)

    @cached_property
    def summary(self) -> Summary | None:
        return summary_of(self.sheet)

    @cached_property
    def goals(self) -> Goals:
        search = self.scenario["search"]
        return Goals.of(Objectives(**{k: search[k] for k in ("minimize", "maximize", "limits")}))

    @cached_property
    def keys(self) -> dict[str, Any]:
        """The scenario's values by path. A range is one value."""
        return dict(flattened(self.scenario, lists=True))

    def value(self, name: str) -> float | str | None:
        """Return the design's value of a metric or of a key, or None if it has none."""
        stated = self.keys.get(name)
        value = self.row.get(name, stated)
        if isinstance(value, Mapping):  # a range that the design leaves at its default
            value = value.get("default")
        if isinstance(value, str | None):
            return value
        if isinstance(value, list) or math.isnan(value):
            return None
        choices = stated.get("choices") if isinstance(stated, Mapping) else None
        return choices[int(value)] if choices and isinstance(choices[0], str) else float(value)

    def unit(self, name: str) -> str:
        """Return a figure's unit, with the currency's name if the scenario has one."""
        unit = self.labels.unit(name)
        return with_currency(unit, self.labels.currency) if self.labels.currency else unit


class Change(NamedTuple):
    """A row of the comparison: one thing before and after, as values and in words."""

    name: str  # the path of a key, or the name of a metric, a component or a file
    words: str
    before: Any  # None if that side lacks it
    after: Any
    before_text: str
    after_text: str
    differs: bool
    change: float | None = None  # after less before, where that has a meaning
    change_text: str = ""


def is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def rounded_difference(before: float, after: float, unit: str) -> float:
    """Return after less before, or 0 if the two differ only by rounding."""
    floor = _ROUNDING_FRACTION if unit == "fraction" else 0
    is_same = math.isclose(before, after, rel_tol=_ROUNDING_SHARE, abs_tol=floor)
    return 0.0 if is_same else after - before


def change_in_words(before: float, change: float, unit: str, currency: str) -> str:
    """Format a change, as in "+300 kW (+25%)". A share changes by percentage points."""
    if not change:
        return "same"
    sign = "+" if change > 0 else "-"
    if unit == "fraction":
        points = amount(abs(change), unit).removesuffix("%")
        return f"{sign}{points} point{'s' * (points != '1')}"
    text = f"{sign}{amount(abs(change), unit, currency)}"
    if before <= 0:  # a percentage of a debt or of nothing would mislead
        return text
    return f"{text} ({sign}{percentage(abs(change) / before)})"


def percentage(share: float) -> str:
    return amount(share, "fraction") if share >= 1e-4 else f"{number(100 * share, 1)}%"


def figure_change(
    name: str, before: Side, after: Side, values: tuple[Any, Any] | None = None
) -> Change:
    """Compare a metric or a number of the design. `values` replace the designs' values of it."""
    pair: tuple[Any, Any] = values or (before.value(name), after.value(name))
    old, new = pair
    texts = [
        NOT_KNOWN if value is None else side.wording.value(name, value)
        for side, value in ((before, old), (after, new))
    ]
    words = sentence_case((before if new is None else after).wording.name(name))
    row = Change(name, words, old, new, texts[0], texts[1], texts[0] != texts[1])
    # A value that stands for a text, such as "never", is no amount.
    shown = (before.labels.display_value(name, old), after.labels.display_value(name, new))
    if not all(map(is_number, shown)) or before.unit(name) != after.unit(name):
        return row
    unit = after.labels.unit(name)
    change = rounded_difference(old, new, unit)
    text = change_in_words(old, change, unit, after.labels.currency)
    return row._replace(differs=bool(change), change=change, change_text=text)
