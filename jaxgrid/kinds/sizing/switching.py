"""Decides whether a plant's metrics are staircases, whose trend needs secants.

If nothing jumps, a derivative through the steps is exact, and needs no further simulation. In
doubt, a plant counts as one that switches, because a secant is never far off.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping

from ...kernels.plant.bus.inputs import Clock
from ...kernels.plant.components import user
from ...kernels.plant.rules.traced import NOW
from ...quantities import Metric
from ..interface import UserCode
from ..plant.dispatch import CUSTOM
from ..plant.step_metrics import STEP
from .model import SizingModel
from .schema import Sizing

_CONTINUOUS_RULES = {"battery_first", "diesel_first", CUSTOM}  # a user's rule is judged by its code
_UNITS_OF_COUNTS = {"h", "h/year", "starts/year", "1/year"}
_UNITS_OF_ENERGY = {"kW", "kWh", "kWh/year", "fraction"}


def switches(
    scenario: Sizing,
    model: SizingModel,
    user_code: UserCode,
    largest: Mapping[str, float],
    metrics: Collection[str],
) -> bool:
    """Tell whether any of `metrics` has jumps, if no number exceeds its value in `largest`."""
    structure = model.structure
    return bool(
        any(_depends_on_counts(model.declared[name], model, largest) for name in metrics)
        or set(structure.rules) - _CONTINUOUS_RULES
        or model.years_differ  # a replacement restores a component all at once
        or structure.survival
        or scenario.reserve
        or scenario.dispatch.secure
        or _users_code_jumps(user_code)
        or _a_component_switches(model, largest)
    )


def _users_code_jumps(user_code: UserCode) -> bool:
    """A comparison of the time alone makes no jump, because no design moves the clock."""
    clock = {prefix + part for prefix in (NOW, STEP, user.NOW) for part in Clock._fields}
    return any(function.jumps_with - clock for function in user_code.functions.values())


def _depends_on_counts(metric: Metric, model: SizingModel, largest: Mapping[str, float]) -> bool:
    if metric.unit in _UNITS_OF_COUNTS | _UNITS_OF_ENERGY:
        return metric.unit in _UNITS_OF_COUNTS
    return any(
        metric.is_money or largest.get(f"{component.path}.{key}")
        for component in model.structure.components
        for key in component.table.keys_on_counts
    )


def _a_component_switches(model: SizingModel, largest: Mapping[str, float]) -> bool:
    totals = defaultdict[tuple[type, str], float](float)  # over all tables of a kind
    for component in model.structure.components:
        if (limits := component.table.continuous_up_to) is None:
            return True
        for key, limit in limits.items():
            totals[component.table, key] += largest.get(f"{component.path}.{key}", 0)
            if totals[component.table, key] > limit:
                return True
    return False
