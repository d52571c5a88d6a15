"""Workbooks: the choice of a sheet, the kinds of cell, and the guards against huge sheets."""

import datetime
import io
import re
import time
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH

import jaxgrid as jg
from jaxgrid.readers.workbook import sheet_as_csv
from jaxgrid.readers.xlsx import Workbook
from tests.helpers import read_load

YEAR = [["Load (kW)"], *([1.5 + hour % 24] for hour in range(8760))]


def workbook(rows, edit_sheet=lambda xml: xml, epoch=WINDOWS_EPOCH, iso_dates=False):
    """Return the bytes of a workbook with one sheet, whose XML `edit_sheet` may change."""
    book, saved, edited = openpyxl.Workbook(iso_dates=iso_dates), io.BytesIO(), io.BytesIO()
    book.epoch = epoch
    for row in rows:
        book.active.append(row)
    book.save(saved)
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(edited, "w") as new:
        for name in old.namelist():
            xml = old.read(name).decode()
            new.writestr(name, edit_sheet(xml) if "sheet1" in name else xml)
    return edited.getvalue()


def test_a_workbook_is_read_from_the_sheet_that_has_the_column(tmp_path):
    times = pd.date_range("2016-03-01", periods=72, freq="h")
    load_kw = np.random.default_rng(0).uniform(500, 2500, 72).round(2)
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as writer:
        table = pd.DataFrame({"Date": times.date, "Time": times.time, "Load (kW)": load_kw})
        table.to_excel(writer, sheet_name="Draft", index=False)
        pd.DataFrame({"wind": load_kw / 100}).to_excel(writer, sheet_name="Wind", index=False)
        table.to_excel(writer, sheet_name="Load", startrow=2, startcol=1, index=False)
        writer.book["Draft"].sheet_state, writer.book.active = "hidden", 1
    load, _ = read_load(tmp_path, path.read_bytes(), column="load")
    assert load.index.equals(times) and (load == load_kw).all()
    with pytest.raises(jg.InputError, match="sheet = one of Wind, Load"):
        read_load(tmp_path, path.read_bytes())


@pytest.mark.parametrize("iso_dates", [False, True])
@pytest.mark.parametrize("epoch", [WINDOWS_EPOCH, MAC_EPOCH])
def test_every_kind_of_cell_is_read_as_openpyxl_reads_it(epoch, iso_dates):
    stamp = datetime.datetime(2016, 3, 1, 7, 30)
    row = ["text", 7, 2.5, 1e-20, None, True, "#N/A", "=B1", stamp, stamp.date(), stamp.time()]
    content = workbook([[*row, datetime.timedelta(hours=25)]], epoch=epoch, iso_dates=iso_dates)
    (expected,) = openpyxl.load_workbook(io.BytesIO(content), data_only=True).active.values
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        book = Workbook(archive)
        ((_, values),) = book.rows(book.sheets[0])
    assert tuple(values.get(column) for column in range(1, 13)) == expected
    assert values[9] == stamp


def test_formatted_text_saved_formulas_and_cells_without_references_are_read():
    rows = (
        '<row r="2"><c r="B2" t="inlineStr"><is><r><t>Load </t></r><r><t>(kW)</t></r>'
        "<rPh><t>a phonetic hint</t></rPh></is></c></row>"
        '<row><c t="str"><f>LOWER("A")</f><v>a</v></c><c><f>2*3</f><v>6</v></c></row>'
    )
    content = workbook([[1]], lambda xml: re.sub("<row.*</row>", rows, xml))
    assert sheet_as_csv(content, None, "") == "\n,Load (kW)\na,6\n"


def test_empty_cells_in_the_last_column_cost_little():
    def add_far_cells(xml):
        xml = re.sub(r'(<row r="(\d+)".*?)</row>', r'\1<c r="XFD\2" s="0"/></row>', xml)
        return xml.replace('ref="A1:A8761"', 'ref="A1:XFD8761"')

    texts, seconds = [], []
    for content in (workbook(YEAR), workbook(YEAR, add_far_cells)):
        start = time.process_time()
        texts.append(sheet_as_csv(content, None, ""))
        seconds.append(time.process_time() - start)
    assert texts[0] == texts[1] and texts[0].count("\n") == len(YEAR)
    assert seconds[1] < 5 * seconds[0] + 0.5  # filling in the empty cells would take seconds


@pytest.mark.parametrize(
    ("edit_sheet", "message"),
    [
        (lambda xml: xml.replace('8761"', '2000000000"'), "a row numbered 2,000,000,000"),
        (lambda xml: xml[: len(xml) // 2], "no sound xlsx workbook"),
    ],
    ids=["a row beyond the last", "truncated"],
)
def test_a_damaged_sheet_is_refused(tmp_path, edit_sheet, message):
    with pytest.raises(jg.InputError, match=message):
        read_load(tmp_path, workbook(YEAR, edit_sheet))
