"""The scenario tables of a user's components. They declare all that a built-in table does.

Each of the three kinds has a base class here. `table_class` extends it with a component's name,
keys, series and traced function.
"""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Annotated, Any, ClassVar, NamedTuple

import numpy as np
from pydantic import create_model

from ...errors import InputError
from ...kernels.loop.user_function import UserFunction
from ...kernels.plant.components import user
from ...kernels.plant.components.user import ASKED, LEAST_EFFICIENCY, MEMORY, NOW
from ...kernels.plant.flows import NAN_FLOW
from ...quantities import Changing, Choice, Extent, Key, Metric, Size, number
from ...readers import units
from ...scenario.inputs import SeriesInput
from ...scenario.numbers import LARGEST, Allowed, Amount, Number, highest
from ..audit import Bounded
from ..interface import UserCode
from ..plant.audit_terms import AuditTerms, SimulatedComponent, StoreInflow, StoreLevel
from ..plant.component import (
    KernelArguments,
    KernelInputs,
    RatedUnits,
    StagedComponent,
    units_in_words,
)
from ..plant.declarations import NO_FREQUENCY_SUPPORT, Flow, LevelChart, Unsupported
from ..plant.keys import FadeRate, InitialFill, ScaleFactor
from ..plant.linear_model import RATED_UNIT_KEYS, FixedDesign, KeyCoverage, LinearSource
from ..plant.schema import Plant
from ..plant.site import SeriesRequests, SiteData

CLOCK = ("hour", "weekday", "day_of_year")
# A series in one of these units may come in any unit of the same quantity, such as MW for kW.
_QUANTITIES = {
    quantity.unit: quantity
    for quantity in (units.POWER, units.PROFILE, units.IRRADIANCE, units.SPEED, units.TEMPERATURE,
                     units.FLOW, units.RIVER, units.TARIFF)
}  # fmt: skip


class Result(NamedTuple):
    """The values that a result of a user's function may have."""

    least: float
    most: float
    unit: str
    is_required: bool = False


_POWER, _EFFICIENCY = Result(0, math.inf, "kW"), Result(LEAST_EFFICIENCY, 1, "")


class Definition(NamedTuple):
    """All that tells the table of one user's component from that of another of its kind."""

    name: str
    colour: str
    function: UserFunction
    label: str  # of the function, because equal functions may have different labels
    keys: tuple[str, ...]  # of the numbers that the user adds
    chosen_keys: frozenset[str]  # those that are ranges, and so are a planner's choice
    series_units: tuple[tuple[str, str], ...]
    memory: tuple[tuple[str, float], ...]

    @property
    def words(self) -> str:
        return self.name.replace("_", " ")


class UserTable(StagedComponent, RatedUnits):
    """The table of a component whose behaviour is a user's function."""

    definition: ClassVar[Definition]
    results: ClassVar[Mapping[str, Result]]  # that the function may give, by name
    state_fields: ClassVar[tuple[str, ...]] = ()  # of `now`, beside the clock and the series
    readable_keys: ClassVar[tuple[str, ...]] = ()  # in `params`, beside the keys that the user adds

    frequency_response: ClassVar = NO_FREQUENCY_SUPPORT
    continuous_up_to: ClassVar = {}  # the user's functions are judged by their code
    operation_use: ClassVar = Unsupported("a day's plan has no model of a user's component")

    @classmethod
    def declarations(cls, definition: Definition) -> dict[str, Any]:
        """The class variables that depend on the component, with its `flows`."""
        raise NotImplementedError

    def series_inputs(self) -> SeriesRequests:
        return {
            key: (
                getattr(self, key),
                _QUANTITIES.get(unit) or units.Quantity({unit: 1}, LARGEST, -LARGEST),
            )
            for key, unit in self.definition.series_units
        }

    def read(self, site: SiteData, path: str) -> None:
        times = site.load.times
        clock = (times.hour + times.minute / 60, times.day_of_week, times.day_of_year)
        series = {
            NOW + name: np.asarray(values, float)
            for name, values in zip(CLOCK, clock, strict=True)
            if NOW + name in self.definition.function.reads
        }
        for key in self.series_inputs():
            series[NOW + key] = site.timeline.on_steps(f"{path}.{key}")
        site.time_series.series[path] = series

    def series_gradients(
        self, site: SiteData, path: str, gradient: Mapping[str, np.ndarray]
    ) -> dict[str, np.ndarray]:
        return {f"{path}.{key}": gradient[NOW + key] for key in self.series_inputs()}

    def static_options(self) -> KernelArguments:
        return {"function": self.definition.function, "memory": self.definition.memory}

    @classmethod
    def build_kernel(cls, inputs: KernelInputs) -> user.UserComponent:
        arguments = inputs.arguments()
        params = {key: arguments.pop(key) for key in cls.definition.keys}
        params |= {key: arguments[key] for key in cls.readable_keys}
        kernel = cls.kernel(**arguments, params=params)
        assert isinstance(kernel, user.UserComponent)
        return kernel

    @classmethod
    def _asked(cls, simulated: SimulatedComponent, name: str, default: float) -> np.ndarray:
        """A result of the function in each step, as far as it is physically possible."""
        if ASKED + name not in cls.flows:
            return np.full_like(simulated.flow("kw"), default)
        return simulated.flow(ASKED + name).clip(cls.results[name].least, cls.results[name].most)

    @classmethod
    def _result_limits(cls, simulated: SimulatedComponent) -> dict[str, Bounded]:
        """The plant corrects an impossible result. Unless that is rounding, the user is told."""
        return {
            f"{name} from the function": Bounded(
                simulated.flow(ASKED + name).clip(-LARGEST, LARGEST).round(5), least, most, unit
            )
            for name, (least, most, unit, _) in cls.results.items()
            if ASKED + name in cls.flows
        }


class _LinearUserSource(LinearSource[user.UserSource]):
    def __init__(self, path: str, kernel: user.UserSource, design: FixedDesign) -> None:
        super().__init__(path, kernel, design)
        if self.flows[NAN_FLOW].any():
            raise InputError(f"{kernel.function.label} gave NaN")
        # A function that reads no series gives one value for all steps.
        self.flows["kw"] = self.flows["kw"] * np.ones(design.context.time_series.length)


class SourceTable(UserTable):
    """The table of a user's `Source`."""

    kernel: ClassVar = user.UserSource
    results: ClassVar = {"output": Result(0, math.inf, "kW/kW", is_required=True)}
    metrics: ClassVar = {
        "kwh": Metric("output, used or spilled", "kWh/year", more_is_better=True, yearly=True)
    }
    off_values: ClassVar = {"resource_scale": 1}

    resource_scale: Annotated[ScaleFactor, Key("factor on the output", "factor")] = 1.0
    fade_rate: Annotated[FadeRate, Changing("yearly loss of output", "fraction")] = None

    @classmethod
    def declarations(cls, definition: Definition) -> dict[str, Any]:
        name, words, colour = definition.name, definition.words, definition.colour
        in_series = " ".join(("resource_scale", *definition.keys, *dict(definition.series_units)))
        coverage = {"coverage": KeyCoverage(RATED_UNIT_KEYS, in_series)}
        return {
            "flows": {"kw": Flow(f"{name}_kw", 1, words, colour, stack_order=35)},
            "linear_model": type(f"<{name}>", (_LinearUserSource,), coverage),
        }

    @classmethod
    def audit_terms(cls, simulated: SimulatedComponent) -> AuditTerms:
        max_kw = simulated.total("kw") * simulated.parameters.get("resource_scale", 1)
        output = Bounded(simulated.flow("kw"), 0, max_kw, "kW")
        return AuditTerms({"output": output} | cls._result_limits(simulated))


class StorageTable(UserTable):
    """The keys that a store and a flexible load share."""

    state_fields: ClassVar = ("stored_kwh", "soc", "previous_kw")
    readable_keys: ClassVar = ("kwh", "kw")
    initial_level_key: ClassVar = "soc_initial"
    optional_numbers: ClassVar = {"soc_initial": 1}
    default_from: ClassVar = RatedUnits.default_from | {"replacement_per_kwh": "capex_per_kwh"}

    kw: Annotated[Amount, Extent("rating of one unit", "kW")]
    kwh: Annotated[Amount, Size("capacity of one unit", "kWh")]
    soc_initial: InitialFill = None
    capex_per_kwh: Annotated[Amount, Key("price", "currency/kWh")] = 0.0
    replacement_per_kwh: Annotated[Amount, Key("price of a replacement", "currency/kWh")] = None
    om_per_kwh_year: Annotated[Amount, Key("O&M", "currency/kWh/year")] = 0.0

    @staticmethod
    def _soc_flow(definition: Definition) -> Flow:
        name, words = definition.name, definition.words
        chart = LevelChart(f"{name}_soc", words, "state of charge (fraction)", "heat map")
        return Flow(f"{name}_soc", label=words, colour=definition.colour, level_chart=chart)

    @staticmethod
    def _level(simulated: SimulatedComponent, kwh_per_unit: float) -> StoreLevel:
        capacity_kwh = simulated.total("kwh")
        stored_kwh = simulated.flow("soc") * capacity_kwh
        return StoreLevel(stored_kwh, 0, capacity_kwh, "kWh", kwh_per_unit)


class StoreTable(StorageTable):
    """The table of a user's `Store`."""

    kernel: ClassVar = user.UserStore
    results: ClassVar = {
        "charge_kw": _POWER,
        "discharge_kw": _POWER,
        "charge_efficiency": _EFFICIENCY,
        "discharge_efficiency": _EFFICIENCY,
        "loss_kw": _POWER,
    }
    metrics: ClassVar = {
        "discharged_kwh": Metric("energy discharged", "kWh/year", yearly=True),
        "charged_kwh": Metric("energy charged", "kWh/year", yearly=True),
        "standing_loss_kwh": Metric("standing loss", "kWh/year", yearly=True),
        "cycles": Metric("full cycles", "cycles/year", yearly=True),
    }
    price_keys: ClassVar = ("capex_per_kwh",)
    assumption_keys: ClassVar = ("capex_per_kw",)

    @classmethod
    def declarations(cls, definition: Definition) -> dict[str, Any]:
        name, words, colour = definition.name, definition.words, definition.colour
        return {
            "flows": {
                "kw": Flow(f"{name}_kw", 1, words, colour, stack_order=70, is_storage=True),
                "soc": cls._soc_flow(definition),
                "loss_kw": Flow(f"{name}_loss_kw"),
            },
            "linear_model": Unsupported("a user's store need not be linear"),
        }

    @classmethod
    def audit_terms(cls, simulated: SimulatedComponent) -> AuditTerms:
        kw, loss_kw = simulated.flow("kw"), simulated.flow("loss_kw")
        count, rating_kw = simulated.parameters["count"], simulated.total("kw")
        charge_kw, discharge_kw = (
            count * np.minimum(cls._asked(simulated, name, np.inf), simulated.parameters["kw"])
            for name in ("charge_kw", "discharge_kw")
        )
        charging = cls._asked(simulated, "charge_efficiency", 1)
        discharging = cls._asked(simulated, "discharge_efficiency", 1)
        gain_kw = -np.where(kw > 0, kw / discharging, kw * charging) - loss_kw
        max_loss_kw = count * cls._asked(simulated, "loss_kw", 0).clip(max=LARGEST)
        limits = {
            "power": Bounded(kw, -charge_kw, discharge_kw, "kW"),
            "standing loss": Bounded(loss_kw, 0, max_loss_kw, "kW"),
        }
        return AuditTerms(
            limits | cls._result_limits(simulated),
            cls._level(simulated, kwh_per_unit=discharging.min()),
            StoreInflow(gain_kw * simulated.step_hours, max_per_hour=rating_kw),
            forming_kw=rating_kw,
        )

    def describe_size(self, values: Mapping[str, float]) -> str:
        capacity = units_in_words(values["count"], values["kwh"], "kWh")
        return f"{capacity}, {number(values['count'] * values['kw'], 3)} kW" if capacity else ""


class FlexibleLoadTable(StorageTable):
    """The table of a user's `FlexibleLoad`. Only a `count` of 0 removes the demand."""

    kernel: ClassVar = user.UserLoad
    results: ClassVar = {
        "demand_kw": _POWER._replace(is_required=True),
        "max_kw": _POWER,
        "reserve_kwh": Result(0, math.inf, "kWh"),
    }
    metrics: ClassVar = {
        "drawn_kwh": Metric("energy drawn", "kWh/year", yearly=True),
        "unmet_kwh": Metric("demand that is not met", "kWh/year", yearly=True),
    }
    is_supply: ClassVar = False
    price_keys: ClassVar = ()
    assumption_keys: ClassVar = ("capex_per_kwh", "capex_per_kw")

    kwh: Annotated[Amount, Extent("storage of one unit", "kWh")]

    @classmethod
    def declarations(cls, definition: Definition) -> dict[str, Any]:
        name, label, colour = definition.name, f"with {definition.words}", definition.colour
        return {
            "flows": {
                "kw": Flow(f"{name}_kw", -1, label, colour, stack_order=100, is_load=True),
                "soc": cls._soc_flow(definition),
                "demand_kw": Flow(f"{name}_demand_kw"),
                "unmet_kw": Flow(f"{name}_unmet_kw"),
            },
            "linear_model": Unsupported("a user's load need not be linear"),
        }

    @property
    def max_added_load_kw(self) -> float:
        return highest(self.count) * highest(self.kw)

    @classmethod
    def audit_terms(cls, simulated: SimulatedComponent) -> AuditTerms:
        kw, demand_kw, unmet_kw = map(simulated.flow, ("kw", "demand_kw", "unmet_kw"))
        count, unit_kw = simulated.parameters["count"], simulated.parameters["kw"]
        max_kw = count * np.minimum(cls._asked(simulated, "max_kw", np.inf), unit_kw)
        asked_kw = count * cls._asked(simulated, "demand_kw", 0).clip(max=LARGEST)
        limits = {
            "power": Bounded(kw - unmet_kw, 0, max_kw, "kW"),
            "demand": Bounded(demand_kw, asked_kw, asked_kw, "kW"),
            "unmet demand": Bounded(unmet_kw, 0, demand_kw, "kW"),
        }
        return AuditTerms(
            limits | cls._result_limits(simulated),
            cls._level(simulated, kwh_per_unit=1),
            StoreInflow((kw - demand_kw) * simulated.step_hours, max_per_hour=count * unit_kw),
        )

    def describe_size(self, values: Mapping[str, float]) -> str:
        if not (count := values["count"]):
            return ""
        rating = units_in_words(count, values["kw"], "kW") or "0 kW"
        return f"{rating}, {number(count * values['kwh'], 3)} kWh of storage"


# A table's class is part of a model, so equal definitions must get one class to share their code.
@lru_cache(maxsize=256)
def table_class(base: type[UserTable], definition: Definition) -> type[UserTable]:
    """The class of one component's table."""
    name = definition.name
    fields: dict[str, Any] = {key: (SeriesInput, ...) for key, _ in definition.series_units}
    for key in definition.keys:
        declaration = (Choice if key in definition.chosen_keys else Key)(key.replace("_", " "))
        fields[key] = (Annotated[Number, Allowed(low=-LARGEST), declaration], ...)
    # The brackets mark a class that is made at run time, which the cache on disk never trusts.
    table = create_model(f"<{name}>", __base__=base, **fields)

    declarations = base.declarations(definition)
    for output in definition.function.outputs:
        column = f"{name}_{output.removeprefix(MEMORY)}" if output.startswith(MEMORY) else None
        declarations["flows"][output] = Flow(column)
    declarations |= {"definition": definition, "title": definition.words, "symbol": name[0].upper()}
    for attribute, value in declarations.items():
        setattr(table, attribute, value)
    return table


def component_code(plant: Plant) -> UserCode:
    """The record of the functions, keys and metrics of the plant's user's components."""
    code = UserCode()
    for path, table in plant.kinds_present().items():
        if issubclass(table, UserTable):
            paths = (f"{path}.{key}" for key in (*table.model_fields, *table.metrics))
            quantities = {name: known for name in paths if (known := plant.declaration(name))}
            code |= UserCode({f"components.{path}.function": table.definition.function}, quantities)
    return code
