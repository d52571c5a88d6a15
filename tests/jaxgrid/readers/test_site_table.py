"""The table of `[sites]`, and the loading of its sites. Nothing here is simulated."""

import io
from pathlib import Path
from unittest import mock

import jax
import numpy as np
import pandas as pd
import pvlib
import pytest

import jaxgrid as jg
from jaxgrid import devices
from jaxgrid.engine import site_loading
from jaxgrid.readers import table as tables
from jaxgrid.readers.files import Files
from jaxgrid.readers.scenario import locate_example
from jaxgrid.readers.site_table import read_site_table
from jaxgrid.scenario.sites import Sites

pytestmark = pytest.mark.filterwarnings("ignore:a row that looks like")

PLANT = {
    "load": {"power": [5.0, 8.0, 6.0]},
    "diesel": {"kw": {"min": 0, "max": 20}, "capex_per_kw": 500, "fuel_price": 1.0},
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def rows_of(content, file="t.csv", **keys):
    Path(file).parent.mkdir(exist_ok=True)
    Path(file).write_bytes(content.encode() if isinstance(content, str) else content)
    table = read_site_table(Sites(file=file, **keys), Files(Path()), ["diesel.fuel_price"])
    assert not any(row.mistakes for row in table.rows)
    return {row.name: row.values | row.notes | row.coordinates for row in table.rows}


def programme(text, overrides=None, site=None, plant=PLANT, **keys):
    Path("t.csv").write_text(text)
    return jg.load(plant | {"sites": {"file": "t.csv", **keys}}, overrides, site=site)


@pytest.mark.parametrize(
    "text",
    [
        'site,diesel.fuel_price,pv.kw.max\n"Ba, Ké",1.25,\nTotal Bay,,1200\n007,,\n',
        "Plan 2030\n\nSite;Diesel.Fuel_Price;pv.kw.max;\r\nBa, Ke\u0301;1,25;;\r\n;;;\r\n"
        "Total Bay ;;1.200;\r\n007\r\n# checked\r\n",
        "\tsite\tdiesel.fuel_price\tpv.kw.max\n0\tBa, Ké\t$1.25\n1\tTotal Bay\t\t1,200\n2\t007",
    ],
)
def test_spellings_of_one_table(text):
    expected = {"Ba, Ké": {"diesel.fuel_price": 1.25}, "Total Bay": {"pv.kw.max": 1200}, "007": {}}
    assert rows_of(text) == expected


def test_a_place_may_be_marked_as_unknown():
    assert rows_of("site,lat,lon\nA,n/a,-\nB,NaN,2") == {"A": {}, "B": {"longitude_deg": 2}}


def test_a_workbook_and_the_types_of_cells():
    cells = {"site": "=A", "load.power.file": "2023", "weather.file": "/abs.epw", "lat": -3.5,
             "load.power.column": "12", "project.discount_rate": "7%", "dispatch.secure": "TRUE",
             "project.salvage": "none", "load.year_factors": "[1, 1.5]", "ward": "007"}  # fmt: skip
    expected = {"load.power.file": "in/2023", "weather.file": "/abs.epw", "latitude_deg": -3.5,
                "load.power.column": "12", "project.discount_rate": 0.07, "dispatch.secure": True,
                "project.salvage": "none", "load.year_factors": [1, 1.5],
                "ward": "007"}  # fmt: skip
    assert rows_of(pd.DataFrame([cells]).to_csv(), "in/t.csv", notes=["ward"]) == {"=A": expected}
    pd.DataFrame([cells | {"site": "A"}]).to_excel(book := io.BytesIO(), index=False)
    assert rows_of(book.getvalue(), "in/t.xlsx", notes=["ward"]) == {"A": expected}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,diesel.fuel_price\nA,1", "no row has the heading 'site'"),
        ("site,diesel.fuel_price\n", "it has 0 sites"),
        ("site,diesel.fuel_price\nA,1\n,2\nA ,3", "3 has no name.*\n.*'A' names .* 2 and 4"),
        ("site,diesel.fuel_price\nA,1,5", "line 2 has more cells"),
        ('site,diesel.fuel_price\n"A,1\nB,2\n', "line 2 opens a quote"),
        ("site;diesel.kw.max\nA;1.200", "1.200 may be 1200 or 1.200"),
        ("site,ward\nA,x", r"unknown column 'ward' \(if the column is a note"),
        ("site,fuel_price\nA,1", "did you mean 'diesel.fuel_price'"),
        ("site,diesel.fuel_prise\nA,1\nB,", "column 'diesel.fuel_prise'.*mean 'fuel_price'"),
        ("site,disel.kw\nA,1", "column 'disel.kw'.*did you mean 'diesel'"),
        ("site,search.seed\nA,1", "search.seed is the same at all sites"),
        ("site,diesel.kw,diesel.kw\nA,1,2", "two columns are named"),
        ("site,lat\nA,91\nB,3", "site 'A': latitude_deg: 91 is no number from -90 to 90"),
        ("site,diesel.fuel_price\nA,#REF!\nB,1", "site 'A': diesel.fuel_price: '#REF!'"),
    ],
)  # fmt: skip
def test_a_mistake_is_named(text, message):
    with pytest.raises(jg.InputError, match=message):
        programme(text).check()


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"kind": "operation"}, "only a sizing study"),
        ({"cases": {"diesel.fuel_price": [1, 2]}}, r"\[cases\] needs a single site"),
        ({"search.refine": True}, "refine needs a single site"),
        ({"sites.rank_by": "serve_kwh"}, "rank_by: .*did you mean 'served_kwh'"),
        ({"sites.site": "Abd"}, "did you mean 'Abc'"),
        ({"sites.notes": ["ward"]}, "sites.notes: unknown column 'ward'"),
        ({"diesel.kw": 5}, "no number is a range at any site"),
    ],
)
def test_a_mistake_in_the_scenario_is_named(overrides, message):
    with pytest.raises(jg.InputError, match=message):
        programme("site,diesel.fuel_price\nAbc,2", overrides).optimize()


def test_a_row_that_may_be_no_site_gives_a_warning():
    with pytest.warns(jg.InputWarning, match="taken for a site: 'North' and 'Total'"):
        programme("site,Ward,diesel.kw.max\nNorth\nA,x,3\nTotal,,3", notes=["ward"])


def test_all_bad_sites_are_listed_before_any_search():
    Path("good.csv").write_text("kW\n1\n2\n3\n")
    Path("bad.csv").write_text("kW\n1\n-2\n3\n")
    rows = "A,gone.csv,1\nB,good.csv,1\nC,bad.csv,1\nD,good.csv,-1\nE,gone.csv,1\n"
    with pytest.raises(jg.InputError) as error:
        plant = {"diesel": PLANT["diesel"]}
        programme(f"site,load.power.file,diesel.fuel_price\n{rows}", plant=plant).optimize(out="x")
    starts = [line.split(": ")[1] for line in str(error.value).split("\n")]
    assert starts == ["sites 'A' and 'E'", "site 'C'", "site 'D'"] and not Path("x").exists()


def test_a_scenario_that_needs_a_site_computes_nothing_without_one():
    Path("a.csv").write_text("kW\n1\n2\n3\n")
    study = programme("site,load.power.file\nA,a.csv", plant={"diesel": PLANT["diesel"]})
    assert study.check()["sites"]["A"]["yearly_kwh"] == 2 * 8760
    with pytest.raises(jg.InputError, match="--site 'A'"):
        study.evaluate({"diesel.kw": 3})
    with pytest.raises(jg.InputError, match="which this scenario doesn't have"):
        jg.load(PLANT, site="A")


def test_an_override_holds_at_every_site_and_an_empty_cell_keeps_the_scenario():
    text = "site,diesel.fuel_price,diesel.kw.max\nA,2,7\nB,,"
    for overrides, prices in (({}, [2, 1]), ({"diesel.fuel_price": 3}, [3, 3])):
        sites = programme(text, overrides)._programme.sites()
        assert [site.number("diesel.fuel_price") for site in sites] == prices
        assert [site.ranges["diesel.kw"].max for site in sites] == [7, 20]
        assert programme(text, overrides, "A")._space.numbers["diesel.fuel_price"] == prices[0]


def with_shared_loads():
    for name, values in (("a", "1\n2\n3"), ("b", "4\n5\n6"), ("c", "7\n8\n9")):
        Path(f"{name}.csv").write_text(f"kW\n{values}\n")
    rows = "".join(f"S{n},{name}.csv,{n + 1}\n" for n, name in enumerate("abcabaab"))
    plant = PLANT | {"load": {"power": {"file": "a.csv"}, "growth_rate": 0.01}}
    return programme(f"site,load.power.file,diesel.fuel_price\n{rows}", plant=plant)


def test_a_shared_file_is_read_parsed_and_kept_once():
    with (
        mock.patch.object(tables, "parse_table", side_effect=tables.parse_table) as parse,
        mock.patch.object(
            Files, "_read_bytes", autospec=True, side_effect=Files._read_bytes
        ) as read,
    ):
        sites = with_shared_loads()._programme.sites()
    assert sorted(call.args[1] for call in read.mock_calls) == ["a.csv", "b.csv", "c.csv", "t.csv"]
    assert parse.call_count == 3
    assert len({id(site.inputs.data.time_series.load_kw) for site in sites}) == 3


def test_sites_at_one_place_share_the_sun_and_no_others_do():
    weather = {"file": str(locate_example("clinic")[1]["723170TYA.CSV"])}
    plant = PLANT | {"load": {"power": [5.0] * 24}, "weather": weather, "pv": {"kw": 1}}
    study = programme("site,weather.latitude_deg\nA,31.5\nB,41.5\nC,31.5", plant=plant)
    with mock.patch.object(
        pvlib.solarposition, "get_solarposition", side_effect=pvlib.solarposition.get_solarposition
    ) as position:
        sites = study._programme.sites()
    assert [call.args[1] for call in position.mock_calls] == [31.5, 41.5]
    a, b, c = (site.inputs.data.time_series.series["pv"].beam_up_w_m2 for site in sites)
    assert a is c and a.sum() > 1.1 * b.sum()
    assert len({id(part) for site in sites for part in site.auditor[:2]}) == 2


@pytest.mark.slow
def test_a_helper_process_loads_the_same_sites():
    expected = with_shared_loads()._programme.sites()
    study, load_next = with_shared_loads(), site_loading.SiteLoader._load_next
    by_helper = []

    def leave_the_rest_to_the_helper(loader, helper):
        if helper is None and len(loader._loaded) >= 2:
            with loader._changed:
                assert loader._changed.wait_for(lambda: len(loader._loaded) == 8, 120)
        by_helper.append(helper is not None)
        return load_next(loader, helper)

    with (
        mock.patch.object(site_loading, "_WORTH_A_HELPER_S", 1e-9),
        mock.patch.object(devices, "cores", lambda: 2),
        mock.patch.object(site_loading.SiteLoader, "_load_next", leave_the_rest_to_the_helper),
    ):
        actual = study._programme.sites()
    assert sum(by_helper) >= 6 and len({id(site.structure) for site in actual}) == 1
    for one, other in zip(actual, expected, strict=True):
        arrays = [jax.tree.leaves((site.inputs, site.numbers)) for site in (one, other)]
        np.testing.assert_equal(*arrays)
        assert one.hashes == other.hashes
