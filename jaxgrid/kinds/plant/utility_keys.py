"""The keys of `[utility]`, and the checks among them."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Annotated, Self

import numpy as np
from pydantic import Field, PlainValidator, TypeAdapter, field_validator, model_validator

from ...errors import InputError
from ...quantities import Choice, Extent, Key, Lifelong, Size
from ...readers.zones import parse_zone
from ...scenario.inputs import SeriesInput, TariffInput
from ...scenario.loading import validate
from ...scenario.numbers import LARGEST, Allowed, Amount, Number, Share
from ...scenario.outage_log import OutageLog
from ...scenario.several import Members, Several
from .component import StagedComponent
from .keys import AgeYears, CapexPerKw, Escalation, LifeYears, ScaleFactor
from .periods import Period, first_minute_in_words
from .tariff import (
    MAX_CHARGES,
    MAX_PERIODS,
    MAX_TIERS,
    Charge,
    DemandCharge,
    EnergyCharge,
    MonthlyCharge,
    Price,
    Ratchet,
)

PriceThreshold = Annotated[Number, Allowed(low=-LARGEST)]
_Timetable = Annotated[list[Period], Field(min_length=1, max_length=MAX_PERIODS)]


@cache
def _timetable_adapter() -> TypeAdapter[list[Period]]:
    return TypeAdapter(_Timetable)


def _parse_outages(value: object) -> OutageLog | list[Period] | None:
    if value is None or isinstance(value, OutageLog):
        return value
    if isinstance(value, list | tuple):
        return _timetable_adapter().validate_python(value)
    if isinstance(value, Mapping) and not value.keys() & Period.model_fields:
        return validate(OutageLog, value)
    raise InputError(
        'write { file = "..." }, or periods in a list, like [{ from_hour = 17, to_hour = 20 }]'
    )


class UtilityKeys(StagedComponent):
    """The keys of a connection, its tariff and its dispatch. `Utility` adds all else."""

    count: Annotated[Number, Allowed(high=1, whole=True), Size("connections", "units")] = 1
    """0 is no connection, so a range from 0 to 1 lets a search decide."""
    import_kw: Annotated[Amount, Extent("greatest import", "kW")]
    export_kw: Annotated[Amount, Extent("greatest export", "kW")] = 0.0
    tariff: TariffInput | None = None
    """A file with a tariff, which sets the keys below that its record has."""
    price: Annotated[Price, Key("price of power", "currency/kWh")] = None
    """The price of an imported kWh: a number, a time series, or a list of periods such as
    `{ weekdays = ["sat", "sun"], price = 0.1 }`. It may be negative. It is required, unless the
    energy charges cover all hours."""
    energy_charge: Annotated[dict[str, EnergyCharge], Several(MAX_CHARGES)] = Members()
    dispatch_tier: Annotated[
        Number, Allowed(1, MAX_TIERS, whole=True), Choice("tier that the dispatch goes by", "units")
    ] = None
    """The tier of the energy charges, counted from 1, whose price the dispatch compares with the
    gensets' cost and with the thresholds. The default is the last."""
    price_scale: Annotated[ScaleFactor, Key("factor on the price of power", "factor")] = 1.0
    """It applies to `price` and to the energy charges."""
    export_price: Annotated[Price, Key("price of exports", "currency/kWh")] = 0.0
    """The price of an exported kWh, in any form that `price` takes. While it is negative, a surplus
    is spilled."""
    net_metering: bool = False
    """If true, a year's exports are credited at their hour's `price`, until the energy bought or
    its cost is used up. The rest earns `export_price`."""
    timezone: str | None = None
    """The clock of the periods, of daily series and of the billing months, such as
    `"Europe/Berlin"` or `"+01:00"`. The default is the site's standard time, all year."""
    demand_charge_per_kw_month: Annotated[
        MonthlyCharge, Key("demand charge", "currency/kW/month")
    ] = None
    """A charge on each month's highest mean import in a step: a number, or twelve from January."""
    demand_charge: Annotated[dict[str, DemandCharge], Several(MAX_CHARGES)] = Members()
    demand_window_minutes: float | None = Field(None, gt=0, le=1440, strict=True)
    """The time over which the utility's meter averages a peak. The simulation takes the mean of
    one step, and warns if that is another time."""
    ratchet: Ratchet | None = None
    """A ratchet on the peak that is billed."""
    fixed_charge_per_month: Annotated[Amount, Key("fixed charge", "currency/month")] = 0.0
    minimum_bill_per_month: Annotated[Amount, Key("minimum bill", "currency/month")] = None
    """The least that a month's bill can be, with the fixed charge and after the exports."""
    minimum_bill_per_year: Annotated[Amount, Key("minimum bill", "currency/year")] = None
    """The same for a year's bill."""
    price_escalation_rate: Annotated[
        Escalation, Lifelong("yearly rise in the bill", "fraction")
    ] = None
    """The yearly rise of `price`, all charges and the minimum bill, on top of inflation."""
    export_escalation_rate: Annotated[
        Escalation, Lifelong("yearly rise in the price of exports", "fraction")
    ] = None
    co2_kg_per_kwh: Annotated[Number, Allowed(high=10), Key("emissions", "kg/kWh")] = 0.0
    """The emissions of imports, which add to `co2_kg`. Exports earn no credit."""
    connection_cost: Annotated[Amount, Key("price of connecting", "currency")] = 0.0
    capex_per_kw: CapexPerKw = 0.0
    """The price for each kW of the greater of `import_kw` and `export_kw`."""
    line_km: Annotated[Amount, Key("length of new line", "km")] = 0.0
    line_cost_per_km: Annotated[Amount, Key("price of the line", "currency/km")] = 0.0
    """With this price, the report gives the length of line at which connecting breaks even."""
    om_per_km_year: Annotated[Amount, Key("O&M of the line", "currency/km/year")] = 0.0
    life_years: LifeYears = 25.0
    age_years: AgeYears = None
    """With an age, the connection is already there and has no capital cost."""
    available: SeriesInput | None = None
    """A time series of 1 while the line is up and 0 while it is down. A step in which the line is
    down at all counts as down. The default is always up."""
    outages: Annotated[OutageLog | Sequence[Period] | None, PlainValidator(_parse_outages)] = None
    """When the line is down: a file of starts and ends, as `{ file = "outages.csv" }`,
    or a list of periods like `{ months = [7], from_hour = 17, to_hour = 20 }`."""
    reserve_soc: Annotated[Share, Choice("charge kept for outages", "fraction")] = None
    """While the line is up, the batteries keep this charge until the line and the gensets can
    supply no more, and the line refills it."""
    shave_above_kw: Annotated[Amount, Choice("import above which peaks are shaved", "kW")] = None
    """Above this import, the batteries and then the gensets supply the load. What they can't supply
    is still imported. No charging takes the import beyond it."""
    shave_soc: Annotated[Share, Choice("charge kept for peaks", "fraction")] = None
    """The charge that is kept and refilled for `shave_above_kw`. The default is 1; lower it to
    leave room for PV."""
    charge_below_price: Annotated[
        PriceThreshold, Choice("price below which stores are filled", "currency/kWh")
    ] = None
    """Below this price, the line charges all stores, and none discharges."""
    discharge_above_price: Annotated[
        PriceThreshold, Choice("price above which stores discharge", "currency/kWh")
    ] = None
    """While the line is up, stores serve the ordinary load only above this price."""

    @property
    def charges(self) -> dict[str, Charge]:
        """The energy charges and the demand charges, by their paths below this table."""
        return {
            f"{key}.{name}".rstrip("."): charge
            for key in ("energy_charge", "demand_charge")
            for name, charge in getattr(self, key).items()
        }

    @property
    def outage_periods(self) -> Sequence[Period]:
        """The timetable of outages, which is empty if they come from a file."""
        return () if isinstance(self.outages, OutageLog) else self.outages or ()

    @property
    def has_demand_charge(self) -> bool:
        """Whether any part of the bill depends on a peak."""
        has_tiers_per_kw = any(charge.up_to_kwh_per_kw for charge in self.energy_charge.values())
        has_flat_charge = self.demand_charge_per_kw_month is not None
        return has_flat_charge or bool(self.demand_charge) or has_tiers_per_kw

    @property
    def has_energy_tiers(self) -> bool:
        return any(len(charge.tier_prices) > 1 for charge in self.energy_charge.values())

    @property
    def has_minimum(self) -> bool:
        return self.minimum_bill_per_month is not None or self.minimum_bill_per_year is not None

    @property
    def _shaves(self) -> bool:
        tables: list[UtilityKeys | DemandCharge] = [self, *self.demand_charge.values()]
        return any(table.shave_above_kw is not None for table in tables)

    def keys_without_effect(self) -> Mapping[str, str]:
        needs = {
            "ratchet": (self.has_demand_charge, "demand_charge_per_kw_month or demand_charge"),
            "shave_soc": (self._shaves, "shave_above_kw"),
            "dispatch_tier": (self.has_energy_tiers, "tiers in an energy_charge"),
        }
        return {key: f"without {words}" for key, (is_met, words) in needs.items() if not is_met}

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        parse_zone(name)
        return name

    @model_validator(mode="after")
    def _keeps_charge_for_peaks(self) -> Self:
        if self._shaves and self.shave_soc is None:
            self.set_default("shave_soc", 1.0)
        return self

    @model_validator(mode="after")
    def _prices_every_hour(self) -> Self:
        if self.price is not None:
            return self
        if not self.energy_charge:
            raise InputError("price is required; add it, or else energy_charge or tariff")
        is_free = ~np.any([charge.mask() for charge in self.energy_charge.values()], axis=0)
        if is_free.any():
            raise InputError(
                f"no energy_charge applies at {first_minute_in_words(is_free)}; add one, or give "
                "a price, to which the charges add"
            )
        self.set_default("price", 0.0)
        return self

    @model_validator(mode="after")
    def _ratchet_has_a_charge(self) -> Self:
        charges = self.demand_charge.values()
        if not self.ratchet:
            if any(charge.with_ratchet for charge in charges):
                raise InputError("a demand_charge has with_ratchet, but there is no ratchet")
        elif self.demand_charge_per_kw_month is None and not any(
            [charge.is_ratcheted for charge in charges]
            + [charge.up_to_kwh_per_kw for charge in self.energy_charge.values()]
        ):
            raise InputError("ratchet applies to no demand_charge; set with_ratchet = true in one")
        return self
