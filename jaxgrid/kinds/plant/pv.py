"""`[pv]`."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from ...errors import InputError, within
from ...kernels.loop.arithmetic import exceeds
from ...kernels.plant import pv
from ...kernels.plant.pv import Sky
from ...quantities import Choice, Extent, Key, Metric
from ...readers.series import warner
from ...readers.sky import check_noon, is_tilted, sky_series
from ...readers.units import PROFILE, Quantity
from ...readers.weather import Weather
from ...scenario.inputs import SeriesInput
from ...scenario.numbers import Allowed, Amount, Efficiency, Number, Positive, Range, Share, highest
from ...scenario.tables import Table
from ..audit import Bounded
from .books import Books, Reading
from .component import (
    CapexPerKw,
    Life,
    RatedUnits,
    Rating,
    Renewable,
    ReplacementPerKw,
    Wires,
    times,
)
from .site import Site

_PLANE = ("tilt_deg", "azimuth_deg", "albedo")


class Module(Table):
    voc_v: Annotated[Positive, Key("open-circuit voltage", "V")]
    isc_a: Annotated[Positive, Key("short-circuit current", "A")]
    fill_factor: Annotated[Efficiency, Key("fill factor", "fraction")]
    voc_v_per_deg_c: Annotated[
        Number, Allowed(low=-10, high=0), Key("change in voltage with heat", "V/K")
    ] = 0.0
    isc_a_per_deg_c: Annotated[
        Number, Allowed(high=1), Key("change in current with heat", "A/K")
    ] = 0.0


class Inverter(Table):
    follows: ClassVar = RatedUnits.follows
    prices: ClassVar = RatedUnits.prices

    kw: Annotated[Amount, Extent("rating for the whole array", "kW")] = None
    dc_ac_ratio: Annotated[
        Number, Allowed(low=0.1, high=10), Extent("array's rating over the inverter's", "factor")
    ] = None
    efficiency: Annotated[Efficiency, Key("efficiency", "fraction")] = 0.96
    capex_per_kw: CapexPerKw = 0.0
    replacement_per_kw: ReplacementPerKw = None
    om_per_kw_year: Annotated[Amount, Key("upkeep", "currency/kW/year")] = 0.0
    life_years: Life = 15.0

    @model_validator(mode="after")
    def _rated(self) -> Self:
        if (self.kw is None) == (self.dc_ac_ratio is None):
            raise InputError("give either kw or dc_ac_ratio")
        return self


class PV(Renewable):
    title: ClassVar = "solar PV"
    columns: ClassVar = {"kw": "pv_kw"}
    metrics: ClassVar = {
        "kwh": Metric("output, used or spilled", "kWh/year", yearly=True, more_is_better=True),
        "clipped_kwh": Metric("output lost to the inverter's rating", "kWh/year", yearly=True),
    }

    kw: Rating = None
    module: Module | None = None
    tilt_deg: Annotated[Number, Allowed(high=90), Choice("tilt", "degrees")] = None
    azimuth_deg: Annotated[
        Number, Allowed(low=-180, high=360), Choice("direction, clockwise from north", "degrees")
    ] = None
    albedo: Annotated[Share, Key("reflectance of the ground", "fraction")] = 0.2
    noct_deg_c: Annotated[
        Number, Allowed(low=20, high=80), Key("nominal cell temperature", "deg C")
    ] = 45.0
    temperature_coefficient_per_deg_c: Annotated[
        Number,
        Allowed(low=-0.02, high=0.02, fraction=True),
        Key("change in output with heat", "1/K"),
    ] = -0.004
    losses: Annotated[Share, Key("losses", "fraction")] = 0.14
    sky_model: Literal["haydavies", "isotropic"] = "haydavies"
    inverter: Inverter | None = None

    _on_plane: bool = False  # the weather's irradiance is already on the array's plane

    def idle(self) -> Mapping[str, str]:
        own = ("kw", "temperature_coefficient_per_deg_c") if self.module else ()
        plane = dict.fromkeys((*_PLANE, "sky_model") * self._on_plane, "on tilted irradiance")
        return {**dict.fromkeys(own, "beside module"), **plane, **super().idle()}

    @model_validator(mode="after")
    def _rated(self) -> Self:
        if self.kw is None and self.module is None:
            raise InputError("kw is required, unless a module gives the rating; add it")
        return self

    def own_metrics(self, named: bool) -> tuple[str, ...]:
        return super().own_metrics(named) + ("clipped_kwh",) * bool(self.inverter)

    def sized(self, own: Mapping[str, float]) -> str:
        module = {k.removeprefix("module."): v for k, v in own.items() if k.startswith("module.")}
        return times(own["count"], pv.Module(**module).kw if module else own["kw"], "kW")  # type: ignore[arg-type]

    def inputs(self) -> dict[str, tuple[SeriesInput | None, Quantity]]:
        return {"profile": (self.profile, PROFILE)}

    def prepare(self, site: Site, path: str) -> None:
        """A file that has a simulated array's output, and no irradiance, gives the profile."""
        if self.profile:
            return
        if site.weather is None or site.scenario.weather is None:
            raise InputError(f"{path}: give a profile, or add [weather] with a file")
        if _lit(site) or "pv_output" not in site.weather.source.columns:
            return
        place = {"latitude_deg", "longitude_deg"}
        keys = site.scenario.weather.model_dump(exclude_unset=True, exclude=place)
        self.profile, reason = SeriesInput(**keys), "the weather file holds only PV output"
        if self.kw is None:
            raise InputError(f"{path}: {reason}, so give kw, not a module")
        self._ignore(site, path, self.idle(), reason)

    def _ignore(self, site: Site, path: str, keys: Iterable[str], reason: str) -> None:
        for key in keys:
            if isinstance(getattr(self, key), Range):
                raise InputError(f"{path}.{key} can't be a range: {reason}")
            if key in self.model_fields_set:
                site.files.warn(f"{path}.{key} has no effect: {reason}")

    def read(self, site: Site, path: str) -> None:
        name = f"{path}.profile"
        if self.profile:
            check_noon(site.series[name], warner(name, site.files))
        site.record.series[path] = (
            site.timeline.lay(name) if self.profile else self._sky(site, path)
        )
        site.scaled_by(f"{path}.resource_scale", [name] if self.profile else _lit(site))

    def _sky(self, site: Site, path: str) -> Sky:
        assert site.weather is not None
        source, names = site.weather.source, site.weather.series
        weather = Weather(source, {name: site.series[f"weather.{name}"] for name in names})
        with within("weather"):
            warn = warner("weather", site.files)
            terms = sky_series(weather, self.sky_model, site.timeline.offset_hours, warn)
            sky = Sky._make(site.timeline.laid(term, "weather") for term in terms)
        if is_tilted(weather):
            self._on_plane = True
            tilt = f", at {source.tilt_deg:g} degrees" if source.tilt_deg is not None else ""
            reason = f"the weather's irradiance is already tilted{tilt}"
            self._ignore(site, path, (*_PLANE, "sky_model"), reason)
            return sky
        assert source.latitude_deg is not None
        side, azimuth = ("south", 180) if source.latitude_deg >= 0 else ("north", 0)
        if self.tilt_deg is None:
            self.tilt_deg = abs(source.latitude_deg)
        if self.azimuth_deg is None:
            self.azimuth_deg = float(azimuth)
        if _faces_the_pole(self, sky, source.latitude_deg):
            site.files.warn(
                f"{path}.azimuth_deg turns the panels towards the pole: it runs clockwise from "
                f"north, so facing {side} is {azimuth}. Correct it, or leave it out"
            )
        return sky

    @classmethod
    def wired(cls, wires: Wires, **choices: Any) -> pv.PV:
        keys = wires.keys()
        if module := wires.keys("module"):
            keys["module"] = pv.Module(**module)
            keys["kw"] = keys["module"].kw
        if inverter := wires.keys("inverter"):
            if "dc_ac_ratio" in inverter:
                inverter["kw"] = keys["count"] * keys["kw"] / inverter.pop("dc_ac_ratio")
            # Where there is no array, none is bought.
            built = exceeds(keys["count"] * keys["kw"], 0)
            keys["inverter"] = pv.Inverter(**inverter, count=built)
        if not isinstance(wires.record.series[wires.path], Sky):
            return pv.PV(**keys)
        flat: dict[str, Any] = dict.fromkeys(
            _PLANE, 0 * wires.record.step_hours
        )  # for light that comes tilted
        return pv.WeatherPV(**flat | keys, alike=cls.is_alike(wires))

    @classmethod
    def books(cls, reading: Reading) -> Books:
        if "inverter.kw" not in reading.numbers:
            return super().books(reading)._replace(behind_converter=True)
        kw, most_kw = reading.flow("kw"), reading.numbers["inverter.kw"] * (reading.rating() > 0)
        return Books(kw, {"output": Bounded(kw, 0, most_kw, "kW")})

    def slopes(self, site: Site, path: str, slopes: Any) -> dict[str, Any]:
        if not isinstance(sky := site.record.series[path], Sky):
            return {f"{path}.profile": slopes}
        # All parts of the light grow with global irradiance.
        light = sum(slope * term for slope, term in zip(slopes[:-1], sky[:-1], strict=True))
        return {
            "weather.ghi": light / np.where(sky.global_w_m2 > 0, sky.global_w_m2, np.inf),
            "weather.temp_air": slopes.air_deg_c,
        }


def _lit(site: Site) -> list[str]:
    return [path for path, own in site.series.items() if own.unit == "W/m2"]


def _faces_the_pole(array: PV, sky: Sky, latitude_deg: float) -> bool:
    """Whether every allowed azimuth does, where the other side would get clearly more light."""
    span = array.azimuth_deg
    ends = (span.min, span.max) if isinstance(span, Range) else (highest(span),) * 2
    azimuths, tilt = np.radians(np.linspace(*ends, 361)), np.radians(highest(array.tilt_deg))
    if (np.cos(azimuths) * np.copysign(1, latitude_deg)).min() < -1e-9:
        return False
    east, north = np.sin(tilt) * np.sin(azimuths[180]), np.sin(tilt) * np.cos(azimuths[180])
    common = sky.beam_east_w_m2 * east + sky.beam_up_w_m2 * np.cos(tilt)
    own, turned = (
        (np.maximum(common + side * north * sky.beam_north_w_m2, 0) + sky.diffuse_w_m2).sum()
        for side in (1, -1)
    )
    return bool(turned > 1.05 * own)
