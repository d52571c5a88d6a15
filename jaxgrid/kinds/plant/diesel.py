"""The table `[diesel]`. See also `diesel_curve.py`, and its linear model in `diesel_linear.py`."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, ClassVar, Self

import numpy as np
import pandas as pd
from pydantic import model_validator

from ...charts import COLOURS
from ...errors import InputError
from ...kernels.plant.bus.commitment import has_a_choice
from ...kernels.plant.components import diesel
from ...quantities import Choice, Key, Lifelong, Metric
from ...scenario.numbers import Allowed, Amount, Number, Positive, Range, Share, highest, lowest
from ..audit import Bounded
from .audit_terms import AuditTerms, SimulatedComponent
from .component import KernelArguments, KernelInputs, RatedUnits, StagedComponent
from .declarations import (
    ExampleSeries,
    ExampleTables,
    Flow,
    FrequencyResponse,
    OperationUse,
    between,
)
from .diesel_curve import FuelCurve
from .diesel_linear import LinearDiesel
from .heat import HEAT
from .keys import (
    CapexPerKw,
    Droop,
    Escalation,
    Inertia,
    KwhPerLitre,
    ReplacementPerKw,
    TimeConstant,
    UnitCount,
    UnitRating,
)
from .named_columns import columns_by_path
from .site import SiteData

_MAX_UNIT_SETS = 512  # each set of units costs about 20 operations in every step
_MAX_UNITS_WITH_RUN_TIME = 16  # each has a timer
_PLAUSIBLE_LITRES_PER_KWH = 0.15, 1.5  # at full load; the first is an efficiency of two thirds
_RECOVERY_KEYS = ("kwh_per_litre", "heat_recovery_capex_per_kw", "heat_recovery_life_years")
_NAMED_ONLY = "Only a named table has this metric."


class Diesel(StagedComponent):
    """A group of `count` equal gensets. The units take turns, so they wear evenly.

    Litres an hour = `idle_litres_per_kw_hour` x the running rating + `litres_per_kwh` x the output
    (Song et al. 2019, eq. 13, whose values are the defaults), unless a `fuel_curve` is given.
    """

    title: ClassVar = "genset"
    symbol: ClassVar = "G"
    kernel: ClassVar = diesel.Diesel
    flows: ClassVar = {
        "kw": Flow("diesel_kw", 1, "diesel", COLOURS["diesel"], stack_order=50),
        "units": Flow("diesel_units"),
        "litres_per_hour": Flow("diesel_litres_per_hour"),  # without the fuel for starts
    }
    metrics: ClassVar = {
        "kwh": Metric(
            "output", "kWh/year", yearly=True, definition=f"The units' output. {_NAMED_ONLY}"
        ),
        "hours": Metric(
            "running hours",
            "h/year",
            yearly=True,
            definition=f"The running hours, summed over the units. {_NAMED_ONLY}",
        ),
        "starts": Metric(
            "starts",
            "starts/year",
            yearly=True,
            definition=f"The starts, summed over the units. {_NAMED_ONLY}",
        ),
        "fuel_litres": Metric(
            "fuel",
            "litres/year",
            yearly=True,
            definition=f"The fuel for running and for starts. {_NAMED_ONLY}",
        ),
    }
    plant_metrics: ClassVar = {
        "diesels_off_hours": Metric(
            "time with the diesels off",
            "h/year",
            more_is_better=True,
            yearly=True,
            definition="The time in which no genset runs, whether or not a line is up or the load "
            "is met.",
        )
    }
    linear_model: ClassVar = LinearDiesel
    frequency_response: ClassVar = FrequencyResponse(
        "Each running unit gives inertia, and responds by its droop through two lags, up to its "
        "rating. The trip of each running unit is an event.",
        defaults={"inertia_s": 2.0, "droop": 0.05, "valve_s": 0.4, "engine_s": 0.1},
        lag_keys=("valve_s", "engine_s"),
    )
    continuous_up_to: ClassVar = {"count": 1, "min_load": 0, "min_run_hours": 0}
    keys_on_counts: ClassVar = (
        "idle_litres_per_kw_hour",
        "fuel_curve.litres_per_hour[0]",
        "start_litres",
    )
    operation_use: ClassVar = OperationUse(("fuel_price",))
    default_from: ClassVar = RatedUnits.default_from
    ordered: ClassVar = (("used_hours", "life_hours"),)
    optional_numbers: ClassVar = {"start_cost": 0, "start_litres": 0}
    off_values: ClassVar = {"count": 1, "min_load": 0, "min_run_hours": 0, **optional_numbers}
    price_keys: ClassVar = ("capex_per_kw", "fuel_price", "heat_recovery_capex_per_kw")
    assumption_keys: ClassVar = ("heat_recovery",)
    assumption_words: ClassVar = {
        "fuel_price": "fuel",
        "heat_recovery": "waste heat recovered",
        "heat_recovery_capex_per_kw": "heat recovery",
    }

    count: UnitCount = 1
    kw: UnitRating
    min_load: Annotated[Share, Key("minimum load of a unit", "fraction")] = 0.0
    """Running units give equal shares of their ratings, so the highest `min_load` binds all."""
    idle_litres_per_kw_hour: Annotated[
        Number, Allowed(high=10), Key("fuel at no load", "litres/kW/hour")
    ] = 0.08145
    litres_per_kwh: Annotated[Number, Allowed(high=10), Key("fuel for output", "litres/kWh")] = (
        0.246
    )
    fuel_price: Annotated[Amount, Key("price of fuel", "currency/litre")] = 0.0
    co2_kg_per_litre: Annotated[Number, Allowed(high=100), Key("emissions", "kg/litre")] = 2.68
    capex_per_kw: CapexPerKw = 0.0
    replacement_per_kw: ReplacementPerKw = None
    """The price of a replacement. The default is `capex_per_kw`."""
    om_per_kw_hour: Annotated[Amount, Key("O&M while running", "currency/kW/hour")] = 0.0
    """The O&M cost for each kW of rating and each hour that the unit runs."""
    life_hours: Annotated[Positive, Key("life in running hours", "h")] = 15000.0
    """The running hours after which one unit is replaced."""
    fuel_curve: FuelCurve | None = None
    """A data sheet's curve, in place of `idle_litres_per_kw_hour` and `litres_per_kwh`."""
    min_run_hours: Annotated[Number, Allowed(high=168), Key("shortest run", "h")] = None
    """The minimum run time, rounded up to whole steps. With it, `count` is at most 16."""
    start_cost: Annotated[Amount, Key("cost of a start", "currency")] = None
    """The cost of each start of a unit. The default is 0."""
    start_litres: Annotated[Amount, Key("fuel for a start", "litres")] = None
    """The fuel for each start of a unit. The default is 0."""
    used_hours: Annotated[Amount, Lifelong("hours run since new, or its overhaul", "h")] = None
    """With this key, the gensets are already installed. They have no capital cost, and no salvage
    value until they are replaced. Their size can't be a range. It is at most `life_hours`."""
    fuel_escalation_rate: Annotated[
        Escalation, Lifelong("yearly rise in fuel's price", "fraction")
    ] = None
    """The yearly rise on top of inflation. As in REopt, the first year's payment is already
    escalated. The choice of running gensets goes by today's prices."""
    start_failure_probability: Annotated[
        Number, Allowed(high=0.5, fraction=True), Key("chance that a start fails", "fraction")
    ] = None
    """A unit that fails to start is out of service for about `mttr_hours`, which is required."""
    maintenance_hours: Annotated[
        Number, Allowed(high=4380), Key("length of a planned stop", "h")
    ] = None
    """The units of all gensets take turns to stop, evenly spread from a date that is drawn."""
    maintenance_per_year: Annotated[
        Number, Allowed(low=0.01, high=365), Key("planned stops of each unit", "1/year")
    ] = None
    """The number of stops, which needs `maintenance_hours`. The default is 1."""
    inertia_s: Inertia = None
    """The inertia constant H. It needs `[frequency]`; the default is 2."""
    droop: Droop = None
    """The fall in frequency that calls for full power. It needs `[frequency]`; the default is
    0.05."""
    valve_s: Annotated[TimeConstant, Key("lag of the valve", "s")] = None
    """The time constant of the governor's valve. It needs `[frequency]`; the default is 0.4."""
    engine_s: Annotated[TimeConstant, Key("lag of the engine", "s")] = None
    """The time constant of the engine. It needs `[frequency]`; the default is 0.1."""
    heat_recovery: Annotated[Share, Choice("share of the waste heat recovered", "fraction")] = None
    """The heat that goes to `[heat]`. The waste heat is the energy in the fuel, less the output.
    No genset runs for its heat."""
    kwh_per_litre: KwhPerLitre = 9.84
    """The fuel's lower heating value. It needs `heat_recovery`."""
    heat_recovery_capex_per_kw: Annotated[Amount, Key("price of heat recovery", "currency/kW")] = (
        0.0
    )
    """The price for each kW of the gensets' rating, if `heat_recovery` is above 0. It is paid for
    gensets with `used_hours` too, so give 0 for equipment that exists."""
    heat_recovery_life_years: Annotated[Positive, Key("life of heat recovery", "years")] = 20.0

    def metric_names(self, is_named: bool) -> tuple[str, ...]:
        # For a single table, the plant's metrics say the same.
        return tuple(self.metrics) if is_named else ()

    def keys_without_effect(self) -> Mapping[str, str]:
        idle = {}
        if self.fuel_curve:
            idle["idle_litres_per_kw_hour"] = idle["litres_per_kwh"] = "beside fuel_curve"
        if self.maintenance_hours is None:
            idle["maintenance_per_year"] = "without maintenance_hours"
        if self.heat_recovery is None:
            idle |= dict.fromkeys(_RECOVERY_KEYS, "without heat_recovery")
        return idle

    def needed_tables(self) -> Mapping[str, str]:
        return {} if self.heat_recovery is None else {"heat_recovery": HEAT}

    def describe_size(self, values: Mapping[str, float]) -> str:
        size = super().describe_size(values)
        return f"{size} with heat recovery" if size and values.get("heat_recovery") else size

    @model_validator(mode="after")
    def _curve_has_a_rating(self) -> Self:
        curve = self.fuel_curve
        if curve and curve.kw is None and (isinstance(self.kw, Range) or not self.kw):
            raise InputError(
                f"kw is {'a range' if self.kw else 0}, but fuel_curve is in litres of one machine; "
                "give that machine's rating as fuel_curve.kw, so that fuel scales with kw"
            )
        return self

    @model_validator(mode="after")
    def _each_unit_has_a_timer(self) -> Self:
        if self.min_run_hours is not None:
            self.track_each_unit()
            if self.max_units > _MAX_UNITS_WITH_RUN_TIME:
                raise InputError(f"with min_run_hours, count is at most {_MAX_UNITS_WITH_RUN_TIME}")
        return self

    def read(self, site: SiteData, path: str) -> None:
        at_full_load = highest(self.idle_litres_per_kw_hour) + highest(self.litres_per_kwh)
        if curve := self.fuel_curve:
            litres = np.interp(1, curve.load_share, list(map(highest, curve.litres_per_hour)))
            at_full_load = litres / (curve.kw or highest(self.kw))
        fuel_kwh = at_full_load * lowest(self.kwh_per_litre)
        if self.heat_recovery is not None and fuel_kwh <= 1:
            site.files.warn(
                f"{path} makes a kWh from {fuel_kwh:.3g} kWh of fuel at full load, so it has no "
                "waste heat to recover",
                f"check its fuel and {path}.kwh_per_litre",
            )
        if (
            curve
            and not _PLAUSIBLE_LITRES_PER_KWH[0] <= at_full_load <= _PLAUSIBLE_LITRES_PER_KWH[1]
        ):
            site.files.warn(
                f"{path}.fuel_curve gives {at_full_load:.3g} litres a kWh at full load, "
                "where about 0.3 is usual",
                "check its unit, or give its machine's rating as fuel_curve.kw",
            )

    def static_options(self) -> KernelArguments:
        return {
            "fuel_curve": self.fuel_curve.data_sheet(highest(self.kw)) if self.fuel_curve else None,
            "most_units": self.max_units,
            "tracks_units": self.start_failure_probability is not None,
        }

    @classmethod
    def build_kernel(cls, inputs: KernelInputs) -> diesel.Diesel:
        arguments = inputs.arguments()
        if data_sheet := arguments["fuel_curve"]:
            arguments["fuel_curve"] = data_sheet.curve(inputs.inner_table("fuel_curve"))
        return diesel.Diesel(**arguments)

    @classmethod
    def audit_terms(cls, simulated: SimulatedComponent) -> AuditTerms:
        parameters, units = simulated.parameters, simulated.flow("units")
        running_kw = units * parameters["kw"]
        min_kw = parameters.get("min_load", 0) * running_kw
        limits = {
            "number of running units": Bounded(units, 0, parameters.get("count", 1), ""),
            "output": Bounded(simulated.flow("kw"), min_kw, running_kw, "kW"),
        }
        fuel_kw = simulated.flow("litres_per_hour") * parameters.get("kwh_per_litre", 0)
        waste_kw = np.maximum(fuel_kw - simulated.flow("kw"), 0)
        heat_kw = parameters.get("heat_recovery", 0) * waste_kw
        return AuditTerms(limits, recovered_heat_kw=heat_kw, forming_kw=running_kw)

    @classmethod
    def timetable_columns(cls, key: str, series: pd.DataFrame) -> dict[str, pd.Series]:
        running = {
            f"{path.partition('.')[2] or 'gensets'} running": units
            for path, units in columns_by_path(series, key, "units", "diesel_units").items()
        }
        return running | {"gensets (kW)": series["diesel_kw"]}

    @classmethod
    def examples(cls, series: ExampleSeries) -> ExampleTables:
        genset: dict[str, object] = {
            "kw": between(0, 400),
            "min_load": between(0, 0.9),
            "fuel_price": between(0.1, 3),
            "capex_per_kw": between(0, 1500),
            "om_per_kw_hour": between(0, 0.05),
            "life_hours": between(5000, 400_000),
        }
        twin = {
            "count": 2,
            "kw": between(0, 150),
            "start_litres": between(0, 3),
            "idle_litres_per_kw_hour": between(0, 0.15),
        }
        big = {"min_run_hours": between(0, 9), "start_cost": between(0, 50)}
        return {"big": genset | big, "twin": genset | twin}


def check_fleet_size(gensets: Sequence[Diesel], commitment: str) -> None:
    """Refuse a fleet with too many sets of units, if the `commitment` tries every set.

    In that case no design can have more units than the scenario.
    """
    if not has_a_choice(commitment, [genset.fuel_curve is not None for genset in gensets]):
        return
    sets = math.prod(max(int(highest(genset.count)), 1) + 1 for genset in gensets)
    if sets > _MAX_UNIT_SETS:
        raise InputError(
            f'diesel: these gensets can run in {sets:,} sets, and "{commitment}" tries at most '
            f'{_MAX_UNIT_SETS}, as nine single units have; set dispatch.commitment = "in_order"'
        )
    for genset in gensets:
        genset.track_each_unit()
