"""A bidirectional converter between the AC bus and the DC side, which has the batteries and PV.

The efficiency is constant, and the rating applies on the AC side in both directions. With power
counted from DC to AC:

    ac = dc x efficiency    if dc > 0 (inverting)
    ac = dc / efficiency    otherwise (rectifying)
"""

import copy
from dataclasses import dataclass
from typing import Self

from jax import Array

from ...economics.costs import Asset, RatedUnits
from ...loop.arithmetic import maximum, minimum
from ..component import Component, PlantContext
from ..flows import ComponentTotals, scaled
from ..roles import ComponentInputs, PowerConverter, Supply


class ConverterModel(PowerConverter):
    """The converter in a step."""

    def __init__(self, rating_kw: Array, efficiency: Array) -> None:
        self.rating_kw, self.efficiency = rating_kw, efficiency
        self._input_per_output = 1 / efficiency

    def derated(self, inputs: ComponentInputs) -> Self:
        derated = copy.copy(self)
        derated.rating_kw = scaled(self.rating_kw, inputs.available_share())
        return derated

    def _ac_kw(self, dc_kw: Array) -> Array:
        ac_kw = minimum(dc_kw * self.efficiency, dc_kw * self._input_per_output)
        return maximum(minimum(ac_kw, self.rating_kw), -self.rating_kw)

    def _max_output_kw(self, dc: Supply) -> Array:
        return minimum((dc.source_kw + dc.discharge_kw) * self.efficiency, self.rating_kw)

    def ac_side(self, dc: Supply) -> Supply:
        source_kw = minimum(dc.source_kw * self.efficiency, self.rating_kw)
        min_output_kw = self._ac_kw(dc.source_kw + dc.charge_kw)
        return Supply(source_kw, self._max_output_kw(dc) - source_kw, min_output_kw - source_kw)

    def drop_kw(self, dc: Supply, lost_share: Array) -> Array:
        """The batteries make up for lost PV on the DC side, so no more power has to pass."""
        before_kw = self._max_output_kw(dc)
        after_loss = dc._replace(source_kw=(1 - lost_share) * dc.source_kw)
        return before_kw - self._max_output_kw(after_loss)

    def draw(self, ac: Supply, requested_kw: Array) -> tuple[Array, Array]:
        """PV that nothing can use is spilled on the DC side, where it causes no loss."""
        ac_kw = ac.source_kw + minimum(requested_kw, ac.discharge_kw)
        ac_kw = maximum(ac_kw, minimum(ac.source_kw + ac.charge_kw, 0))
        dc_kw = maximum(ac_kw * self._input_per_output, ac_kw * self.efficiency)
        return dc_kw, dc_kw - ac_kw


@dataclass(frozen=True, kw_only=True)
class Converter(RatedUnits, Component):
    """`count` converters of `kw` each, operated as one."""

    efficiency: Array

    def step_model(self, context: PlantContext) -> ConverterModel:
        return ConverterModel(self.total_kw, self.efficiency)

    def assets(self, totals: ComponentTotals) -> dict[str, Asset]:
        return {"": self.asset()}
