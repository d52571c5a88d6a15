"""Checkpoints: a search goes on after Ctrl-C, a crash or a full disk."""

import errno
import os
import signal

import pandas as pd
import pytest

import jaxgrid as jg
from jaxgrid.errors import Notice
from jaxgrid.search import checkpoint
from jaxgrid.search.engine import Snapshot
from tests.helpers import SITE, cli, wait_for


@pytest.fixture
def ctrl_c_at(monkeypatch):
    """Write a checkpoint at every chance, and send a real Ctrl-C in the chosen generation."""

    def arrange(generation):
        keep = checkpoint.Checkpoint.save

        def keep_then_press(self, snapshot, at_once=False):
            keep(self, snapshot, True)
            if snapshot.generation == generation and not at_once:
                signal.raise_signal(signal.SIGINT)

        monkeypatch.setattr(checkpoint.Checkpoint, "save", keep_then_press)

    return arrange


@pytest.mark.slow
@pytest.mark.parametrize(
    "search",
    [
        {"algorithm": "nsga2", "population": 300, "stall_generations": 4, "stall_tolerance": 0.01},
        {"algorithm": "picea-ng"},
        {"algorithm": "cma-es", "minimize": "lcoe"},
    ],
)
def test_ctrl_c_leaves_the_best_so_far_and_resuming_ends_the_same(tmp_path, ctrl_c_at, search):
    study, search = jg.load(SITE), {"generations": 20, **search}
    unbroken = study.optimize(**search)
    ctrl_c_at(3)
    with pytest.raises(KeyboardInterrupt, match="best front so far"):
        study.optimize(out=tmp_path, **search)
    assert jg.load_result(tmp_path).history["generation"].iloc[-1] == 3
    assert "interrupted" in (tmp_path / "report.html").read_text("utf-8")
    resumed = study.optimize(out=tmp_path, resume=True, **search)
    pd.testing.assert_frame_equal(resumed.front, unbroken.front, check_exact=True)
    pd.testing.assert_frame_equal(
        *(run.history.drop(columns="seconds") for run in (resumed, unbroken))
    )
    assert not (tmp_path / "checkpoint.npz").exists()


def test_resuming_refuses_changes_and_starting_again_needs_force(tmp_path, ctrl_c_at):
    (site := tmp_path / "site.toml").write_text(
        SITE.read_text().replace("power = [", "power.file = 'l.csv' #")
    )
    (tmp_path / "l.csv").write_text("5\n" * 12)
    run = ["optimize", site, "--out", tmp_path / "run"]
    ctrl_c_at(2)
    assert cli(*run, "--resume").exit_code == 130  # nothing to resume, so it starts afresh
    assert "--resume, or start afresh with --force" in cli(*run).stderr
    assert "search.seed is 1 here, but 0 there" in cli(*run, "--resume", "--seed", 1).stderr
    (tmp_path / "l.csv").write_text("6\n" * 12)
    assert "the content of l.csv differs" in cli(*run, "--resume").stderr
    (tmp_path / "l.csv").write_text("5\n" * 12)
    site.write_text("# A comment changes nothing.\n" + site.read_text())
    assert [cli(*run, "--resume").exit_code for _ in range(2)] == [0, 0]
    assert cli(*run, "--resume", "--set", "diesel.kw=13").exit_code == 2
    (tmp_path / "run" / "checkpoint.npz").write_bytes(b"PK torn")
    assert "damaged" in cli(*run, "--resume").stderr


def test_a_checkpoint_keeps_the_cause_and_the_cure_of_a_warning(tmp_path):
    writer, reader = (checkpoint.Checkpoint(tmp_path, {}) for _ in range(2))
    writer.notices.append(Notice("a cause; with more", "a cure"))
    writer.save(Snapshot(state=(), generation=1, seconds=0.1, milestones=[]), at_once=True)
    reader.restore(new_state=())
    assert [(note.cause, note.cure) for note in reader.notices] == [
        ("a cause; with more", "a cure")
    ]


def test_a_full_disk_keeps_the_last_checkpoint(tmp_path, monkeypatch):
    study, synced = jg.load(SITE), []

    def sync(descriptor):
        synced.append(descriptor)
        if len(synced) > 2:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as full, pytest.raises(jg.InputError, match="No space left"):
        full.setattr(os, "fsync", sync)
        full.setattr(checkpoint, "_INTERVAL_S", 0)
        full.setattr(checkpoint, "_MOST_TIME_SHARE", 1e9)
        study.optimize(out=tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["checkpoint.npz"]
    pd.testing.assert_frame_equal(
        study.optimize(out=tmp_path, resume=True).front, study.optimize().front
    )


def test_a_checkpoint_that_was_not_written_is_mentioned_in_the_report(tmp_path, monkeypatch):
    real, calls = os.fsync, []

    def sync(descriptor):
        calls.append(descriptor)
        if len(calls) == 1:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        real(descriptor)

    monkeypatch.setattr(os, "fsync", sync)
    monkeypatch.setattr(checkpoint, "_INTERVAL_S", 0)
    jg.load(SITE).optimize(out=tmp_path)
    assert "without that checkpoint" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_kill_9_then_resume_ends_on_the_same_front(tmp_path, start):
    search = ["optimize", SITE, "--population", 64, "--generations", 4000, "--out"]
    killed = start(*search, tmp_path / "killed")
    wait_for(tmp_path / "killed" / "checkpoint.npz", killed)
    killed.kill()
    assert killed.wait() == -signal.SIGKILL and not (tmp_path / "killed" / "run.json").exists()
    assert cli(*search, tmp_path / "killed", "--resume").exit_code == 0
    assert cli(*search, tmp_path / "whole").exit_code == 0
    assert len({(tmp_path / name / "front.csv").read_text() for name in ("killed", "whole")}) == 1
