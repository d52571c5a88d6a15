"""Run-of-river turbines, with the equation and the flow limits of HOMER's manual.

    output in kW = 9.81 x efficiency x head x (1 - pipe loss) x flow through the turbines

The turbines get the river's flow less the residual flow, up to their design flow. They stop below
the minimum flow of one unit.
"""

from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from ...economics.costs import Asset
from ...loop.arithmetic import exceeds, minimum, ratio
from ...loop.types import Batch
from ..component import Component, PlantContext
from ..flows import ComponentTotals, Flows, scaled
from ..roles import ComponentInputs, Source, Turbines

GRAVITY_M_S2 = 9.81


def hydro_kw(flow_m3_s: Batch, head_m: Batch, efficiency: Batch, pipe_loss: Batch) -> Batch:
    """The output at a flow through the turbines. Water weighs 1,000 kg/m3, which gives kW."""
    return GRAVITY_M_S2 * efficiency * head_m * (1 - pipe_loss) * flow_m3_s


class HydroModel(Source):
    """The turbines in a step. The series is the river's flow in m3/s."""

    def __init__(self, hydro: "Hydro", context: PlantContext) -> None:
        self.series, self._hydro = context.series, hydro
        self._kw_per_m3_s = hydro.kw_per_m3_s
        self._min_m3_s = hydro.min_flow_share * hydro.design_flow_m3_s * (1 - 1e-6)
        self._max_m3_s = hydro.count * hydro.design_flow_m3_s
        unit_kw = hydro.design_flow_m3_s * self._kw_per_m3_s
        self.turbines = Turbines(unit_kw, ratio(1, unit_kw))

    def available_share(self, inputs: ComponentInputs) -> None:
        """The units in service share the whole river, so `output` allows for an outage itself."""
        return None

    def output(self, inputs: ComponentInputs) -> Flows:
        river_m3_s = scaled(inputs.series, self._hydro.resource_scale)
        usable_m3_s = river_m3_s - self._hydro.residual_flow_m3_s
        used_m3_s = minimum(usable_m3_s, scaled(self._max_m3_s, inputs.available_share()))
        return {"kw": jnp.where(usable_m3_s >= self._min_m3_s, used_m3_s, 0) * self._kw_per_m3_s}


@dataclass(frozen=True, kw_only=True)
class Hydro(Component):
    """`count` turbines on one river, and the civil works that they share."""

    count: Array
    design_flow_m3_s: Array
    head_m: Array
    efficiency: Array
    pipe_loss: Array
    min_flow_share: Array
    residual_flow_m3_s: Array
    capex_per_kw: Array
    replacement_per_kw: Array
    om_per_kw_year: Array
    life_years: Array
    works_capex: Array
    works_life_years: Array
    resource_scale: Array | None = None

    asset_names: ClassVar = {"works": "hydro works"}

    @property
    def kw_per_m3_s(self) -> Batch:
        return hydro_kw(1, self.head_m, self.efficiency, self.pipe_loss)

    def step_model(self, context: PlantContext) -> HydroModel:
        return HydroModel(self, context)

    def rated_kw(self, totals: ComponentTotals | None = None) -> Array:
        """The output of all units at their design flow."""
        return self.count * self.design_flow_m3_s * self.kw_per_m3_s

    def kwh(self, totals: ComponentTotals) -> Array:
        return totals.of("kw")

    def assets(self, totals: ComponentTotals) -> dict[str, Asset]:
        kw = self.rated_kw()
        prices = kw * self.capex_per_kw, kw * self.replacement_per_kw
        works_price = exceeds(kw, 0) * self.works_capex
        return {
            "": Asset(*prices, 1 / self.life_years, kw * self.om_per_kw_year),
            "works": Asset(works_price, works_price, 1 / self.works_life_years, 0 * works_price),
        }
