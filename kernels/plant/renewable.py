"""A source whose output follows a series: a profile, or the weather through a model."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from jax import Array

from ..economics import Asset, RatedUnits
from ..loop.timeloop import hoist
from .roles import Flows, Own, Row, Setting, Source, scaled

Output = tuple[Any, Callable[[Any], Array]]  # a series, and kW as a function of one of its rows


class Making(Source):
    def __init__(self, output: Output, reserve: str, behind_converter: bool = False) -> None:
        self.series, self._kw = output
        self.reserve, self.behind_converter = reserve, behind_converter

    def made(self, row: Row) -> Flows:
        return {"kw": self._kw(row.series)}


@dataclass(frozen=True, kw_only=True)
class Renewable(RatedUnits):
    resource_scale: Array | None = None
    alike: bool = False  # the designs' numbers that shape its output differ in their slopes alone

    def output(self, setting: Setting) -> Output:
        """From a profile, in kW per kW."""
        multiple = scaled(self.total_kw, self.resource_scale)
        return setting.record.series[setting.path], lambda row: multiple * row

    def _modelled(
        self, setting: Setting, model: Callable[[Any, Any], Array], parameters: Any, multiple: Array
    ) -> Output:
        """`multiple` x model((parameters, resource_scale), row)."""
        given = parameters, self.resource_scale
        series, output = hoist(model, given, setting.record.series[setting.path], self.alike)
        return series, lambda row: multiple * output(row)

    def assets(self, own: Own) -> dict[str, Asset]:
        return {own.path: self.asset()}

    def kwh(self, own: Own) -> Array:
        return own.of("kw")
