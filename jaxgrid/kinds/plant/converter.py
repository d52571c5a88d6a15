"""The table `[converter]`."""

from typing import Annotated, ClassVar

import numpy as np

from ...kernels.plant.components import converter
from ...quantities import Key
from ...scenario.numbers import Efficiency
from ..audit import Bounded
from .audit_terms import AuditTerms, SimulatedComponent
from .component import RatedUnits, StagedComponent
from .declarations import (
    EXAMPLE_PRICES,
    ExampleSeries,
    ExampleTables,
    Flow,
    FrequencyResponse,
    OperationUse,
    between,
)
from .keys import LifeYears
from .linear_dispatch import DispatchRows, Limit
from .linear_model import RATED_UNIT_KEYS, KeyCoverage, LinearModel, Stage


class LinearConverter(LinearModel[converter.Converter]):
    stage: ClassVar = Stage.CONVERTER
    coverage: ClassVar = KeyCoverage(f"{RATED_UNIT_KEYS} efficiency")

    def add_dispatch(self, rows: DispatchRows) -> None:
        rating_kw = Limit(float(self.kernel.total_kw), self.path)
        rows.add_converter(rating_kw, float(self.kernel.efficiency))


class Converter(StagedComponent, RatedUnits):
    """A two-way converter between the AC bus and a DC bus.

    The batteries are on the DC bus, and so is any PV that has no inverter. The rating applies on
    the AC side, in both directions. Without this table, the plant has one bus and no such losses.
    """

    title: ClassVar = "converter"
    symbol: ClassVar = "= ~"
    kernel: ClassVar = converter.Converter
    flows: ClassVar = {"kw": Flow(column=None)}  # on the AC side; positive from DC to AC
    linear_model: ClassVar = LinearConverter
    frequency_response: ClassVar = FrequencyResponse(
        "The converter's rating limits the power with which the batteries respond."
    )
    continuous_up_to: ClassVar = {}
    operation_use: ClassVar = OperationUse()
    makes_dc_bus: ClassVar = True

    efficiency: Annotated[Efficiency, Key("efficiency, either way", "fraction")] = 0.95
    life_years: LifeYears = 15.0

    @classmethod
    def audit_terms(cls, simulated: SimulatedComponent) -> AuditTerms:
        kw, rating_kw = simulated.flow("kw"), simulated.total("kw")
        efficiency = simulated.parameters["efficiency"]
        return AuditTerms(
            limits={"power": Bounded(kw, -rating_kw, rating_kw, "kW")},
            dc_input_kw=np.where(kw > 0, kw / efficiency, kw * efficiency),
        )

    @classmethod
    def examples(cls, series: ExampleSeries) -> ExampleTables:
        return {"": {"kw": between(0, 500), "efficiency": between(0.7, 1), **EXAMPLE_PRICES}}
