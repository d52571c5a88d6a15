"""Files that are no tables, tables in an archive, and columns by their place."""

import gzip
import re
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg
from jaxgrid.readers.files import Files
from jaxgrid.readers.scenario import locate_example
from jaxgrid.readers.sources import read_series
from jaxgrid.readers.units import AVAILABILITY, IRRADIANCE, POWER, PROFILE, SPEED
from jaxgrid.scenario.inputs import SeriesInput
from tests.helpers import ROOT, SHARED, needs_shared, read_load

pytestmark = pytest.mark.filterwarnings("ignore::jaxgrid.InputWarning")
NUMBERS = "\n".join(map(str, range(3, 27)))
DOCUMENTS = {
    "XML": f'<?xml version="1.0"?>\n<!--\n2 days\n-->\n<values>\n{NUMBERS}\n</values>\n',
    "a web page": "<html>\n<title>Error</title>\n<body>\n404\n</body>\n</html>\n",
    "JSON": "[\n" + NUMBERS.replace("\n", ",\n") + "\n]\n",
    "a PDF": f"%PDF-1.7\n{NUMBERS}\n",
    "TOML": "[battery]\nkwh = 200\ncount = 2\n",
    "source code": "const load = [\n" + NUMBERS.replace("\n", ",\n") + "\n]\n",
    "a page of Markdown": f"# Loads\n\nFor example:\n\n```\n{NUMBERS}\n```\n",
    "text with a few numbers": "The load of the clinic.\nIt was logged in\n2021\nby the nurse.\n",
    "text with a few": "We have 2 sets\nand buy 3 more\n",
    "text with": "years: 25\nrate: 0.08\n",
}
READERS = {
    "load": lambda file: {"load": {"power": file}},
    "column": lambda file: {"load": {"power": file | {"column": 1}}},
    "price": lambda file: {"utility": {"import_kw": 1, "price": file}},
    "outages": lambda file: {"utility": {"import_kw": 1, "price": 1, "outages": file}},
    "tariff": lambda file: {"utility": {"import_kw": 1, "tariff": file}},
    "weather": lambda file: {"weather": file},
    "curve": lambda file: {"wind": {"kw": 1, "speed": [5] * 24, "power_curve": file}},
    "survey": lambda file: {"load": {"appliances": file}},
    "sites": lambda file: {"sites": file},
}


def read(path, quantity=POWER, **keys):
    return read_series("x", SeriesInput(file=path, **keys), quantity, Files(Path())).values


@pytest.mark.parametrize("kind", DOCUMENTS)
def test_no_reader_takes_numbers_from_another_kind_of_document(kind, tmp_path):
    (path := tmp_path / "data.csv").write_text(DOCUMENTS[kind])
    with pytest.raises(jg.InputError, match=f"the file is {kind}"):
        read(path)
    for tables in READERS.values():
        with pytest.raises(jg.InputError, match=r"data\.csv: "):
            jg.load({"load": {"power": [1] * 24}} | tables({"file": path}))


ROWS = "<tr><th>Load<br>(kW)" + "".join(f"<tr><td><b>{kw}</b>,5" for kw in range(3, 27))


@pytest.mark.parametrize(
    "page",
    [
        f"<table>{ROWS}</table>",
        f"<!DOCTYPE html><style>td {{ width: 4em }}</style><h1>Meter 7</h1><table>{ROWS}</table>9",
    ],
)
def test_a_spreadsheet_may_be_written_in_html(page, tmp_path):
    (path := tmp_path / "load.xls").write_text(page)
    assert read(path, column="Load").tolist() == [kw + 0.5 for kw in range(3, 27)]
    path.write_text(page.replace("(kW)", "").replace("<table>", "<p>Load in W</p><table>"))
    assert read(path)[0] == pytest.approx(0.0035)


@pytest.mark.parametrize(
    "body",
    [
        "<table><tr><td>404</td></tr></table>",
        f'<a href="/">Home</a><table>{ROWS}</table>',
        f"<table>{ROWS}</table><table>{ROWS}</table>",
        f"<p>{'Some text. ' * 100}</p><table>{ROWS}</table>",
        f'<table><tr><td rowspan="2">kW<td>V{ROWS}</table>',
        f'<table><tr><td colspan="999999999">{ROWS}</table>',
        "<table>" + "<tr><td colspan=999>1" * 6000,
        f"<table>{ROWS}{'<b>1' * 2000}",
        f"<table>{ROWS}<td {'a ' * 500_000}",
        f"<![unknown]><table>{ROWS}</table><form>",
    ],
    ids=lambda body: str(len(body)),
)
def test_a_page_that_is_more_than_a_plain_table_is_refused(body, tmp_path):
    (path := tmp_path / "load.xls").write_text(f"<html>{body}")
    with pytest.raises(jg.InputError, match="the file is a web page"):
        read(path)


def test_no_page_scenario_or_program_of_this_project_is_a_series():
    patterns = ("*.md", "*.toml", "docs/*/*.md", "jaxgrid/examples/*/*.toml", "kernels/*.py")
    paths = [path for pattern in patterns for path in ROOT.glob(pattern)]
    assert len(paths) > 20
    for path in paths:
        with pytest.raises(jg.InputError):
            read(path)


@pytest.mark.parametrize(
    "text",
    [
        "<DATE>,<KW>\n2021-01-04 00:00,3\n2021-01-04 01:00,4\n",
        "[Logger]\nname = A\nrate = 1\n[Data]\ntime,kW\n2021-01-04 00:00,3\n2021-01-04 01:00,4\n",
        "# A\n# long\n# note\n# of\n# many\n# lines\nkW\n3\n4\n",
        "Clinic\nMain meter\nA sample\nid,load\n0,3\n1,4\n",
        "2021-01-04 00:00 3 kW\n2021-01-04 01:00 4 kW\n",
        "[kW]\n3\n4\n",
    ],
)
def test_a_short_table_with_notes_is_still_a_table(text, tmp_path):
    assert read_load(tmp_path, text)[0].tolist() == [3, 4]


@pytest.mark.parametrize("column", [None, 2])
@pytest.mark.parametrize("name", [None, "up", 1])
def test_a_series_of_1_and_0_with_its_index_has_two_columns(name, column, tmp_path):
    is_up = pd.Series(np.random.default_rng(0).integers(0, 2, 48), name=name)
    is_up.to_csv(path := tmp_path / "up.csv")
    assert read(path, AVAILABILITY, column=column).tolist() == is_up.tolist()
    is_up.set_axis(is_up.index % 24).to_csv(path, header=False)
    assert read(path, AVAILABILITY, column=2).tolist() == is_up.tolist()
    path.write_text("0,5\n1,0\n0,0\n1,0\n")
    assert read(path, AVAILABILITY).tolist() == [0.5, 1, 0, 1]


def test_a_table_or_a_workbook_may_be_zipped_with_its_notes(tmp_path):
    load = pd.DataFrame({"kW": [3, 4]})
    load.to_csv(tmp_path / "a.csv", index=False)
    load.to_excel(tmp_path / "a.xlsx", sheet_name="June", index=False)
    for name, sheet in (("a.csv", None), ("a.xlsx", "June")):
        with zipfile.ZipFile(path := tmp_path / "download.zip", "w") as archive:
            archive.write(tmp_path / name, name)
            archive.writestr("README.txt", "5")
            archive.writestr(f"__MACOSX/._{name}", "5")
        assert read(path, sheet=sheet).tolist() == [3, 4]


@pytest.mark.parametrize(
    ("start", "message"),
    [('<!DOCTYPE a [<!ENTITY b "1">]>', "DOCTYPE or entities"), ("<a>" * 60, "nested more than")],
)
def test_the_xml_of_a_workbook_has_limits_too(start, message, tmp_path):
    pd.DataFrame({"kW": [3, 4]}).to_excel(tmp_path / "sound.xlsx", index=False)
    path = tmp_path / "other.xlsx"
    with zipfile.ZipFile(tmp_path / "sound.xlsx") as sound, zipfile.ZipFile(path, "w") as other:
        for name in sound.namelist():
            other.writestr(
                name, sound.read(name).replace(b"<worksheet", f"{start}<worksheet".encode())
            )
    with pytest.raises(jg.InputError, match=message):
        read(path)


def test_a_column_of_a_weather_file_is_found_by_its_place(tmp_path):
    (path := tmp_path / "wind.srw").write_text(
        "1,city,state,country,2012,40,-105,1000,1,24\nA remark\nTemperature,Speed,Direction,Speed\n"
        "C,m/s,degrees,m/s\n50,50,50,80\n" + "10,5,180,7\n" * 24
    )
    assert [read(path, SPEED, column=place)[0] for place in (2, 4)] == [5, 7]
    with pytest.raises(
        jg.InputError, match=re.escape("choose from 1 ('Temperature at 50m (C)'), 2")
    ):
        read(path, SPEED, column=5)
    tmy3 = locate_example("sand-point")[1]["703165TY.csv"]
    expected = pd.read_csv(tmy3, skiprows=1).iloc[:, 7]
    np.testing.assert_array_equal(read(tmy3, IRRADIANCE, column=8), expected)


@needs_shared
@pytest.mark.parametrize(
    ("name", "place", "heading", "quantity"),
    [
        ("open-meteo-44.04N95.20W438m.csv", 5, "wind_speed_100m", SPEED),
        ("nsrdb_psm3_30min.csv", 7, "GHI", IRRADIANCE),
        ("pvgis_tmy_45N_8E.epw", 14, "ghi", IRRADIANCE),
        ("pvgis_tmy_45N_8E.csv", 8, "WS10m", SPEED),
        ("ordinary/pvgis_hourly.json", 6, "WS10m", SPEED),
        ("ordinary/solaranywhere_5min.csv", 5, "WindSpeed", SPEED),
        ("ordinary/sam_lat_lng_tz.csv", 11, "Wspd", SPEED),
        ("ordinary/sam_wind_80m.srw", 3, "Speed", SPEED),
        ("ordinary/ninja_pv_vermont.csv", 3, "output", PROFILE),
    ],
)
def test_a_place_gives_the_same_values_as_its_heading(name, place, heading, quantity):
    files = Files(SHARED / "data")
    by_place, by_heading = (
        read_series("x", SeriesInput(file=name, column=column), quantity, files)
        for column in (place, heading)
    )
    np.testing.assert_array_equal(by_place.values, by_heading.values)
    assert by_place.height_m == by_heading.height_m


@pytest.mark.parametrize(
    ("content", "keys", "advice", "mended", "new_keys"),
    [
        (b"kW\n3\n4", {"sheet": "A"}, "no xlsx workbook; remove it", None, {}),
        (b"kW\n3\n4", {"encoding": "russian"}, 'like "cp1251"', None, {"encoding": "cp1251"}),
        (b"\xe9\n3\n4", {"encoding": "utf-8"}, "or remove encoding", None, {}),
        (gzip.compress(gzip.compress(b"3\n4")), {}, "twice; unpack it", gzip.compress(b"3\n4"), {}),
        (b"n,kW\n1,3,0\n2,4,0", {}, "quote them", b'n,kW\n1,"3,0"\n2,"4,0"', {}),
        (b"n,kW\n1,3,0\n2,4,0", {}, "with semicolons", b"n;kW\n1;3,0\n2;4,0", {}),
        (b"It was\nlogged\nby us.\nkW\n3\n4", {}, "only its header and rows", b"kW\n3\n4", {}),
    ],
    ids=range(7),
)
def test_following_the_advice_about_a_file_works(content, keys, advice, mended, new_keys, tmp_path):
    with pytest.raises(jg.InputError, match=advice):
        read_load(tmp_path, content, **keys)
    assert read_load(tmp_path, mended or content, **new_keys)[0].tolist() == [3, 4]
