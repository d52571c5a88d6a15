"""No command removes or overwrites a run that it reads, or that run's scenario."""

import re
import shutil
from pathlib import Path

import pytest

import jaxgrid as jg
from jaxgrid.search.checkpoint import Checkpoint
from tests.helpers import SITE, cli

SWEEP = "--metric npc --sweep pv.kw=1,2"


@pytest.fixture(scope="module")
def searched(tmp_path_factory):
    """A folder with two scenarios, a search in `run`, and its simulated pick in `pick`."""
    folder = tmp_path_factory.mktemp("searched")
    for name in ("site.toml", "other.toml"):
        shutil.copy(SITE, folder / name)
    (folder / "designs.csv").write_text("pv.kw\n1\n")
    jg.load(folder / "site.toml").optimize(out=folder / "run")
    jg.load(folder / "run").simulate().save(folder / "pick")
    return folder


@pytest.fixture(autouse=True)
def project(searched, tmp_path, monkeypatch):
    shutil.copytree(searched, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    Path("alias").symlink_to("run")
    Path("linked.csv").symlink_to("run/front.csv")


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    "command",
    [
        "simulate run --out run",
        "simulate run --out alias",
        "simulate alias --out ./pick/../run/",
        "simulate pick --out pick",
        "optimize run --out run",
        "compare run --algorithms nsga2 --runs 1 --out run",
        f"sensitivity run {SWEEP} --out run",
        "sensitivity site.toml --metric npc --designs run/front.csv --out run",
        "sensitivity site.toml --metric npc --designs linked.csv --out run",
        "evaluate run designs.csv --out run/run.json",
        "evaluate run designs.csv --out alias/report.html",
        "evaluate run designs.csv --out site.toml",
        "evaluate pick designs.csv --out site.toml",
        "evaluate other.toml run/front.csv --out site.toml",
        "transient run --out site.toml",
    ],
)
def test_a_run_that_is_read_is_never_replaced(command):
    before, result = contents(), cli(*command.split(), "--force")
    assert result.exit_code == 2 and re.search("is an input|is part of the run", result.stderr)
    assert contents() == before


def test_a_path_through_a_missing_folder_hides_no_run():
    before, result = contents(), cli("simulate", "run", "--out", "run/new/..")
    assert result.exit_code == 2 and "new doesn't exist" in result.stderr
    assert contents() == before


def test_a_table_that_a_run_links_to_is_not_removed_as_outdated():
    shutil.copytree("run", "copy")
    Path("run/front.csv").unlink()
    Path("run/front.csv").symlink_to("../copy/front.csv")
    before = contents()
    assert "is an input" in cli("simulate", "run", "--out", "copy", "--force").stderr
    assert contents() == before


def test_python_does_not_overwrite_a_run_while_its_study_is_in_use():
    before, run = contents(), jg.load("run").simulate()
    with pytest.raises(jg.InputError, match="is an input"):
        run.save("run", force=True)
    assert contents() == before
    del run
    jg.load("site.toml").simulate().save("run", force=True)
    assert not Path("run/front.csv").exists()


@pytest.mark.parametrize("out", ["run/inside", ".", "pick"])
def test_a_child_a_parent_and_another_run_may_be_written(out):
    before = {path: content for path, content in contents().items() if path.parts[0] != "pick"}
    assert cli("simulate", "run", "--out", out, "--force").exit_code == 0
    assert Path(out, "series.csv").exists() and before.items() <= contents().items()


def test_an_interrupted_search_resumes_from_its_folder_alone(monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        keep = Checkpoint.save
        patch.setattr(Checkpoint, "save", lambda self, now, _: keep(self, now, True) or 1 / 0)
        jg.load("site.toml").optimize(out="run", force=True)
    assert cli("optimize", "run", "--out", "run", "--resume").exit_code == 0
    assert not Path("run/checkpoint.npz").exists()
