import json
import pickle
import shutil

import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg
from tests.helpers import SITE, STORED, cli


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(STORED / "format-1", tmp_path / "stored")


def test_runs_of_format_1_open_whole(stored):
    result, run, slopes = (
        jg.load_result(stored / name) for name in ("optimize", "simulate", "sensitivity")
    )
    assert len(result.front) == 8 and result.history["evaluations"].iloc[-1] == 48
    assert list(result.picks.index) == ["lowest capex", "lowest fuel_litres", "compromise"]
    assert {"front", "cash_flow", "charge"} <= result.figures().keys()
    assert run.metrics["capex"] == run.costs["capital"].sum() == 29_000
    assert run.series["time"].dt.hour.tolist() == list(range(12))
    assert slopes.loc["pv.kw", "gradient"] == 1000 and jg.plot(slopes).axes
    for name in ("optimize", "simulate", "sensitivity"):
        assert cli("report", stored / name).exit_code == 0
        assert "Stored site" in (stored / name / "report.html").read_text("utf-8")


def test_a_checkpoint_of_format_1_resumes(stored):
    with np.load(stored / "unfinished" / "checkpoint.npz", allow_pickle=False) as arrays:
        milestones = dict(arrays)["milestones"]
    history = jg.load(SITE).optimize(out=stored / "unfinished", resume=True).history
    assert history["generation"].tolist() == [1, 2, 3, 4, 5, 6]
    np.testing.assert_allclose(history["seconds"][:2], milestones[:, 1], atol=1e-4)


def test_a_saved_result_comes_back_the_same(tmp_path):
    result = jg.load(SITE).optimize()
    result.save(tmp_path)
    page = (tmp_path / "report.html").read_bytes()
    for again in (jg.load_result(tmp_path), pickle.loads(pickle.dumps(result))):
        pd.testing.assert_frame_equal(again.front, result.front)
        pd.testing.assert_frame_equal(again.picks, result.picks)
    (tmp_path / "report.html").unlink()
    assert cli("report", tmp_path).exit_code == 0
    assert (tmp_path / "report.html").read_bytes() == page


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("run.json", None, "holds no finished run"),
        ("run.json", "{", "run.json is damaged"),
        ("run.json", json.dumps({"format": 2}), "has format 2"),
        ("front.csv", None, "front.csv is missing"),
        ("front.csv", "capex\nmuch\n", "front.csv is damaged"),
        ("charts.json", "[]", "charts.json is damaged"),
    ],
)
def test_a_damaged_run_is_refused_by_name(stored, name, content, message):
    (path := stored / "optimize" / name).unlink()
    if content:
        path.write_text(content)
    result = cli("report", stored / "optimize")
    assert result.exit_code == 2 and message in result.stderr
