"""The table `[hydro]`."""

from collections.abc import Mapping
from typing import Annotated, ClassVar

import numpy as np

from ...charts import COLOURS
from ...kernels.plant.components import hydro
from ...quantities import Key, Metric, Size
from ...readers.units import RIVER
from ...scenario.inputs import SeriesInput
from ...scenario.numbers import Allowed, Amount, Efficiency, Number, Positive, Share, lowest
from ..audit import Bounded
from .audit_terms import AuditTerms, SimulatedComponent
from .component import RatedUnits, StagedComponent, units_in_words
from .declarations import (
    EXAMPLE_PRICES,
    ExampleSeries,
    ExampleTables,
    Flow,
    FrequencyResponse,
    Unsupported,
    between,
)
from .keys import (
    AgeYears,
    CapexPerKw,
    Droop,
    Inertia,
    LifeYears,
    OmPerKwYear,
    ReplacementPerKw,
    ScaleFactor,
    TimeConstant,
    UnitCount,
)
from .linear_model import AGEING_KEYS, PRICE_KEYS, KeyCoverage, LinearSource
from .site import SeriesRequests, SiteData

Head = Annotated[Number, Allowed(low=0.1, high=2000), Key("head", "m")]
WaterFlow = Annotated[Number, Allowed(high=1e5)]

TURBINE_RESPONSE = FrequencyResponse(
    "Each turbine that generates gives inertia, and responds by its droop through two lags, as far "
    "as it has water to spare.",
    defaults={"inertia_s": 3.0, "droop": 0.05, "valve_s": 0.3, "water_s": 1.0},
    lag_keys=("valve_s", "water_s"),
)


class TurbineKeys(StagedComponent):
    """The keys of a water turbine's response to the frequency."""

    inertia_s: Inertia = None
    """The inertia constant H. It needs `[frequency]`; the default is 3. An induction generator or
    a turbine behind an inverter has 0."""
    droop: Droop = None
    """The fall in frequency that calls for full power. It needs `[frequency]`; the default is
    0.05."""
    valve_s: Annotated[TimeConstant, Key("time constant of the gate", "s")] = None
    """This key needs `[frequency]`; the default is 0.3."""
    water_s: Annotated[TimeConstant, Key("time constant of the water in the pipe", "s")] = None
    """This key needs `[frequency]`; the default is 1. A long pipe has more, and a load controller
    far less."""


class LinearHydro(LinearSource[hydro.Hydro]):
    coverage: ClassVar = KeyCoverage(
        f"count design_flow_m3_s works_capex works_life_years {PRICE_KEYS} {AGEING_KEYS}",
        in_series="flow resource_scale head_m efficiency pipe_loss min_flow_share "
        "residual_flow_m3_s",
        ignored=" ".join(TURBINE_RESPONSE.defaults),
    )

    @classmethod
    def relaxed_values(cls, table: object) -> dict[str, float]:
        return {"min_flow_share": 0}

    @classmethod
    def relaxations(cls, table: object) -> list[str]:
        return ["a river has no minimum flow"]

    def unclipped_kw(self) -> np.ndarray:
        # A smaller turbine gives the lesser of its rating and of what the river allows.
        return np.full(len(self.flows["kw"]), self.kernel.rated_kw())


class Hydro(TurbineKeys):
    """Run-of-river turbines on the AC bus.

    Output in kW = 9.81 x `efficiency` x `head_m` x (1 - `pipe_loss`) x the flow used in m3/s, as in
    HOMER. There is no output below the minimum flow, and no more above the design flow.
    """

    title: ClassVar = "run-of-river hydro"
    symbol: ClassVar = "H"
    kernel: ClassVar = hydro.Hydro
    flows: ClassVar = {"kw": Flow("hydro_kw", 1, "hydro", COLOURS["hydro"], stack_order=30)}
    metrics: ClassVar = {
        "kwh": Metric("output, used or spilled", "kWh/year", more_is_better=True, yearly=True),
        "rated_kw": Metric(
            "rating", "kW", definition="The output of all units at the design flow."
        ),
    }
    linear_model: ClassVar = LinearHydro
    frequency_response: ClassVar = TURBINE_RESPONSE
    continuous_up_to: ClassVar = {"min_flow_share": 0}
    operation_use: ClassVar = Unsupported("a day's plan has no model of a river")
    default_from: ClassVar = RatedUnits.default_from
    ordered: ClassVar = RatedUnits.ordered
    off_values: ClassVar = {"resource_scale": 1}
    price_keys: ClassVar = ("capex_per_kw",)

    flow: SeriesInput
    """A time series of the river's flow, in m3/s, L/s, m3/h or ft3/s. It may be daily or monthly,
    but monthly means hide floods and droughts, and so overstate the output."""
    resource_scale: Annotated[ScaleFactor, Key("factor on the river's flow", "factor")] = 1.0
    count: UnitCount = 1
    design_flow_m3_s: Annotated[WaterFlow, Size("design flow of one unit", "m3/s")]
    head_m: Head
    efficiency: Annotated[Efficiency, Key("efficiency", "fraction")] = 0.8
    pipe_loss: Annotated[Share, Key("head lost in the pipe", "fraction")] = 0.0
    min_flow_share: Annotated[Share, Key("least share of its design flow", "fraction")] = 0.0
    """The flow below which there is no output, as a share of one unit's design flow."""
    residual_flow_m3_s: Annotated[WaterFlow, Key("flow that stays in the river", "m3/s")] = 0.0
    capex_per_kw: CapexPerKw = 0.0
    replacement_per_kw: ReplacementPerKw = None
    """The price of a replacement. The default is `capex_per_kw`."""
    om_per_kw_year: OmPerKwYear = 0.0
    life_years: LifeYears = 30.0
    works_capex: Annotated[Amount, Key("price of the weir and the pipe", "currency")] = 0.0
    works_life_years: Annotated[Positive, Key("life of the weir and the pipe", "years")] = 50.0
    age_years: AgeYears = None
    """With an age, the plant is already installed and has no capital cost."""

    def series_inputs(self) -> SeriesRequests:
        return {"flow": (self.flow, RIVER)}

    def read(self, site: SiteData, path: str) -> None:
        site.time_series.series[path] = flow_m3_s = site.timeline.on_steps(f"{path}.flow")
        site.note_scale_factor(f"{path}.resource_scale", [f"{path}.flow"])
        if self.flow.unit is None and flow_m3_s.mean() > 300 * lowest(self.design_flow_m3_s) > 0:
            site.files.warn(
                f"{path}.flow is {flow_m3_s.mean():.4g} m3/s on average, far above the design flow",
                'if it is in litres, give unit = "L/s"',
            )

    def series_gradients(
        self, site: SiteData, path: str, gradient: np.ndarray
    ) -> dict[str, np.ndarray]:
        return {f"{path}.flow": gradient}

    @classmethod
    def audit_terms(cls, simulated: SimulatedComponent) -> AuditTerms:
        parameters = simulated.parameters
        water_kw = hydro.GRAVITY_M_S2 * simulated.total("design_flow_m3_s") * parameters["head_m"]
        max_kw = water_kw * (1 - parameters["pipe_loss"]) * parameters["efficiency"]
        kw = simulated.flow("kw")
        return AuditTerms({"output": Bounded(kw, 0, max_kw, "kW")}, forming_kw=max_kw * (kw > 0))

    def describe_size(self, values: Mapping[str, float]) -> str:
        unit_kw = hydro.hydro_kw(
            values["design_flow_m3_s"], values["head_m"], values["efficiency"], values["pipe_loss"]
        )
        return units_in_words(values["count"], float(unit_kw), "kW")

    @classmethod
    def examples(cls, series: ExampleSeries) -> ExampleTables:
        river = {
            "flow": series.uniform(0, 0.6),
            "head_m": 25,
            "design_flow_m3_s": between(0, 1),
            "min_flow_share": between(0, 0.9),
            "works_capex": between(0, 1e5),
        }
        return {"": {**river, **EXAMPLE_PRICES}}
