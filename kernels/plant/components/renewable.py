"""The base of PV and wind: an output that follows a profile or the weather, and fades."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
from jax import Array

from ...economics.costs import Asset, RatedUnits
from ...loop.timeloop import hoist
from ...loop.types import PyTree
from ..component import Ageing, FadingComponent, PlantContext
from ..flows import ComponentTotals, Flows, scaled
from ..roles import ComponentInputs, Source

Parameters = TypeVar("Parameters")
Weather = TypeVar("Weather")


class OutputModel(NamedTuple):
    """A time series, and the function that turns one of its rows into the output in kW."""

    series: PyTree
    kw: Callable[[PyTree], Array]


class RenewableModel(Source):
    """PV or wind turbines in a step."""

    def __init__(
        self, model: OutputModel, resource: str | None, behind_converter: bool = False
    ) -> None:
        self.series, self._kw = model
        self.resource, self.behind_converter = resource, behind_converter

    def output(self, inputs: ComponentInputs) -> Flows:
        return {"kw": self._kw(inputs.series)}


@dataclass(frozen=True, kw_only=True)
class Renewable(RatedUnits, FadingComponent):
    """`count` units of `kw` each. After n years, the output is (1 - fade_rate)^n of the first."""

    resource_scale: Array | None = None
    fade_rate: Array | None = None
    # The numbers that shape the output have one value for all designs. Each design may still have a
    # copy of them, in order to get its derivative.
    shared_shape: bool = False

    def output_model(self, context: PlantContext) -> OutputModel:
        """The output from a profile, which is in kW per kW of rating."""
        rating_kw = scaled(scaled(self.total_kw, self.resource_scale), self.health)
        return OutputModel(context.series, lambda kw_per_kw: rating_kw * kw_per_kw)

    def _from_weather(
        self,
        context: PlantContext,
        model: Callable[[tuple[Parameters, Array | None], Weather], Array],
        parameters: Parameters,
        multiple: Array,
    ) -> OutputModel:
        """The output `multiple` x model((parameters, resource_scale), weather)."""
        multiple = scaled(multiple, self.health)
        arguments = parameters, self.resource_scale
        series, unit_output = hoist(model, arguments, context.series, self.shared_shape)
        return OutputModel(series, lambda row: multiple * unit_output(row))

    def kwh(self, totals: ComponentTotals) -> Array:
        """The output, including what is spilled."""
        return totals.of("kw")

    def assets(self, totals: ComponentTotals) -> dict[str, Asset]:
        return {"": self.asset()}

    @property
    def fades(self) -> bool:
        return self.fade_rate is not None

    @property
    def typical_ageing(self) -> Ageing:
        """The fade compounds, so its logarithm adds up over the years."""
        assert self.fade_rate is not None
        return Ageing(1 / self.life_years, -jnp.log1p(-self.fade_rate))

    def ageing(self, totals: ComponentTotals) -> Ageing:
        return self.typical_ageing

    @property
    def initial_ageing(self) -> Ageing:
        return self.typical_ageing.times(0 if self.age_years is None else self.age_years)

    def health_at(self, fade: Array) -> Array:
        return jnp.exp(-fade)
