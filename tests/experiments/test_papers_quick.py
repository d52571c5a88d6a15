"""Each paper's script, run as a user runs it, with `--quick`."""

import json
import re
import subprocess
import sys

import pytest

from experiments.papers.command import PAPERS
from tests.helpers import ROOT


@pytest.mark.slow
@pytest.mark.parametrize("name", PAPERS)
def test_a_quick_run_writes_a_page_with_its_tables_and_figures(name, tmp_path):
    # One paper goes through its module, and the others through the command for all.
    script = [f"experiments.papers.{name}"] if name == "song2019" else ["experiments.papers", name]
    options = ["--quick", "--device", "cpu", "--seed", "3", "--out", tmp_path]
    process = subprocess.run(
        [sys.executable, "-m", *script, *options], cwd=ROOT, capture_output=True, text=True
    )
    assert process.returncode == 0, process.stderr
    record = json.loads((tmp_path / name / "record.json").read_text("utf-8"))
    assert record["options"]["seed"] == 3 and record["seeds"]
    assert any(claim["tested"] for claim in record["claims"]), "no claim was run over its ranges"
    assert any(any(table["compared"]) for table in record["tables"]), "no printed value is shown"
    page = (tmp_path / "index.html").read_text("utf-8")
    links = set(re.findall(rf'href="{name}/([^"]+)"', page))
    assert links == {path.name for path in (tmp_path / name).iterdir()}
    assert {link.rpartition(".")[2] for link in links} == {"pdf", "svg", "csv", "tex", "json"}
    assert "From a quick run" in page
