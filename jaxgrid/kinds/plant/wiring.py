"""Scenario numbers wired to the kernels."""

from dataclasses import dataclass
from typing import Any, ClassVar

from ...kernels.economics import RatedUnits
from ...kernels.plant.battery import Battery
from ...kernels.plant.converter import Converter
from ...kernels.plant.diesel import Diesel
from ...kernels.plant.mobile import Mobile
from ...kernels.plant.pv import Module, Sky, WeatherPV
from ...kernels.plant.reserve import Reserve
from ...kernels.plant.shiftable import Shiftable
from ...kernels.plant.system import Record, Scales, System
from ...kernels.plant.wind import Rotor, WindFarm
from ..interface import Numbers, table_of
from .tables import Plant

_SCALES = ("load.scale", "pv.resource_scale", "wind.resource_scale", "shiftable.demand_scale")
# These keys multiply a source's output or only price it; the others shape its series.
_NOT_SHAPING = ("count", "capex_per_kw", "replacement_per_kw", "om_per_kw_year", "life_years")


@dataclass(frozen=True)
class Wiring:
    """A plant's choices that aren't numbers."""

    rule: str
    shiftable: tuple[bool, bool] | None  # flexible, rounding up
    mobile: tuple[int, bool] | None  # packs, flexible

    neutral: ClassVar = {"diesel.count": 1, "diesel.min_load": 0} | dict.fromkeys(_SCALES, 1)

    @staticmethod
    def of(plant: Plant, mobile: tuple[int, bool] | None = None) -> "Wiring":
        table = plant.shiftable
        shiftable = (table.flexible, table.rounding == "up") if table else None
        return Wiring(plant.dispatch.rule, shiftable, mobile)

    def system(self, numbers: Numbers, record: Record) -> System:
        def part(name: str, kind: Any, **more: Any) -> Any:
            keys = {k: v for k, v in table_of(numbers, name).items() if not k.endswith("_scale")}
            return kind(**keys, **more) if keys else None

        module, rotor = part("pv.module", Module), part("wind.rotor", Rotor)
        panels = {"module": module, "kw": module.kw} if module else {}
        if isinstance(record.sun, Sky) and "pv.tilt_deg" not in numbers:  # it comes tilted
            panels |= dict.fromkeys(("tilt_deg", "azimuth_deg", "albedo"), 0 * record.step_hours)
        parts = {
            "pv": part("pv", WeatherPV if isinstance(record.sun, Sky) else RatedUnits, **panels),
            "battery": part("battery", Battery),
            "diesel": part("diesel", Diesel),
            "converter": part("converter", Converter),
            "reserve": part("reserve", Reserve),
        }
        by_speed = rotor or record.power_curve
        parts["wind"] = (
            part("wind", WindFarm, rotor=rotor) if by_speed else part("wind", RatedUnits)
        )
        if self.shiftable:
            flexible, round_up = self.shiftable
            parts["shiftable"] = part("shiftable", Shiftable, flexible=flexible, round_up=round_up)
        if self.mobile:
            pack = part("mobile", Battery, count=1)
            parts["mobile"] = Mobile(count=self.mobile[0], pack=pack, flexible=self.mobile[1])
        sizes = ("pv.kw",) if rotor else ("pv.kw", "wind.kw")
        shaping = {
            p.split(".")[0]
            for p in numbers.varied
            if p not in sizes and not p.endswith(_NOT_SHAPING)
        }
        return System(
            **parts,
            rule=self.rule,
            setpoint_soc=numbers["dispatch.setpoint_soc"],
            scales=Scales(*map(numbers.get, _SCALES)),
            alike=[
                name for name, table in (("sun", "pv"), ("wind", "wind")) if table not in shaping
            ],
        )
