"""The baseline: the plant that a design is compared with. No choice of a design can change it."""

from collections.abc import Mapping

from ...errors import InputError, unknown, within
from ...quantities import Choice, Size
from ...scenario.numbers import Range
from ...scenario.several import expand_path
from ..plant.dispatch import DIESELS_OFF, LOAD_FOLLOWING, PARAMS
from ..plant.project import GRANT_KEYS
from .schema import Sizing


def values_for_alone(scenario: Sizing, kind: str) -> dict[str, float]:
    """The values, by path, with which only the components of one `kind` supply the load."""
    supplies = {path: table for path, table in scenario.components() if table.is_supply}
    kinds = {path: path.partition(".")[0] for path in supplies}
    if kind not in kinds.values():
        raise InputError(f"alone: {unknown('component', kind, dict.fromkeys(kinds.values()))}")
    values = {f"{path}.count": 0.0 for path in supplies if kinds[path] != kind}
    for path in (path for path in supplies if kinds[path] == kind):
        values |= {f"{path}.{key}": v for key, v in supplies[path].values_when_alone().items()}
    return values | _without_custom_rule(scenario) | _without_upgrade(scenario)


def _without_upgrade(scenario: Sizing) -> dict[str, float]:
    """If running with the diesels off has a price or is a choice, a plant to compare with can't."""
    dispatch = scenario.dispatch
    is_upgrade = dispatch.diesels_off_capex is not None or isinstance(dispatch.diesels_off, Range)
    return {DIESELS_OFF: 0.0} if is_upgrade else {}


def _without_custom_rule(scenario: Sizing) -> dict[str, float]:
    """A user's rule is made for the design, and could run any other plant as badly as it likes."""
    return {LOAD_FOLLOWING: 1.0} if scenario.dispatch.has_custom_rule else {}


def _stated_values(scenario: Sizing) -> dict[str, float]:
    """The values that `[baseline]` states. Without that table, nothing new is built."""
    if scenario.baseline is None:
        new = (path for path, component in scenario.components() if not component.is_there_anyway)
        return {f"{path}.count": 0.0 for path in new}
    if not scenario.baseline:
        raise InputError('it is empty; give the values that make it, such as "pv.kw" = 0')
    allowed, stated = scenario.allowed_values(), dict(scenario.baseline)
    values = values_for_alone(scenario, str(stated.pop("alone"))) if "alone" in stated else {}
    # A path that names one table comes last, so it overrides a path for all tables of its kind.
    for written_path, value in sorted(stated.items(), key=lambda pair: pair[0] in allowed):
        for path in expand_path(written_path, scenario.members()):
            if path not in allowed:
                raise InputError(unknown("path", path, allowed))
            with within(written_path):
                if isinstance(value, str):
                    raise InputError(f"{value!r} is not a number")
                allowed[path].check(value)
            values[path] = value
    return values


def _unbuilt_prefixes(scenario: Sizing, values: Mapping[str, float]) -> tuple[str, ...]:
    """The prefixes of the paths of the components that have a size of 0 in `values`."""
    return tuple(
        path.rpartition(".")[0] + "."
        for path, value in values.items()
        if not value and isinstance(scenario.declaration(path), Size)
    )


def baseline_values(scenario: Sizing) -> dict[str, float]:
    """The baseline's value for every size and setting, and for all else that `[baseline]` states.

    The baseline shares every other number, such as a price, with the design.
    """
    with within("baseline"):
        values = _without_custom_rule(scenario) | _without_upgrade(scenario)
        values |= _stated_values(scenario)
        unbuilt, numbers = _unbuilt_prefixes(scenario, values), scenario.numbers()
        if values.get(LOAD_FOLLOWING):
            unbuilt += (PARAMS,)
        unbuilt += ("loan.",)  # the comparison is before any finance
        for path in (f"project.{key}" for key in GRANT_KEYS):
            if path in numbers:
                values.setdefault(path, 0.0)
        for path, number in numbers.items():
            if path in values or not isinstance(scenario.declaration(path), Choice):
                continue
            if not isinstance(number, Range):
                values[path] = number
            elif path.startswith(unbuilt):
                values[path] = number.min
            elif number.default is not None:
                values[path] = number.default
            else:
                raise InputError(
                    f"{path} is a range, and a search could gain by making the baseline worse; "
                    f'give its value, as "{path}" = {number.max:g} in [baseline], or a default'
                )
        scenario.check_order(numbers | values)
    return values
