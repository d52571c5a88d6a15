"""Run-of-river turbines, by the formula and the flow limits of HOMER's manual."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jax import Array

from ..economics.costs import Asset, Dated
from ..loop.arithmetic import exceeds, lesser
from .roles import Flows, Own, Row, Setting, Source, scaled

GRAVITY_M_S2 = 9.81


def rating_kw(flow_m3_s: Any, head_m: Any, efficiency: Any, pipe_loss: Any) -> Any:
    return GRAVITY_M_S2 * efficiency * head_m * (1 - pipe_loss) * flow_m3_s


class Intake(Source):
    """Its series is the river's flow in m3/s. The units that are up share it."""

    def __init__(self, hydro: "Hydro", setting: Setting) -> None:
        self.series, self._hydro = setting.record.series[setting.path], hydro
        self._kw_per_m3_s = hydro.kw_per_m3_s
        self._least_m3_s = hydro.min_flow_share * hydro.design_flow_m3_s * (1 - 1e-6)
        self._most_m3_s = hydro.count * hydro.design_flow_m3_s

    def share_up(self, row: Row) -> None:
        return None

    def made(self, row: Row) -> Flows:
        free_m3_s = scaled(row.series, self._hydro.resource_scale) - self._hydro.residual_flow_m3_s
        used_m3_s = lesser(free_m3_s, scaled(self._most_m3_s, super().share_up(row)))
        return {"kw": jnp.where(free_m3_s >= self._least_m3_s, used_m3_s, 0) * self._kw_per_m3_s}


@dataclass(frozen=True, kw_only=True)
class Hydro(Dated):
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

    @property
    def kw_per_m3_s(self) -> Array:
        return rating_kw(1, self.head_m, self.efficiency, self.pipe_loss)

    def part(self, setting: Setting) -> Intake:
        return Intake(self, setting)

    def rated_kw(self, own: Own | None = None) -> Array:
        return self.count * self.design_flow_m3_s * self.kw_per_m3_s

    def kwh(self, own: Own) -> Array:
        return own.of("kw")

    def assets(self, own: Own) -> dict[str, Asset]:
        kw = self.rated_kw()
        prices = kw * self.capex_per_kw, kw * self.replacement_per_kw
        works = exceeds(kw, 0) * self.works_capex
        return {
            own.path: Asset(*prices, 1 / self.life_years, kw * self.om_per_kw_year),
            "hydro works": Asset(works, works, 1 / self.works_life_years, 0 * works),
        }
