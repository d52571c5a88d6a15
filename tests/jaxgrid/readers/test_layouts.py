"""A known load is read back from random layouts, and a damaged file never causes a crash."""

import gzip

import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg
from jaxgrid.readers.files import Files
from jaxgrid.readers.sources import read_series
from jaxgrid.readers.units import POWER
from jaxgrid.readers.weather import read_weather
from jaxgrid.scenario.inputs import SeriesInput, WeatherInput
from tests.helpers import SHARED, cli, needs_shared, read_load, timed

# The factor from kW or kWh to each unit, and whether it is a unit of energy.
UNITS = {"kW": (1, 0), "W": (1e3, 0), "MW": (1e-3, 0), "kWh": (1, 1), "Wh": (1e3, 1),
         "MJ": (3.6, 1), "J": (3.6e6, 1)}  # fmt: skip


def one_column(values, random):
    return pd.DataFrame({"Time": values.index, "Load": values.to_numpy()}), {}


def import_and_export(values, random):
    words = [("Import", "Export"), ("Afname", "Injectie"), ("Consumption", "Generation")]
    imported, exported = words[random.integers(3)]
    both = [one_column(series, random)[0].assign(Register=word)
            for series, word in ((values, imported), (values / 7, exported))]  # fmt: skip
    return pd.concat(both).sort_index(kind="stable")[["Time", "Register", "Load"]], {}


def counter(values, random):
    times = values.index.append(values.index[-1:].shift())
    readings = values.sum() * random.uniform(1, 50) + np.append(0, values.cumsum())
    if random.random() < 0.5:  # it runs out of digits halfway
        end = 10.0 ** np.ceil(np.log10(max(values.sum() * 3, 100)))
        readings = (readings - readings[len(readings) // 2] + end + values.min() / 3) % end
    return pd.DataFrame({"Time": times, "Load": readings}), {}


def two_columns(values, random):
    share = random.random(len(values))
    table = one_column(values * share, random)[0].assign(Load2=(values * (1 - share)).to_numpy())
    return table, {"column": [2, 3]}


def row_for_each_day(values, random):
    days = values.index.normalize().unique()
    count = len(values) // len(days)
    starts = values.index[:count]
    names = [starts.strftime("%H:%M"), starts.shift().strftime("%H:%M"), range(1, count + 1)]
    table = pd.DataFrame(values.to_numpy().reshape(-1, count), columns=names[random.integers(3)])
    table.insert(0, "Time", days)
    return table, {}


def random_export(seed):
    """Return a load in kW, the files' contents, and the keys that a user must give."""
    random = np.random.default_rng(seed)
    shape = [one_column, import_and_export, counter, two_columns, row_for_each_day][seed % 5]
    minutes = int(random.choice([15, 30, 60]))
    load = timed(random.uniform(1, 9, 14 * 1440 // minutes), minutes, "2023-06-13")
    unit = random.choice(
        [name for name, (_, is_energy) in UNITS.items() if is_energy or shape is not counter]
    )
    factor, is_energy = UNITS[unit]
    table, keys = shape(load * factor * (minutes / 60) ** is_energy, random)
    by_day, above = shape is row_for_each_day, ""
    match 0 if by_day else random.integers(3 if keys else 4):
        case 0:
            above = "Meter|12345678\nUnit|" + unit + "\n\n"
        case 1:
            table = table.rename(columns=lambda name: name + f" ({unit})" * ("Load" in name))
        case 2:
            table = table.rename(columns=lambda n: n + f" [{unit}] at the meter" * ("Load" in n))
        case 3:
            table = table.assign(Unit=unit)
    separator, decimal = [(",", "."), (";", ","), ("\t", "."), (";", ".")][random.integers(4)]
    dates = random.choice(["%Y-%m-%d", "%d.%m.%Y", "%d/%m/%Y"]) + " %H:%M" * (not by_day)
    table = table[:: random.choice([1, -1])]
    cut = len(table) // 4 * 2 if random.random() < 0.3 else 0
    contents = []
    for piece in filter(len, (table[:cut], table[cut:])):
        body = piece.to_csv(
            sep=separator, decimal=decimal, date_format=dates, index=False, float_format="%.9f"
        )
        content = (above.replace("|", separator) + body).encode(random.choice(["utf-8", "utf-16"]))
        contents.append(gzip.compress(content) if random.random() < 0.2 else content)
    return load, contents, keys


def read(folder, contents, keys):
    names = [f"{index}.csv" for index in range(len(contents))]
    for name, content in zip(names, contents, strict=True):
        (folder / name).write_bytes(content)
    return read_series("load", SeriesInput(file=names, **keys), POWER, Files(folder))


@pytest.mark.parametrize("first", range(0, 150, 30))
def test_a_load_is_read_back_from_any_layout(first, tmp_path):
    for seed in range(first, first + 30):
        load, contents, keys = random_export(seed)
        result = read(tmp_path, contents, keys)
        assert result.times.equals(load.index), seed
        np.testing.assert_allclose(result.values, load, rtol=1e-5, err_msg=str(seed))


def damage(content, random):
    lines = content.split(b"\n")
    for _ in range(min(random.integers(1, 4), len(lines))):
        row = random.integers(min(len(lines), random.choice([4, 25, 10**6])))
        line, position = lines[row], random.integers(len(lines[row]) + 1)
        junk = [
            b"",
            b",",
            b";",
            b'"',
            b"-",
            b"e999",
            b"\x00",
            b"\xff",
            b"9" * 30,
            b"nan",
            b":",
            b"/",
        ]
        corrupted = line[:position] + junk[random.integers(len(junk))] + line[position + 1 :]
        changes = [[], [line, line], [line[:position]], [corrupted]]
        lines[row : row + 1] = changes[min(random.integers(6), 3)]
    return b"\n".join(lines)


def test_a_damaged_meter_file_is_read_or_refused(tmp_path):
    random, refused = np.random.default_rng(0), 0
    for seed in range(200):
        _, contents, keys = random_export(seed)
        try:
            result = read(tmp_path, [damage(content, random) for content in contents], keys)
            assert np.isfinite(result.values).all() and result.values.min() >= 0, seed
        except jg.InputError:
            refused += 1
    assert 20 < refused < 180


@needs_shared
@pytest.mark.parametrize(
    "name",
    ["nem12_row_per_day.csv", "enel_row_per_day.csv", "sam_wind_80m.srw", "pvwatts_hourly.csv",
     "solaranywhere_5min.csv", "pvgis_hourly.json", "miami.tm2.gz", "wind_toolkit_utc.csv.gz"],
)  # fmt: skip
def test_a_damaged_export_is_read_or_refused(name, tmp_path):
    content, random = (SHARED / "data" / "ordinary" / name).read_bytes(), np.random.default_rng(1)
    content = gzip.decompress(content) if name.endswith("gz") else content
    content, refused = b"\n".join(content.split(b"\n")[:400]), 0
    for _ in range(25):
        (tmp_path / "0.csv").write_bytes(damaged := damage(content, random))
        try:
            all_series = (
                [read(tmp_path, [damaged], {"unit": "kWh"})]
                if "per_day" in name
                else read_weather(WeatherInput(file="0.csv"), Files(tmp_path)).series.values()
            )
            assert all(np.isfinite(series.values).all() for series in all_series)
        except jg.InputError:
            refused += 1
    assert refused


def test_a_unit_that_is_stated_nowhere_gives_a_warning_unless_steps_are_hours(tmp_path):
    def warnings_with_step(minutes):
        load = timed(np.random.default_rng(0).random(96), minutes).rename("Load")
        return read_load(tmp_path, load.to_csv())[1]

    assert "taken for kW; as kWh in 15 minutes they would be 4 times" in warnings_with_step(15)
    assert "taken for kW" not in warnings_with_step(60)


def test_a_warning_about_a_file_keeps_its_cause_and_its_cure(tmp_path):
    (tmp_path / "load.csv").write_text("kW\n1\n2\n3\n")
    files = Files(tmp_path)
    read_series("load.power", SeriesInput(file="load.csv"), POWER, files)
    (notice,) = files.warnings
    assert notice.cause == "load.power: without time stamps, its 3 values are read as hours"
    assert notice.cure == "step_minutes says otherwise"


def test_the_key_rows_picks_the_exports(tmp_path):
    load = timed(np.random.default_rng(0).random(48) + 1)
    table = import_and_export(load, np.random.default_rng(0))[0]
    text, export_label = table.to_csv(index=False), table["Register"].iloc[1]
    result, warnings = read_load(tmp_path, text)
    assert (
        result.to_numpy() == pytest.approx(load)
        and f"and not those of '{export_label}'" in warnings
    )
    assert read_load(tmp_path, text, rows=export_label)[0].to_numpy() == pytest.approx(load / 7)
    with pytest.raises(jg.InputError, match=f"no row holds 'gas'; choose from .*{export_label}"):
        read_load(tmp_path, text, rows="gas")


def test_messages_name_the_stamp_as_written_and_a_cure_that_exists(tmp_path):
    load = timed(np.random.default_rng(0).random(2400), start="2023-06-01")
    twice = pd.concat([load[:30], load[29:30] + 1, load[30:]])
    with pytest.raises(jg.InputError, match="2023-06-02 05:00"):
        read_load(tmp_path, twice.to_csv(), timezone="Europe/Paris", stamps="end")
    for hours, cure in ((100, "raise max_gap_hours"), (800, "keep only the rows")):
        with pytest.raises(jg.InputError, match=cure):
            read_load(tmp_path, load.drop(load.index[200 : 200 + hours]).to_csv())


def test_check_draws_the_day_and_the_months(tmp_path):
    hours = timed(np.zeros(8760)).index
    load = timed(np.where((hours.hour == 19) | (hours.month == 2), 8.0, 0))
    load.rename("Load (kW)").to_csv(tmp_path / "load.csv")
    (tmp_path / "s.toml").write_text('[load]\npower = { file = "load.csv" }')
    summary, bars = (
        cli("check", tmp_path / "s.toml").stdout.split("load.power: ")[1].split("\n")[:2]
    )
    assert summary == f"{load.sum():,.0f} kWh a year, highest at 19:00"
    day, months = bars.split()
    assert day.index("\u2588") == 19 and months.index("\u2588") == 2 and len(set(day)) == 2


def test_wind_speed_is_interpolated_between_the_heights_around_the_hub(tmp_path):
    speeds = timed(np.random.default_rng(0).uniform(3, 6, 48))
    factors = {10: 1, 40: 1.1, 80: 1.6}
    pd.DataFrame({f"wind speed at {m}m (m/s)": speeds * k for m, k in factors.items()}).to_csv(
        tmp_path / "wind.csv"
    )

    def wind_kw(hub_m):
        curve = {"speed_m_s": [0, 20], "power_kw": [0, 20]}
        wind = {"kw": 20, "power_curve": curve, "hub_height_m": hub_m, "correct_density": False}
        scenario = {"load": {"power": speeds}, "wind": wind}
        return (
            jg.load(scenario, {"weather.file": tmp_path / "wind.csv"}).simulate().series["wind_kw"]
        )

    assert wind_kw(80).mean() == pytest.approx(1.6 * speeds.mean(), rel=1e-5)
    assert wind_kw(40 * 2**0.5).mean() == pytest.approx(
        (1.1 * 1.6) ** 0.5 * speeds.mean(), rel=0.02
    )


def test_unusual_headings_are_understood(tmp_path):
    load = timed(np.random.default_rng(0).random(192) + 1, 15)
    ends = pd.DataFrame({"Until": load.index.shift(), "From": load.index, "Load k Wh": load / 4})
    result, _ = read_load(tmp_path, ends.to_csv(index=False))
    assert result.index[0] == load.index[0] and result.to_numpy() == pytest.approx(load)
    numbered = pd.DataFrame({1: load, 2: 2 * load}).reset_index(drop=True).to_csv()
    result, _ = read_load(tmp_path, numbered.replace("\n", "\n\n", 1), column="2", unit="kW")
    assert result.to_numpy() == pytest.approx(2 * load)
