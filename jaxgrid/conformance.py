"""The conformance test for a user's component. The built-in components pass the same checks."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from .errors import within
from .kernels.plant.failures import FAILURE_KEYS
from .kinds.plant.declarations import EXAMPLE_PEAK_KW, between
from .kinds.sizing.conformance import TRIAL_STEPS, trial_faults
from .kinds.user.component_types import AnyComponent, FlexibleLoad, as_component
from .kinds.user.components import with_components
from .quantities import Extent
from .scenario.numbers import Allowed, highest
from .study import Study, load

_NAME = "component"
# The plant handles these keys without the user's function, and the bound would refuse them.
_LEFT_OUT = (*FAILURE_KEYS, "install_year", "install_with", "age_years", "fade_rate")
_SIZE_RANGE = 8  # times the given size, as the trial designs lie near an eighth of a size's range


def check_component(component: AnyComponent, keys: Mapping[str, object] | None = None) -> list[str]:
    """Test a component of your own in a small plant, for one made-up day.

    The plant has a load with a peak of 100 kW, PV that leaves a surplus, and a genset that falls
    short. The checks are these:

    - The component runs, its function gives no NaN and no impossible value, and the audit passes.
    - A component of size zero is the same as none.
    - A batch of designs gives the same metrics as the designs one by one.
    - The gradients are finite, also at a size of zero.
    - The bound and the frequency check work, or refuse the component by name.

    Args:
        component: A `Source`, a `Store` or a `FlexibleLoad`.
        keys: Keys of the component's table, beside its `params`. Give each series as hourly values;
            the first 24 are used. Sizes near those that you give are tried.

    Returns:
        A sentence for each fault. The list is empty if the component conforms.

    Example:
        >>> import jaxgrid as jg
        >>> def leak(now, params, memory):
        ...     return {"loss_kw": 0.02 * now.stored_kwh}, memory
        >>> jg.check_component(jg.Store(leak), {"kwh": 100, "kw": 50})
        []
    """
    with within("check_component"):
        component = as_component(_NAME, component)
        params = {key: value for key, value in component.params.items() if key not in _LEFT_OUT}
        component = replace(component, params=params)
        table = params | {key: value for key, value in (keys or {}).items() if key not in _LEFT_OUT}
        for key in component.series:
            if np.ndim(values := np.asarray(table.get(key))) == 1:
                table[key] = values[:TRIAL_STEPS]
        components = {_NAME: component}
        schema, _ = with_components({_NAME: table}, components)
        for key in ("kw", "kwh", *["count"] * isinstance(component, FlexibleLoad)):
            if isinstance(schema.declaration(f"{_NAME}.{key}"), Extent):
                with within(key):
                    size = highest(Allowed().parse(table.get(key, 1 if key == "count" else 0)))
                table[key] = between(0, _SIZE_RANGE * (size or EXAMPLE_PEAK_KW))

    def load_trial(
        scenario: Mapping[str, object], overrides: Mapping[str, object] | None = None
    ) -> Study:
        return load(scenario, overrides, components=components if _NAME in scenario else None)

    faults = trial_faults(_NAME, load_trial, schema, table)
    return [fault.removeprefix(f"{_NAME}, ") for fault in faults]
