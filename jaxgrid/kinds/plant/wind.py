"""`[wind]`."""

import math
import re
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from ...errors import InputError, within
from ...kernels.plant import wind
from ...quantities import Choice, Extent, Key, Metric
from ...readers.air import STANDARD_KG_M3, air_density
from ...readers.curve import read_curve
from ...readers.series import Series, series_of, warner
from ...readers.units import PROFILE, SPEED, Quantity
from ...scenario.inputs import CurveInput, SeriesInput, TimedInput
from ...scenario.numbers import Allowed, Amount, Number, Positive, Range, highest, lowest
from ...scenario.tables import Table
from .component import RatedUnits, Renewable, Wires
from .site import Site
from .speeds import fewer, laid_speeds

Height = Annotated[Number, Allowed(low=1, high=1000)]
Speed = Annotated[Number, Allowed(high=120)]


class Rotor(Table):
    ordered: ClassVar = (("cut_in_m_s", "rated_m_s"), ("rated_m_s", "cut_out_m_s"))

    diameter_m: Annotated[Number, Allowed(high=500), Extent("diameter", "m")]
    power_coefficient: Annotated[
        Number, Allowed(high=16 / 27, fraction=True), Key("power coefficient", "fraction")
    ] = 0.4
    air_kg_m3: Annotated[Number, Allowed(low=0.3, high=2), Key("air density", "kg/m3")] = 1.225
    cut_in_m_s: Annotated[Speed, Choice("cut-in speed", "m/s")] = 3.0
    rated_m_s: Annotated[Speed, Choice("rated speed", "m/s")] = 12.0
    cut_out_m_s: Annotated[Speed, Choice("cut-out speed", "m/s")] = 25.0


class Wind(Renewable):
    title: ClassVar = "wind"
    follows: ClassVar = {**RatedUnits.follows, "hub_height_m": "measured_height_m"}
    columns: ClassVar = {"kw": "wind_kw"}
    metrics: ClassVar = {
        "kwh": Metric("output, used or spilled", "kWh/year", yearly=True, more_is_better=True)
    }

    speed: SeriesInput | None = None
    power_curve: CurveInput | None = None
    curve_kw: Annotated[Positive, Key("rating of the curve's turbine", "kW")] = None
    rotor: Rotor | None = None
    measured_height_m: Annotated[Height, Key("height of the measured speed", "m")] = 10.0
    hub_height_m: Annotated[Height, Extent("hub height", "m")] = None
    shear_exponent: Annotated[Number, Allowed(high=1), Key("exponent of the wind's shear")] = 1 / 7
    tower_capex_per_m: Annotated[Amount, Key("price of a tower", "currency/m")] = 0.0
    correct_density: bool = True
    elevation_m: float | None = Field(None, ge=-500, le=9000)

    _air_factor: Any = 1  # on each step's speed
    _own_height: bool = False  # at which it takes the weather's wind, beside other turbines

    def idle(self) -> Mapping[str, str]:
        own = ("power_curve", "curve_kw") if self.rotor else ()
        idle = dict.fromkeys(own, "beside rotor")
        if not self.correct_density:
            idle["elevation_m"] = "beside correct_density = false"
        elif self.rotor and "air_kg_m3" in self.rotor.model_fields_set:
            idle["elevation_m"] = "beside rotor.air_kg_m3"
        return {**idle, **super().idle()}

    @model_validator(mode="after")
    def _has_output(self) -> Self:
        if not (self.profile or self.power_curve or self.rotor):
            raise InputError("wind needs a profile, a power_curve or a rotor")
        if self.power_curve and self.curve_kw is None and isinstance(self.kw, Range):
            raise InputError(
                "kw is a range, but power_curve fixes each turbine's output; vary count, or "
                "give the curve's own rating as curve_kw so that output scales with kw"
            )
        return self

    def inputs(self) -> dict[str, tuple[SeriesInput | None, Quantity]]:
        return {"profile": (self.profile, PROFILE), "speed": (self.speed, SPEED)}

    def _source(self, path: str) -> str:
        own = "profile" if self.profile else "speed"
        return (
            f"{path}.{own}"
            if self.profile or self.speed or self._own_height
            else "weather.wind_speed"
        )

    def prepare(self, site: Site, path: str) -> None:
        if not (self.profile or self.speed or site.weather):
            raise InputError(f"{path}: give a speed series, or add [weather] with a file")

    def read(self, site: Site, path: str) -> None:
        if not self.profile:
            self._take_nearest_height(site, path)
        source = self._source(path)
        own = site.timeline.lay(source) if self.profile else self._speeds(site, path)
        site.record.series[path] = own
        site.scaled_by(f"{path}.resource_scale", [source])
        if self.power_curve is None:
            return
        name = f"{path}.power_curve"
        curve = wind.PowerCurve._make(read_curve(name, self.power_curve, site.files))
        site.record.curves[path] = curve
        rating_kw, peak_kw = self.curve_kw or self.kw, float(curve.power_kw.max())
        if isinstance(rating_kw, float) and rating_kw and not 0.8 <= peak_kw / rating_kw <= 1.5:
            site.files.warn(
                f"{name} peaks at {peak_kw:g} kW, but the turbine is rated "
                f"{rating_kw:g} kW; output follows the curve, and cost follows {path}.kw"
            )

    def _take_nearest_height(self, site: Site, path: str) -> None:
        """Of a file with several, unless the scenario names one. They give the shear too."""
        speed, given = site.series.get(self._source(path)), self.speed or site.scenario.weather
        named = self.speed and any(re.search(r"\d", own) for own in self.speed.columns)
        measured = "measured_height_m" in self.model_fields_set
        hub = self.measured_height_m if measured else self.hub_height_m
        if named or hub is None or not (speed and speed.source and given):
            return
        height_m = math.sqrt(lowest(hub) * highest(hub))
        if measured and height_m not in {own.height_m for own in speed.source.columns.values()}:
            return
        if found := speed.source.wind_near(round(height_m, 1)):
            self._own_height = "." in path
            with within(name := self._source(path)):
                own = series_of(
                    found[0],
                    speed.source.stamps,
                    given,
                    SPEED,
                    warner(name, site.files),
                    speed.source,
                )
            site.series[name] = site.timeline.local(own)
            if (
                found[1] is not None
                and not measured
                and "shear_exponent" not in self.model_fields_set
            ):
                self.derive("shear_exponent", round(min(max(found[1], 0), 1), 4))

    def _speeds(self, site: Site, path: str) -> tuple[np.ndarray, ...]:
        """By IEC 61400-12-1, they grow with the cube root of the density over the turbine's own."""
        if (speed := site.series.get(source := self._source(path))) is None:
            raise InputError(
                f"weather: the file holds no wind speed; download it, or give {path}.speed"
            )
        self._settle_height(site, path, speed)
        name = source if self.speed else "weather"
        speeds, density = laid_speeds(site, path, speed, name, self._air(site, speed))
        if density is None:
            return tuple(fewer(speeds))
        own_kg_m3 = STANDARD_KG_M3
        if self.rotor:  # its density is a number that a design can set, so it takes the mean
            self.rotor.derive("air_kg_m3", own_kg_m3 := round(float(density.mean()), 4))
        factor = np.cbrt(density / own_kg_m3)
        self._air_factor = factor.mean(axis=0, dtype="f4")
        speeds *= factor
        return tuple(fewer(speeds))

    def _air(self, site: Site, speed: Series) -> Series | float | None:
        if not self.correct_density or (self.rotor and "air_kg_m3" in self.rotor.model_fields_set):
            return None
        given = site.scenario.weather or self.speed
        keys = given.model_dump(include=TimedInput.model_fields.keys() - {"file"}) if given else {}
        source, warn = (site.weather or speed).source, warner("weather", site.files)
        return air_density(source, TimedInput(**keys), self.elevation_m, warn)

    def _settle_height(self, site: Site, path: str, speed: Series) -> None:
        # A mast, or a simulated turbine, whose height the user chose.
        chosen, hub = "measured_height_m" in self.model_fields_set, f"{path}.hub_height_m"
        if speed.height_m and speed.height_m != self.measured_height_m:
            if chosen:
                site.files.warn(
                    f"{path}.measured_height_m differs from the file's {speed.height_m:g} m"
                )
            else:
                self.measured_height_m = speed.height_m
        chosen |= bool(speed.source and speed.source.rated_kw)
        height_m = highest(self.measured_height_m)
        given = self.hub_height_m is not None or hub in site.scenario.uncertainty.drawn
        if not given and not (chosen and height_m > 10):
            site.files.warn(
                f"{hub} is not given, so the turbine stands at the anemometer's {height_m:g} m; "
                f"give the hub's height, and {path}.measured_height_m if the speed is of another "
                "height than that"
            )

    @classmethod
    def wired(cls, wires: Wires, **choices: Any) -> wind.Wind:
        keys = wires.keys()
        if rotor := wires.keys("rotor"):
            return wind.WindFarm(**keys, rotor=wind.Rotor(**rotor), alike=cls.is_alike(wires, "kw"))
        if wires.path in wires.record.curves:
            return wind.WindFarm(**keys, alike=cls.is_alike(wires))
        return wind.Wind(**keys)

    def slopes(self, site: Site, path: str, slopes: Any) -> dict[str, Any]:
        return {self._source(path): slopes if self.profile else sum(slopes) * self._air_factor}
