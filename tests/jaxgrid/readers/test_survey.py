"""The reader of a survey of appliances."""

import datetime
import json
import re
import zipfile

import openpyxl
import pytest

from experiments.benchmarks.appliances import SURVEYS
from jaxgrid.errors import InputError
from jaxgrid.readers.files import Files
from jaxgrid.readers.survey import DutyCycle, read_survey
from jaxgrid.scenario.inputs import FileInput

LAMP = {"user_name": "home", "num_users": 6, "name": "lamp", "number": 3, "power": 7.5,
        "func_time": 240, "window_1_start": 1080, "window_1_end": 1380}  # fmt: skip


@pytest.fixture
def read(tmp_path):
    def read_rows(*changes, text=None, warnings=None):
        rows = [LAMP | change for change in changes or [{}]]
        header = list({key: None for row in rows for key in row})
        lines = [header, *([f'"{row.get(key, "")}"' for key in header] for row in rows)]
        (tmp_path / "s.csv").write_text(text or "\n".join(map(",".join, lines)))
        warn = ([] if warnings is None else warnings).append
        return read_survey(FileInput(file="s.csv"), Files(tmp_path), warn)

    return read_rows


def test_columns_that_are_left_out_empty_or_zero_mean_no_variability(read):
    (lamp,) = (plain := read())["home"].appliances
    assert (plain["home"].users, lamp.units, lamp.watts, lamp.minutes) == (6, 3, (7.5,), 240)
    assert (lamp.minutes_spread, lamp.window_spread, lamp.power_spread) == (0, 0, 0)
    assert (lamp.use_chance, lamp.days, lamp.shortest_run, lamp.cycles) == (1, 2, 1, ())
    zeros = "fixed_cycle p_11 t_11 cw11_start cw11_end r_c3 window_2_start window_2_end"
    assert read(dict.fromkeys(zeros.split(), 0) | {"fixed": "FALSE", "flat": "No"}) == plain
    assert read(dict.fromkeys(["occasional_use", "fixed", "p_11", "wd_we_type"], "")) == plain
    assert read({"window_1_start": "6:00 PM", "window_1_end": "23:00:00", "x": "new"}) == plain
    text = "Survey\n\nPower;User name;window_1_end;window_1_start;func_time;name;number;num_users\n"
    assert read(text=text + "W;;;;min\n7,5;home;23:00;18:00;4:00;lamp;3;6\n\nEnd") == plain


def test_a_total_a_unit_of_minutes_and_a_stray_full_stop_change_nothing(read):
    total = dict.fromkeys(LAMP, "") | {"user_name": "Total", "num_users": 12, "power": 15}
    assert read({}, {"user_name": "Home.", "func_time": "240 min"}, total) == read({}, {})
    assert list(read({"user_name": "total"})) == ["total"]
    with pytest.raises(InputError, match="no appliance"):
        read(total)


def test_a_workbook_may_hold_booleans_times_and_a_numbered_first_column(read, tmp_path):
    book = openpyxl.Workbook()
    cells = LAMP | {"fixed": True, "window_1_start": datetime.time(18), "occasional_use": None}
    book.active.append([None, *cells])
    book.active.append([0, *cells.values()])
    book.save(tmp_path / "s.xlsx")
    assert read_survey(FileInput(file="s.xlsx"), Files(tmp_path), print) == read({"fixed": "yes"})


def survey_with_range(folder, reference):
    """A spreadsheet program saves such a formula with the value of one cell, here 7."""
    book = openpyxl.Workbook()
    book.active.append(list(LAMP))
    book.active.append(list((LAMP | {"power": reference, "name": "P1:P2"}).values()))
    days = book.create_sheet("Pump's days")
    for row in [["day", "W"], *([day, 500.5 - day] for day in range(366))]:
        days.append(row)
    book.save(folder / "new.xlsx")
    with (
        zipfile.ZipFile(folder / "new.xlsx") as new,
        zipfile.ZipFile(folder / "s.xlsx", "w") as out,
    ):
        for name in new.namelist():
            out.writestr(name, re.sub(rb"</f><v ?/>|</f><v></v>", b"</f><v>7</v>", new.read(name)))
    return read_survey(FileInput(file="s.xlsx"), Files(folder), print)


@pytest.mark.parametrize("reference", ["='Pump''s days'!B2:B367", "'pump''s days'!$B$2:$B$366"])
def test_daily_power_may_be_a_range_of_cells(reference, tmp_path):
    (pump,) = survey_with_range(tmp_path, reference)["home"].appliances
    assert pump.watts == tuple(500.5 - day for day in range(365))


def test_any_other_formula_gives_its_saved_value(tmp_path):
    (pump,) = survey_with_range(tmp_path, "=MAX('Pump''s days'!B2:B367)")["home"].appliances
    assert pump.watts == (7,)


@pytest.mark.parametrize(
    ("reference", "message"),
    [
        ("='Pump''s days'!B1:B366", "B366 has no number in row 1"),
        ("='Pump''s days'!B3:B368", "B368 has no number in row 368"),
        ("='Pump''s days'!B2:B13", "line 2, column 'power': a list or a range needs 365"),
        ("=Days!B2:B367", "unknown sheet 'Days'"),
        ("=A1:XFD1048576", "over 400,000 cells"),
    ],
)
def test_a_wrong_range_of_cells_is_refused(reference, message, tmp_path):
    with pytest.raises(InputError, match=message):
        survey_with_range(tmp_path, reference)


def test_windows_past_midnight_daily_power_percentages_and_duty_cycles(read):
    night = {"window_1_start": "22:00", "window_1_end": "5:00", "occasional_use": "40%"}
    first, second = read(night, {"power": json.dumps(list(range(366)))})["home"].appliances
    assert first.windows == ((0, 300), (1320, 1440)) and first.use_chance == 0.4
    assert second.watts == tuple(range(365))
    survey = read_survey(FileInput(file="all_features.csv"), Files(SURVEYS), print)
    night_cycle = DutyCycle((150, 5), (10, 20), 0.1, ((0, 299), (1201, 1440)))
    assert survey["workshop"].appliances[0].cycles[2] == night_cycle


def test_an_appliance_that_no_choice_selects_is_warned_of(read):
    read({"pref_index": 2, "user_preference": 1}, warnings=(warnings := []))
    assert "'lamp' of 'home' never runs" in warnings[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"ocasional_use": 0.5}, "unknown column 'ocasional_use'.*occasional_use"),
        ({"power": "=Sheet2!A1:A366"}, "line 3, column 'power': a range of cells"),
        ({"power": "[1, 2]"}, "365 or 366 daily values"),
        ({"power": ""}, "'power': the value is missing"),
        ({"power": -5}, "must lie between 0"),
        ({"occasional_use": 30}, "it is a fraction"),
        ({"occasional_use": "#DIV/0!"}, "is not a number"),
        ({"window_1_start": 18, "window_1_end": 23}, "minutes from midnight"),
        ({"window_1_start": 0.75}, "neither whole minutes nor a time"),
        ({"window_1_end": "25:00"}, "beyond 24:00"),
        ({"window_1_end": 1080}, "ends when it starts"),
        ({"num_windows": 1, "window_2_start": 0, "window_2_end": 60}, "a later window"),
        ({"func_cycle": 400}, "fits into no window"),
        ({"fixed": "often"}, "neither yes nor no"),
        ({"fixed_cycle": 4}, "'fixed_cycle': 4 must lie between 0 and 3"),
        ({"fixed_cycle": 1}, "needs its minutes"),
        ({"t_11": 5, "cw11_start": 0, "cw11_end": 60}, "meets a window of use"),
        ({"num_users": 7}, "an earlier row of the class has 6"),
        ({"num_users": 10**9}, "between 0 and 100,000"),
        ({"user_name": ""}, "name the class"),
    ],
)
def test_a_bad_cell_is_refused_with_its_place(read, change, message):
    with pytest.raises(InputError, match=message):
        read({}, change)


def test_a_file_that_is_no_survey_or_too_large_is_refused(read):
    for text, message in {
        "time,kw\n1,2\n2,3": "needs a header",
        "user_name,power\nhome,7\n": "needs the columns window_1_start",
        ",".join(LAMP) + "\n": "no appliance",
        ",".join(LAMP) + "\nhome,6,lamp,3,7,240,0,600" * 1001: "over 1,000 appliances",
        "1,2\n" * 200_000: "too large",
    }.items():
        with pytest.raises(InputError, match=message):
            read(text=text)
