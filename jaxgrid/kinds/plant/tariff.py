"""The keys of a utility's tariff: prices that vary in time, monthly charges, and a ratchet."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from ...errors import InputError, within
from ...quantities import Key
from ...scenario.inputs import SeriesInput
from ...scenario.loading import validate
from ...scenario.numbers import LARGEST, Allowed, Share
from ...scenario.tables import Table
from .periods import Month, PricedPeriod, prices_by_minute

MAX_PERIODS = 600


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


# A number, a `Range`, a `SeriesInput` or a list of `PricedPeriod`.
Price = Annotated[Any, _NumberOrTimeVarying(low=-LARGEST)]
# A number, a `Range` or a list of twelve numbers.
MonthlyCharge = Annotated[Any, _NumberOrMonthly()]


class Ratchet(Table):
    """A demand ratchet: each month pays for at least a share of other months' highest peak."""

    share: Annotated[Share, Key("share of a peak that later months pay for", "fraction")]
    months: list[Month] | None = Field(None, min_length=1)
    """The months, from 1 to 12, whose peaks bind every month. They replace `lookback_months`."""
    lookback_months: int = Field(11, ge=1, le=11, strict=True)
    """The number of earlier months whose peaks bind a month."""

    def keys_without_effect(self) -> Mapping[str, str]:
        return {"lookback_months": "beside months"} if self.months else {}

    def binding_months(self, month: int) -> tuple[int, ...]:
        """The months whose peaks bind `month`. Here, months are counted from 0."""
        if self.months:
            return tuple(number - 1 for number in self.months)
        return tuple((month - back) % 12 for back in range(1, self.lookback_months + 1))
