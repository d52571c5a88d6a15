"""A plausible load for a site that has no measurements."""

from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import AfterValidator, Field, field_validator

from ...errors import InputError
from ...scenario.loading import validate
from ...scenario.tables import Table

# A village: low at night, a plateau by day, a peak in the evening.
_VILLAGE_SHAPE = (62, 58, 56, 55, 56, 62, 76, 90, 95, 96, 97, 98,
                  98, 96, 95, 96, 102, 114, 122, 120, 112, 100, 85, 71)  # fmt: skip


def _divides_a_day(minutes: int) -> int:
    if 1440 % minutes:
        raise InputError(f"a day is no whole number of {minutes}-minute steps")
    return minutes


Weight = Annotated[float, Field(ge=0)]
StepMinutes = Annotated[int, Field(ge=1, le=60), AfterValidator(_divides_a_day)]


class SyntheticLoad(Table):
    """A made-up load with a daily shape, a seasonal shape and noise. Its keys take no ranges."""

    yearly_kwh: float = Field(gt=0, le=1e12)
    """The yearly energy to which the load is scaled."""
    daily_shape: list[Weight] = Field(
        list(map(float, _VILLAGE_SHAPE)), min_length=24, max_length=24
    )
    """24 relative weights, from midnight. The default is a village with an evening peak."""
    monthly_shape: list[Weight] = Field([1.0] * 12, min_length=12, max_length=12)
    """12 relative weights, from January. The default has no seasons."""
    day_noise: float = Field(0.05, ge=0, le=1)
    """The standard deviation of a log-normal factor on each day."""
    step_noise: float = Field(0.05, ge=0, le=1)
    """The standard deviation of a log-normal factor on each time step."""
    step_minutes: StepMinutes = 60
    """The length of a time step. A day must be a whole number of steps."""
    years: int = Field(1, ge=1, le=30)
    """The length of the series, in years of 365 days."""
    seed: int = Field(0, ge=0)
    """The seed of the noise."""

    @field_validator("daily_shape", "monthly_shape")
    @classmethod
    def _not_all_zero(cls, weights: list[float]) -> list[float]:
        if not any(weights):
            raise InputError("all weights are zero; at least one must be above it")
        return weights

    def generate(self) -> pd.Series:
        """The load in kW, indexed by time from 1 January 2001."""
        days, steps_per_day = 365 * self.years, 1440 // self.step_minutes
        hours = (np.arange(days * steps_per_day) + 0.5) * self.step_minutes / 60
        daily = np.interp(hours, np.arange(24) + 0.5, self.daily_shape, period=24)
        seasonal = np.interp(hours, (np.arange(12) + 0.5) * 730, self.monthly_shape, period=8760)
        # Log-normal noise never makes a load negative.
        random = np.random.default_rng(self.seed)
        noise = np.repeat(random.normal(0, self.day_noise, days), steps_per_day)
        noise += random.normal(0, self.step_noise, len(hours))
        shape = daily * seasonal * np.exp(noise)
        times = pd.date_range("2001-01-01", periods=len(hours), freq=f"{self.step_minutes}min")
        power_kw = shape / shape.mean() * self.yearly_kwh / 8760
        return pd.Series(power_kw, times.rename("time"), name="load_kw")


def synthetic_load(yearly_kwh: float, **settings: object) -> pd.Series:
    """Make a plausible load for a site that has no measurements.

    The load is a daily shape, times a seasonal shape, times log-normal noise.

    Args:
        yearly_kwh: The energy of a year in kWh, to which the load is scaled.
        settings: Any other keys of a scenario's `[load.synthetic]`. `daily_shape` has 24 relative
            weights from midnight (default: a village with an evening peak). `monthly_shape` has 12
            from January (default: no seasons). `day_noise` and `step_noise` are the relative
            standard deviations of each day and each step (default 0.05). The others are
            `step_minutes` (default 60), `years` (default 1) and `seed` (default 0).

    Returns:
        The load in kW, indexed by time from 1 January 2001.

    Example:
        >>> import jaxgrid as jg
        >>> load_kw = jg.synthetic_load(876_000, step_minutes=30)
        >>> round(load_kw.mean())
        100
    """
    return validate(SyntheticLoad, {"yearly_kwh": yearly_kwh, **settings}).generate()
