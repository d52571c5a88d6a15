"""The table `[pv]`."""

from collections.abc import Iterable, Mapping
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from ...charts import COLOURS
from ...errors import InputError, within
from ...kernels.loop.arithmetic import exceeds
from ...kernels.plant.components import pv
from ...kernels.plant.components.pv import Sky
from ...quantities import Choice, Extent, Key, Metric
from ...readers.series import warn_at
from ...readers.sky import check_noon, is_tilted, sky_series
from ...readers.units import PROFILE
from ...readers.weather import Weather
from ...scenario.inputs import SeriesInput
from ...scenario.numbers import Allowed, Amount, Efficiency, Number, Positive, Range, Share, highest
from ...scenario.tables import Table
from ..audit import Bounded
from .audit_terms import AuditTerms, SimulatedComponent
from .component import KernelArguments, KernelInputs, RatedUnits, units_in_words
from .declarations import (
    EXAMPLE_PRICES,
    ExampleSeries,
    ExampleTables,
    Flow,
    FrequencyResponse,
    between,
)
from .keys import CapexPerKw, LifeYears, OmPerKwYear, ReplacementPerKw, UnitRating
from .linear_model import PRICE_KEYS, RATED_UNIT_KEYS, KeyCoverage, LinearSource
from .renewable import PROFILE_KEYS, Renewable
from .replacing.base import AsGiven, ComponentReplacement, Request
from .replacing.sky import SkyReplacement
from .site import SeriesRequests, SiteData

_PLANE_KEYS = ("tilt_deg", "azimuth_deg", "albedo")
_TRANSPOSITION_KEYS = (*_PLANE_KEYS, "sky_model")


class Module(Table):
    """The data sheet of one PV module, in place of `pv.kw` and the temperature coefficient.

    The array has `pv.count` modules. Each gives Voc x Isc x the fill factor, where Voc and Isc are
    linear in the cell temperature (Song et al. 2019, eq. 10 to 12).
    """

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
    """A PV inverter, which puts the array on the AC bus.

    Output above its rating is clipped, and does not count as spilled. The array's `losses` or
    `profile` should leave the inverter's losses out.
    """

    default_from: ClassVar = RatedUnits.default_from
    price_keys: ClassVar = RatedUnits.price_keys

    kw: Annotated[Amount, Extent("rating for the whole array", "kW")] = None
    """Give either this or `dc_ac_ratio`."""
    dc_ac_ratio: Annotated[
        Number, Allowed(low=0.1, high=10), Extent("array's rating over the inverter's", "factor")
    ] = None
    efficiency: Annotated[Efficiency, Key("efficiency", "fraction")] = 0.96
    capex_per_kw: CapexPerKw = 0.0
    replacement_per_kw: ReplacementPerKw = None
    """The price of a replacement. The default is `capex_per_kw`."""
    om_per_kw_year: OmPerKwYear = 0.0
    life_years: LifeYears = 15.0

    @model_validator(mode="after")
    def _has_one_rating(self) -> Self:
        if (self.kw is None) == (self.dc_ac_ratio is None):
            raise InputError("give either kw or dc_ac_ratio")
        return self


class LinearPV(LinearSource[pv.PV]):
    coverage: ClassVar = KeyCoverage(
        f"{RATED_UNIT_KEYS} inverter",
        in_series=f"{PROFILE_KEYS} module tilt_deg azimuth_deg albedo noct_deg_c losses sky_model "
        "temperature_coefficient_per_deg_c",
    )
    inner_tables: ClassVar = {Inverter: KeyCoverage(f"kw dc_ac_ratio efficiency {PRICE_KEYS}")}

    def unclipped_kw(self) -> np.ndarray | None:
        # An inverter that is given by its ratio shrinks with the array.
        if f"{self.path}.inverter.kw" not in self.design.values:
            return None
        return self.flows["kw"] + self.flows["clipped_kw"]


class PV(Renewable):
    """A PV array, whose output comes from a `profile` or from the weather.

    From the weather, output = rating x G / 1000 x (1 + coefficient x (Tc - 25)) x (1 - `losses`).
    G is the irradiance on the array's plane in W/m2, and the cell temperature is
    Tc = air temperature + (NOCT - 20) / 800 x G.
    """

    title: ClassVar = "solar PV"
    symbol: ClassVar = "PV"
    flows: ClassVar = {"kw": Flow("pv_kw", 1, "pv", COLOURS["pv"], stack_order=10)}
    metrics: ClassVar = {
        "kwh": Metric(
            "output, used or spilled",
            "kWh/year",
            yearly=True,
            more_is_better=True,
            definition="The output after any inverter. Only a named table has this metric.",
        ),
        "clipped_kwh": Metric(
            "output lost to the inverter's rating",
            "kWh/year",
            yearly=True,
            definition="The output above the inverter's rating. It needs `[pv.inverter]`.",
        ),
    }
    linear_model: ClassVar = LinearPV
    frequency_response: ClassVar = FrequencyResponse(
        "PV gives no support. The loss of `frequency.pv_loss_share` of its output is an event."
    )

    kw: UnitRating = None
    """The rating of one unit. It is required, unless `module` gives it."""
    module: Module | None = None
    """A module's data sheet, in place of `kw` and the temperature coefficient."""
    tilt_deg: Annotated[Number, Allowed(high=90), Choice("tilt", "degrees")] = None
    """The tilt from the horizontal. The default is the site's latitude."""
    azimuth_deg: Annotated[
        Number, Allowed(low=-180, high=360), Choice("direction, clockwise from north", "degrees")
    ] = None
    """South is 180. The default faces the equator, and facing the pole gives a warning."""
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
    """The model that turns diffuse irradiance into irradiance on the array's plane."""
    inverter: Inverter | None = None
    """An inverter for this array. Without one, the array is on the DC bus of any `[converter]`."""

    _irradiance_is_tilted: bool = False  # the weather's irradiance is already on the array's plane

    def keys_without_effect(self) -> Mapping[str, str]:
        idle = {}
        if self.module:
            idle["kw"] = idle["temperature_coefficient_per_deg_c"] = "beside module"
        if self._irradiance_is_tilted:
            idle |= dict.fromkeys(_TRANSPOSITION_KEYS, "on tilted irradiance")
        return {**idle, **super().keys_without_effect()}

    @model_validator(mode="after")
    def _has_a_rating(self) -> Self:
        if self.kw is None and self.module is None:
            raise InputError("kw is required, unless a module gives the rating; add it")
        return self

    def metric_names(self, is_named: bool) -> tuple[str, ...]:
        names = super().metric_names(is_named)
        return (*names, "clipped_kwh") if self.inverter else names

    def series_inputs(self) -> SeriesRequests:
        return {"profile": (self.profile, PROFILE)}

    def prepare(self, site: SiteData, path: str) -> None:
        """A weather file with a simulated array's output, and no irradiance, gives the profile."""
        if self.profile:
            return
        if site.weather is None or site.scenario.weather is None:
            raise InputError(f"{path}: give a profile, or add [weather] with a file")
        if _irradiance_paths(site) or "pv_output" not in site.weather.source.columns:
            return
        location_keys = {"latitude_deg", "longitude_deg"}
        file_keys = site.scenario.weather.model_dump(exclude_unset=True, exclude=location_keys)
        self.profile, reason = SeriesInput(**file_keys), "the weather file holds only PV output"
        if self.kw is None:
            raise InputError(f"{path}: {reason}, so give kw, not a module")
        self._warn_of_unused_keys(site, path, self.keys_without_effect(), reason)

    def _warn_of_unused_keys(
        self, site: SiteData, path: str, keys: Iterable[str], reason: str
    ) -> None:
        for key in keys:
            if isinstance(getattr(self, key), Range):
                raise InputError(f"{path}.{key} can't be a range: {reason}")
            if key in self.model_fields_set:
                site.files.warn(f"{path}.{key} has no effect: {reason}")

    def read(self, site: SiteData, path: str) -> None:
        if self.profile:
            name = f"{path}.profile"
            check_noon(site.series[name], warn_at(name, site.files))
            site.time_series.series[path] = site.timeline.on_steps(name)
            site.note_scale_factor(f"{path}.resource_scale", [name])
        else:
            site.time_series.series[path] = self._read_sky(site, path)
            site.note_scale_factor(f"{path}.resource_scale", _irradiance_paths(site))

    def _read_sky(self, site: SiteData, path: str) -> Sky:
        assert site.weather is not None
        source, names = site.weather.source, site.weather.series
        weather = Weather(source, {name: site.series[f"weather.{name}"] for name in names})
        with within("weather"):
            warn = warn_at("weather", site.files)
            terms = sky_series(weather, self.sky_model, site.timeline.offset_hours, warn)
            sky = Sky._make(site.timeline.series_on_steps(term, "weather") for term in terms)
        if is_tilted(weather):
            self._irradiance_is_tilted = True
            tilt = f", at {source.tilt_deg:g} degrees" if source.tilt_deg is not None else ""
            reason = f"the weather's irradiance is already tilted{tilt}"
            self._warn_of_unused_keys(site, path, _TRANSPOSITION_KEYS, reason)
        else:
            assert source.latitude_deg is not None
            self._orient(site, path, sky, source.latitude_deg)
        return sky

    def _orient(self, site: SiteData, path: str, sky: Sky, latitude_deg: float) -> None:
        """Fill in the default tilt and azimuth, and warn of panels that face the pole."""
        equator, equator_azimuth_deg = ("south", 180) if latitude_deg >= 0 else ("north", 0)
        if self.tilt_deg is None:
            self.tilt_deg = abs(latitude_deg)
        if self.azimuth_deg is None:
            self.azimuth_deg = float(equator_azimuth_deg)
        if _faces_the_pole(self, sky, latitude_deg):
            site.files.warn(
                f"{path}.azimuth_deg turns the panels towards the pole: it runs clockwise from "
                f"north, so facing {equator} is {equator_azimuth_deg}",
                "correct it, or leave it out",
            )

    def series_gradients(
        self, site: SiteData, path: str, gradient: Sky | np.ndarray
    ) -> dict[str, np.ndarray]:
        if not isinstance(gradient, Sky):
            return {f"{path}.profile": gradient}
        # Every part of the irradiance is taken to grow in proportion to the global irradiance.
        sky = site.time_series.series[path]
        pairs = zip(gradient[:-1], sky[:-1], strict=True)
        by_scale = sum(derivative * irradiance for derivative, irradiance in pairs)
        return {
            "weather.ghi": by_scale / np.where(sky.global_w_m2 > 0, sky.global_w_m2, np.inf),
            "weather.temp_air": np.asarray(gradient.air_deg_c),
        }

    def replacement(self, request: Request) -> ComponentReplacement | None:
        if self.profile:
            return AsGiven.of(request, ["profile"])
        return SkyReplacement.of(request, circumsolar=self.sky_model == "haydavies")

    @classmethod
    def build_kernel(cls, inputs: KernelInputs) -> pv.PV:
        arguments = inputs.arguments()
        if module := inputs.inner_table("module"):
            arguments["module"] = pv.Module(**module)
            arguments["kw"] = arguments["module"].kw
        if inverter := inputs.inner_table("inverter"):
            array_kw = arguments["count"] * arguments["kw"]
            if "dc_ac_ratio" in inverter:
                inverter["kw"] = array_kw / inverter.pop("dc_ac_ratio")
            # Where there is no array, no inverter is bought.
            arguments["inverter"] = pv.Inverter(**inverter, count=exceeds(array_kw, 0))
        if not isinstance(inputs.time_series.series[inputs.path], Sky):
            return pv.PV(**arguments)
        # Irradiance that is already tilted comes without these keys, and falls on a flat plane.
        flat: KernelArguments = dict.fromkeys(_PLANE_KEYS, 0 * inputs.time_series.step_hours)
        return pv.WeatherPV(**flat | arguments, shared_shape=cls.has_common_profile(inputs))

    @classmethod
    def audit_terms(cls, simulated: SimulatedComponent) -> AuditTerms:
        if "inverter.kw" not in simulated.parameters:
            return super().audit_terms(simulated)._replace(on_dc_bus=True)
        max_kw = simulated.parameters["inverter.kw"] if simulated.total("kw") > 0 else 0
        return AuditTerms({"output": Bounded(simulated.flow("kw"), 0, max_kw, "kW")})

    def describe_size(self, values: Mapping[str, float]) -> str:
        if self.module is None:
            return units_in_words(values["count"], values["kw"], "kW")
        module: KernelArguments = {key: values[f"module.{key}"] for key in Module.model_fields}
        return units_in_words(values["count"], float(pv.Module(**module).kw), "kW")

    def connected_through(self) -> str:
        return "" if self.inverter else "converter"

    @classmethod
    def examples(cls, series: ExampleSeries) -> ExampleTables:
        array = {"kw": between(0, 2000), "profile": series.sun, **EXAMPLE_PRICES}
        inverter = {"dc_ac_ratio": between(0.8, 3), "capex_per_kw": 150}
        return {"field": array, "roof": {**array, "inverter": inverter}}


def _irradiance_paths(site: SiteData) -> list[str]:
    return [path for path, series in site.series.items() if series.unit == "W/m2"]


def _faces_the_pole(array: PV, sky: Sky, latitude_deg: float) -> bool:
    """Whether every allowed azimuth faces the pole, and the other side gets clearly more light."""
    azimuth = array.azimuth_deg
    ends_deg = (azimuth.min, azimuth.max) if isinstance(azimuth, Range) else (highest(azimuth),) * 2
    azimuths, tilt = np.radians(np.linspace(*ends_deg, 361)), np.radians(highest(array.tilt_deg))
    if (np.cos(azimuths) * np.copysign(1, latitude_deg)).min() < -1e-9:
        return False
    middle = azimuths[len(azimuths) // 2]
    east, north = np.sin(tilt) * np.sin(middle), np.sin(tilt) * np.cos(middle)
    east_and_up_w_m2 = sky.beam_east_w_m2 * east + sky.beam_up_w_m2 * np.cos(tilt)

    def irradiation(north: float) -> float:
        beam_w_m2 = np.maximum(east_and_up_w_m2 + north * sky.beam_north_w_m2, 0)
        return float((beam_w_m2 + sky.diffuse_w_m2).sum())

    return irradiation(-north) > 1.05 * irradiation(north)
