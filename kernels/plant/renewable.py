"""A source whose output follows a series: a profile, or the weather through a model."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, cast

import jax.numpy as jnp
from jax import Array

from ..economics.costs import Asset, RatedUnits
from ..loop.timeloop import hoist
from .roles import Ageing, Flows, Own, Row, Setting, Source, scaled

Output = tuple[Any, Callable[[Any], Array]]  # a series, and kW as a function of one of its rows


class Making(Source):
    def __init__(self, output: Output, kind: str, behind_converter: bool = False) -> None:
        self.series, self._kw = output
        self.kind, self.behind_converter = kind, behind_converter

    def made(self, row: Row) -> Flows:
        return {"kw": self._kw(row.series)}


@dataclass(frozen=True, kw_only=True)
class Renewable(RatedUnits):
    resource_scale: Array | None = None
    fade_rate: Array | None = None
    health: Array | None = None  # the share of its output that is left
    alike: bool = False  # the designs' numbers that shape its output differ in their slopes alone

    def output(self, setting: Setting) -> Output:
        """From a profile, in kW per kW."""
        multiple = scaled(scaled(self.total_kw, self.resource_scale), self.health)
        return setting.record.series[setting.path], lambda row: multiple * row

    def _modelled(
        self, setting: Setting, model: Callable[[Any, Any], Array], parameters: Any, multiple: Array
    ) -> Output:
        """`multiple` x model((parameters, resource_scale), row)."""
        given, multiple = (parameters, self.resource_scale), scaled(multiple, self.health)
        series, output = hoist(model, given, setting.record.series[setting.path], self.alike)
        return series, lambda row: multiple * output(row)

    def assets(self, own: Own) -> dict[str, Asset]:
        return {own.path: self.asset()}

    @property
    def fades(self) -> bool:
        return self.fade_rate is not None

    @property
    def usual_ageing(self) -> Ageing:
        """It fades by compound interest, so in logarithms."""
        return Ageing(1 / self.life_years, -jnp.log1p(-cast(Array, self.fade_rate)))

    def ageing(self, own: Own) -> Ageing:
        return self.usual_ageing

    @property
    def at_first(self) -> Ageing:
        return self.usual_ageing.times(0 if self.age_years is None else self.age_years)

    def health_at(self, faded: Array) -> Array:
        return jnp.exp(-faded)

    def kwh(self, own: Own) -> Array:
        return own.of("kw")
