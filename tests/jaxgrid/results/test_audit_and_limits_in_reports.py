"""A report says whether the audit passed, and recommends no design that misses the limits."""

import dataclasses
import html
import re

import openpyxl
import pytest

import jaxgrid as jg
from tests.helpers import SITE

CHECKS = ["power balance", "each store's energy", "sum of the costs"]
FAILURE = "The store <b>gains</b> 12 kWh from nothing."
MISS = "The nearest design leaves 3% unserved, and the limit is 1%."


@pytest.fixture(scope="module")
def result():
    return jg.load(SITE).optimize()


def report_lines(result, folder, **entries):
    """Save with these entries in the record; return the page's lines and the workbook's."""
    record = {k: v for k, v in result._record.items() if k not in ("audit", "missed_limits")}
    dataclasses.replace(result, _record=record | entries).save(folder)
    body = (folder / "report.html").read_text("utf-8").partition("<body>")[2]
    texts = re.split(r"<[^>]*>", body.partition("<script")[0])
    cells = openpyxl.load_workbook(folder / "results.xlsx")["Summary"]["A"]
    page_lines = [html.unescape(text).strip() for text in texts if text.strip()]
    return page_lines, [cell.value for cell in cells if cell.value]


def test_a_run_without_an_audit_claims_none(result, tmp_path):
    for lines in report_lines(result, tmp_path):
        assert not any("audit" in line for line in lines)
        assert any(line.startswith("Build ") for line in lines)


def test_a_passed_audit_names_its_checks(result, tmp_path):
    for lines in report_lines(result, tmp_path, audit={"checks": CHECKS, "failures": []}):
        (line,) = (line for line in lines if "audit" in line)
        assert "passed" in line and all(check in line for check in CHECKS)


def test_a_failed_audit_comes_first_and_once(result, tmp_path):
    entries = {"audit": {"checks": CHECKS, "failures": [FAILURE]}, "warnings": [FAILURE, "Other."]}
    for lines in report_lines(result, tmp_path, **entries):
        assert lines[1].startswith("The audit failed") and lines[2] == FAILURE
        text = "\n".join(lines)
        assert text.count(FAILURE) == 1 and "Other." in text and "passed" not in text


def test_a_design_that_misses_the_limits_is_not_recommended(result, tmp_path):
    for lines in report_lines(result, tmp_path, missed_limits=[MISS], warnings=[MISS]):
        assert lines[1:3] == ["No design meets the limits", MISS]
        text = "\n".join(lines)
        assert text.count(MISS) == 1 and "not recommended" in text and "It would add" in text
        assert "Build " not in text and "cheapest" not in text
