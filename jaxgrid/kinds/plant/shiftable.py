"""The table `[shiftable]`."""

from typing import Annotated, ClassVar, Literal

import numpy as np
import pandas as pd

from ...charts import COLOURS
from ...kernels.plant.components import shiftable
from ...quantities import Choice, Extent, Key, Metric, Size
from ...readers.units import FLOW
from ...scenario.inputs import SeriesInput
from ...scenario.numbers import Amount, Count, Positive, highest
from ..audit import Bounded
from .audit_terms import AuditTerms, SimulatedComponent, StoreInflow, StoreLevel
from .component import KernelArguments, KernelInputs, RatedUnits
from .declarations import (
    EXAMPLE_PRICES,
    ExampleSeries,
    ExampleTables,
    Flow,
    FrequencyResponse,
    LevelChart,
    OperationUse,
    Service,
    Unsupported,
    between,
)
from .keys import InitialFill, ScaleFactor
from .site import SeriesRequests, SiteData


class Shiftable(RatedUnits):
    """A load that can be shifted in time: desalination or oxygen units that fill tanks.

    The fewest units that keep `reserve_m3` in the tanks must run. A renewable surplus runs more, as
    far as the tanks have room. Units that lack power make nothing, and count as unmet load.
    """

    title: ClassVar = "water plant"
    symbol: ClassVar = "\u25bc"
    flows: ClassVar = {
        "kw": Flow(
            "shiftable_kw",
            sign=-1,
            label="with shiftable load",
            colour=COLOURS["with shiftable load"],
            stack_order=100,
            is_load=True,
        ),
        "units": Flow("shiftable_units"),
        "demand_m3_h": Flow("water_demand_m3_h"),
        "made_m3_h": Flow("water_made_m3_h"),
        "shortage_m3_h": Flow("water_shortage_m3_h"),
        "overflow_m3_h": Flow("water_overflow_m3_h"),
        "level_m3": Flow(
            "water_level_m3",
            label="water",
            colour=COLOURS["water"],
            level_chart=LevelChart("water", "Tanks", "level (m3)", yearly_style=None),
        ),
    }
    plant_metrics: ClassVar = {
        "water_shortage_m3": Metric(
            "water lacking",
            "m3/year",
            need="water",
            yearly=True,
            definition="The demand for water that the units and the tanks can't meet.",
        ),
        "water_shortage_share": Metric(
            "share of water lacking",
            "fraction",
            need="water",
            always_shown=True,
            yearly=True,
            definition="`water_shortage_m3` as a share of the demand for water.",
        ),
        "water_overflow_m3": Metric(
            "water that overflows",
            "m3/year",
            yearly=True,
            definition="The water that is made but does not fit into the tanks.",
        ),
    }
    linear_model: ClassVar = Unsupported("the programs have no model of water")
    frequency_response: ClassVar = FrequencyResponse(
        "The running units count as load, and are not shed during an event."
    )
    operation_use: ClassVar = OperationUse()
    is_supply: ClassVar = False
    service: ClassVar = Service("water_shortage_share", "the water demand", "water")
    initial_level_key: ClassVar = "fill_initial"
    optional_numbers: ClassVar = {"fill_initial": 1}
    ordered: ClassVar = (*RatedUnits.ordered, ("reserve_m3", "tank_count x tank_m3"))
    off_values: ClassVar = {"demand_scale": 1}
    price_keys: ClassVar = ()

    kw: Annotated[Positive, Size("power of one unit", "kW")]
    m3_per_hour: Annotated[Positive, Choice("output of one unit", "m3/hour")]
    demand: SeriesInput
    """A time series of the demand for water, in m3 an hour."""
    demand_scale: Annotated[ScaleFactor, Key("factor on the demand", "factor")] = 1.0
    tank_count: Annotated[Count, Extent("number of tanks", "units")] = 1
    tank_m3: Annotated[Amount, Extent("volume of one tank", "m3")]
    reserve_m3: Annotated[Amount, Choice("water that is always kept", "m3")] = 0.0
    """The reserve must fit into the smallest tanks that the ranges allow."""
    fill_initial: InitialFill = None
    """Without this key, a sizing study starts the tanks at the level on which the time series ends,
    and an operation study starts them full."""
    flexible: bool = True
    """If false, the units are an ordinary load: only the fewest that are needed ever run."""
    rounding: Literal["down", "up"] = "down"
    """How the room in the tanks is turned into whole units. `"up"` fills the tanks to the brim, and
    lets the rest overflow."""
    tank_capex_per_m3: Annotated[Amount, Key("price of tanks", "currency/m3")] = 0.0
    tank_om_per_m3_year: Annotated[Amount, Key("O&M of tanks", "currency/m3/year")] = 0.0
    tank_life_years: Annotated[Positive, Key("life of tanks", "years")] = 25.0

    @property
    def max_added_load_kw(self) -> float:
        return highest(self.count) * highest(self.kw)

    def series_inputs(self) -> SeriesRequests:
        return {"demand": (self.demand, FLOW)}

    def read(self, site: SiteData, path: str) -> None:
        site.time_series.series[path] = site.timeline.on_steps(f"{path}.demand")
        site.note_scale_factor(f"{path}.demand_scale", [f"{path}.demand"])

    def series_gradients(
        self, site: SiteData, path: str, gradient: np.ndarray
    ) -> dict[str, np.ndarray]:
        return {f"{path}.demand": gradient}

    def static_options(self) -> KernelArguments:
        return {"flexible": self.flexible, "rounding": self.rounding}

    @classmethod
    def build_kernel(cls, inputs: KernelInputs) -> shiftable.Shiftable:
        is_cyclic = not inputs.is_given("fill_initial")
        return shiftable.Shiftable(**inputs.arguments(), cyclic=is_cyclic)

    @classmethod
    def audit_terms(cls, simulated: SimulatedComponent) -> AuditTerms:
        parameters, hours = simulated.parameters, simulated.step_hours
        units, kw = simulated.flow("units"), simulated.flow("kw")
        limits = {
            "number of running units": Bounded(units, 0, parameters["count"], ""),
            # The power includes units that were needed but had no supply, which are unmet load.
            "power": Bounded(kw, units * parameters["kw"], simulated.total("kw"), "kW"),
        }
        demand_m3 = simulated.flow("demand_m3_h") * hours
        delivered_m3 = demand_m3 - simulated.flow("shortage_m3_h") * hours
        made_m3 = units * parameters["m3_per_hour"] * hours
        gains_m3 = made_m3 - simulated.flow("overflow_m3_h") * hours - delivered_m3
        level = StoreLevel(
            simulated.flow("level_m3"),
            low=0,
            high=parameters["tank_count"] * parameters["tank_m3"],
            unit="m3",
            kwh_per_unit=None,
            total_demand=demand_m3.sum(),
            portion=parameters["m3_per_hour"] * hours,
        )
        return AuditTerms(limits, level, StoreInflow(gains_m3, simulated.total("m3_per_hour")))

    @classmethod
    def timetable_columns(cls, key: str, series: pd.DataFrame) -> dict[str, pd.Series]:
        return {"water units running": series["shiftable_units"]}

    @classmethod
    def examples(cls, series: ExampleSeries) -> ExampleTables:
        units = {"count": between(0, 4), "kw": between(1, 15), "m3_per_hour": between(0.5, 60)}
        tanks = {"tank_m3": between(0, 2000), "tank_capex_per_m3": between(0, 300)}
        return {"": {**units, "demand": series.uniform(0, 2), **tanks, **EXAMPLE_PRICES}}
