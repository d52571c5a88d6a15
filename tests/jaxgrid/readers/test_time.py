"""Zones, daylight saving, calendars, steps and gaps."""

import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg
from tests.helpers import read_load, series_of, timed, village


def by_calendar(times):
    """Return a value below 1 that encodes the month, the day and the hour."""
    return np.asarray((times.month * 32 + times.day) * 24 + times.hour) / 1e4


def year(start, days=365, **more):
    times = pd.date_range(start, periods=days * 24, freq="h", **more)
    return pd.Series(by_calendar(times), times, name="load")


def aligned(load, profile, **top_level_keys):
    """Return a PV profile on the steps of a load."""
    return series_of(
        {"load": {"power": load}, "pv": {"kw": 1, "profile": profile}, **top_level_keys}
    )["pv"]


def test_a_series_takes_the_loads_step_and_keeps_its_energy():
    profile = timed([0.0, 0.3, 0.6, 0.9, 0.3, 0.0], 20)
    np.testing.assert_allclose(aligned(timed(np.ones(12), 10), profile), np.repeat(profile, 2))
    np.testing.assert_allclose(aligned(timed(np.ones(4), 30), profile), [0.1, 0.5, 0.7, 0.1])


def test_prices_and_yearly_results_dont_change_with_the_step():
    hourly = village(240, 60) | {
        "diesel": village()["diesel"] | {"min_load": 0, "count": 1, "kw": 110}
    }
    del hourly["battery"]
    finer = hourly | {"load": {"power": {"values": hourly["load"]["power"], "step_minutes": 5}}}
    assert jg.load(finer).simulate().metrics == pytest.approx(
        jg.load(hourly).simulate().metrics, 1e-4
    )


@pytest.mark.parametrize(
    ("load", "profile"),
    [
        (year("2016-01-01", 366), year("2020-01-01", 366)),
        (year("2019-01-01"), year("2020-01-01", 366)),
        (year("2021-07-01"), year("2018-01-01")),
        (year("2021-01-01", 730), year("2017-04-01")),
        (year("2021-03-10", 7), year("2014-03-01", 30)),
    ],
)
def test_another_years_series_keeps_its_dates(load, profile):
    np.testing.assert_allclose(aligned(load, profile), load)


def test_a_leap_day_repeats_the_day_before():
    days = aligned(year("2020-01-01", 366), year("2019-01-01")).reshape(366, 24)
    expected = year("2019-01-01").to_numpy().reshape(365, 24)
    np.testing.assert_allclose(days, np.insert(expected, 59, expected[58], axis=0))


def test_of_several_years_the_loads_year_is_used_or_all_are():
    profile = year("2017-01-01", 1095)
    profile[:] = (profile.index.year - 2016) / 10
    assert (aligned(year("2018-01-01"), profile) == 0.2).all()
    every = aligned(year("2018-01-01"), profile, uncertainty={"weather": "years"})
    np.testing.assert_allclose(every, profile)


def test_series_that_dont_cover_the_load_are_refused():
    for profile in (year("2001-07-01", 365)[:-1], year("2001-07-01", 1)):
        with pytest.raises(jg.InputError, match=r"length mismatch.*from 2001-07-01"):
            aligned(year("2001-01-01"), profile)


def test_utc_moves_to_a_half_hour_zone_and_keeps_its_energy():
    profile = year("2019-01-01", tz="UTC")
    result = aligned(year("2019-01-01"), profile, utc_offset_hours=5.5)
    np.testing.assert_allclose(result, (np.roll(profile, 5) + np.roll(profile, 6)) / 2, atol=1e-9)
    with pytest.raises(jg.InputError, match=r"pv\.profile is in UTC.*utc_offset_hours"):
        aligned(year("2019-01-01"), profile)


@pytest.mark.parametrize("how", ["offsets", "naive", "sorted", "named", "named, ending"])
@pytest.mark.parametrize(
    ("zone", "hours"), [("Europe/Paris", 1), ("Pacific/Auckland", 12), ("America/Santiago", -4)]
)
def test_daylight_saving_becomes_standard_time(tmp_path, how, zone, hours):
    standard = timed(np.arange(1.0, 17_521), 30, "2019-01-01").rename("load")
    utc = standard.index - pd.Timedelta(hours=hours - 0.5 * ("ending" in how))
    clock = standard.set_axis(utc.tz_localize("UTC").tz_convert(zone))
    clock = clock if how == "offsets" else clock.tz_localize(None)
    clock = clock.sort_index(kind="stable") if how == "sorted" else clock
    keys = {"timezone": zone} if "named" in how else {}
    keys |= {"stamps": "end"} if "ending" in how else {}
    load, warnings = read_load(tmp_path, clock.to_csv(), **keys)
    assert load.index.equals(standard.index) and (load == standard).all()
    assert ("daylight saving" in warnings) == (how in ("naive", "sorted"))


def test_stamps_from_one_to_midnight_end_their_steps(tmp_path):
    load = year("2019-01-01", 2)
    result, warnings = read_load(tmp_path, load.shift(freq="h").to_csv())
    assert result.index.equals(load.index) and "end its step" in warnings


def test_a_typical_year_of_mixed_years_and_a_year_without_its_leap_day(tmp_path):
    load = year("2001-01-01")
    for years in (np.array([2012, 2008, 1999] * 4), np.full(12, 2020)):
        stamps = [f"{years[t.month - 1]}-{t:%m-%d %H:%M}" for t in load.index]
        result, _ = read_load(tmp_path, load.set_axis(stamps).to_csv())
        assert result.index.equals(load.index) and np.allclose(result, load)


def test_short_gaps_are_filled_and_counted(tmp_path):
    load = year("2019-01-01", 5)
    with_gaps = load.astype(object)
    with_gaps.iloc[[3, 7, 8, 10]] = ["#N/A", -999, "", 9999]
    result, warnings = read_load(tmp_path, with_gaps.drop(load.index[50:55]).to_csv())
    np.testing.assert_allclose(result, load)
    assert "filled 9 missing values in 4 gaps, the longest of 5 h from 2019-01-03 02:00" in warnings


@pytest.mark.parametrize("marked", [True, False])
def test_long_gaps_are_refused_with_their_dates(tmp_path, marked):
    load = year("2019-01-01", 9)
    with_gaps = load.mask(load.index.day == 4)
    with pytest.raises(jg.InputError, match=r"24 hours.*2019-01-04 00:00:00 to 2019-01-05 00:00"):
        read_load(tmp_path, (with_gaps if marked else with_gaps.dropna()).to_csv())


def test_uneven_steps_are_averaged_by_time(tmp_path):
    minutes = pd.to_timedelta([0, 10, 15, 20, 30, 40, 50], "min")
    load = pd.Series([1, 2, 4, 5, 6, 7, 8.0], pd.Timestamp("2019-01-01") + minutes, name="load")
    result, warnings = read_load(tmp_path, load.to_csv())
    assert result.tolist() == pytest.approx([1, 3, 5, 6, 7, 8]) and "uneven" in warnings
