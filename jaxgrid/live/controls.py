"""The page's sliders, as the data from which `templates/controls.js` builds them."""

from collections.abc import Mapping
from typing import TypedDict

from ..engine.designs import DesignSpace
from ..errors import InputError
from ..quantities import UNWRITTEN_UNITS, YES_OR_NO, with_currency
from ..results.report.wording import sentence_case
from .assumptions import check_in_words
from .sliders import even_stops
from .variants import Variants

_MOST_LISTED = 500


class Control(TypedDict):
    """A slider with its box. All values are in the unit of the scenario's key."""

    path: str
    label: str
    unit: str
    factor: int  # on a value, for display: 100 for a fraction
    value: float | str | None
    stops: list[float]
    choices: list[tuple[float | str, str]]  # values with their words, for a list instead
    group: str


def _control(variants: Variants, path: str, label: str, unit: str) -> Control:
    currency, is_fraction = variants.wording.labels.currency, unit == "fraction"
    written = "" if unit in UNWRITTEN_UNITS else with_currency(unit, currency)
    return Control(
        path=path,
        label=label,
        unit="%" if is_fraction else written,
        factor=100 if is_fraction else 1,
        value=None,
        stops=[],
        choices=[(0, "no"), (1, "yes")] if unit == YES_OR_NO else [],
        group="",
    )


def assumption_controls(variants: Variants) -> list[Control]:
    controls = []
    for path, assumption in variants.assumptions.items():
        control = _control(variants, path, assumption.words, assumption.quantity.unit)
        control |= {"value": assumption.value, "stops": assumption.stops, "group": assumption.group}
        controls.append(control)
    return controls


def size_controls(variants: Variants) -> list[Control]:
    """Return a control for each design variable."""
    space, wording, controls = variants.base.space, variants.wording, []
    for path, span in space.ranges.items():
        label, unit = sentence_case(wording.name(path)), wording.labels.unit(path)
        control = _control(variants, path, label, unit)
        if span.names:
            control["choices"] = [(name, wording.value(path, name)) for name in span.names]
        controls.append(control)
    return controls


def size_stops(space: DesignSpace) -> dict[str, list[float]]:
    """Return the stops of each design variable. Updates carry them, as a range can be moved."""
    stops = {}
    for path, span in space.ranges.items():
        if path in space.listed:
            listed = space.listed[path].tolist()
            stops[path] = [*listed[: -1 : len(listed) // _MOST_LISTED + 1], listed[-1]]
        else:
            stops[path] = even_stops(span.min, span.max, space.allowed[path].whole)
    return stops


def checked_design(
    variants: Variants, design: Mapping[str, float | str] | None
) -> dict[str, float | str] | None:
    """Return a design with exactly the study's variables, or refuse it. It may leave the ranges."""
    space, wording = variants.base.space, variants.wording
    if not design:
        return None
    if design.keys() != space.variables.keys():
        raise InputError("a design needs a value for each range of the scenario, and no other")
    checked: dict[str, float | str] = {}
    for path in space.variables:
        value, words = design[path], sentence_case(wording.name(path))
        if path in space.words:
            if value not in space.words[path]:
                raise InputError(f"{words} must be one of its choices")
        elif isinstance(value, str):
            raise InputError(f"{words} needs a number")
        else:
            unit, allowed = wording.labels.unit(path), space.allowed[path]
            check_in_words(words, value, allowed, unit, wording.labels.currency)
            value = int(value) if allowed.whole else value
        checked[path] = value
    return checked
