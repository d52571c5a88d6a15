"""The three kinds of component that a user can write: `Source`, `Store` and `FlexibleLoad`."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from ...errors import InputError, within


@dataclass(frozen=True, eq=False)
class Source:
    """A source of your own, for the argument `components` of `load`. It can't be dispatched.

    The source is on the AC bus, and counts as renewable. Its table has the keys `kw`, `count`,
    `resource_scale` and `fade_rate`, and those for prices, life, age, failures and the year of
    installation, as `[wind]` has them. See docs/how-to/add-your-own-component.md.

    Args:
        function: A function `(now, params)` that returns the output in one step, in kW per kW of
            rating. The plant caps it at 1. `now` has each of the `series`, and `hour`, `weekday`,
            `day_of_year` and `step_hours`. `params` has the keys that you add. Write the function
            for one design, with `jax.numpy`.
        params: The defaults of the component's table, by key, as a scenario writes them. A key that
            the table doesn't have adds a number, which the function may read.
        series: The unit of each time series that the function reads, by key. The table has them.

    Example:
        >>> import jaxgrid as jg
        >>> geothermal = jg.Source(
        ...     lambda now, params: params["capacity_factor"],
        ...     params={"kw": 100, "capacity_factor": 0.9, "capex_per_kw": 6000},
        ... )
        >>> "geothermal.kwh" in jg.load("sand-point", components={"geothermal": geothermal}).metrics
        True
    """

    function: Callable[..., object]
    params: Mapping[str, object] = field(default_factory=dict)
    series: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        _check_arguments(self)


@dataclass(frozen=True, eq=False)
class Store:
    """A store of your own, for the argument `components` of `load`.

    The store is on the AC bus. It charges and discharges what the batteries can't, and starts at
    the level on which the time series ends. Its table has the keys `kwh` and `kw` of one unit,
    `count` and `soc_initial`, and those for prices, life, age, failures and the year of
    installation. See docs/how-to/add-your-own-component.md.

    Args:
        function: A function `(now, params, memory)` for one unit in one step, which returns a dict
            and the next memory. The dict may have `charge_kw` and `discharge_kw`, which are limits
            below `kw`; `charge_efficiency` and `discharge_efficiency`, which are 1 by default; and
            `loss_kw`, the standing loss. `now` has `stored_kwh`, `soc`, `previous_kw`, each of the
            `series`, and `hour`, `weekday`, `day_of_year` and `step_hours`. `params` has `kwh`,
            `kw` and the keys that you add. Write the function for one design, with `jax.numpy`.
        params: The defaults of the component's table, by key, as a scenario writes them. A key that
            the table doesn't have adds a number, which the function may read.
        series: The unit of each time series that the function reads, by key. The table has them.
        memory: The function's state as the time series begins, as numbers by name.

    Example:
        >>> import jaxgrid as jg
        >>> def spin(now, params, memory):
        ...     return {"loss_kw": params["loss_per_hour"] * now.stored_kwh}, memory
        >>> keys = {"kwh": 50, "kw": 200, "loss_per_hour": 0.02, "capex_per_kwh": 900}
        >>> study = jg.load("sand-point", components={"flywheel": jg.Store(spin, params=keys)})
        >>> "flywheel.standing_loss_kwh" in study.metrics
        True
    """

    function: Callable[..., object]
    params: Mapping[str, object] = field(default_factory=dict)
    series: Mapping[str, str] = field(default_factory=dict)
    memory: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        _check_arguments(self)


@dataclass(frozen=True, eq=False)
class FlexibleLoad:
    """A load of your own that can be served early, for the argument `components` of `load`.

    Each of `count` units draws up to `kw`, and can hold `kwh` of electricity for its later demand,
    as a tank of hot water does. A unit draws what it must, and fills up from a renewable surplus. A
    demand that is not met counts as unmet load. The table has the same keys as that of a `Store`.
    See docs/how-to/add-your-own-component.md.

    Args:
        function: A function `(now, params, memory)` for one unit in one step, which returns a dict
            and the next memory. The dict has `demand_kw`, the electricity that is used up, with any
            standing loss. It may have `max_kw`, a limit below `kw`, and `reserve_kwh`, which the
            unit should hold at the end of the step. `now` and `params` are as for a `Store`.
        params: The defaults of the component's table, by key, as a scenario writes them. A key that
            the table doesn't have adds a number, which the function may read.
        series: The unit of each time series that the function reads, by key. The table has them.
        memory: The function's state as the time series begins, as numbers by name.

    Example:
        >>> import jaxgrid as jg
        >>> def hot_water(now, params, memory):
        ...     return {"demand_kw": 0.5 + 0.01 * now.stored_kwh}, memory
        >>> heaters = jg.FlexibleLoad(hot_water, params={"count": 80, "kw": 3, "kwh": 10})
        >>> "heaters.drawn_kwh" in jg.load("sand-point", components={"heaters": heaters}).metrics
        True
    """

    function: Callable[..., object]
    params: Mapping[str, object] = field(default_factory=dict)
    series: Mapping[str, str] = field(default_factory=dict)
    memory: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        _check_arguments(self)


AnyComponent = Source | Store | FlexibleLoad


def memory_of(component: AnyComponent) -> Mapping[str, float]:
    """The first memory of a component's function. A source has none."""
    return {} if isinstance(component, Source) else component.memory


def _check_name(name: object) -> None:
    if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,39}", name)):
        raise InputError(
            f"the name {name!r} must begin with a letter, and have at most 40 letters, digits and _"
        )


def _check_arguments(component: AnyComponent) -> None:
    with within(f"jaxgrid.{type(component).__name__}"):
        if not callable(component.function):
            raise InputError(f"expected a function, not {type(component.function).__name__}")
        memory = memory_of(component)
        dicts = {"params": component.params, "series": component.series, "memory": memory}
        for argument, entries in dicts.items():
            if not isinstance(entries, Mapping):
                raise InputError(f"{argument} must be a dict, with a name for each entry")
            for name in entries:
                _check_name(name)
        for key, unit in component.series.items():
            if not isinstance(unit, str):
                raise InputError(
                    f'series[{key!r}] must be a unit, such as "m/s"; give the values in params, '
                    "or in the scenario"
                )
        for name, value in memory.items():
            array = np.asarray(value)
            if array.ndim or array.dtype.kind not in "biuf" or not np.isfinite(array):
                raise InputError(f"memory[{name!r}] must be one finite number")


def as_component(name: object, component: object) -> AnyComponent:
    """Return an entry of the argument `components` of `load`, if it is a named component."""
    _check_name(name)
    if not isinstance(component, AnyComponent):
        raise InputError(
            f"{name} must be a jaxgrid.Source, a jaxgrid.Store or a jaxgrid.FlexibleLoad"
        )
    return component
