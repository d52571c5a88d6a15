"""The plant that a design is compared with. No choice of a design can change it."""

from collections.abc import Mapping

from ...errors import InputError, unknown, within
from ...quantities import Choice, Size
from ...scenario.numbers import Range, highest
from ...scenario.several import reached
from .schema import Sizing


def alone(scenario: Sizing, kind: str) -> dict[str, float]:
    """The values by which only components of one kind serve the demand."""
    kinds = {path: path.split(".")[0] for path, own in scenario.components() if own.serves}
    if kind not in kinds.values():
        raise InputError(f"alone: {unknown('component', kind, dict.fromkeys(kinds.values()))}")
    found = {f"{path}.count": 0.0 for path, own in kinds.items() if own != kind}
    if kind == "utility":  # its thresholds have nothing to work on
        found |= {
            path: highest(own)
            for path, own in scenario.numbers().items()
            if path.startswith("utility.") and type(scenario.declared(path)) is Choice
        } | {"utility.count": 1.0}
    return found


def _written(scenario: Sizing) -> dict[str, float]:
    parts = dict(scenario.components())
    if scenario.baseline is None:  # the plant as it stands
        return {f"{path}.count": 0.0 for path, own in parts.items() if not own.stands}
    if not scenario.baseline:
        raise InputError('it is empty; give the values that make it, such as "pv.kw" = 0')
    allowed, given = scenario.allowed(), dict(scenario.baseline)
    found = alone(scenario, str(given.pop("alone"))) if "alone" in given else {}
    # What names a component goes before what stands for all of its kind.
    for written, value in sorted(given.items(), key=lambda pair: pair[0] in allowed):
        for path in reached(written, scenario.members()):
            if path not in allowed:
                raise InputError(unknown("path", path, allowed))
            with within(written):
                if isinstance(value, str):
                    raise InputError(f"{value!r} is not a number")
                allowed[path].check(value)
            found[path] = value
    return found


def unbuilt(scenario: Sizing, values: Mapping[str, float]) -> tuple[str, ...]:
    """The beginnings of the paths of the components that have a size of 0."""
    zeros = (p for p, own in values.items() if not own and isinstance(scenario.declared(p), Size))
    return tuple(path.rpartition(".")[0] + "." for path in zeros)


def baseline_values(scenario: Sizing) -> dict[str, float]:
    """A value for every choice, and whatever else `[baseline]` names. Facts are the design's."""
    with within("baseline"):
        values = _written(scenario)
        absent, numbers = unbuilt(scenario, values), scenario.numbers()
        if "project.grant" in numbers:
            values.setdefault("project.grant", 0.0)
        for path, number in numbers.items():
            if path in values or not isinstance(scenario.declared(path), Choice):
                continue
            if not isinstance(number, Range):
                values[path] = number
            elif path.startswith(absent):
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
