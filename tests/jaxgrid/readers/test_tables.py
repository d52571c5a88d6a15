"""Tables as people save them give the clean file's numbers, or a message with the cure."""

import re

import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg
from jaxgrid.readers import files
from jaxgrid.readers.scenario import locate_example
from tests.helpers import SHARED, cli, needs_shared, read_load

TIMES = pd.date_range("2016-03-01", periods=72, freq="h")
KW = np.random.default_rng(0).uniform(500, 2500, 72).round(2)


def rows(line, head="time,load\n", foot=""):
    return head + "".join(line(t, kw) + "\n" for t, kw in zip(TIMES, KW, strict=True)) + foot


def dated(pattern, head="time,load\n"):
    return rows(lambda t, kw: f"{t:{pattern}},{kw}", head)


def german(kw):
    return f"{kw:,.2f}".translate(str.maketrans(",.", ".,"))


CLEAN = dated("%Y-%m-%d %H:%M")
SAVED = {
    "bom and crlf": ("\ufeff" + CLEAN.replace("\n", "\r\n")).encode(),
    "utf-16 tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": ("Île de Sein\n" + CLEAN).encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "semicolons": rows(lambda t, kw: f"{t:%d.%m.%Y %H:%M};{german(kw)}", "Zeit;LOAD\n"),
    "quoted thousands": rows(lambda t, kw: f'{t},"{kw:,.2f}"'),
    "spaced thousands": rows(lambda t, kw: f"{t}|{kw:,.2f}".replace(",", "\u202f"), "time|load\n"),
    "spaces": rows(lambda t, kw: f"{t} {kw}", "time load\n"),
    "aligned": rows(lambda t, kw: f"  {t}   {kw:8}", "  time      load\n"),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "titles": "Harbour, north\nYear,2016\n\n" + CLEAN + f"Total,{KW.sum()}\n\nFrom a, b, and c\n",
    "blank and repeated": CLEAN.replace(
        "2016-03-02 00", ",\n\ntime,load\n# new day\n2016-03-02 00"
    ),
    "padded": CLEAN.replace("\n", ",,\n"),
    "watts": rows(lambda t, kw: f"{t},{kw * 1000}", "time,Load [W]\n"),
    "row of units": rows(lambda t, kw: f"{t},{kw / 1000}", "time,load\n,MW\n"),
    "unit in the name": rows(lambda t, kw: f"{t},{kw / 1000}", "time,load_MW\n"),
    "unit in the cells": rows(lambda t, kw: f"{t},{kw * 1000:.0f} W"),
    "newest first": "time,load\n" + "".join(CLEAN.splitlines(True)[:0:-1]),
    "month first": dated("%m/%d/%Y %I:%M:%S %p"),
    "day first": dated("%d/%m/%y %H:%M"),
    "month's name": dated("%a %d %B %Y %H:%M"),
    "french": dated("%d mars %Y %Hh%M"),
    "american": rows(lambda t, kw: f'"{t:%b} {t.day}, {t:%Y %I %p}",{kw}'),
    "time first": dated("%H:%M %d.%m.%Y"),
    "year last": dated("%a %b %d %H:%M:%S %Y"),
    "middles": dated("%Y-%m-%d %H:30"),
    "last seconds": dated("%Y-%m-%d %H:59:59"),
    "digits": dated("%Y%m%d%H%M"),
    "midnight left out": CLEAN.replace(" 00:00", ""),
    "two columns": dated("%d.%m.%Y,%H:%M", "date,time,load\n"),
    "parts": dated("%Y,%m,%d,%H", "Year,Month,Day,Hour,load\n"),
    "hour ending": rows(lambda t, kw: f"{t:%Y-%m-%d},{t.hour + 1},{kw}", "date,hour,load\n"),
    "24:00": rows(lambda t, kw: f"{t:%Y-%m-%d} {t.hour + 1:02}:00,{kw}"),
    "spans": rows(lambda t, kw: f"{t:%Y-%m-%d,%H:%M}-{t.hour + 1:02}:00,{kw}", "date,time,load\n"),
    "dates alone": dated("%Y-%m-%d"),
    "serials": rows(lambda t, kw: f"{42430 + (t - TIMES[0]).total_seconds() / 86400:.5f},{kw}"),
}
UNTIMED = {
    "bare": rows(lambda t, kw: f"{kw}", ""),
    "bare with commas": rows(lambda t, kw: f"{kw}".replace(".", ","), ""),
    "headed, with a total": rows(lambda t, kw: german(kw), "Last\nkW\n", german(KW.sum())),
    "double spaced": rows(lambda t, kw: f"{kw}\n", "load\n"),
    "indexed": pd.Series(KW, name="load").to_csv(),
    "counted": rows(lambda t, kw: f"{(t - TIMES[0]) // pd.Timedelta('1h') + 1},{kw}", "hour,kW\n"),
}


@pytest.mark.parametrize("name", [*SAVED, *UNTIMED])
def test_a_series_is_read_however_it_was_saved(tmp_path, name):
    load, _ = read_load(tmp_path, (SAVED | UNTIMED)[name], column="load" if name in SAVED else None)
    np.testing.assert_allclose(load, KW)
    assert name in UNTIMED or load.index.equals(TIMES)


def test_energy_per_step_becomes_power(tmp_path):
    text = pd.Series(
        KW / 4, pd.date_range("2016-03-01", periods=72, freq="15min"), name="kWh"
    ).to_csv()
    np.testing.assert_allclose(read_load(tmp_path, text)[0], KW)


@pytest.mark.parametrize(
    ("heading", "step"), [("time (s)", 900), ("Time [h]", 0.25), ("time_min", 15)]
)
def test_time_from_the_start_gives_the_step(tmp_path, heading, step):
    load, _ = read_load(tmp_path, f"{heading},load\n0,1\n{step},2\n{2 * step},3\n")
    assert load.index.minute.tolist() == [0, 15, 30]


def test_a_columns_name_decides_the_code_page(tmp_path):
    content = CLEAN.replace("load", "Нагрузка").encode("cp1251")
    assert (read_load(tmp_path, content, column="нагрузка")[0] == KW).all()


@pytest.mark.parametrize(
    ("text", "message", "cure", "first"),
    [
        ("time,load\n01/02/2024 00:00,5\n01/02/2024 01:00,6", "day_first", {"day_first": True}, 5),
        ("load\n1.453\n980\n", 'decimal = "."', {"decimal": ","}, 1453),
        (
            'time,load\n00:00,"1,453"\n01:00,"1,200"',
            "1,453 may be 1453 or 1.453",
            {"decimal": ","},
            1.453,
        ),
        ("12,50\n11,25\n13,75\n", "decimal", {"column": 2}, 50),
        ("load (kVA)\n5\n6\n", "the file's unit is kVA", {"unit": "kW"}, 5),
        ("time,load\n0,5\n15,6\n", "give step_minutes", {"step_minutes": 15}, 5),
        ("time,load\nearly,5\nlate,6\n", "'late' is no time", {"step_minutes": 15}, 5),
        ("a,b\n1,2\n3,4\n", "column = one of 'a', 'b'", {"column": "B"}, 2),
    ],
)
def test_an_ambiguous_file_is_refused_with_the_key_that_resolves_it(
    tmp_path, text, message, cure, first
):
    with pytest.raises(jg.InputError, match=re.escape(message)):
        read_load(tmp_path, text)
    assert read_load(tmp_path, text, **cure)[0].iloc[0] == first


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (CLEAN.replace(".", ","), {}, "line 2 has more cells than the header"),
        (CLEAN.replace("load", "load (W)"), {"unit": "kW"}, "unit is kW, but the file says W"),
        (CLEAN.replace(f"{KW[0]}", "high"), {}, "line 2, column 'load': 'high'"),
        (CLEAN.replace("03-02 05:00", "03-02 25:00"), {}, "line 31: '25:00' is no time of day"),
        (CLEAN + "2016-03-01 05:00,1\n", {}, "2016-03-01 05:00:00 is there twice"),
        ("load,Load\n1,2\n", {"column": "LOAD"}, "fits the columns 1"),
        (b"\xd0\xcf\x11\xe0 and so on", {}, "save it as xlsx or CSV"),
        (b"PK\x03\x04 and so on", {}, "no sound xlsx workbook"),
        ("time,load\n", {}, "no rows of numbers"),
    ],
)
def test_mistakes_in_a_file_are_named(tmp_path, text, keys, message):
    with pytest.raises(jg.InputError, match=re.escape(message)):
        read_load(tmp_path, text, **keys)


def test_files_beyond_the_limits_are_refused_unread(tmp_path, monkeypatch):
    with (path := tmp_path / "huge.csv").open("wb") as file:
        file.truncate(files.MAX_BYTES + 1)
    with pytest.raises(jg.InputError, match="limit of 1 GB"):
        jg.load({"load": {"power": {"file": path}}})
    monkeypatch.setattr(files, "MAX_ROWS", 50)
    with pytest.raises(jg.InputError, match="73 rows; the limit is 50"):
        read_load(tmp_path, CLEAN)


def test_a_power_curve_is_found_by_its_headings(tmp_path):
    (path := tmp_path / "curve.csv").write_text(
        "Model X\nCp;Power (W);Speed\n-;;km/h\n0,2;9000;72\n0,4;3000;36\n0;-12;0\n"
    )
    wind = {"kw": 9, "speed": [5.0, 15.0], "power_curve": {"file": path}}
    series = jg.load({"load": {"power": [9, 9]}, "wind": wind}).simulate().series
    np.testing.assert_allclose(series["wind_kw"], [1.5, 6], rtol=1e-6)


def test_a_catalogue_and_a_scenario_from_windows_give_the_same_station(tmp_path):
    scenario, paths = locate_example("emergency-station")
    table = (
        pd.read_csv(paths["catalogue.csv"])
        .rename(columns={"mass_kg": "Mass (kg)"})
        .rename(columns=str.upper)
    )
    text = "Price list\n" + table.to_csv(sep=";", decimal=",", index=False) + "Total;;999\n"
    (tmp_path / "catalogue.csv").write_text(text, "utf-16")
    (tmp_path / "s.toml").write_text(scenario.read_text(), "utf-8-sig", newline="\r\n")
    design = {"units.MSX-83": 14, "units.DE-K-200": 1}
    assert (
        jg.load(tmp_path / "s.toml").simulate(design).metrics
        == jg.load(scenario).simulate(design).metrics
    )


def test_designs_keep_their_labels_as_text(tmp_path):
    (tmp_path / "s.toml").write_text("load.power = [5, 5]\ndiesel = { kw = 1, capex_per_kw = 2 }")
    (tmp_path / "d.csv").write_text("Name;Diesel.KW (MW)\n=1+1;0,002\nplain;1,5\n")
    cli(
        "evaluate",
        tmp_path / "s.toml",
        tmp_path / "d.csv",
        "--out",
        tmp_path / "o.csv",
        "--metric",
        "capex",
    )
    assert (
        tmp_path / "o.csv"
    ).read_text() == "Name,diesel.kw,capex\n'=1+1,2.0,4.0\nplain,1500.0,3000.0\n"


@needs_shared
def test_homers_export_is_read_and_a_log_with_a_long_gap_is_refused(tmp_path):
    for name in ("homer_pv_liion.csv", "homer_pv_gen_leadacid.csv"):
        load, _ = read_load(
            tmp_path, (SHARED / "data" / name).read_bytes(), column="AC Primary Load"
        )
        assert load.sum() == pytest.approx(4112.96, abs=0.01) and len(load) == 8760
    with pytest.raises(jg.InputError, match=r"gap of 495.2 hours.*2017-01-09 15:33.*2017-01-30"):
        read_load(
            tmp_path, (SHARED / "data" / "chevak_plant_log.csv").read_bytes(), column="Village Load"
        )
