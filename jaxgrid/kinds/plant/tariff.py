"""The keys of a utility's tariff: prices that vary in time, charges with tiers, and a ratchet."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import reduce
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from ...errors import InputError, within
from ...quantities import Choice, Key, Quantity
from ...scenario.inputs import SeriesInput
from ...scenario.loading import validate
from ...scenario.numbers import LARGEST, Allowed, Amount, Number, Share
from ...scenario.tables import Table, with_list_elements
from .periods import Month, Period, PricedPeriod, prices_by_minute

MAX_PERIODS, MAX_CHARGES, MAX_TIERS = 600, 60, 16


@dataclass(frozen=True)
class _NumberOrTimeVarying(Allowed):
    """Parses a number or a range, or else a time series or a list of periods."""

    def parse(self, value: Any) -> Any:
        is_list = isinstance(value, list | tuple)
        if is_list and value and isinstance(value[0], Mapping):
            return _parse_periods(value)
        names_a_series = isinstance(value, Mapping) and value.keys() & SeriesInput.model_fields
        if names_a_series or is_list or np.ndim(value):
            return validate(SeriesInput, value)
        return super().parse(value)


def _parse_periods(tables: list[object]) -> list[PricedPeriod]:
    if len(tables) > MAX_PERIODS:
        raise InputError(f"there are {len(tables):,} periods; the limit is {MAX_PERIODS}")
    periods = []
    for number, table in enumerate(tables, 1):
        with within(f"period {number}"):
            periods.append(validate(PricedPeriod, table))
    prices_by_minute(periods)  # refuses overlaps and gaps
    return periods


@dataclass(frozen=True)
class _NumberOrMonthly(Allowed):
    """Parses a number or a range, or else twelve numbers from January."""

    def parse(self, value: Any) -> Any:
        if not isinstance(value, list | tuple):
            return super().parse(value)
        if len(value) != 12:
            raise InputError(f"give one number, or twelve from January, not {len(value)}")
        return [self.parse_number(month) for month in value]


@dataclass(frozen=True)
class _NumberOrTiers(Allowed):
    """Parses a number or a range, or else a list with one for each tier."""

    def parse(self, value: Any) -> Any:
        if not isinstance(value, list | tuple):
            return super().parse(value)
        if not 0 < len(value) <= MAX_TIERS:
            raise InputError(f"give the prices of 1 to {MAX_TIERS} tiers, not {len(value)}")
        prices = [Allowed.parse(self, price) for price in value]
        return prices if len(prices) > 1 else prices[0]


# A number, a `Range`, a `SeriesInput` or a list of `PricedPeriod`.
Price = Annotated[Any, _NumberOrTimeVarying(low=-LARGEST)]
# A number, a `Range` or a list of twelve numbers.
MonthlyCharge = Annotated[Any, _NumberOrMonthly()]
TierLimits = list[Annotated[float, Field(gt=0, le=LARGEST, strict=True)]]


def price_keys(key: str, tiers: int) -> list[str]:
    """The keys of the prices of a charge's tiers."""
    return [f"{key}[{index}]" for index in range(tiers)] if tiers > 1 else [key]


class Charge(Table):
    """A part of the bill that applies in some periods, and may have tiers."""

    price_key: ClassVar[str]
    limit_keys: ClassVar[tuple[str, ...]]

    periods: list[Period] | None = Field(None, min_length=1, max_length=MAX_PERIODS)
    """The periods in which the charge applies, like `[{ months = [7], from_hour = 12 }]`. The
    default is always."""

    @property
    def tier_prices(self) -> list[Number]:
        price = getattr(self, self.price_key)
        return price if isinstance(price, list) else [price]

    def mask(self) -> np.ndarray:
        """Whether the charge applies in each minute, as [month, weekday, minute of the day]."""
        return reduce(np.logical_or, (period.mask() for period in self.periods or [Period()]))

    @model_validator(mode="before")
    @classmethod
    def _put_single_prices_in_the_list(cls, table: object) -> object:
        return with_list_elements(table, cls.price_key)

    @model_validator(mode="after")
    def _has_a_limit_between_tiers(self) -> Self:
        self.mask()  # refuses a period without any time
        tiers = len(self.tier_prices)
        given = {key: getattr(self, key) for key in self.limit_keys if getattr(self, key)}
        if tiers > 1 and not given:
            raise InputError(
                f"{tiers} prices need {' or '.join(self.limit_keys)}, to end the tiers"
            )
        for key, limits in given.items():
            if len(limits) != tiers - 1:
                raise InputError(
                    f"{key} has {len(limits)} values and {self.price_key} {tiers}; the last tier "
                    "has no end, so give one price more than limits"
                )
            if len(given) == 1 and any(later <= earlier for earlier, later in pairwise(limits)):
                raise InputError(f"{key} must rise, as each limit counts from 0")
        return self

    def list_elements(self) -> Mapping[str, tuple[Allowed, Number]]:
        prices, allowed = self.tier_prices, self.allowed_at(self.price_key)
        assert allowed is not None
        tiers = zip(price_keys(self.price_key, len(prices)), prices, strict=True)
        return {key: (allowed, price) for key, price in tiers if key != self.price_key}

    @classmethod
    def declaration(cls, path: str) -> Quantity | None:
        keys = price_keys(cls.price_key, MAX_TIERS)
        if path in keys and (price := super().declaration(cls.price_key)):
            return replace(price, words=f"{price.words} in tier {keys.index(path) + 1}")
        return super().declaration(path)


class EnergyCharge(Charge):
    """A price for each imported kWh. It adds to `utility.price` and to the other energy charges.

    The month's imports in all hours fill the tiers. A charge for some of the hours has the same
    share of each tier as it has of those imports.
    """

    price_key: ClassVar = "price"
    limit_keys: ClassVar = ("up_to_kwh", "up_to_kwh_per_kw")

    price: Annotated[Any, _NumberOrTiers(low=-LARGEST), Key("energy charge", "currency/kWh")]
    """A number, or a list with the price of each tier. Each may be a range, and has a path: that of
    the first tier ends in `price[0]`."""
    up_to_kwh: TierLimits | None = None
    """The month's imports at which each tier but the last ends."""
    up_to_kwh_per_kw: TierLimits | None = None
    """The same for each kW of the month's peak, after any ratchet. If both keys are given, a tier
    ends at the lower of its two limits."""
    per_day: bool = False
    """If true, the limits are multiplied by the days of the month."""

    def keys_without_effect(self) -> Mapping[str, str]:
        return {} if len(self.tier_prices) > 1 else {"per_day": "without tiers"}


class DemandCharge(Charge):
    """A price for each kW of the month's highest import within the charge's periods.

    The charges add up, and their periods may overlap. A step counts if any of it is in a period.
    """

    price_key: ClassVar = "price_per_kw_month"
    limit_keys: ClassVar = ("up_to_kw",)

    price_per_kw_month: Annotated[Any, _NumberOrTiers(), Key("demand charge", "currency/kW/month")]
    """A number, or a list with the price of each tier. Each may be a range, and has a path: that of
    the first tier ends in `price_per_kw_month[0]`."""
    up_to_kw: TierLimits | None = None
    """The peak at which each tier but the last ends."""
    with_ratchet: bool | None = None
    """Whether `utility.ratchet` applies. By default it does if the charge has all hours of its
    months. A charge for some hours is bound only by the peaks within its periods."""
    shave_above_kw: Annotated[Amount, Choice("import above which peaks are shaved", "kW")] = None
    """Like `utility.shave_above_kw`, but only in this charge's periods. The lowest limit holds."""

    @property
    def is_ratcheted(self) -> bool:
        """Whether a ratchet would apply to the charge."""
        if self.with_ratchet is not None:
            return self.with_ratchet
        mask = self.mask()
        return bool((mask.all(axis=(1, 2)) == mask.any(axis=(1, 2))).all())


class Ratchet(Table):
    """A demand ratchet: each month pays for at least a share of other months' highest peak."""

    share: Annotated[Share, Key("share of a peak that later months pay for", "fraction")]
    months: list[Month] | None = Field(None, min_length=1)
    """The months, from 1 to 12, whose peaks bind later months. The default is all."""
    lookback_months: int = Field(11, ge=1, le=11, strict=True)
    """The number of earlier months whose peaks bind a month."""

    def binding_months(self, month: int) -> tuple[int, ...]:
        """The months whose peaks bind `month`. Here, months are counted from 0."""
        earlier = ((month - back) % 12 for back in range(1, self.lookback_months + 1))
        return tuple(other for other in earlier if not self.months or other + 1 in self.months)
