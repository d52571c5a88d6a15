"""The equipment on the bus, sorted by role, with the constants that the stages share."""

# mypy wrongly takes the abstract class in `_with_role(models, Source)` for one that is called.
# mypy: disable-error-code="type-abstract"

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
from jax import Array

from ...loop.arithmetic import maximum, ratio
from ..component import PlantContext
from ..flows import ZERO, total
from ..heat_roles import HEAT_ROLES, ElectricHeater, FiredHeater, HeatDemand, HeatStore
from ..roles import (
    AcStore,
    BackupStore,
    BatteryStore,
    ChargeOnlyStore,
    FlexibleLoad,
    Generator,
    GridConnection,
    PowerConverter,
    SharedTank,
    Source,
    StepModel,
    Store,
)
from ..rules.interface import DispatchRule
from .commitment import CommitmentSettings
from .fleet import Fleet
from .forecast import Forecast
from .reserve import Reserve
from .security import FrequencyCheck, FrequencySettings

Role = TypeVar("Role", bound=StepModel)
Ranked = TypeVar("Ranked", AcStore, BackupStore, ChargeOnlyStore, FlexibleLoad)

DISPATCH = "dispatch"  # the path of the rules' memory and flows
ROLES = (Source, BatteryStore, AcStore, BackupStore, ChargeOnlyStore, SharedTank, FlexibleLoad,
         Generator, GridConnection, PowerConverter, *HEAT_ROLES)  # fmt: skip


class GridForming(NamedTuple):
    """The rule that a genset forms the grid while no line is up; see `grid_forming.py`."""

    diesels_off: Array  # 1 for a design that may stop all gensets, and so is free of the rule
    min_genset_share: Array  # the least running rating, as a share of the load
    load_per_rating: Array  # its inverse, as a step should not divide


class DispatchSettings(NamedTuple):
    """How the plant is operated."""

    rules: Sequence[DispatchRule]  # several, if the rule is a design variable
    rule_index: Array | None  # of the rule in force, where there are several
    commitment: CommitmentSettings
    setpoint_soc: Array  # at which cycle charging stops
    forecast: Forecast | None = None  # only if a rule reads it
    reserve: Reserve | None = None
    frequency: FrequencySettings | None = None
    grid_forming: GridForming | None = None  # None: all gensets may always stop


class Bus(NamedTuple):
    """The plant's step models, by path and in merit order.

    The stages loop over these while JAX traces the step, so an absent role costs no time.
    """

    sources: dict[str, Source]
    batteries: dict[str, BatteryStore]
    backups: dict[str, BackupStore]
    charge_only_stores: dict[str, ChargeOnlyStore]
    ac_stores: dict[str, AcStore]
    tanks: dict[str, SharedTank]
    flexible_loads: dict[str, FlexibleLoad]
    gensets: dict[str, Generator]
    converters: dict[str, PowerConverter]  # at most one
    connections: dict[str, GridConnection]  # at most one
    heat_demands: dict[str, HeatDemand]  # at most one, as in the other roles of heat
    fired_heaters: dict[str, FiredHeater]
    electric_heaters: dict[str, ElectricHeater]
    heat_stores: dict[str, HeatStore]
    dc_resource: str | None  # the `resource` of the sources behind the converter

    rules: Sequence[DispatchRule]  # none, if they would have nothing to decide
    rule_index: Array | None
    fleet: Fleet | None  # None without gensets
    forecast: Forecast | None
    reserve: Reserve | None
    frequency_check: FrequencyCheck | None
    grid_forming: GridForming | None
    soc_thresholds: frozenset[str]  # the names in `PlantContext.soc_thresholds`

    charging_saves_fuel: Array  # see `Fleet.worth_charging`
    soc_tolerance_kw: Array  # batteries that are this near to a level are at that level
    step_hours: Array
    negligible_kw: Array  # see `TimeSeries`
    tolerance_kw: Array
    steepness_per_kw: Array

    @property
    def stores(self) -> dict[str, Store]:
        return {**self.batteries, **self.backups, **self.charge_only_stores, **self.ac_stores}

    @property
    def has_users_rule(self) -> bool:
        return any(rule.is_users for rule in self.rules)

    def without_rounding(self, power_kw: Array) -> Array:
        """`power_kw`, or 0 where it is negative or no more than rounding error."""
        return jnp.where(power_kw > self.negligible_kw, power_kw, 0)


def connect(
    models: Mapping[str, StepModel], context: PlantContext, settings: DispatchSettings
) -> Bus:
    """Sort the step models by role, and compute the constants of the bus."""
    for path, model in models.items():
        if sum(isinstance(model, role) for role in ROLES) != 1:
            roles = ", ".join(role.__name__ for role in ROLES)
            raise TypeError(f"the step model of {path} must have exactly one of the roles {roles}")

    time_series = context.time_series
    sources, gensets = _with_role(models, Source), _with_role(models, Generator)
    batteries = _with_role(models, BatteryStore)
    converters = _at_most_one(_with_role(models, PowerConverter))
    fleet = Fleet.of(gensets, settings.commitment, time_series) if gensets else None
    frequency_check = None
    if settings.frequency:
        frequency_check = FrequencyCheck(settings.frequency, list(gensets), time_series)
    # The built-in rules order only gensets.
    rules = settings.rules if fleet or any(rule.is_users for rule in settings.rules) else ()
    charging_saves_fuel = ZERO
    if fleet:
        charging_saves_fuel = fleet.worth_charging(_round_trip_efficiency(batteries, converters))
    capacity_kw = total(battery.capacity_kwh for battery in batteries.values())
    capacity_kw /= time_series.step_hours
    rounding_kw = 8 * jnp.finfo(capacity_kw.dtype).eps * capacity_kw
    return Bus(
        sources=sources,
        batteries=batteries,
        backups=_in_merit_order(_with_role(models, BackupStore)),
        charge_only_stores=_in_merit_order(_with_role(models, ChargeOnlyStore)),
        ac_stores=_in_merit_order(_with_role(models, AcStore)),
        tanks=_with_role(models, SharedTank),
        flexible_loads=_in_merit_order(_with_role(models, FlexibleLoad)),
        gensets=gensets,
        converters=converters,
        connections=_at_most_one(_with_role(models, GridConnection)),
        heat_demands=_at_most_one(_with_role(models, HeatDemand)),
        fired_heaters=_at_most_one(_with_role(models, FiredHeater)),
        electric_heaters=_at_most_one(_with_role(models, ElectricHeater)),
        heat_stores=_at_most_one(_with_role(models, HeatStore)),
        dc_resource=_dc_resource(sources),
        rules=rules,
        rule_index=settings.rule_index,
        fleet=fleet,
        forecast=settings.forecast if rules else None,
        reserve=settings.reserve,
        frequency_check=frequency_check,
        grid_forming=settings.grid_forming,
        soc_thresholds=frozenset(context.soc_thresholds),
        charging_saves_fuel=charging_saves_fuel,
        soc_tolerance_kw=maximum(rounding_kw, time_series.tolerance_kw),
        step_hours=time_series.step_hours,
        negligible_kw=time_series.negligible_kw,
        tolerance_kw=time_series.tolerance_kw,
        steepness_per_kw=time_series.steepness_per_kw,
    )


def _with_role(models: Mapping[str, StepModel], role: type[Role]) -> dict[str, Role]:
    return {path: model for path, model in models.items() if isinstance(model, role)}


def _in_merit_order(models: dict[str, Ranked]) -> dict[str, Ranked]:
    """Sort by `merit_order`, and equals by path, so that the order of the tables has no effect."""
    for path, model in models.items():
        if not hasattr(model, "merit_order"):
            raise TypeError(f"the step model of {path} must declare its merit_order")
    return dict(sorted(models.items(), key=lambda item: (item[1].merit_order, item[0])))


def _at_most_one(models: dict[str, Role]) -> dict[str, Role]:
    if len(models) > 1:
        raise TypeError(f"a plant can have only one of {' and '.join(models)}")
    return models


def _dc_resource(sources: Mapping[str, Source]) -> str | None:
    """The reserve and the frequency check let all sources behind the converter drop together."""
    resources = {path: s.resource for path, s in sources.items() if s.behind_converter}
    if len(set(resources.values())) > 1:
        raise TypeError(f"the sources behind the converter must have one resource: {resources}")
    return next(iter(resources.values()), None)


def _round_trip_efficiency(
    batteries: Mapping[str, BatteryStore], converters: Mapping[str, PowerConverter]
) -> Array:
    """From the AC bus into the batteries and back, as the batteries' mean by capacity."""
    returned_kwh = total(b.round_trip_efficiency * b.capacity_kwh for b in batteries.values())
    efficiency = ratio(returned_kwh, total(b.capacity_kwh for b in batteries.values()))
    return efficiency * math.prod(converter.efficiency**2 for converter in converters.values())
