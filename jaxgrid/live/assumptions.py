"""The numbers of a scenario that the live page can change. Nothing else can be set from there."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from ..engine.evaluator import Evaluator
from ..errors import InputError
from ..kinds.plant.diesel import Diesel
from ..kinds.sizing.schema import Sizing
from ..quantities import Choice, Key, Metric, Quantity, Size, amount
from ..results.report.wording import Wording, sentence_case
from ..scenario.loading import override
from ..scenario.numbers import LARGEST, Allowed, Range, highest
from ..scenario.several import expand_path
from ..scenario.uncertainty import Distribution
from .sliders import stops_around, stops_of_bound

Tables = dict[str, Any]  # a scenario as nested dicts

BUDGET_METRIC = "capex"
BUDGET = f"search.limits.{BUDGET_METRIC}.max"
PRICES, PROJECT, LIMITS, OTHERS = "Prices", "Demand and finance", "Limits", "Other numbers"
GROUPS = PRICES, PROJECT, LIMITS, OTHERS  # in the page's order
_MAIN_OF_PROJECT = ("load.scale", "project.discount_rate", "project.tariff_per_kwh")
_PRICES_OF_POWER = ("utility.price", "utility.price_scale")  # the page starts with the first not 0
# For these keys, 0 is the same as leaving them out.
_ABSENT_AT_ZERO = (
    "load.growth_rate",
    *(f"project.{key}" for key in ("capex", "om_per_year", "grant", "grant_share")),
    *(f"project.{key}" for key in ("co2_price_per_tonne", "unmet_price_per_kwh")),
)
_SIDES = {"min": "at least", "max": "at most"}


@dataclass(frozen=True)
class Assumption:
    """A number that the page can change. All values are in the unit of the scenario's key."""

    path: str
    words: str
    quantity: Quantity
    value: float | None
    """The scenario's value. It is None only for the budget of a scenario that has none."""
    allowed: Allowed
    write: Callable[[Tables, float | None], None]
    """Puts a value into the scenario. Only the budget takes None."""
    stops: list[float]
    """The values of the slider."""
    group: str = OTHERS
    """The heading on the page. The page starts with all assumptions but the `OTHERS`."""
    model_paths: tuple[str, ...] = ()
    """The model's numbers that take the value as it is. Empty if the value must be loaded."""
    compiled_for: Allowed | None = None
    """If the compiled code or the draws depend on the value: the values that they can serve."""
    is_implied: bool = False
    """Whether the scenario leaves the key out. With a slider, the key is set at any value, so that
    the compiled code has it from then on."""
    reason: str = ""
    """Why `allowed` is narrower than the key's values, if it is."""

    def checked(self, value: float | None, currency: str) -> float | None:
        """Return a value as a scenario has it, or refuse it in the words and units of the page."""
        if value is None:
            if self.path != BUDGET:
                raise InputError(f"{self.words} needs a number")
            return None
        check_in_words(self.words, value, self.allowed, self.quantity.unit, currency, self.reason)
        return int(value) if self.allowed.whole else value


def check_in_words(
    words: str, value: float, allowed: Allowed, unit: str, currency: str, reason: str = ""
) -> None:
    """Refuse a value that is not allowed. A fraction is named in percent, as on the page."""
    if not allowed.low <= value <= allowed.high:
        side, end = ("least", allowed.low) if value < allowed.low else ("most", allowed.high)
        raise InputError(f"{words} must be at {side} {amount(end, unit, currency)}{reason}")
    if allowed.whole and value != int(value):
        raise InputError(f"{words} must be a whole number")


def assumptions_of(evaluator: Evaluator, wording: Wording) -> dict[str, Assumption]:
    """List all that the page can change, by path."""
    plant = evaluator.scenario
    assert isinstance(plant, Sizing)
    numbers = _Numbers(evaluator, plant, wording)
    found = [*numbers.fixed(), *numbers.drawn(), *numbers.bounds(), *numbers.implied()]
    found += _limits(plant, wording)
    return {assumption.path: assumption for assumption in found}


class _Numbers:
    """Makes the assumptions that are numbers of the plant and of the project."""

    def __init__(self, evaluator: Evaluator, plant: Sizing, wording: Wording) -> None:
        self._space, self._plant, self._wording = evaluator.space, plant, wording
        self._tables = {prefix.removesuffix("."): table for prefix, table in plant.walk()}
        self._replaced = {
            path for path, draw in plant.uncertainty.drawn.items() if not draw.relative
        }
        self._prices = {
            f"{path}.{key}" for path, table in plant.components() for key in table.price_keys
        }
        self._prices |= set(list(filter(self._space.numbers.get, _PRICES_OF_POWER))[:1])
        self._baseline = evaluator.definition.data.baseline or {}

    def _is_compiled_in(self, path: str) -> bool:
        prefix, _, key = path.rpartition(".")
        table = self._tables.get(prefix)
        return table is not None and key in {*table.lower_limits(), *table.upper_limits()}

    def _declared(self, path: str) -> Allowed:
        """Return the values that a scenario may give, which are more than a design may."""
        prefix, _, key = path.rpartition(".")
        if path in self._space.allowed and not self._is_compiled_in(path):
            return self._space.allowed[path]
        annotations = type(self._tables[prefix]).model_fields[key].metadata
        return next(item for item in annotations if isinstance(item, Allowed))

    def _group(self, path: str, value: float) -> str:
        if path in self._prices and value:
            return PRICES
        # Without a range there is no search, and the sizes are what a planner wants to move.
        is_size = self._space.is_a(path, Size) and not self._space.variables
        return PROJECT if path in _MAIN_OF_PROJECT or is_size else OTHERS

    def _assumption(self, path: str, first_path: str, value: float) -> Assumption:
        """Make an assumption. `first_path` is `path`, or one of the paths for which it stands."""
        quantity = self._plant.declaration(first_path) or Key(path)
        allowed = self._declared(first_path)
        return Assumption(
            path,
            sentence_case(self._wording.name(path)),
            quantity,
            value,
            allowed,
            partial(_write_keys, path, self._keys_to_hold(path)),
            stops_around(value, quantity, self._space.allowed.get(first_path, allowed)),
            self._group(first_path, value),
        )

    def _in_order(self, path: str, stops: list[float]) -> list[float]:
        """Drop the stops that the other numbers rule out, such as a loan beyond the project."""

        def fits(stop: float) -> bool:
            try:
                self._plant.check_order(self._space.numbers | {path: stop})
            except InputError:
                return False
            return True

        return stops if fits(stops[0]) and fits(stops[-1]) else list(filter(fits, stops))

    def _keys_to_hold(self, path: str) -> dict[str, float]:
        """A fuel curve stays that of the scenario's rating, and so scales with another rating."""
        prefix, _, key = path.rpartition(".")
        genset = self._tables.get(prefix)
        if key == "kw" and isinstance(genset, Diesel) and genset.fuel_curve:
            return {f"{prefix}.fuel_curve.kw": genset.fuel_curve.kw or highest(genset.kw)}
        return {}

    def _common_path(self, path: str, values: dict[str, float]) -> str:
        """Return `diesel.fuel_price` for `diesel.big.fuel_price` if all gensets have that price."""
        kind, _, key = path.split(".", 2) if path.count(".") == 2 else (path, "", "")
        quantity, common = self._plant.declaration(path), f"{kind}.{key}"
        members = expand_path(common, self._plant.members())
        is_shared = len(members) > 1 and all(values.get(other) == values[path] for other in members)
        return common if path in members and is_shared and quantity and quantity.is_money else path

    def fixed(self) -> Iterator[Assumption]:
        values = {
            path: value
            for path, value in self._space.numbers.items()
            if not isinstance(value, Range) and path not in self._replaced
        }
        by_common_path: dict[str, list[str]] = {}
        for path in values:
            by_common_path.setdefault(self._common_path(path, values), []).append(path)
        for path, (first, *others) in by_common_path.items():
            assumption = self._assumption(path, first, values[first])
            assumption = replace(assumption, stops=self._in_order(first, assumption.stops))
            if self._is_compiled_in(first):
                served = self._space.allowed[first]
                yield replace(assumption, model_paths=(first, *others), compiled_for=served)
            elif isinstance(assumption.quantity, Choice):  # the baseline may follow such a number
                yield assumption
            else:
                yield replace(assumption, model_paths=(first, *others))

    def implied(self) -> Iterator[Assumption]:
        """Yield the keys that are left out, and act as 0 or follow another number."""
        numbers, drawn = self._space.numbers, self._plant.uncertainty.drawn
        optional = self._plant.optional_number_values()
        values = dict.fromkeys([*_ABSENT_AT_ZERO, *(p for p in optional if not optional[p])], 0.0)
        for path, leader in self._plant.default_sources().items():
            if isinstance(value := numbers.get(leader), int | float) and leader not in drawn:
                values[path] = value
        for path, component in self._plant.components():  # left out, that level is cyclic
            values.pop(f"{path}.{component.initial_level_key}", None)
        for path, value in values.items():
            prefix, _, key = path.rpartition(".")
            table = self._tables[prefix]
            is_open = key in type(table).model_fields and key not in table.keys_without_effect()
            if is_open and path not in numbers and path not in drawn:
                assumption = self._assumption(path, path, value)
                yield replace(assumption, group=OTHERS, is_implied=True)

    def drawn(self) -> Iterator[Assumption]:
        """Yield the centre of each distribution that replaces a number."""
        origins = self._plant.uncertainty.origins
        first_paths = {origins[path]: path for path in reversed(origins) if path in self._replaced}
        for path, first in reversed(first_paths.items()):
            distribution = self._plant.uncertainty.distributions[path]
            centre, words = _centre(distribution)
            if centre > 0 and not self._is_compiled_in(first):
                assumption = self._assumption(path, first, centre)
                allowed = replace(assumption.allowed, whole=False)
                high = allowed.high * centre / (distribution.max or centre)
                allowed = replace(allowed, low=max(allowed.low, centre / 100), high=high)
                yield replace(
                    assumption,
                    words=f"{assumption.words}, {words}",
                    allowed=allowed,
                    stops=stops_around(centre, assumption.quantity, allowed),
                    write=partial(_write_distribution, path, distribution),
                )

    def bounds(self) -> Iterator[Assumption]:
        """Yield the two ends of each range."""
        for path, span in self._space.ranges.items():
            if span.choices or span.names or self._is_compiled_in(path):
                continue
            for end, value, words in (("min", span.min, "lowest"), ("max", span.max, "highest")):
                assumption = self._assumption(path, path, value)
                if span.default is not None and self._baseline.get(path) == span.default:
                    # A range must hold its default, and a new default would be a new baseline.
                    allowed = replace(assumption.allowed, low=span.default)
                    if end == "min":
                        allowed = replace(assumption.allowed, high=span.default)
                    assumption = replace(assumption, allowed=allowed, reason=", as in the baseline")
                yield replace(
                    assumption,
                    path=f"{path}.{end}",
                    words=f"{assumption.words}, {words} to search",
                    write=partial(_write_bound, path, end, span, self._keys_to_hold(path)),
                    stops=stops_of_bound(span, end, assumption.allowed),
                    group=OTHERS,
                )


def _write_keys(path: str, others: dict[str, float], tables: Tables, value: float | None) -> None:
    override(tables, {path: value, **others})


def _write_bound(
    path: str, end: str, span: Range, others: dict[str, float], tables: Tables, value: float | None
) -> None:
    _write_keys(f"{path}.{end}", others, tables, value)
    assert value is not None
    default = span.default
    if default is not None and (value > default if end == "min" else value < default):
        if span.step and end == "max":
            value -= (value - span.min) % span.step
        override(tables, {f"{path}.default": value})


def _centre(distribution: Distribution) -> tuple[float, str]:
    if distribution.mode is not None:
        return distribution.mode, "most likely"
    if distribution.mean is not None:
        return distribution.mean, "mean"
    return sum(distribution.parameters) / 2, "mean"


def _write_distribution(
    path: str, distribution: Distribution, tables: Tables, value: float | None
) -> None:
    """Scale the whole distribution, so that its centre is `value`."""
    assert value is not None
    factor = value / _centre(distribution)[0]
    tables["uncertainty"]["distributions"][path] = {
        key: float(f"{factor * item:.12g}") if isinstance(item, float) else item
        for key, item in distribution.to_dict().items()
    }


def _limits(plant: Sizing, wording: Wording) -> Iterator[Assumption]:
    stated = {
        (name, side): value
        for name, limit in plant.search.limits.items()
        for side in _SIDES
        if (value := getattr(limit, side)) is not None
    }
    budget = stated.pop((BUDGET_METRIC, "max"), None)
    for (name, side), value in (*stated.items(), ((BUDGET_METRIC, "max"), budget)):
        path, metric = f"search.limits.{name}.{side}", wording.labels.declared(name)
        assert isinstance(metric, Metric)
        words, allowed = sentence_case(f"{wording.name(name)}, {_SIDES[side]}"), Allowed(-LARGEST)
        if path == BUDGET:
            words, allowed = "Budget for the first investment", Allowed()
        elif metric.need:
            allowed = Allowed(high=1 if metric.unit == "fraction" else LARGEST)
        if value is not None:  # whatever the scenario has is allowed
            allowed = Allowed(min(allowed.low, value), max(allowed.high, value))
        stops = [] if value is None else stops_around(value, metric, allowed)
        write = partial(_write_limit, name, side)
        yield Assumption(path, words, metric, value, allowed, write, stops, LIMITS)


def _write_limit(name: str, side: str, tables: Tables, value: float | None) -> None:
    """Set one side of a limit. `override` can't, as a metric's name may have dots."""
    limits = tables.setdefault("search", {}).setdefault("limits", {})
    sides = {**limits.get(name, {}), side: value}
    limits[name] = {key: item for key, item in sides.items() if item is not None}
    if not limits[name]:
        del limits[name]
