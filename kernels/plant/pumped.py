"""Pumped storage: an upper reservoir at a constant head, with a pump and a turbine."""

from dataclasses import dataclass

from jax import Array

from ..economics.costs import Asset, Dated
from ..loop.arithmetic import greater
from ..loop.repeating import Levels, Span
from .battery import Cells
from .hydro import GRAVITY_M_S2
from .roles import Flows, Offer, Own, Row, Setting, Store


class Reservoir(Store):
    """Its level is in the unit of a battery's."""

    use = "storage"

    def __init__(self, plant: "PumpedStorage", setting: Setting) -> None:
        kwh_per_m3 = GRAVITY_M_S2 * plant.head_m / 3600 * plant.turbine_efficiency
        self._m3_per_kw = setting.record.step_hours / kwh_per_m3
        full_kw = plant.count * plant.m3 / self._m3_per_kw
        self.round_trip = trip = plant.pump_efficiency * plant.turbine_efficiency
        ratings_kw = -plant.count * plant.pump_kw, plant.count * plant.turbine_kw
        self._cells = Cells(*ratings_kw, trip, 1 / trip, full_kw / trip)
        self.first = {"stored_kw": plant.fill_initial * full_kw}
        if plant.repeating:
            span = Span(full_kw, setting.same_level_kw, stored=True, seasonal=True)
            self.spans = {"stored_kw": span}

    def offer(self, levels: Levels, row: Row) -> Offer:
        stored_kw, cells = levels["stored_kw"], self._cells
        return Offer(
            levels, cells.discharge_limit_kw(stored_kw), cells.charge_limit_kw(stored_kw), {}
        )

    def after(self, levels: Levels, kw: Array) -> tuple[Levels, Flows]:
        stored_kw = self._cells.after(levels["stored_kw"], kw)
        flows = {"kw": kw, "given_kw": greater(kw, 0), "level_m3": stored_kw * self._m3_per_kw}
        return {"stored_kw": stored_kw}, flows


@dataclass(frozen=True, kw_only=True)
class PumpedStorage(Dated):
    count: Array
    m3: Array
    head_m: Array
    pump_kw: Array
    turbine_kw: Array
    pump_efficiency: Array
    turbine_efficiency: Array
    fill_initial: Array | float = 0.0  # as a first guess, the side on which an error is safe
    capex_per_m3: Array
    om_per_m3_year: Array
    reservoir_life_years: Array
    pump_capex_per_kw: Array
    turbine_capex_per_kw: Array
    om_per_kw_year: Array
    life_years: Array
    repeating: bool  # it starts where the record ends

    def part(self, setting: Setting) -> Reservoir:
        return Reservoir(self, setting)

    def kwh(self, own: Own) -> Array:
        return own.of("given_kw")

    def pumped_kwh(self, own: Own) -> Array:
        return own.of("given_kw") - own.of("kw")

    def assets(self, own: Own) -> dict[str, Asset]:
        pump_kw, turbine_kw, m3 = (self.count * n for n in (self.pump_kw, self.turbine_kw, self.m3))
        machines = pump_kw * self.pump_capex_per_kw + turbine_kw * self.turbine_capex_per_kw
        upkeep, basin = (pump_kw + turbine_kw) * self.om_per_kw_year, m3 * self.capex_per_m3
        return {
            own.path: Asset(machines, machines, 1 / self.life_years, upkeep),
            "reservoir": Asset(
                basin, basin, 1 / self.reservoir_life_years, m3 * self.om_per_m3_year
            ),
        }
