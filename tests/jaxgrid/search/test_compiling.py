"""The code that a search compiles, the population "auto", and the message during compilation."""

import json

import pytest

import jaxgrid as jg
from jaxgrid import devices
from jaxgrid.kinds.sizing.model import SizingModel
from tests.helpers import SITE, cli

DRAWN = {"load.scale": {"distribution": "normal", "mean": 1, "sd": 0.1}}


@pytest.mark.slow
@pytest.mark.parametrize(
    "study",
    [
        {"project.salvage": "none"},
        {"uncertainty": {"realisations": 3, "distributions": DRAWN}},
        {"load.growth_rate": 0.02, "project.years": 6, "search.sample_years": 3},
    ],
)
def test_a_new_population_algorithm_or_limit_compiles_no_plant(study, monkeypatch, tmp_path):
    traced, simulate = [], SizingModel._simulate
    monkeypatch.setattr(SizingModel, "_simulate", lambda *args: traced.append(1) or simulate(*args))
    # No objective is a cost, and no other test has this structure.
    study = study | {"search.minimize": ["fuel_litres", "spilled_kwh"], "battery.life_cycles": 3000}
    jg.load(SITE, study).optimize(out=tmp_path)
    assert traced
    traced.clear()
    jg.load(SITE, study).optimize(population=700, algorithm="mode", out=tmp_path, force=True)
    limits = {"capex": {"max": 25_000}, "running_cost": {"max": 1e6}}
    narrower = jg.load(SITE, study | {"battery.kwh.max": 12})
    front = narrower.optimize(population=100, limits=limits, out=tmp_path, force=True).front
    assert not traced and front["capex"].max() <= 25_000 and front["battery.kwh"].max() <= 12


def test_a_limit_on_a_size_is_pointed_to_its_range():
    with pytest.raises(jg.InputError, match=r"is a design variable; to limit it, set pv\.kw\.max"):
        jg.load(SITE).optimize(limits={"pv.kw": {"max": 9}})


def test_auto_is_stored_as_a_number_and_resumes_on_another_machine(tmp_path, monkeypatch):
    search = "optimize", SITE, "--population", "auto", "--out", tmp_path, "--json"
    monkeypatch.setattr(devices, "cores", lambda: 1)
    assert json.loads(cli(*search).stdout)["evaluations"] == 6 * 512
    assert (
        json.loads((tmp_path / "run.json").read_text())["scenario"]["search"]["population"] == 512
    )
    monkeypatch.setattr(devices, "cores", lambda: 4)
    assert json.loads(cli(*search, "--resume").stdout)["evaluations"] == 6 * 512
    assert json.loads(cli(*search, "--force").stdout)["evaluations"] == 6 * 2048
    minima = jg.minimize(lambda x: (x**2).sum(), -1, 1, population="auto", generations=2)
    assert minima.history["evaluations"].max() == 2 * 2048


@pytest.mark.parametrize(
    ("population", "message"), [("many", 'or "auto"'), (3, "greater than or equal to 4")]
)
def test_any_other_population_is_refused(population, message, tmp_path):
    completed = cli("optimize", SITE, "--population", population, "--out", tmp_path)
    assert (
        completed.exit_code == 2
        and "population" in completed.stderr
        and message in completed.stderr
    )


def test_a_command_says_once_that_it_compiles_and_prints_no_log_of_xla(start, monkeypatch):
    for name in ("TF_CPP_MIN_LOG_LEVEL", "JAX_PLATFORMS", "JAX_SKIP_CUDA_CONSTRAINTS_CHECK"):
        monkeypatch.delenv(name, raising=False)  # so a CUDA plugin without a card fails to start
    process = start("simulate", SITE, "--json")
    lines = process.communicate()[1].splitlines()
    assert process.returncode == 0
    assert [line.split()[0] for line in lines if not line.startswith("warning: ")] == ["Compiling"]
