"""A user's source, store and flexible load.

The user's function describes one unit in one step, and only asks. The step models here keep the
stored energy and enforce every limit, so no function can make energy. Each result of the function
is also reported unchanged, as the flow `ASKED + name`, so that the audit can point out a mistake.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from ...economics.costs import Asset, RatedUnits
from ...loop.arithmetic import clip, exceeds, maximum, minimum, ratio
from ...loop.cyclic import CyclicVariable, State, StateKind
from ...loop.types import Batch
from ...loop.user_function import Scalars, UserFunction
from ..component import Component, PlantContext
from ..flows import NAN_FLOW, ZERO, ComponentTotals, Flows, nan_flag, scaled
from ..roles import AcStore, ComponentInputs, Consumption, FlexibleLoad, Source, StoreLimits
from .renewable import Renewable

# The prefixes of the function's inputs and results, which are flows and state variables too.
NOW, PARAMS, MEMORY, ASKED = "now_", "params_", "memory_", "asked_"
PREVIOUS_KW = NOW + "previous_kw"
LEAST_EFFICIENCY = 0.01
_MOST_KW = 1e12  # of one unit. Unlike infinity, this gives 0 for a count of 0.


@dataclass(frozen=True, kw_only=True)
class UserComponent(Component):
    """Equipment whose behaviour is a user's function."""

    function: UserFunction
    params: Mapping[str, Array]  # the numbers that the function may read, by key
    memory: tuple[tuple[str, float], ...]  # the function's state as the time series begins

    def ask(self, inputs: Mapping[str, Batch], step_hours: Array) -> Scalars:
        """Call the function. `inputs` has the step's series and the state, with their prefixes."""
        params = {PARAMS + key: value for key, value in self.params.items()}
        results = self.function({**params, NOW + "step_hours": step_hours, **inputs})
        return {name: value.astype(step_hours.dtype) for name, value in results.items()}


def _with_nan_flag(results: Scalars) -> Flows:
    return results | {NAN_FLOW: nan_flag(*results.values()) if results else ZERO}


def _memory_in(values: Mapping[str, Array]) -> State:
    return {name: value for name, value in values.items() if name.startswith(MEMORY)}


def _limited(asked: Array, most: Batch) -> Array:
    """`asked`, from 0 to `most`. At either end, the derivative is still that of `asked`."""
    return minimum(most, maximum(0, asked))


class UserSourceModel(Source):
    """A source on the AC bus. The function gives the output in kW per kW of rating."""

    def __init__(self, source: "UserSource", context: PlantContext) -> None:
        self.series, self._ask = context.series, partial(source.ask, step_hours=context.step_hours)
        self._rating_kw = scaled(scaled(source.total_kw, source.resource_scale), source.health)

    def output(self, inputs: ComponentInputs) -> Flows:
        asked = self._ask(inputs.series)
        return _with_nan_flag(asked) | {
            "kw": self._rating_kw * _limited(asked[ASKED + "output"], 1)
        }


@dataclass(frozen=True, kw_only=True)
class UserSource(UserComponent, Renewable):
    """`count` units of `kw` each."""

    def step_model(self, context: PlantContext) -> UserSourceModel:
        return UserSourceModel(self, context)


@dataclass(frozen=True, kw_only=True)
class UserStorage(RatedUnits, UserComponent):
    """`count` units, each with a rating of `kw` and room for `kwh`."""

    kwh: Array
    capex_per_kwh: Array
    replacement_per_kwh: Array
    om_per_kwh_year: Array
    soc_initial: Array | None = None  # None: the level at which the time series ends

    @property
    def capacity_kwh(self) -> Array:
        return self.count * self.kwh

    def _asset(self, built: Batch) -> Asset:
        """The units as one asset. The rating is paid for only where `built` is 1."""
        by_kw, kwh = self.asset(), self.capacity_kwh
        return by_kw._replace(
            capex=built * by_kw.capex + kwh * self.capex_per_kwh,
            replacement=built * by_kw.replacement + kwh * self.replacement_per_kwh,
            om_per_year=built * by_kw.om_per_year + kwh * self.om_per_kwh_year,
        )


class _StorageModel:
    """The part that a store and a flexible load share: the stored energy, and the function's call.

    The state "stored_kw" is the energy of all units, as a power that lasts one step.
    """

    def __init__(self, storage: UserStorage, context: PlantContext) -> None:
        self.series, self._storage, self._step_hours = context.series, storage, context.step_hours
        self._full_kw = storage.capacity_kwh / context.step_hours
        self._soc_per_kw, self._per_unit = ratio(1, self._full_kw), ratio(1, storage.count)
        # As a first guess, "empty" can't bring in free energy.
        state = {"stored_kw": ZERO if storage.soc_initial is None else storage.soc_initial}
        state["stored_kw"] *= self._full_kw
        state |= {MEMORY + name: ZERO + value for name, value in storage.memory}
        if PREVIOUS_KW in storage.function.reads:
            state[PREVIOUS_KW] = ZERO
        self.initial_state: Mapping[str, Array] = state
        if storage.soc_initial is None:
            tolerance_kw = context.cyclic_tolerance_kw
            level = CyclicVariable(StateKind.SEASONAL_STORAGE, self._full_kw, tolerance_kw)
            self.cyclic: Mapping[str, CyclicVariable] = {"stored_kw": level}

    def soc(self, state: State) -> Array:
        return minimum(state["stored_kw"] * self._soc_per_kw, 1)

    def _ask(self, state: State, series: Mapping[str, Array]) -> Scalars:
        soc = self.soc(state)
        level = {NOW + "soc": soc, NOW + "stored_kwh": soc * self._storage.kwh}
        return self._storage.ask({**series, **state, **level}, self._step_hours)

    def _of_all_units(self, asked: Scalars, name: str, most_kw: Batch) -> Array:
        """The power that the function gives for one unit, as that of all. Without one, the most."""
        asked_kw = asked.get(ASKED + name)
        return self._storage.count * (most_kw if asked_kw is None else _limited(asked_kw, most_kw))

    def _next_state(self, stored_kw: Array, memory: State, kw: Array) -> State:
        # Rounding could take the level a little beyond its ends.
        state = {"stored_kw": clip(stored_kw, ZERO, self._full_kw), **memory}
        if PREVIOUS_KW in self.initial_state:
            state[PREVIOUS_KW] = kw * self._per_unit
        return state


def _efficiencies(asked: Scalars) -> tuple[Array, Array]:
    """The efficiencies of charging and of discharging."""
    charging, discharging = (
        minimum(1, maximum(LEAST_EFFICIENCY, asked[name])) if name in asked else ZERO + 1
        for name in (ASKED + "charge_efficiency", ASKED + "discharge_efficiency")
    )
    return charging, discharging


class UserStoreModel(_StorageModel, AcStore):
    """A store on the AC bus. The standing loss comes first in a step, and then a power P:

    stored' = stored - loss - P / discharge efficiency    if P > 0
    stored' = stored - loss - P x charge efficiency       otherwise
    """

    merit_order = 5  # before pumped water and hydrogen

    def __init__(self, store: "UserStore", context: PlantContext) -> None:
        super().__init__(store, context)
        # Only the renewable share uses this constant. It is taken at half charge.
        half_full = {**self.initial_state, "stored_kw": self._full_kw / 2}
        mean_series = jax.tree.map(partial(jnp.mean, axis=0), self.series)
        charging, discharging = _efficiencies(self._ask(half_full, mean_series))
        self.round_trip_efficiency = jnp.nan_to_num(charging * discharging)

    def limits(self, state: State, inputs: ComponentInputs) -> StoreLimits:
        asked, stored_kw = self._ask(state, inputs.series), state["stored_kw"]
        loss_kw = ZERO
        if ASKED + "loss_kw" in asked:
            loss_kw = minimum(stored_kw, self._of_all_units(asked, "loss_kw", _MOST_KW))
        stored_kw -= loss_kw
        charging, discharging = _efficiencies(asked)
        discharge_kw, charge_kw = (
            self._of_all_units(asked, name, self._storage.kw)
            for name in ("discharge_kw", "charge_kw")
        )
        # The efficiencies reach `advance` beside the state.
        efficiencies = {"charging": charging, "discharging": discharging}
        return StoreLimits(
            {"stored_kw": stored_kw, **efficiencies, **_memory_in(asked)},
            minimum(discharge_kw, stored_kw * discharging),
            -minimum(charge_kw, (self._full_kw - stored_kw) * (1 / charging)),
            _with_nan_flag(asked) | {"loss_kw": loss_kw},
        )

    def advance(self, state: State, kw: Array) -> tuple[State, Flows]:
        # An efficiency that all designs share is then inverted once, and not for each design.
        drawn_kw = maximum(kw * (1 / state["discharging"]), kw * state["charging"])
        state = self._next_state(state["stored_kw"] - drawn_kw, _memory_in(state), kw)
        flows = {"kw": kw, "discharged_kw": maximum(kw, 0), "charged_kw": maximum(-kw, 0)}
        return state, flows | {"soc": self.soc(state)}


@dataclass(frozen=True, kw_only=True)
class UserStore(UserStorage):
    """A store. With a `kwh` of 0 it is not built, and its rating costs nothing either."""

    def ask(self, inputs: Mapping[str, Batch], step_hours: Array) -> Scalars:
        # A store without room can't act, whatever it asks. So its function may divide by the size.
        kwh = jnp.where(self.kwh > 0, self.kwh, 1)
        return super().ask({**inputs, PARAMS + "kwh": kwh}, step_hours)

    def step_model(self, context: PlantContext) -> UserStoreModel:
        return UserStoreModel(self, context)

    def assets(self, totals: ComponentTotals) -> dict[str, Asset]:
        return {"": self._asset(built=exceeds(self.kwh, 0))}

    def discharged_kwh(self, totals: ComponentTotals) -> Array:
        return totals.of("discharged_kw")

    def charged_kwh(self, totals: ComponentTotals) -> Array:
        return totals.of("charged_kw")

    def standing_loss_kwh(self, totals: ComponentTotals) -> Array:
        return totals.of("loss_kw")

    def cycles(self, totals: ComponentTotals) -> Array:
        """Equivalent full cycles: throughput / (2 x capacity), as for a battery."""
        throughput_kwh = self.discharged_kwh(totals) + self.charged_kwh(totals)
        return ratio(throughput_kwh, 2 * self.capacity_kwh * totals.in_service)


class UserLoadModel(_StorageModel, FlexibleLoad):
    """A demand that can be met ahead of time, as a tank of hot water is heated before it is used.

        stored' = stored + drawn + unmet - demand

    The load must draw what keeps its reserve, and fills its storage from a renewable surplus. A
    demand that neither the storage nor the bus meets is unmet load, whatever the cause.
    """

    merit_order = 20  # after the water plant

    def __init__(self, load: "UserLoad", context: PlantContext) -> None:
        super().__init__(load, context)
        self._negligible_kw = context.time_series.negligible_kw

    def consume(
        self, state: State, inputs: ComponentInputs, spare_kw: Array, surplus_kw: Array
    ) -> Consumption:
        asked, load = self._ask(state, inputs.series), self._storage
        demand_kw, reserve_kw = self._of_all_units(asked, "demand_kw", _MOST_KW), ZERO
        if ASKED + "reserve_kwh" in asked:
            reserve_kw = self._of_all_units(asked, "reserve_kwh", load.kwh) * (1 / self._step_hours)
        left_kw = state["stored_kw"] - demand_kw
        most_kw = scaled(self._of_all_units(asked, "max_kw", load.kw), inputs.available_share())
        most_kw = minimum(most_kw, self._full_kw - left_kw)
        required_kw = maximum(minimum(minimum(reserve_kw - left_kw, most_kw), spare_kw), 0)
        optional_kw = maximum(minimum(surplus_kw, most_kw) - required_kw, 0)
        drawn_kw = required_kw + optional_kw
        stored_kw = left_kw + drawn_kw
        unmet_kw = jnp.where(-stored_kw > self._negligible_kw, -stored_kw, 0)
        state = self._next_state(stored_kw, _memory_in(asked), drawn_kw)
        flows = _with_nan_flag(asked) | {
            "kw": drawn_kw + unmet_kw,
            "drawn_kw": drawn_kw,
            "demand_kw": demand_kw,
            "unmet_kw": unmet_kw,
            "soc": self.soc(state),
        }
        return Consumption(state, required_kw, optional_kw, unmet_kw, flows)


@dataclass(frozen=True, kw_only=True)
class UserLoad(UserStorage):
    """`count` consumers, each of which has the demand that the function gives."""

    def step_model(self, context: PlantContext) -> UserLoadModel:
        return UserLoadModel(self, context)

    def assets(self, totals: ComponentTotals) -> dict[str, Asset]:
        return {"": self._asset(built=1.0)}

    def drawn_kwh(self, totals: ComponentTotals) -> Array:
        return totals.of("drawn_kw")

    def unmet_kwh(self, totals: ComponentTotals) -> Array:
        return totals.of("unmet_kw")
