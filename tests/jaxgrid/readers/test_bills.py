"""A year from a short record and twelve bills."""

import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg

BILLS = [2000.0 + 100 * month for month in range(12)]


def record(start, hours, minutes=60, zone=None):
    """A load whose value tells its weekday and its hour by the clock."""
    times = pd.date_range(start, periods=hours * 60 // minutes, freq=f"{minutes}min", tz=zone)
    return pd.Series(1 + times.day_of_week + times.hour / 24, times)


def year_of(power, bills=BILLS, **keys):
    study = jg.load({"load": {"power": power, "monthly_kwh": bills}}, keys)
    definition = study._evaluator.definition
    load = definition.timeline.load
    warnings = "\n".join(study.check()["warnings"])
    return pd.Series(load.values, load.times), warnings, definition.data.time_series


def shape_of(year):
    """Each value, divided by that of `record` at its time."""
    return year / (1 + year.index.day_of_week + year.index.hour / 24)


@pytest.mark.parametrize("seed", range(6))
def test_each_month_has_its_bill_and_each_day_its_weekday_and_hours(seed):
    random = np.random.default_rng(seed)
    start = pd.Timestamp("2023-12-20") + pd.Timedelta(
        hours=int(random.integers(24 * 60 * seed + 1))
    )
    minutes = int(random.choice([15, 30, 60]))
    year, warnings, _ = year_of(record(start, int(random.integers(24 * 14, 24 * 40)), minutes))
    months = year.index.month
    assert (year.groupby(months).sum() * minutes / 60).tolist() == pytest.approx(BILLS)
    assert shape_of(year).groupby(months).std().max() < 1e-9
    assert year.index[0].day == 1 and len(year) * minutes / 1440 in (365, 366)
    assert "weekday on weekday" in warnings and "covers only" not in warnings


def test_the_recorded_days_stay_on_their_dates_and_a_critical_part_follows():
    power = record("2023-03-08", 24 * 17) * np.random.default_rng(0).uniform(1, 2, 24 * 17)
    year, warnings, series = year_of(power, **{"load.critical": power / 4})
    assert (year[power.index] / power).std() < 1e-9 and "17 whole days" in warnings
    np.testing.assert_allclose(series.critical_kw, year / 4)


def test_days_are_those_of_the_sites_clock():
    in_utc = record("2023-03-06", 24 * 14, zone="Etc/GMT-8").tz_convert("UTC")
    year, *_ = year_of(in_utc, utc_offset_hours=8)
    assert shape_of(year).groupby(year.index.month).std().max() < 1e-9


def test_days_of_the_same_kind_stand_in_for_missing_weekdays():
    year, warnings, _ = year_of(record("2023-03-03", 48))  # a Friday and a Saturday
    midnights = year["2023-05-01":"2023-05-07"].iloc[::24]
    assert (midnights / midnights.iloc[0]).tolist() == pytest.approx([1] * 5 + [6 / 5] * 2)
    assert "stand in" in warnings
    from_noon = pd.Series((np.arange(24.0) + 12) % 24, record("2023-03-07 12:00", 24).index)
    year, *_ = year_of(from_noon)
    assert (year / year.iloc[1]).iloc[:24].tolist() == pytest.approx(range(24))


def test_the_warning_tells_of_missing_dates_and_of_bills_that_contradict_the_record():
    assert "starts on a Monday in January" in year_of(np.ones(48))[1]
    assert "check the units" in year_of(record("2023-03-06", 168) * 1000)[1]
    assert "check the units" not in year_of(record("2023-03-06", 168) * 0.7)[1]


@pytest.mark.parametrize(
    ("power", "bills", "message"),
    [
        (np.ones(20), BILLS, "a record of one day to one year"),
        (np.ones(2 * 8760), BILLS, "a record of one day to one year"),
        (np.zeros(48), BILLS, "no energy to scale to bill 1"),
        (np.ones(48), BILLS[:11], "at least 12"),
    ],
)
def test_bills_that_fit_no_year_are_refused(power, bills, message):
    with pytest.raises(jg.InputError, match=f"load.monthly_kwh.*{message}"):
        year_of(power, bills)
