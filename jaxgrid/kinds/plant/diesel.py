"""`[diesel]`."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, model_validator

from ...errors import InputError
from ...kernels.plant import diesel
from ...kernels.plant.commitment import has_a_choice
from ...quantities import Key, Lifelong, Metric
from ...scenario.numbers import Allowed, Amount, Number, Positive, Range, Share, highest
from ...scenario.tables import Table
from ..audit import Bounded
from .books import Books, Reading
from .component import (
    CapexPerKw,
    Droop,
    Escalation,
    Inertia,
    Lag,
    RatedUnits,
    Rating,
    ReplacementPerKw,
    Staged,
    Units,
)
from .site import Site

MOST_SETS = 512  # each costs about 20 operations in every step
_MOST_CLOCKS = 16
_USUAL_LITRES_PER_KWH = 0.15, 1.5  # at full load; the first is an efficiency of two thirds
Points = Annotated[list[Annotated[float, Field(ge=0, le=1e9, strict=True)]], Field(max_length=12)]


class FuelCurve(Table):
    load_share: Points
    litres_per_hour: Points
    kw: float | None = Field(None, gt=0, strict=True)  # the rating that it is of

    @model_validator(mode="after")
    def _a_curve(self) -> Self:
        shares, litres = self.load_share, self.litres_per_hour
        if len(shares) != len(litres) or len(shares) < 2:
            raise InputError(
                f"load_share has {len(shares)} values and litres_per_hour {len(litres)}; "
                "give as many of each, and at least two"
            )
        if max(shares) > 1.25:
            raise InputError(f"load_share is a fraction, so write 1 for 100%, not {max(shares):g}")
        if any(later <= earlier for earlier, later in pairwise(shares)):
            raise InputError("load_share must rise from each value to the next")
        if shares[-1] < 1:
            raise InputError(f"load_share ends at {shares[-1]:g}; add the point of full load, 1")
        if any(later < earlier for earlier, later in pairwise(litres)) or not litres[-1]:
            raise InputError(
                "litres_per_hour must be above 0 at full load, and never fall as the load rises; "
                "multiply litres per kWh by each point's kW"
            )
        return self


class Diesel(Staged):
    title: ClassVar = "genset"
    kernel: ClassVar = diesel.Diesel
    follows: ClassVar = RatedUnits.follows
    ordered: ClassVar = (("used_hours", "life_hours"),)
    optional: ClassVar = {"start_cost": 0, "start_litres": 0}
    neutral: ClassVar = {"count": 1, "min_load": 0, "min_run_hours": 0, **optional}
    prices: ClassVar = ("capex_per_kw", "fuel_price")
    columns: ClassVar = {"kw": "diesel_kw", "units": "diesel_units"}
    metrics: ClassVar = {
        "kwh": Metric("output", "kWh/year", yearly=True),
        "hours": Metric("running hours", "h/year", yearly=True),
        "starts": Metric("starts", "starts/year", yearly=True),
        "fuel_litres": Metric("fuel", "litres/year", yearly=True),
    }

    count: Units = 1
    kw: Rating
    min_load: Annotated[Share, Key("least share of its rating that a unit gives", "fraction")] = 0.0
    idle_litres_per_kw_hour: Annotated[
        Number, Allowed(high=10), Key("fuel at no load", "litres/kW/hour")
    ] = 0.08145
    litres_per_kwh: Annotated[Number, Allowed(high=10), Key("fuel for output", "litres/kWh")] = (
        0.246
    )
    fuel_price: Annotated[Amount, Key("price of fuel", "currency/litre")] = 0.0
    co2_kg_per_litre: Annotated[Number, Allowed(high=100), Key("emissions", "kg/litre")] = 2.68
    capex_per_kw: CapexPerKw = 0.0
    replacement_per_kw: ReplacementPerKw = None
    om_per_kw_hour: Annotated[Amount, Key("upkeep while it runs", "currency/kW/hour")] = 0.0
    life_hours: Annotated[Positive, Key("life in running hours", "h")] = 15000.0
    fuel_curve: FuelCurve | None = None
    min_run_hours: Annotated[Number, Allowed(high=168), Key("shortest run", "h")] = None
    start_cost: Annotated[Amount, Key("cost of a start", "currency")] = None
    start_litres: Annotated[Amount, Key("fuel for a start", "litres")] = None
    used_hours: Annotated[Amount, Lifelong("hours run since new, or its overhaul", "h")] = None
    fuel_escalation_rate: Annotated[
        Escalation, Lifelong("yearly rise in fuel's price", "fraction")
    ] = None
    start_failure_probability: Annotated[
        Number, Allowed(high=0.5, fraction=True), Key("chance that a start fails", "fraction")
    ] = None
    maintenance_hours: Annotated[
        Number, Allowed(high=4380), Key("length of a planned stop", "h")
    ] = None
    maintenance_per_year: Annotated[
        Number, Allowed(low=0.01, high=365), Key("planned stops of each unit", "1/year")
    ] = None
    inertia_s: Inertia = None
    droop: Droop = None
    valve_s: Annotated[Lag, Key("lag of the valve", "s")] = None
    engine_s: Annotated[Lag, Key("lag of the engine", "s")] = None

    def own_metrics(self, named: bool) -> tuple[str, ...]:
        """The single table's are among the plant's."""
        return tuple(self.metrics) * named

    def responding(self) -> Mapping[str, float]:
        return {"inertia_s": 2.0, "droop": 0.05, "valve_s": 0.4, "engine_s": 0.1}

    def idle(self) -> Mapping[str, str]:
        line = ("idle_litres_per_kw_hour", "litres_per_kwh") if self.fuel_curve else ()
        stops = ("maintenance_per_year",) if self.maintenance_hours is None else ()
        return dict.fromkeys(line, "beside fuel_curve") | dict.fromkeys(
            stops, "without maintenance_hours"
        )

    @model_validator(mode="after")
    def _curve_has_a_rating(self) -> Self:
        curve = self.fuel_curve
        if curve and curve.kw is None and (isinstance(self.kw, Range) or not self.kw):
            raise InputError(
                f"kw is {'a range' if self.kw else 0}, but fuel_curve is in litres of one machine; "
                "give that machine's rating as fuel_curve.kw, so that fuel scales with kw"
            )
        if self.min_run_hours is not None:
            self.tell_units_apart()
            if self.most_units > _MOST_CLOCKS:
                raise InputError(f"with min_run_hours, count is at most {_MOST_CLOCKS}")
        return self

    @property
    def _curve(self) -> diesel.FuelCurve | None:
        if (curve := self.fuel_curve) is None:
            return None
        litres = (own / (curve.kw or highest(self.kw)) for own in curve.litres_per_hour)
        return diesel.FuelCurve.through(zip(curve.load_share, litres, strict=True))

    def read(self, site: Site, path: str) -> None:
        if curve := self._curve:
            full = curve.idle + sum(bend * max(1 - share, 0) for share, bend in curve.bends)
            if not _USUAL_LITRES_PER_KWH[0] <= full <= _USUAL_LITRES_PER_KWH[1]:
                site.files.warn(
                    f"{path}.fuel_curve gives {full:.3g} litres a kWh at full load, where about "
                    f"0.3 is usual; check its unit, or give its machine's rating as fuel_curve.kw"
                )

    def choices(self) -> dict[str, Any]:
        return {
            "fuel_curve": self._curve,
            "most_units": self.most_units,
            "tracks_units": self.start_failure_probability is not None,
        }

    @classmethod
    def books(cls, reading: Reading) -> Books:
        keys, kw, units = reading.numbers, reading.flow("kw"), reading.flow("units")
        running_kw = units * keys["kw"]
        limits = {
            "number of running units": Bounded(units, 0, keys.get("count", 1), ""),
            "output": Bounded(kw, keys.get("min_load", 0) * running_kw, running_kw, "kW"),
        }
        return Books(kw, limits)


def settle_fleet(gensets: Sequence[Diesel], commitment: str) -> None:
    """Where every set of units is tried, no design can have more units than the scenario."""
    if has_a_choice(commitment, [own.fuel_curve is not None for own in gensets]):
        counts = [max(int(highest(own.count)), 1) for own in gensets]
        if (sets := math.prod(count + 1 for count in counts)) > MOST_SETS:
            raise InputError(
                f'diesel: these gensets can run in {sets:,} sets, and "{commitment}" tries at most '
                f'{MOST_SETS}, as nine single units have; set dispatch.commitment = "in_order"'
            )
        for own in gensets:
            own.tell_units_apart()
