"""A warning keeps its cause and its cure on every way to the report, which shows the cause."""

import dataclasses
import json
import pickle
import re
import shutil
import warnings

import pytest

import jaxgrid as jg
from jaxgrid.cli.messages import exit_codes, printed_warnings, warn
from jaxgrid.errors import Notice
from tests.helpers import STORED, cli

# Both parts have a semicolon, so the joined text doesn't show where the cure begins.
NOTICE = Notice("the tide is low; so is the river", "wait; or set tide = 1")
PLAIN = "the sky is dark; give a lamp"


def parts(notices):
    return [(notice.cause, notice.cure) for notice in notices]


def warnings_for_client(folder):
    page = (folder / "report.html").read_text("utf-8")
    return re.findall("<li>(.*)</li>", page.partition("<h3>Warnings")[2].partition("</ul>")[0])


@pytest.fixture(params=["simulate", "optimize"])
def stored_run(request, tmp_path):
    return shutil.copytree(STORED / "format-1" / request.param, tmp_path / "stored")


def test_a_saved_run_keeps_both_parts_and_its_page_shows_the_cause(stored_run, tmp_path):
    run = jg.load_result(stored_run)
    run = dataclasses.replace(run, _record=run._record | {"warnings": [NOTICE, PLAIN]})
    run.save(saved := tmp_path / "saved")
    assert json.loads((saved / "run.json").read_text())["warnings"] == [NOTICE, PLAIN]
    for copy in (run, jg.load_result(saved), pickle.loads(pickle.dumps(run))):
        assert parts(copy.warnings) == [(NOTICE.cause, NOTICE.cure), (PLAIN, "")]
    expected = ["The tide is low; so is the river.", "The sky is dark; give a lamp."]
    assert warnings_for_client(saved) == expected

    assert json.loads(cli("report", saved, "--json").stdout)["warnings"] == [NOTICE, PLAIN]
    assert warnings_for_client(saved) == expected
    assert NOTICE in (saved / "report.html").read_text("utf-8").partition("with their cures")[2]


def test_an_older_run_shows_its_warnings_whole(stored_run):
    record = json.loads((stored_run / "run.json").read_text())
    (stored_run / "run.json").write_text(json.dumps(record | {"warnings": [PLAIN]}))
    assert cli("report", stored_run).exit_code == 0
    assert warnings_for_client(stored_run) == ["The sky is dark; give a lamp."]


def test_a_command_collects_each_warning_once_with_its_parts():
    with exit_codes(as_json=False):
        warn([NOTICE, NOTICE])
        warnings.warn(PLAIN, jg.InputWarning, stacklevel=1)
    assert parts(printed_warnings()) == [(NOTICE.cause, NOTICE.cure), (PLAIN, "")]
