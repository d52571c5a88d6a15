"""The GPU's path without a GPU: its kernels run in Pallas's interpreter."""

import json
import re
import warnings
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg
from jaxgrid.algorithms import ALGORITHMS, SINGLE_OBJECTIVE
from jaxgrid.engine import batch, devices, paths, plans, selfcheck
from jaxgrid.examples import EXAMPLES
from jaxgrid.kernels.loop import gpu as kernels
from jaxgrid.kernels.plant.rules import RULES
from jaxgrid.search.optimize import Job
from tests.helpers import SITE, assert_alike, changed, cli, village, village_designs

SHORT = {"load.synthetic": None, "load.power": np.linspace(1, 3, 96)}
SMALL = {
    "sand-point": SHORT | {"load.power": np.linspace(100, 700, 96)},
    "diesel-village": SHORT | {"load.power": np.linspace(30, 400, 96)},
    "solar-minigrid": SHORT
    | {"load.power": np.linspace(3, 20, 96), "project.years": 3}
    | {"pv.second.install_year": {"min": 1, "max": 3}},
    "clinic": SHORT | {"uncertainty.realisations": 2},
    "island-outpost": SHORT | {"uncertainty.realisations": 3},
    "frequency-testbed": {"grid.duration_s": 2, "grid.step_s": 0.02, "event.lose": "worst"},
}
INTERPRETED = replace(plans.GPU, tile=128, layout=replace(plans.GPU.layout, kernel="interpreted"))


@pytest.fixture
def gpu(monkeypatch):
    """Call it to go on as on a GPU. With a `card`, the CPU also stands in for its checks."""
    cpus, launched = tuple(jax.local_devices()), []
    launch = kernels.Kernels._launch

    def noting(self, body, *others, **named):
        launched.append(body.__name__)
        return launch(self, body, *others, **named)

    def start(plan=INTERPRETED, card=False):
        monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
        monkeypatch.setattr(devices, "local", lambda kind=None: cpus * (card or kind != "gpu"))
        monkeypatch.setattr(plans, "GPU", plan)
        monkeypatch.setattr(paths, "_said", set())
        monkeypatch.setattr(kernels.Kernels, "_launch", noting)
        paths._rehearsed.cache_clear()
        return launched

    with warnings.catch_warnings():
        warnings.filterwarnings("error", "the GPU kernel")
        yield start
    devices.use(None)
    devices.may_choose()


@pytest.mark.parametrize("name", [name for name in EXAMPLES if name != "three-microgrids"])
def test_each_example_gives_the_scans_numbers_in_the_kernel(name, gpu):
    study = jg.load(name, SMALL.get(name))
    designs = pd.DataFrame(study._space.random(130, seed=0))
    # These take long to compile, and their series go the way of the others'.
    names = (
        ["npc", "unmet_share"] if name in ("diesel-village", "solar-minigrid", "clinic") else None
    )
    right, one = study.evaluate(designs, names), names or study.simulate(designs.iloc[0])
    launched = gpu()
    assert_alike(study.evaluate(designs, names), right)
    assert "time_loop" in launched
    if not names:
        assert_alike(study.simulate(designs.iloc[0]).series, one.series)


@pytest.mark.parametrize(
    ("name", "metric"),
    [
        ("island-outpost", "annual_cost"),
        ("island-day", "total_cost"),
        ("frequency-testbed", "nadir_hz"),
    ],
)
def test_each_kind_of_loop_gives_the_scans_slopes_in_the_kernel(name, metric, gpu):
    # From given levels: a short record of the outpost may never settle, and then rounding decides.
    levels = ("battery.soc_initial", "mobile.soc_initial", "shiftable.fill_initial")
    study = jg.load(name, SMALL.get(name, {}) | dict.fromkeys(levels * ("outpost" in name), 0.5))
    designs = pd.DataFrame(study._space.random(3, seed=0))
    right = study.sensitivity(designs, metric)
    launched = gpu()
    found = study.sensitivity(designs, metric).reindex(right.index)
    assert_alike(found[["elasticity"]], right[["elasticity"]])
    assert "backward_pass" in launched


def test_the_kernel_finds_a_repeating_level_and_its_slopes(gpu):
    gpu()
    battery = {"kwh": 55, "charge_efficiency": 1, "discharge_efficiency": 1}
    pv = {"kw": 1, "profile": [0] * 12 + [1] * 12}
    study = jg.load({"load": {"power": [10] * 24}, "pv": pv, "battery": battery})
    function = study.function(["unmet_kwh"], batched=True)
    designs = {"pv.kw": np.array([12.0, 20]), "battery.kwh": np.array([55.0, 55])}
    unmet, slopes = jax.value_and_grad(lambda x: function(x)["unmet_kwh"].sum() / 365)(designs)
    assert unmet == pytest.approx(120 - 24 + 120 - 55)
    np.testing.assert_allclose([slopes["pv.kw"], slopes["battery.kwh"]], [[-12, 0], [0, -1]])


@pytest.mark.parametrize("rule", RULES)
def test_each_rule_gives_the_scans_numbers_and_slopes_in_the_kernel(rule, gpu):
    # In binary fractions, as the slope at a tie would otherwise hang on how a compiler rounds.
    scenario = changed(village(150), {"dispatch.rule": rule})
    for table in scenario.values():
        for key, value in table.items():
            if key in ("power", "profile") or isinstance(value, float):
                table[key] = 1.0 if key.endswith("efficiency") else np.round(value * 16) / 16
    study, designs = jg.load(scenario), village_designs(8).round()
    function = study.function(["fuel_litres"])
    columns = {path: designs[path].to_numpy() + 1 for path in designs}
    slopes = jax.jit(jax.vmap(jax.grad(lambda own: function(own)["fuel_litres"])))(columns)
    right = study.evaluate(designs)
    launched, batched = gpu(), study.function(["fuel_litres"], batched=True)
    assert_alike(study.evaluate(designs), right)
    found = jax.grad(lambda own: batched(own)["fuel_litres"].sum())(columns)
    assert_alike(pd.DataFrame(found), pd.DataFrame(slopes))
    assert "backward_pass" in launched


@pytest.mark.parametrize("designs", [2, 40])
def test_drawn_weather_reaches_the_kernel_by_lane_and_by_block(designs, gpu):
    draws = {"weather": "blocks", "realisations": 3}
    study = jg.load(village(8760, minutes=60) | {"uncertainty": draws})
    names, designs = ["fuel_litres", "unmet_kwh_worst"], village_designs(designs)
    right = study.evaluate(designs, names)
    gpu()
    assert_alike(study.evaluate(designs, names), right)


def test_failures_survival_and_secure_dispatch_run_in_the_kernel(gpu):
    fails = {"mttf_hours": 20, "mttr_hours": 4, "start_failure_probability": 0.1, "count": 3}
    more = {"frequency.nominal_hz": 50, "dispatch.secure": True, "uncertainty.realisations": 2}
    more |= {"survival.lose": "largest_genset", "survival.hours": 1}
    study = jg.load(village(48), more | {f"diesel.{key}": own for key, own in fails.items()})
    names, designs = ["fuel_litres", "nadir_hz", "survival"], village_designs(40)
    right = study.evaluate(designs, names)
    launched = gpu()
    assert_alike(study.evaluate(designs, names), right)
    assert "time_loop" in launched


def test_a_step_that_the_kernel_cant_express_falls_back_and_says_so_once(gpu):
    study = jg.load("three-microgrids")
    designs = pd.DataFrame(study._space.random(20, seed=0))
    right = study.evaluate(designs, ["total_cost"])
    gpu()
    with pytest.warns(RuntimeWarning, match="can't express this study's step") as told:
        for _ in range(2):
            assert_alike(study.evaluate(designs, ["total_cost"]), right)
    assert len(told) == 1


def test_the_self_check_passes_the_kernel_and_catches_a_wrong_one(gpu, monkeypatch):
    gpu(card=True)
    assert selfcheck.fault("gpu", np.dtype("f4"), backward=True) == ""
    monkeypatch.setattr(selfcheck, "_faults", {})
    monkeypatch.setitem(kernels._REWRITES, "ceil", kernels._nearest)
    with pytest.warns(RuntimeWarning, match="numbers differ from the plain scan's"):
        assert not jg.load(SITE).evaluate({"pv.kw": [0]}, ["unmet_kwh"]).any(axis=None)


@pytest.mark.parametrize("capability", ["7.5", "gfx90a"])
def test_another_card_is_not_even_tried(capability, monkeypatch):
    card = type("Card", (), {"compute_capability": capability})
    monkeypatch.setattr(devices, "local", lambda kind: (card,))
    assert f"not {capability}" in selfcheck.fault("gpu", np.dtype("f4"))


@pytest.mark.parametrize(("rates", "platform"), [((9, 1), "gpu"), ((1, 9), "cpu")])
def test_auto_takes_the_faster_device_where_the_kernel_fails(rates, platform, gpu, monkeypatch):
    timed, told = batch._designs_a_second, dict(zip(("gpu", "cpu"), rates, strict=True))
    monkeypatch.setattr(
        batch, "_designs_a_second", lambda *own: timed(*own) and told.pop(devices.platform())
    )
    gpu(replace(plans.GPU, tile=128), card=True)  # Mosaic compiles for no CPU
    devices.prefer("auto")
    with pytest.warns(RuntimeWarning, match="doesn't compile"):
        found = jg.load(SITE).evaluate({"pv.kw": [0, 10]}, ["capex", "fuel_litres"])
    assert devices.platform() == platform and not told
    assert found["capex"].tolist() == [9000, 19000]


def test_bench_tells_the_path_the_check_and_the_cpus_rate(gpu):
    gpu(card=True)
    found = json.loads(cli("bench", SITE, "--designs", 128, "--json").stdout)
    assert (found["path"], found["check"]) == ("one kernel for each time loop", "passed")
    assert (found["cpu"]["path"], found["cpu"]["share_that_agrees"]) == ("fused CPU loops", 1)


def test_tiles_follow_the_devices_memory(gpu, monkeypatch):
    study, designs = jg.load(village(48)), village_designs(5000)
    right = study.evaluate(designs, ["lcoe"])
    gpu(card=True)
    program, shared, varied = study._evaluator.batch(designs, ["lcoe"])
    widths = []
    for memory in (2**30, 2**19, 2**17):
        monkeypatch.setattr(devices, "memory_bytes", lambda memory=memory: memory)
        widths.append(
            batch.path_for(program, shared, varied.shape, study._evaluator.inputs)[0].tile
        )
    assert widths[0] == 8192 > widths[1] == 4 * widths[2]
    assert_alike(study.evaluate(designs, ["lcoe"]), right)


@pytest.mark.parametrize("name", ALGORITHMS)
def test_each_algorithm_lowers_for_cuda_as_one_loop(name, gpu):
    gpu(plans.GPU)
    objectives = ["lcoe"] if name in SINGLE_OBJECTIVE else ["lcoe", "capex", "fuel_litres"]
    job = Job(
        jg.load(SITE)._evaluator, {"algorithm": name, "minimize": objectives, "population": 32}
    )
    assert not job.fed

    def search(generations):
        state = job.engine._init(job._problem, 0)
        return job.engine._best(
            job._problem, job.engine.advance(job._problem, state, generations)
        ).x

    code = jax.jit(search).trace(jnp.int32(3)).lower(lowering_platforms=("cuda",)).as_text()
    calls = " ".join(re.findall(r"custom_call @(\w+)", code))
    assert "xla_cpu" not in code and not re.search("callback|lapack|cpu", calls)
    assert "mosaic_gpu" in calls


@pytest.mark.skipif(jax.default_backend() == "gpu", reason="there is a GPU")
def test_asking_for_a_gpu_that_is_not_there_is_an_error():
    result = cli("simulate", SITE, "--device", "gpu")
    assert result.exit_code == 2 and "finds no GPU" in result.stderr
