"""Tariffs and outages by the wall clock and by the weekday."""

import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg
from tests.helpers import cli, series_of, timed

EVENING = [
    {"from_hour": 17, "to_hour": 20, "price": 0.5},
    {"from_hour": 20, "to_hour": 17, "price": 0.1},
]
WORKDAYS = [
    {"weekdays": ["mon", "tue", "wed", "thu", "fri"], "price": 0.3},
    {"weekdays": ["sat", "sun"], "price": 0.1},
]
WEEKLY_COST = 365 / 7 * 24 * (5 * 20 * 0.3 + 2 * 2 * 0.1)  # 38,043.4


def connected(load, **keys):
    return {"load": {"power": load}, "utility": {"import_kw": 50, "price": 0.1} | keys}


def warnings_of(scenario):
    """The warnings, without the one that a short time series always gets."""
    messages = jg.load(scenario).check()["warnings"]
    return "\n".join(text for text in messages if "covers only" not in text)


def cost_and_warnings(scenario, metric="utility.energy_cost"):
    return jg.load(scenario).evaluate({}, [metric]).iloc[0, 0], warnings_of(scenario)


def hours(start, days, zone=None):
    return pd.date_range(start, periods=days * 24, freq="h", tz=zone)


def evening_load(times):
    return pd.Series(np.where((times.hour >= 17) & (times.hour < 20), 30.0, 5.0), times, name="kW")


def by_weekday(start, days, workday, weekend):
    times = hours(start, days)
    return pd.Series(np.where(times.day_of_week < 5, workday, weekend), times)


@pytest.fixture
def july_file(tmp_path):
    evening_load(hours("2023-07-03", 7)).to_csv(tmp_path / "load.csv")
    return {"file": tmp_path / "load.csv"}


@pytest.mark.parametrize("site", [{}, {"utc_offset_hours": 1}, {"utc_offset_hours": 0}])
@pytest.mark.parametrize("form", ["periods", "daily", "no stamps"])
def test_a_tariff_follows_summer_time(july_file, site, form):
    day = evening_load(hours("2023-07-03", 1)).to_numpy()
    price = {"values": np.where(day > 5, 0.5, 0.1), "daily": True} if form == "daily" else EVENING
    load = {"values": day, "start": "2023-07-03"} if form == "no stamps" else july_file
    zone = {"timezone": "Europe/Berlin"}
    cost, warnings = cost_and_warnings(connected(load | zone, price=price, **zone) | site)
    assert cost == pytest.approx(20_257.5) and not warnings


@pytest.mark.parametrize("minutes", [60, 15])
@pytest.mark.parametrize(
    ("zone", "site_hours"),
    [("Europe/Berlin", 1), ("America/Santiago", -4), ("Australia/Lord_Howe", 10.5)],
)
def test_periods_and_outages_agree_with_the_wall_clock_all_year(zone, site_hours, minutes):
    load = timed(np.ones(365 * 1440 // minutes), minutes, "2023-01-01")
    outage = {"weekdays": ["sun"], "from_hour": 0, "to_hour": 3}
    scenario = connected(load, price=EVENING, outages=[outage], timezone=zone)
    series = series_of(scenario)["utility"]
    first = datetime.datetime(2023, 1, 1, tzinfo=datetime.UTC) - datetime.timedelta(
        hours=site_hours
    )
    quarters = (first + datetime.timedelta(minutes=15 * n) for n in range(365 * 96))
    walls = [moment.astimezone(ZoneInfo(zone)) for moment in quarters]
    price = np.reshape([0.5 if 17 <= t.hour < 20 else 0.1 for t in walls], (len(load), -1))
    up = np.reshape([t.weekday() < 6 or t.hour >= 3 for t in walls], (len(load), -1))
    np.testing.assert_allclose(series["price"], price.mean(axis=1), rtol=1e-6)
    np.testing.assert_array_equal(series["available"], up.all(axis=1))


def test_a_year_without_dates_takes_todays_summer_time():
    scenario = connected(np.ones(8760), price=EVENING, timezone="America/New_York")
    at_16 = series_of(scenario)["utility"]["price"][16::24]
    assert (at_16 > 0.3).sum() == 34 * 7  # from March to November; it was 30 weeks until 2006


def test_a_month_is_billed_by_the_wall_clock():
    load = evening_load(hours("2023-07-01", 2, "Europe/Berlin"))
    scenario = connected(load, demand_charge_per_kw_month=10, timezone="Europe/Berlin")
    cost, _ = cost_and_warnings(scenario | {"utc_offset_hours": 1}, "utility.demand_cost")
    assert cost == pytest.approx(12 * 30 * 10)


@pytest.mark.parametrize("shown_by", ["key", "index", "offsets", "summer offset", "skipped hour"])
def test_summer_time_in_the_load_alone_is_warned_of(tmp_path, shown_by):
    start = {"key": "2023-01-09", "index": "2023-01-09", "summer offset": "2023-07-03"}
    load = evening_load(hours(start.get(shown_by, "2023-03-23"), 7, "Europe/Berlin"))
    naive = shown_by in ("key", "skipped hour")
    (load.tz_localize(None) if naive else load).to_csv(tmp_path / "load.csv")
    source = {"values": load} if shown_by == "index" else {"file": tmp_path / "load.csv"}
    source |= {"timezone": "Europe/Berlin"} if shown_by == "key" else {}

    def warned(**keys):
        return "utility.timezone" in warnings_of(
            connected(source, **keys) | {"utc_offset_hours": 1}
        )

    assert warned(price=EVENING) and warned(outages=[{"from_hour": 1, "to_hour": 2}])
    assert not warned(price=0.2) and not warned(price=EVENING, timezone="+01:00")


def test_clocks_that_may_not_fit_are_warned_of(july_file):
    assert not warnings_of(connected(july_file | {"timezone": "Asia/Tokyo"}, price=EVENING))
    berlin = connected(july_file, price=EVENING, timezone="Europe/Berlin")
    assert "set load.power.timezone" in warnings_of(berlin)
    assert "7 hours from the site's" in warnings_of(berlin | {"utc_offset_hours": -5})


@pytest.mark.parametrize("start", ["2023-01-01", datetime.date(2023, 1, 1), pd.Timestamp("2023")])
def test_start_gives_a_load_its_weekdays(start):
    load = {"values": by_weekday("2023-01-01", 7, 20, 2).to_numpy(), "step_minutes": 60}
    cost, warnings = cost_and_warnings(connected(load | {"start": start}, price=WORKDAYS))
    assert cost == pytest.approx(WEEKLY_COST) and not warnings
    assert "set load.power.start" in warnings_of(connected(load, price=WORKDAYS))
    prices = by_weekday("2021-01-01", 7, 0.3, 0.1)
    assert "set load.power.start" in warnings_of(connected(load, price=prices))


@pytest.mark.parametrize("stamps", ["%H:%M", "%m,%d,%H"])
def test_start_completes_stamps_without_a_year(tmp_path, stamps):
    load = by_weekday("2023-01-01", 7, 20, 2)
    heading = "time,kW\n" if ":" in stamps else "month,day,hour,kW\n"
    rows = "".join(f"{time:{stamps}},{kw}\n" for time, kw in load.items())
    (tmp_path / "load.csv").write_text(heading + rows)
    scenario = connected({"file": tmp_path / "load.csv", "start": "2023-01-01"}, price=WORKDAYS)
    assert cost_and_warnings(scenario)[0] == pytest.approx(WEEKLY_COST)


def test_a_run_keeps_a_toml_date(tmp_path):
    text = "load.power = { values = [1, 2], start = 2023-05-07 }\ndiesel.kw = 2"
    (tmp_path / "site.toml").write_text(text)
    assert cli("simulate", tmp_path / "site.toml", "--out", tmp_path / "run").exit_code == 0
    assert jg.load(tmp_path / "run").check()["series"]["load.power"]["start"] == "2023-05-07 00:00"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"timezone": "Berlin"}, "utility.timezone: unknown timezone"),
        ({"price": {"values": [1] * 24, "start": "01/02/2023"}}, "like 2023-01-31"),
        ({"price": {"values": [1] * 24, "start": "2023-01-01", "daily": True}}, "remove start"),
        ({"price": {"values": timed([1] * 24), "start": "2023-01-01"}}, "stamps have dates"),
        ({"price": {"values": [1] * 12, "start": "2023-01-05"}}, "month's first day"),
    ],
)
def test_bad_zones_and_starts_are_refused(keys, message):
    with pytest.raises(jg.InputError, match=message):
        jg.load(connected([1] * 24, **keys))


@pytest.mark.parametrize("days", [7, 21, 365])
@pytest.mark.parametrize("form", ["stamps", "start"])
def test_prices_of_another_year_keep_their_weekdays(days, form):
    price = by_weekday("2021-01-01", days, 0.3, 0.1)
    price = price if form == "stamps" else {"values": price.to_numpy(), "start": "2021-01-01"}
    cost, warnings = cost_and_warnings(connected(by_weekday("2023-01-01", 7, 20, 2), price=price))
    assert cost == pytest.approx(WEEKLY_COST) and "weekday on weekday" in warnings


@pytest.mark.parametrize("year", range(2015, 2025))
def test_each_day_takes_the_nearest_day_of_its_weekday(year):
    """Each price is the number of its day, and the line is down on Sundays."""
    times = pd.date_range(f"{year}", f"{year + 1}", freq="h", inclusive="left")
    price = pd.Series(times.day_of_year * 1.0, times)
    available = pd.Series((times.day_of_week < 6) * 1.0, times)
    load = timed(np.ones(366 * 24), 60, "2024-01-01")
    series = series_of(connected(load, price=price, available=available))["utility"]
    days = pd.date_range(f"{year}", f"{year}-12-31")
    for day, taken in zip(load.index[::24], series["price"][::24], strict=True):
        date = day + pd.DateOffset(years=year - 2024)
        same = days[days.day_of_week == day.day_of_week]
        assert taken == same[np.abs(same - date).argmin()].day_of_year
    np.testing.assert_array_equal(series["available"], load.index.day_of_week < 6)


def test_monthly_prices_keep_their_months():
    load = timed(np.ones(8760), 60, "2023-01-01")
    price = {"values": np.roll(np.arange(1.0, 13), -6), "start": "2020-07-01"}
    np.testing.assert_allclose(
        series_of(connected(load, price=price))["utility"]["price"], load.index.month
    )


def test_a_series_without_the_loads_weekdays_is_warned_of():
    scenario = connected(timed([1] * 48, 60, "2023-01-01"), price=timed([1] * 48, 60, "2021-01-01"))
    assert "weekdays of 2 of the load's days" in warnings_of(scenario)


def test_a_load_keeps_its_weekdays_through_years_of_weather():
    scenario = connected(by_weekday("2023-01-01", 365, 20, 2), price=WORKDAYS) | {
        "pv": {"kw": 0, "profile": timed(np.zeros(730 * 24), 60, "2018-01-01")},
        "uncertainty": {"weather": "years"},
    }
    expected = 24 * (261 * 20 * 0.3 + 104 * 2 * 0.1)  # both years have 261 workdays
    assert cost_and_warnings(scenario)[0] == pytest.approx(expected, rel=1e-4)
