"""Rivers, prices and weather stations, in the layouts in which they are published."""

import zipfile

import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg
from jaxgrid.readers.files import Files
from jaxgrid.readers.timeline import Timeline, read_all
from jaxgrid.readers.units import AVAILABILITY, POWER, RIVER, SPEED, TARIFF
from jaxgrid.readers.weather import read_weather
from jaxgrid.scenario.inputs import SeriesInput, WeatherInput
from tests import published
from tests.helpers import SHARED, needs_shared
from tests.published import FT3_M3, HOUR, known, lines

LOOK_ALIKES = SHARED / "data" / "ordinary" / "prices-rivers-stations"


@pytest.fixture
def read(tmp_path):
    """Read a text on the steps of `like`, at a site `offset` hours from UTC."""

    def read(text, quantity, like, offset=0, encoding="utf-8", all_years=False, **keys):
        (tmp_path / "data.txt").write_text(text, encoding=encoding)
        files = Files(tmp_path)
        local = like.tz_localize(None).shift(freq=offset * HOUR).abs()
        load = read_all(
            {"load": (SeriesInput(values=local.fillna(0), stamps="start"), POWER)}, files
        )
        request = {"data": (SeriesInput(file="data.txt", **keys), quantity)}
        series = read_all(request, files, load["load"].period(all_years))
        timeline = Timeline(load | series, offset, files, all_years)
        return timeline.on_steps("data"), "\n".join(files.warnings)

    return read


def around(rng, zone, season, minutes=60, **limits):
    """Some days of a random year, around a change of the zone's clock or within its summer."""
    days = pd.date_range(f"{rng.integers(2015, 2026)}-01-01 12:00", periods=365, tz=zone)
    spring, autumn = days[1:][np.diff([day.utcoffset() for day in days]).astype(bool)]
    first, last = {
        "spring": (spring, spring),
        "autumn": (autumn, autumn),
        "summer": (spring + 960 * HOUR,) * 2,
        "both": (spring, autumn),
    }[season]
    start, end = first - 24 * HOUR * rng.integers(2, 5), last + 24 * HOUR * rng.integers(2, 5)
    start, end = (day.normalize().tz_convert("UTC") for day in (start, end))
    return known(rng, start, end, minutes, **limits)


def hours_of(daily, start, end):
    hours = pd.date_range(start, end, freq="h", tz="UTC", inclusive="left")
    return daily.reindex(hours, method="ffill")


EUROPE, EAST = "Europe/Brussels", "America/New_York"
FI, LMP = {"column": "FI"}, {"column": "total_lmp_rt", "unit": "/MWh"}
MARKETS = {
    "ENTSO-E": (published.entsoe_old, EUROPE, 60, {}),
    "ENTSO-E, quarters": (lambda p: published.entsoe_old(p, skipped="N/A"), EUROPE, 15, {}),
    "ENTSO-E, UTC": (lambda p: published.entsoe_old(p, "UTC", "UTC"), EUROPE, 60, {}),
    "ENTSO-E, EET": (lambda p: published.entsoe_old(p, "EET", "EET/EEST", "-"), EUROPE, 60, {}),
    "ENTSO-E, by key": (
        lambda p: published.entsoe_old(p, label="local", skipped="n/e"),
        EUROPE,
        60,
        {"timezone": "Europe/Paris"},
    ),
    "ENTSO-E, codes": (lambda p: published.entsoe_old(p.map("{} EUR".format)), EUROPE, 60, {}),
    "ENTSO-E, new": (published.entsoe_new, EUROPE, 15, {}),
    "ENTSO-E, two auctions": (
        lambda p: published.entsoe_new(p, ("Sequence 1", "Sequence 2")),
        EUROPE,
        60,
        {"rows": "Sequence 1"},
    ),
    "Nord Pool": (published.nord_pool_old, EUROPE, 60, FI),
    "Nord Pool, HTML": (lambda p: published.as_html(published.nord_pool_old(p)), EUROPE, 60, FI),
    "PJM": (lambda p: published.pjm(p, nodes=3), EAST, 60, LMP | {"rows": "HUB 0"}),
    "PJM, EPT": (lambda p: published.pjm(p, 2, utc=False), EAST, 60, LMP | {"rows": "51"}),
}


@pytest.mark.parametrize("season", ["spring", "summer", "autumn"])
@pytest.mark.parametrize("market", MARKETS)
def test_prices_are_read_back_across_the_changes_of_the_clock(read, market, season):
    write, zone, minutes, keys = MARKETS[market]
    rng = np.random.default_rng(list((market + season).encode()))
    prices = around(rng, zone, season, minutes, low=-60, high=300)
    values, warnings = read(write(prices), TARIFF, prices, int(rng.integers(-6, 4)), **keys)
    np.testing.assert_allclose(values, prices / 1000, atol=1e-12)
    assert not warnings


@pytest.mark.parametrize("season", ["spring", "autumn", "both"])
def test_summer_time_is_found_where_the_file_does_not_name_it(read, season):
    prices = around(np.random.default_rng(len(season)), EUROPE, season, low=-60, high=300)
    prices[prices.index.month > 9] = 40  # so that the repeated hour shows no conflict
    texts = published.nord_pool_old(prices, "Prices in EUR/MWh"), published.nord_pool_new(prices)
    for text, offset in zip(texts, (1, 2), strict=True):
        keys = FI if offset == 1 else {"unit": "/MWh"}
        values, warnings = read(text, TARIFF, prices, offset, **keys)
        np.testing.assert_allclose(values, prices / 1000, atol=1e-12)
        assert "daylight saving" in warnings


def test_a_year_of_prices_may_change_its_step_and_end_in_rows_without_values(read):
    rng = np.random.default_rng(0)
    hours = known(rng, "2025-09-20", "2025-09-30 22:00")
    quarters = known(rng, "2025-09-30 22:00", "2025-10-28", 15)
    prices = pd.concat([hours, quarters])
    values, _ = read(published.entsoe_new(prices), TARIFF, prices.resample("h").mean(), 1)
    np.testing.assert_allclose(values, prices.resample("h").mean() / 1000)
    to_come = pd.concat([hours, known(rng, "2025-09-30 22:00", "2025-10-20").map(lambda _: "-")])
    np.testing.assert_allclose(read(published.entsoe_old(to_come), TARIFF, hours)[0], hours / 1000)


def test_the_prices_of_several_nodes_are_never_added_up(read):
    prices = known(np.random.default_rng(0), "2021-01-04", "2021-01-06")
    for rows in (None, "HUB", "UB "):
        with pytest.raises(jg.InputError, match=r"several rows.*'HUB 1'"):
            read(published.pjm(prices, nodes=30), TARIFF, prices, rows=rows, **LMP)


def table(heading, values, *notes):
    return lines(notes, f"time,{heading}", [f"{t:%Y-%m-%d %H:%M},{v}" for t, v in values.items()])


DAYS = known(np.random.default_rng(1), "2021-07-04", "2021-07-06", low=3)


@pytest.mark.parametrize(
    ("quantity", "heading", "note", "factor"),
    [
        (TARIFF, "price (ct/kWh)", "", 0.01),
        (TARIFF, "pris (øre/kWh)", "", 0.01),
        (TARIFF, "price_eur_per_mwh", "", 0.001),
        (TARIFF, "Price EUR/MWh day-ahead", "", 0.001),
        (TARIFF, "price (CHF/MWh)", "", 0.001),
        (TARIFF, "price (MXN/MWh)", "", 0.001),
        (TARIFF, "price", "# Prices are US$ per MWh before losses", 0.001),
        (RIVER, "flow", "# Discharge, cubic feet per second", FT3_M3),
        (RIVER, "flow", "# Flow as m3/s, converted from cfs", 1),
        (RIVER, "flow", "# Unit: m\ufffd/s", 1),
        (RIVER, "X_00060_00003", "", FT3_M3),
        (RIVER, "00060_Mean", "", FT3_M3),
        (TARIFF, "Price (EUR/MWhe)", "", 0.001),
        (RIVER, "FlowCFS", "", FT3_M3),
        (RIVER, "Flow (cubic feet per second)", "", FT3_M3),
        (RIVER, "Discharge (ML/d)", "", 1000 / 86_400),
        (RIVER, "dv_va", "# daily mean, in cubic-feet per-second", FT3_M3),
        (TARIFF, "LBMP ($/MWHr)", "", 0.001),
        (SPEED, "sknt", "", 1852 / 3600),
        (SPEED, "windspeedKmph", "", 1 / 3.6),
        (SPEED, "WindSpeedKts", "", 1852 / 3600),
        (POWER, "LoadMW", "", 1000),
    ],
)
def test_a_unit_is_found_wherever_it_stands(read, quantity, heading, note, factor):
    values, warnings = read(table(heading, DAYS, note), quantity, DAYS)
    np.testing.assert_allclose(values, DAYS * factor)
    assert not warnings


@pytest.mark.parametrize(
    ("heading", "note"),
    [
        ("Level (m)", ""),
        ("Runoff (mm/d)", ""),
        ("7_00065_00003", ""),
        ("00065_Mean", ""),
        ("height_ft", ""),
        ("flow", "Unit: acre-ft/day"),
    ],
)
def test_a_level_or_an_unknown_unit_is_no_flow(read, heading, note):
    with pytest.raises(jg.InputError, match=r"the file's unit is|no flow"):
        read(table(heading, DAYS, note), RIVER, DAYS)


def test_a_flow_or_a_storm_without_a_unit_is_never_taken_in_silence(read):
    assert "taken for m3/s" in read(table("flow", DAYS), RIVER, DAYS)[1]
    assert not read(table("flow", DAYS), RIVER, DAYS, unit="m3/s")[1]
    in_km_h = DAYS * 0 + 18
    assert "mean wind of 18 m/s" in read(table("wspd", in_km_h), SPEED, DAYS)[1]
    values, warnings = read(table("wind_speed (km/h)", in_km_h), SPEED, DAYS)
    assert values == pytest.approx(5) and not warnings
    assert not read(table("wspd", in_km_h / 3.6), SPEED, DAYS)[1]


@pytest.mark.parametrize("heading", ["Datum von", "IntervalStart", "From"])
def test_a_heading_that_names_the_start_holds_from_one_in_the_morning(read, heading):
    """Whole days in UTC run from 01:00 to 00:00 in Central Europe, as stamps at the ends do."""
    text = table("price (EUR/MWh)", DAYS.shift(freq=HOUR)).replace("time", heading)
    values, warnings = read(text, TARIFF, DAYS, 1)
    assert values == pytest.approx(DAYS.to_numpy() / 1000) and not warnings


def test_a_price_whose_size_suggests_a_mwh_is_never_taken_in_silence(read):
    assert 'unit = "/MWh"' in read(table("price", DAYS), TARIFF, DAYS)[1]
    assert 'unit = "/MWh"' in read(table("price", -DAYS), TARIFF, DAYS)[1]
    assert not read(table("price", DAYS), TARIFF, DAYS, unit="/kWh")[1]
    for heading in ("price", "lmp"):
        values, warnings = read(table(heading, DAYS / 50), TARIFF, DAYS)
        assert values == pytest.approx(DAYS.to_numpy() / 50) and not warnings


@pytest.mark.parametrize(
    ("name", "offset", "shift"), [("PST", 8, 0), ("EST", -6, 1), ("EST", -5, 0)]
)
def test_an_ambiguous_zone_counts_only_near_the_site(read, name, offset, shift):
    written = DAYS.shift(freq=(offset + shift) * HOUR)
    text = table("kW", written).replace("time", f"Time{name}")
    np.testing.assert_allclose(read(text, POWER, DAYS, offset)[0], DAYS)


def test_the_time_of_an_update_is_not_the_stamp(read):
    flows = known(np.random.default_rng(0), "2021-01-01", "2021-01-20", 1440)
    rows = [f"{t:%F},{v},ft^3/s,2024-03-11 10:{t.day:02}:00+00:00" for t, v in flows.items()]
    like = hours_of(flows, "2021-01-04", "2021-01-06")
    values, _ = read(lines("time,value,unit_of_measure,last_modified", rows), RIVER, like)
    np.testing.assert_allclose(values, like * FT3_M3)


@pytest.mark.parametrize("season", ["spring", "summer", "autumn"])
def test_instantaneous_flows_follow_their_column_of_zones(read, season):
    rng = np.random.default_rng(list(season.encode()))
    zone, offset = [(EAST, -5), ("America/Denver", -7), ("America/Anchorage", -9)][rng.integers(3)]
    flows = around(rng, zone, season, 15)
    values, warnings = read(published.usgs_instantaneous(flows, zone), RIVER, flows, offset)
    np.testing.assert_allclose(values, flows, rtol=1e-6)
    assert not warnings


def test_marks_of_a_river_are_gaps_or_no_flow(read):
    flows = known(np.random.default_rng(0), "2020-01-01", "2021-06-01", 1440, low=5, high=5)
    marks = ["Ice", "Eqp", "Ssn", "Bkw", "Rat", "Dis", "Mnt", "Fld", "Pr", "***", "--", ""]
    by_days = {f"2021-03-{2 * n + 2:02} 2021-03-{2 * n + 2:02}": m for n, m in enumerate(marks)}
    by_days |= {"2020-01-01 2020-12-01": "Ssn", "2021-04-02 2021-04-02": "ZFl"}
    text = published.usgs_daily(flows, by_days | {"2021-04-03 2021-04-03": "Dry"}, level=True)
    like = hours_of(flows, "2021-03-01", "2021-04-10")
    like["2021-04-02":"2021-04-03"] = 0
    values, warnings = read(text, RIVER, like, max_gap_hours=24)
    np.testing.assert_allclose(values, like, rtol=1e-6)
    assert "in 12 gaps" in warnings


@pytest.mark.parametrize("mark", ["Ice", ""])
def test_a_river_without_values_is_not_read_from_its_station_number(read, mark):
    flows = known(np.random.default_rng(0), "2021-07-01", "2021-07-20", 1440)
    with pytest.raises(jg.InputError, match=r"a gap of|none of its columns"):
        read(published.usgs_daily(flows, {"2021-07-01 2021-07-20": mark}), RIVER, DAYS)


@pytest.mark.parametrize("date", ["%Y-%m-01", "%Y-%m-00", "%Y-%m", "%Y-%m-%d"])
def test_flows_with_fixed_decimals_by_the_day_or_the_month(read, date):
    times = pd.date_range("2019", "2022", freq="D" if "%d" in date else "MS", tz="UTC")
    flows = pd.Series(np.random.default_rng(0).uniform(1, 900, len(times)).round(3), times)
    flows["2019-03":"2019-05"] = np.nan
    like = hours_of(flows, "2021-01-20", "2021-03-10")
    text = published.grdc(flows, date, calculated="%d" not in date)
    np.testing.assert_allclose(read(text, RIVER, like, encoding="cp1252")[0], like)


def test_the_notes_of_a_file_without_rows_are_no_series(read):
    with pytest.raises(jg.InputError, match="no rows of numbers"):
        read(published.grdc(DAYS[:0]), RIVER, DAYS)


def test_dates_without_a_heading_may_stand_last_and_a_zone_be_in_lower_case(read):
    wall = DAYS.tz_convert(EUROPE)
    rows = [f"{t:%H} - {t + HOUR:%H};{price};{t:%F}" for t, price in wall.items()]
    values, _ = read(lines("hours (cet/cest);EUR/MWh;", rows), TARIFF, DAYS[5:])
    np.testing.assert_allclose(values, DAYS[5:] / 1000)


def test_monthly_flows_in_columns_of_years_and_months(read):
    flows = pd.Series(np.arange(1.0, 25), pd.date_range("2020", periods=24, freq="MS", tz="UTC"))
    rows = [f"USGS\t01234500\t00060\t{t.year}\t{t.month}\t{flow}" for t, flow in flows.items()]
    header = "agency_cd\tsite_no\tparameter_cd\tyear_nu\tmonth_nu\tmean_va"
    values, _ = read(lines("# 00060  Discharge, cubic feet per second", header, rows), RIVER, DAYS)
    assert values == pytest.approx(19 * FT3_M3)


@pytest.mark.parametrize("seed", range(6))
def test_a_long_gap_matters_only_in_the_time_that_is_used(read, seed):
    rng = np.random.default_rng(seed)
    flows = known(rng, "2014-01-01", "2020-01-01", 1440)
    year, other = rng.choice(np.arange(2015, 2019), 2, replace=False)
    gap = flows[f"{other}-03-01" :].index[: rng.integers(1, 200)]
    text = published.grdc(flows.drop(gap) if seed % 2 else flows.mask(flows.index.isin(gap)))
    like = hours_of(flows, f"{year}-01-01", f"{year + 1}-01-01")
    values, warnings = read(text, RIVER, like)
    np.testing.assert_allclose(values, like)
    assert not warnings
    with pytest.raises(jg.InputError, match=f"missing .* from {other}-03-01"):
        read(text, RIVER, hours_of(flows, f"{other}-01-01", f"{other + 1}-01-01"))


def test_a_load_of_another_year_takes_the_latest_whole_year_and_draws_take_the_most(read):
    flows = known(np.random.default_rng(0), "2013-01-01", "2020-01-01", 1440)
    flows["2017-02-01":"2017-03-20"] = flows["2019-02-01":"2019-03-20"] = np.nan
    like = hours_of(flows, "2018-01-01", "2019-01-01")
    later = like.shift(freq=pd.Timedelta(days=4 * 365 + 1))
    values, warnings = read(published.grdc(flows), RIVER, later)
    np.testing.assert_allclose(values, like)
    assert "from 2017-03-21 to 2019-01-31" in warnings
    values, warnings = read(published.grdc(flows), RIVER, later, all_years=True)
    np.testing.assert_allclose(values, hours_of(flows, "2013-01-01", "2017-01-01"))
    assert "from 2013-01-01 to 2017-01-31" in warnings


@pytest.mark.parametrize(
    ("heading", "stamp", "minutes"), [("F", "%Y%m%d%H", 60), ("FF_10", "%Y%m%d%H%M", 10)]
)
@pytest.mark.parametrize("season", ["spring", "autumn"])
def test_a_station_with_stamps_of_digits_in_utc(read, heading, stamp, minutes, season):
    speeds = around(np.random.default_rng(minutes), EUROPE, season, minutes)
    speeds.iloc[7:10] = 3, 4, 5
    text = published.dwd(speeds.mask(np.arange(len(speeds)) == 8), heading, stamp)
    for keys in ({}, {"column": heading}, {"column": 4}):
        values, warnings = read(text, SPEED, speeds, 1, **keys)
        np.testing.assert_allclose(values, speeds)
        assert "filled 1 missing value" in warnings


@pytest.fixture
def weather(tmp_path):
    def weather(text, **keys):
        (tmp_path / "weather.csv").write_text(text)
        read = read_weather(WeatherInput(file="weather.csv", **keys), Files(tmp_path))
        assert all(series.offset_hours == 0 for series in read.series.values())
        by_name = {
            name: pd.Series(series.values, series.times.tz_localize("UTC"))
            for name, series in read.series.items()
        }
        return pd.DataFrame(by_name), read.source

    return weather


@pytest.mark.parametrize("metric", [False, True])
@pytest.mark.parametrize("season", ["spring", "autumn"])
def test_calm_is_zero_and_joined_units_and_zones_count(read, weather, metric, season):
    speeds = around(np.random.default_rng(metric), EAST, season)
    speeds[(speeds < 14) | (np.arange(len(speeds)) < 3)] = 0  # most rows, and the first
    text = published.underground(speeds[:50], metric)
    text += published.underground(speeds[50:], metric).replace("TimeEST", "TimeEDT")
    values, warnings = read(text, SPEED, speeds, -5, column="wind speed")
    np.testing.assert_allclose(values, speeds, atol=1e-4)
    assert not warnings
    frame, _ = weather(text)
    np.testing.assert_allclose(frame["wind_speed"][speeds.index], speeds, atol=1e-4)
    np.testing.assert_allclose(frame["temp_air"], 5)


@pytest.mark.parametrize("daily_sums", [False, True])
@pytest.mark.parametrize("longitude", [0, 95, 180, 270])
def test_a_reanalysis_has_components_kelvin_and_joules(read, weather, daily_sums, longitude):
    rng = np.random.default_rng(longitude)
    speeds = known(rng, "2021-03-26", "2021-03-30")
    ghi = published.sunshine(rng, speeds.index, longitude)
    text = published.era5(ghi, speeds, longitude, daily_sums)
    frame, source = weather(text)
    expected = {
        "ghi": ghi,
        "dhi": 0.4 * ghi,
        "wind_speed": speeds[1:],
        "temp_air": speeds[1:] * 0 + 25,
    }
    for name, values in expected.items():
        np.testing.assert_allclose(frame[name][values.index], values, atol=1e-6)
    assert (source.latitude_deg, source.longitude_deg % 360) == (6, longitude)
    assert abs(source.longitude_deg) <= 180
    assert source.wind_near(100)[1] == pytest.approx(np.log10(1.4))
    assert weather(text, stamps="end")[0]["ghi"].dropna().equals(frame["ghi"].dropna())
    with_recent_months = published.in_two_versions(text, 47)
    pd.testing.assert_frame_equal(weather(with_recent_months)[0], frame)
    for version in (text, with_recent_months):
        at_100_m, _ = read(version, SPEED, speeds[1:], column="wind_speed_100m")
        np.testing.assert_allclose(at_100_m, 1.4 * speeds[1:])


@pytest.mark.parametrize(
    ("heading", "stamp", "minutes"), [("GS_10", "%Y%m%d%H%M", 10), ("FG_LBERG", "%Y%m%d%H:%M", 60)]
)
def test_a_station_gives_the_energy_before_each_stamp(weather, heading, stamp, minutes):
    rng = np.random.default_rng(0)
    ghi = published.sunshine(rng, known(rng, "2021-06-01", "2021-06-03", minutes).index)
    j_cm2 = (ghi * minutes * 60 / 1e4).shift(freq=f"{minutes}min")
    frame, _ = weather(published.dwd(j_cm2, heading, stamp))
    np.testing.assert_allclose(frame["ghi"][ghi.index], ghi, atol=0.1)


@needs_shared
@pytest.mark.parametrize(
    ("name", "path", "mean", "by_hour"),
    [
        ("usgs_cfs", "hydro.flow", 2.8317, {}),
        ("usgs_marks", "hydro.flow", 2.8317, {}),
        ("usgs_old_gap", "hydro.flow", 2.8317, {}),
        ("grdc", "hydro.flow", 2.5, {}),
        ("entsoe_equal", "utility.price", 0.045, {16: 0.04, 17: 0.16, 18: 0.04}),
        ("entsoe_unequal", "utility.price", 0.045, {16: 0.04, 17: 0.16, 18: 0.04}),
        ("nord_pool", "utility.price", 0.045053, {16: 0.04, 17: 0.16, 18: 0.04}),
        ("pjm_negative", "utility.price", 0.03, {1: 0.036, 2: -0.012, 4: -0.012, 5: 0.036}),
        ("pjm_no_unit", "utility.price", 0.033, {}),
        ("dwd_wind", "wind.speed", 5, {}),
        ("calm", "wind.speed", 3.3528, {}),
        ("era5", "weather.ghi", 250, {}),
        ("era5", "weather.temp_air", 25, {}),
        ("era5", "weather.wind_speed", 5, {}),
    ],
)
def test_the_look_alikes(name, path, mean, by_hour):
    timeline = jg.load(LOOK_ALIKES / f"{name}.toml")._evaluator.definition.timeline
    assert timeline.series[path].values.mean() == pytest.approx(mean, rel=2e-5)
    values = timeline.on_steps(path)
    assert {hour: values[hour] for hour in by_hour} == pytest.approx(by_hour)


@pytest.mark.parametrize("first_year", [2019, 2021])
@pytest.mark.parametrize("load_year", [2021, 2023])
def test_a_winter_under_ice_takes_the_lower_flow_beside_it(read, first_year, load_year):
    days = pd.date_range(str(first_year), "2021-12-31", tz="UTC")
    flow = pd.Series(np.where(days.month == 4, 30.0, 2.0), days)  # with a flood at the thaw
    winters = {f"{year}-12-01 {year + 1}-03-31": "Ice" for year in range(2018, 2022)}
    text = published.usgs_daily(flow, winters)
    like = hours_of(flow, "2021", "2022")
    like.index += pd.Timedelta(days=365 * (load_year - 2021))
    with pytest.raises(jg.InputError, match="raise max_gap_hours to") as refusal:
        read(text, RIVER, like)
    values, warnings = read(text, RIVER, like, max_gap_hours=int(str(refusal.value).split()[-1]))
    np.testing.assert_allclose(values, like, rtol=1e-6)
    assert "may carry less" in warnings
    with pytest.raises(jg.InputError, match="at most 744, except for a river"):
        read(published.dwd(like[:9]), SPEED, like[:9], max_gap_hours=745)


def test_rivers_with_further_columns(read):
    days = pd.date_range("2021-01-01", periods=3, tz="UTC")
    like = hours_of(pd.Series(2.125, days), "2021-01-01", "2021-01-04")
    notes = [
        f"# 7{n} 00060 0000{n} Discharge, m3/s ({word})" for n, word in ((1, "Max"), (3, "Mean"))
    ]
    peaks = lines(notes, "date\t71_00060_00001\t73_00060_00003", days.strftime("%F\t9.5\t2.125"))
    old_grdc = published.grdc(like[::24]).replace("-999.000", "-999")
    for text in (peaks, old_grdc):
        np.testing.assert_allclose(read(text, RIVER, like)[0], like)


def test_a_table_whose_rows_a_spreadsheet_has_quoted(read):
    prices = known(np.random.default_rng(0), "2021-01-04", "2021-01-06")
    rows = published.entsoe_old(prices).splitlines()
    text = lines(['"' + row.replace('"', "", 2).replace('"', '""') + '"' for row in rows])
    np.testing.assert_allclose(read(text, TARIFF, prices)[0], prices / 1000)


@pytest.mark.parametrize(("gap", "separator"), [(" ", ";"), ("\xa0°", ",")])
def test_a_weather_table_with_a_unit_in_each_cell(tmp_path, gap, separator):
    times = pd.date_range("2021-01-04", periods=24, freq="h")
    row = f"%F,%I:%M %p,41{gap[0]}°F,82{gap}%%,SSW,7{gap}mph,30.12{gap}in,0.0{gap}in,Fair"
    header = "Date,Time,Temperature,Humidity,Wind,Wind Speed,Pressure,Precip.,Condition"
    text = lines(header, times.strftime(row)).replace(",", separator)
    (path := tmp_path / "table.csv").write_text(text, "utf-8")
    wind = {"kw": 5, "rotor": {"diameter_m": 5}}
    load = {"power": pd.Series(1.0, times)}
    study = jg.load({"load": load, "weather": {"file": path}, "wind": wind})
    means = {path: shown["mean"] for path, shown in study.check()["series"].items()}
    assert means["weather.temp_air"] == pytest.approx(5)
    assert means["weather.wind_speed"] == pytest.approx(7 * 1609.344 / 3600)
    assert means["wind.air_density"] == pytest.approx(101_998 / 287.05 / 278.15, rel=1e-4)


@pytest.mark.parametrize(("year", "warns"), [(1998, True), (2011, False)])
def test_an_old_german_record_may_be_in_mez(tmp_path, year, warns):
    speeds = known(np.random.default_rng(0), f"{year}-01-04", f"{year}-01-06")
    with zipfile.ZipFile(tmp_path / "station.zip", "w") as archive:
        archive.writestr("Metadaten_Geographie_00433.txt", "Stations_id;Stationshoehe\n433;48.00\n")
        archive.writestr("produkt_ff.txt", published.dwd(speeds, "WINDGESCHWINDIGKEIT"))
    weather = read_weather(WeatherInput(file="station.zip"), files := Files(tmp_path))
    np.testing.assert_allclose(weather.series["wind_speed"].values, speeds)
    assert any("MEZ" in warning for warning in files.warnings) == warns


@pytest.mark.parametrize(
    ("kind", "dated", "index"),
    [(bool, True, True), (bool, False, True), (int, False, False)],
)
def test_a_series_of_flags_that_pandas_has_saved(read, kind, dated, index):
    like = known(np.random.default_rng(0), "2021-01-04", "2021-01-06") > 5
    saved = like if dated else like.reset_index(drop=True)
    text = saved.astype(kind).to_csv(index=index, lineterminator="\n")
    np.testing.assert_array_equal(read(text, AVAILABILITY, like * 1.0)[0], like)
