"""Writing results overwrites no input, and leaves no file of an earlier run."""

import errno
import os
import shutil
from pathlib import Path

import pytest

import jaxgrid as jg
from tests.helpers import SITE, STORED, cli


def file_names(folder):
    return {path.name for path in folder.iterdir()}


def scenario_with_load_file(folder, name):
    """Write a scenario whose load is in a file of this name, and return its path."""
    (folder / name).write_text("5\n" * 12)
    text = SITE.read_text().replace("power = [", f"power.file = '{name}' #")
    (folder / "site.toml").write_text(text)
    return folder / "site.toml"


@pytest.mark.parametrize(
    ("name", "command"),
    [
        ("history.csv", ["optimize"]),
        ("series.csv", ["simulate"]),
        ("history.csv", ["compare", "--algorithms", "nsga2", "--runs", 1]),
        ("sweep.csv", ["sensitivity", "--metric", "npc", "--sweep", "pv.kw=1,2"]),
    ],
)
def test_force_never_overwrites_an_input(tmp_path, name, command):
    (folder := tmp_path / "site").mkdir()
    (tmp_path / "alias").symlink_to(folder)
    site = scenario_with_load_file(folder, name)
    result = cli(command[0], site, *command[1:], "--out", tmp_path / "alias", "--force")
    assert result.exit_code == 2 and f"{name} is an input" in result.stderr
    assert (folder / name).read_text() == "5\n" * 12 and file_names(folder) == {name, "site.toml"}


@pytest.mark.slow
def test_force_never_overwrites_the_designs_or_the_scenario(tmp_path):
    site, designs = scenario_with_load_file(tmp_path, "series.csv"), tmp_path / "designs.csv"
    designs.write_text("pv.kw\n1\n")
    for out in (designs, site):
        before = out.read_text()
        assert "is an input" in cli("evaluate", site, designs, "--out", out, "--force").stderr
        assert out.read_text() == before
    with pytest.raises(jg.InputError, match="is an input"):
        jg.load(site).simulate().save(tmp_path, force=True)


def test_replacing_a_run_removes_its_files_and_keeps_the_users(tmp_path):
    run = jg.load(SITE).simulate()
    run.save(tmp_path / "fresh")
    for earlier in ("optimize", "sensitivity", "unfinished"):
        folder = shutil.copytree(STORED / "format-1" / earlier, tmp_path / earlier)
        for name in ("notes.csv", "schedule.csv", "sensitivity.png"):
            (folder / name).write_text("mine")
        run.save(folder, force=True)
        outdated = {"sensitivity.png"} if earlier == "sensitivity" else set()
        kept = {"notes.csv", "schedule.csv", "sensitivity.png"} - outdated
        assert file_names(folder) == file_names(tmp_path / "fresh") | kept


def test_a_run_stays_whole_if_one_of_its_tables_is_an_input(tmp_path):
    folder = shutil.copytree(STORED / "format-1" / "optimize", tmp_path / "run")
    result = cli(
        "simulate", scenario_with_load_file(folder, "front.csv"), "--out", folder, "--force"
    )
    assert "is an input" in result.stderr and {"front.csv", "history.csv"} <= file_names(folder)


def test_a_comparison_and_a_search_share_no_folder(tmp_path):
    compare = ["compare", SITE, "--algorithms", "nsga2", "--runs", 1, "--force", "--out", tmp_path]
    assert cli(*compare).exit_code == 0
    of_comparison = file_names(tmp_path)
    (tmp_path / "tests.csv").write_text("algorithm,my notes")
    assert cli("optimize", SITE, "--force", "--out", tmp_path).exit_code == 0
    assert file_names(tmp_path) & of_comparison == {"history.csv", "tests.csv"}
    assert "history.csv is part of the run" in cli(*compare).stderr


@pytest.mark.parametrize("closed", ["closed", "n" * 300])
def test_a_place_that_cannot_be_entered_is_refused_by_name(tmp_path, monkeypatch, closed):
    stat, place = Path.stat, tmp_path / closed / "run"

    def refusing_stat(path, **options):  # file permissions would not stop root
        if path.is_relative_to(tmp_path / "closed" / "run"):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(path))
        return stat(path, **options)

    monkeypatch.setattr(Path, "stat", refusing_stat)
    for command in (
        ["optimize", SITE, "--out", place],
        ["simulate", SITE, "--out", place],
        ["evaluate", SITE, SITE, "--out", place],
        ["init", "island-day", place],
        ["report", place],
        ["check", place],
        ["check", SITE, "--set", f"load.power={{file='{place}'}}"],
    ):
        result = cli(*command)
        assert result.exit_code == 2 and closed in result.stderr


@pytest.mark.parametrize(
    "line",
    [
        "a = " + "[" * 5000 + "]" * 5000,
        "name = " + "[" * 300 + "]" * 300,
        "a = " + "{a=" * 5000 + "1" + "}" * 5000,
        "uncertainty.distributions" + ".a" * 1500 + " = 1",
    ],
    ids=["lists", "fewer lists", "tables", "keys"],
)
def test_deep_nesting_is_refused(tmp_path, line):
    (tmp_path / "deep.toml").write_text(line)
    for result in (cli("check", tmp_path / "deep.toml"), cli("check", SITE, "--set", line)):
        assert result.exit_code == 2 and "nested" in result.stderr
