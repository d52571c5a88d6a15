"""The GPU's path without a GPU: its kernels run in Pallas's interpreter."""

import json
import re
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg
from experiments import plants
from experiments.benchmarks.cards import CARDS
from jaxgrid import devices
from jaxgrid.algorithms import ALGORITHMS, SINGLE_OBJECTIVE
from jaxgrid.engine import batch, cards, plans, selfcheck
from jaxgrid.engine.draw_sets import DrawSets
from jaxgrid.examples import EXAMPLES
from jaxgrid.kernels.loop import gpu_arithmetic, mosaic, nesting, timeloop, unrolling
from jaxgrid.kernels.plant.rules import RULES
from jaxgrid.search.job import Job, settings
from jaxgrid.search.population import on_idle_gpu
from tests.helpers import (
    SITE,
    ageing_village,
    as_on_a_gpu,
    assert_alike,
    changed,
    cli,
    village,
    village_designs,
)
from tests.jaxgrid.search.test_programme import write_programme

SHORT = {"load.synthetic": None, "load.power": np.linspace(1, 3, 96)}
SMALL = {
    "sand-point": SHORT | {"load.power": np.linspace(100, 700, 96)},
    "diesel-village": SHORT | {"load.power": np.linspace(30, 400, 96)},
    "solar-minigrid": SHORT
    | {"load.power": np.linspace(3, 20, 96), "project.years": 3}
    | {"pv.second.install_year": {"min": 1, "max": 3}},
    "bankable-minigrid": SHORT
    | {"load.power": np.linspace(3, 20, 96), "uncertainty.realisations": 2},
    "arctic-village": SHORT | {"load.power": np.linspace(30, 400, 96)},
    "clinic": SHORT | {"uncertainty.realisations": 2},
    "island-outpost": SHORT | {"uncertainty.realisations": 3},
    "frequency-testbed": {"grid.duration_s": 2, "grid.step_s": 0.02, "event.lose": "worst"},
}
H100 = CARDS["H100"]
INTERPRETED = replace(plans.GPU, tile=128, layout=replace(plans.GPU.layout, kernel="interpreted"))


@pytest.fixture
def gpu():
    """Give a function that makes the rest of the test run as on a GPU.

    The function returns a list, which collects the name of each kernel that is traced. With a
    `card`, the CPU also stands in for that card in the self-check.
    """
    launched, launch = [], mosaic.Launcher.launch

    def record_launch(self, body, *others, **keywords):
        launched.append(body.__name__)
        return launch(self, body, *others, **keywords)

    def start(plan=INTERPRETED, card=None):
        stack.enter_context(as_on_a_gpu())
        patch, cpus = stack.enter_context(pytest.MonkeyPatch.context()), devices.local()
        patch.setattr(
            devices, "local", lambda platform=None: cpus if card or platform != "gpu" else ()
        )
        patch.setattr(cards, "in_use", lambda: card)
        patch.setattr(cards, "find_spec", lambda name: name)  # the `cuda` extra may be absent
        patch.setattr(plans, "GPU", plan)
        patch.setattr(mosaic.Launcher, "launch", record_launch)
        return launched

    with ExitStack() as stack:
        yield start


@pytest.fixture
def device_left_open():
    """Act as if the user had chosen no device, although CI sets JAX_PLATFORMS."""
    jax.devices()
    platforms = jax.config.values["jax_platforms"]
    jax.config.update("jax_platforms", None)
    yield
    jax.config.update("jax_platforms", platforms)


FEATURES_TOGETHER = "utility, hydro, pumped_storage, battery.ion, secure, diesels off, loan"


@pytest.mark.parametrize("parts", [*plants.COMPONENTS, FEATURES_TOGETHER])
def test_the_kernel_can_express_each_components_example(parts, gpu):
    """Tracing is enough: an operation that the kernel lacks raises an error with its name."""
    evaluator = plants.study_of(plants.tables_of([*parts.split(", "), "diesel.twin"]))._evaluator
    program, shared = evaluator.program(None, evaluator.space.variables, {})
    designs = jax.ShapeDtypeStruct((len(program.varied), 128), shared.dtype)
    launched = gpu()
    jax.eval_shape(partial(program, layout=INTERPRETED.layout), shared, designs, evaluator.inputs)
    assert launched


@pytest.mark.slow
def test_the_sites_of_a_table_give_the_scans_numbers_in_the_kernel(tmp_path, gpu):
    programme = jg.load(write_programme(tmp_path))._programme
    designs = np.random.default_rng(0).uniform(0, 8, (5, 64, 2))

    def run():
        sites = programme.batch(list(range(5)), DrawSets())
        return sites.run(["lcoe", "fuel_litres"], np.arange(5), designs)

    expected, launched = run(), gpu()
    np.testing.assert_allclose(run(), expected, rtol=1e-4, atol=1e-3)
    assert "time_loop" in launched


# lean-outpost has the kernels of island-outpost: only two of its numbers differ. village-programme
# has only components that sand-point has too.
@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [name for name in EXAMPLES if name not in ("lean-outpost", "village-programme")]
)
def test_each_example_gives_the_scans_numbers_in_the_kernel(name, gpu):
    study = jg.load(name, SMALL.get(name))
    designs = pd.DataFrame(study._space.random(130, seed=0))
    # These take long to compile, so they get two metrics and no `simulate`.
    is_large = name in ("diesel-village", "solar-minigrid", "clinic", "arctic-village")
    names = ["npc", "unmet_share"] if is_large else None
    if name == "bankable-minigrid":
        names = ["bankable_tariff_p90", "least_dscr_p10"]
    expected = study.evaluate(designs, names)
    on_cpu = None if names else study.simulate(designs.iloc[0])
    launched = gpu()
    assert_alike(study.evaluate(designs, names), expected)
    assert "time_loop" in launched
    if on_cpu is not None:
        assert_alike(study.simulate(designs.iloc[0]).series, on_cpu.series)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "metric"),
    [
        ("island-outpost", "annual_cost"),
        ("island-day", "total_cost"),
        ("frequency-testbed", "nadir_hz"),
    ],
)
def test_each_kind_of_loop_gives_the_scans_gradients_in_the_kernel(name, metric, gpu):
    # The first levels are fixed. On a short time series the outpost may have no cyclic state of
    # charge, and then rounding decides the result.
    levels = ("battery.soc_initial", "mobile.soc_initial", "shiftable.fill_initial")
    first_levels = dict.fromkeys(levels, 0.5) if name == "island-outpost" else {}
    study = jg.load(name, SMALL.get(name, {}) | first_levels)
    designs = pd.DataFrame(study._space.random(3, seed=0))
    expected = study.sensitivity(designs, metric, secants=False)
    launched = gpu()
    actual = study.sensitivity(designs, metric, secants=False).reindex(expected.index)
    assert_alike(actual[["elasticity"]], expected[["elasticity"]])
    assert "backward_pass" in launched


def test_secants_and_the_prices_gradients_need_only_the_forward_kernel(gpu):
    study = jg.load(village(48), {"diesel.min_load": 0})
    paths = ["pv.kw", "battery.kwh", "diesel.fuel_price", "project.discount_rate"]
    expected = study.sensitivity({}, "lcoe", paths=paths)
    launched = gpu()
    actual = study.sensitivity({}, "lcoe", paths=paths).reindex(expected.index)
    assert_alike(actual[["elasticity"]], expected[["elasticity"]])
    assert set(launched) == {"time_loop"}


def test_the_kernel_finds_the_cyclic_state_of_charge_and_its_gradients(gpu):
    gpu()
    battery = {"kwh": 55, "charge_efficiency": 1, "discharge_efficiency": 1}
    pv = {"kw": 1, "profile": [0] * 12 + [1] * 12}
    study = jg.load({"load": {"power": [10] * 24}, "pv": pv, "battery": battery})
    function = study.function(["unmet_kwh"], batched=True, secants=False)
    designs = {"pv.kw": np.array([12.0, 20]), "battery.kwh": np.array([55.0, 55])}
    unmet, gradients = jax.value_and_grad(lambda x: function(x)["unmet_kwh"].sum() / 365)(designs)
    assert unmet == pytest.approx(120 - 24 + 120 - 55)
    np.testing.assert_allclose([gradients["pv.kw"], gradients["battery.kwh"]], [[-12, 0], [0, -1]])


def test_the_kernel_spills_at_a_negative_price_and_gives_the_gradient(gpu):
    launched = gpu()
    line = {"import_kw": 50, "export_kw": 50, "price": 0.25, "export_price": [0.06, -0.04] * 12}
    pv = {"kw": 1, "profile": [1] * 24}
    study = jg.load({"load": {"power": [5] * 24}, "pv": pv, "utility": line})
    function = study.function(["utility.export_revenue"], batched=True, secants=False)
    revenue, gradient = jax.value_and_grad(lambda x: function(x)["utility.export_revenue"].sum())(
        {"pv.kw": np.array([20.0])}
    )
    np.testing.assert_allclose([revenue / 15, *gradient["pv.kw"]], 4380 * 0.06, rtol=1e-5)
    assert "backward_pass" in launched


@pytest.mark.slow
@pytest.mark.parametrize("rule", RULES)
def test_each_rule_gives_the_scans_numbers_and_gradients_in_the_kernel(rule, gpu):
    # In binary fractions, as the gradient at a tie would otherwise depend on how a compiler rounds.
    scenario = changed(village(150), {"dispatch.rule": rule})
    for table in scenario.values():
        for key, value in table.items():
            if key in ("power", "profile") or isinstance(value, float):
                table[key] = 1.0 if key.endswith("efficiency") else np.round(value * 16) / 16
    study, designs = jg.load(scenario), village_designs(8).round()
    function = study.function(["fuel_litres"], secants=False)
    columns = {path: designs[path].to_numpy() + 1 for path in designs}
    gradients = jax.jit(jax.vmap(jax.grad(lambda x: function(x)["fuel_litres"])))(columns)
    expected = study.evaluate(designs)
    launched, batched = gpu(), study.function(["fuel_litres"], batched=True, secants=False)
    assert_alike(study.evaluate(designs), expected)
    actual = jax.grad(lambda x: batched(x)["fuel_litres"].sum())(columns)
    assert_alike(pd.DataFrame(actual), pd.DataFrame(gradients))
    assert "backward_pass" in launched


@pytest.mark.slow
@pytest.mark.parametrize("designs", [2, 40])
def test_drawn_weather_reaches_the_kernel_in_pairs_and_side_by_side(designs, gpu):
    draws = {"weather": "blocks", "realisations": 3}
    study = jg.load(village(8760, minutes=60) | {"uncertainty": draws})
    names, designs = ["fuel_litres", "unmet_kwh_worst"], village_designs(designs)
    expected = study.evaluate(designs, names)
    gpu()
    assert_alike(study.evaluate(designs, names), expected)


@pytest.mark.slow
def test_failures_survival_and_secure_dispatch_run_in_the_kernel(gpu):
    fails = {"mttf_hours": 20, "mttr_hours": 4, "start_failure_probability": 0.1, "count": 3}
    more = {"frequency.nominal_hz": 50, "dispatch.secure": True, "uncertainty.realisations": 2}
    more |= {"survival.lose": "largest_genset", "survival.hours": 1}
    study = jg.load(village(48), more | {f"diesel.{key}": value for key, value in fails.items()})
    names, designs = ["fuel_litres", "nadir_hz", "survival"], village_designs(40)
    expected = study.evaluate(designs, names)
    launched = gpu()
    assert_alike(study.evaluate(designs, names), expected)
    assert "time_loop" in launched


def test_a_step_that_the_kernel_cant_express_falls_back_and_says_so_once(gpu, monkeypatch):
    monkeypatch.setattr(unrolling, "_MAX_SCAN_LENGTH", 2)  # as if the cluster had very many links
    study = jg.load("three-microgrids")
    designs = pd.DataFrame(study._space.random(20, seed=0))
    expected = study.evaluate(designs, ["total_cost"])
    gpu()
    with pytest.warns(RuntimeWarning, match="can't express this study's step") as caught:
        for _ in range(2):
            assert_alike(study.evaluate(designs, ["total_cost"]), expected)
    assert len(caught) == 1


def test_a_users_operation_that_the_kernel_lacks_is_named_with_their_function(gpu):
    def middle(now, params, memory):
        return jg.Order(diesel_kw=jnp.sort(jnp.array([now.net_load_kw, 10, 30]))[1]), memory

    def clipped(now, params, memory):
        return jg.Order(diesel_kw=jnp.clip(now.net_load_kw, 10, 30)), memory

    designs, names = village_designs(5), ["fuel_litres"]
    expected = jg.load(village(48), rule=jg.Rule(clipped)).evaluate(designs, names)
    study = jg.load(village(48), rule=jg.Rule(middle))
    gpu()
    with pytest.warns(RuntimeWarning, match="can't express this study's step") as caught:
        for _ in range(2):
            assert_alike(study.evaluate(designs, names), expected)
    (message,) = (str(warning.message) for warning in caught)
    assert "sort" in message and "the rule `middle` (test_gpu.py, line" in message


@pytest.mark.slow
def test_the_self_check_passes_the_kernel_and_catches_a_wrong_one(gpu, monkeypatch):
    gpu(card=H100)
    assert selfcheck.fault("gpu", np.dtype("f4"), backward=True) == ""
    monkeypatch.setattr(selfcheck, "_faults", {})
    monkeypatch.setitem(gpu_arithmetic.REWRITES, "ceil", gpu_arithmetic._round)
    with pytest.warns(RuntimeWarning, match="numbers differ from the plain scan's"):
        assert not jg.load(SITE).evaluate({"pv.kw": [0]}, ["unmet_kwh"]).any(axis=None)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("capability", "jax_version", "message"),
    [
        ("6.1", (0, 12, 1), "7.0 .V100. or later, and the card has 6.1"),
        ("gfx90a", (0, 12, 1), "the card has gfx90a"),
        ("7.5", (0, 10, 2), r"can't compile it for the card. Install Python 3.12.*\.\[cuda\]"),
        ("13.0", (0, 12, 1), "doesn't know the card's compute capability, 13.0"),
        ("9.0", (0, 10, 0), "it needs JAX 0.10.2"),
        ("8.9", (0, 10, 2), "Install Python 3.12"),
    ],
)
def test_a_card_that_would_end_the_process_is_never_tried(
    capability, jax_version, message, gpu, monkeypatch
):
    study = jg.load(SITE)
    launched = gpu(plans.GPU, cards.Card("card", capability, 40))
    monkeypatch.setattr(jax, "__version_info__", jax_version)
    model = study.function(["capex"], batched=True)
    with pytest.warns(RuntimeWarning, match=message):
        assert study.evaluate({"pv.kw": [0, 10]}, ["lcoe", "capex"])["capex"][1] == 19000
        assert study.simulate().metrics["capex"] == 29000
        assert study.sensitivity({}, "capex").loc["pv.kw", "gradient"] == 1000
        assert len(study.optimize().front)
        jax.jit(model).trace({"pv.kw": np.ones(3)}).lower(lowering_platforms=("cuda",))
    assert not launched


@pytest.mark.parametrize(("rates", "faster"), [((9, 1), "gpu"), ((1, 9), "cpu")])
def test_without_the_kernel_the_faster_device_gets_the_work(
    rates, faster, gpu, device_left_open, monkeypatch
):
    timed, rates_left, ran = batch._designs_per_second, list(rates), []
    monkeypatch.setattr(
        batch, "_designs_per_second", lambda *arguments: timed(*arguments) and rates_left.pop(0)
    )
    gpu(replace(plans.GPU, tile=128), card=H100)  # Mosaic compiles for no CPU
    compiled = plans.compiled

    def record_device(program, plan, on_devices):
        ran.append("cpu" if plan.layout.one_function else "gpu")
        return compiled(program, plan, on_devices)

    with (
        monkeypatch.context() as patch,
        pytest.warns(RuntimeWarning, match="The faster of the CPU"),
    ):
        patch.setattr(plans, "compiled", record_device)
        for _ in range(2):  # the second time, nothing is timed
            actual = jg.load(SITE).evaluate({"pv.kw": [0, 10]}, ["capex", "fuel_litres"])
            assert (
                ran[-1] == faster and not rates_left and actual["capex"].tolist() == [9000, 19000]
            )
        assert devices.chosen() is None  # the user's JAX code stays where it was
        jax.config.update("jax_platforms", "cuda,cpu")  # the user's choice holds
        jg.load(SITE).evaluate({"pv.kw": [0, 10]}, ["capex", "fuel_litres"])
        assert ran[-1] == "gpu"


@pytest.mark.slow
def test_auto_fills_the_card_and_a_small_population_gets_a_warning(gpu):
    evaluator = jg.load(SITE)._evaluator
    assert settings(evaluator, {"population": "auto"}).population >= 512 * devices.cores()
    gpu(card=CARDS["A100"])
    full = settings(evaluator, {"population": "auto"})
    assert full.population == 65_536 and not on_idle_gpu(full, realisations=1)
    assert settings(evaluator, {"population": "auto", "algorithm": "spea2"}).population == 2048
    drawn = {"load.scale": {"distribution": "normal", "mean": 1, "sd": 0.1}}
    random = jg.load(SITE, {"uncertainty": {"realisations": 16, "distributions": drawn}})
    assert settings(random._evaluator, {"population": "auto"}).population == 4096
    gpu(card=H100)
    with pytest.warns(RuntimeWarning, match='only 2 of the 132 multiproc.*population = "auto"'):
        jg.load(SITE).optimize(population=200)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "inside"),
    [
        ({}, True),
        ({"pv.mttf_hours": 20, "pv.mttr_hours": 4, "uncertainty.realisations": 2}, False),
        ({"survival.lose": "largest_genset", "survival.hours": 1}, False),
    ],
)
def test_a_life_runs_inside_the_kernel_unless_its_series_change_by_year(changes, inside, gpu):
    study = jg.load(ageing_village(48), {"project.years": 5} | changes)  # the PV comes in year 3
    names = ["npc", "unmet_kwh_worst_year"] + ["survival"] * ("survival.hours" in changes)
    designs = village_designs(40)
    expected = study.evaluate(designs, names)
    with mock.patch.object(timeloop, "nested_scan", wraps=timeloop.nested_scan) as tried:
        launched = gpu()
        with mock.patch.object(nesting, "launch_loop", wraps=nesting.launch_loop) as nested:
            assert_alike(study.evaluate(designs, names), expected)
    assert tried.called and launched and nested.called == inside


@pytest.mark.slow
def test_years_side_by_side_give_the_scans_gradients(gpu):
    by_age = {"project.years": 4, "battery.life_cycles": None, "battery.fade_per_cycle": None}
    study, designs = jg.load(ageing_village(48), by_age), village_designs(3) + 1
    expected = study.sensitivity(designs, "npc", secants=False)
    launched = gpu()
    actual = study.sensitivity(designs, "npc", secants=False).reindex(expected.index)
    assert_alike(actual[["elasticity"]], expected[["elasticity"]])
    assert "backward_pass" in launched


@pytest.mark.slow
def test_bench_reports_the_path_the_self_check_and_the_cpus_rate(gpu):
    gpu(card=H100)
    actual = json.loads(cli("bench", SITE, "--designs", 128, "--json").stdout)
    assert (actual["path"], actual["check"]) == ("one kernel for each time loop", "passed")
    assert (actual["cpu"]["path"], actual["cpu"]["share_that_agrees"]) == ("fused CPU loops", 1)


@pytest.mark.slow
def test_tiles_shrink_to_fit_the_devices_memory(gpu, monkeypatch):
    study, designs = jg.load(village(48)), village_designs(5000)
    expected = study.evaluate(designs, ["lcoe"])
    gpu(card=H100)
    program, shared, varied = study._evaluator.batch(designs, ["lcoe"])
    widths = []
    for memory in (2**30, 2**19, 2**17):
        monkeypatch.setattr(devices, "gpu_memory_bytes", lambda memory=memory: memory)
        widths.append(
            batch.path_for(program, shared, varied.shape, study._evaluator.inputs)[0].tile
        )
    assert widths[0] == 8192 > widths[1] == 4 * widths[2]
    assert_alike(study.evaluate(designs, ["lcoe"]), expected)


@pytest.mark.parametrize("name", ALGORITHMS)
def test_each_algorithm_lowers_for_cuda_as_one_loop(name, gpu):
    gpu(plans.GPU)
    objectives = ["lcoe"] if name in SINGLE_OBJECTIVE else ["lcoe", "capex", "fuel_litres"]
    job = Job(
        jg.load(SITE)._evaluator, {"algorithm": name, "minimize": objectives, "population": 32}
    )
    assert not job.host_simulates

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
