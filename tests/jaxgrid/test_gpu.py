"""What can be shown of the GPU path without a GPU."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxgrid as jg
from jaxgrid import batch, devices
from jaxgrid.algorithms import ALGORITHMS, SINGLE_OBJECTIVE
from jaxgrid.examples import EXAMPLES
from jaxgrid.program import Slopes
from jaxgrid.search.optimize import Job
from tests.helpers import SITE, cli, village, village_designs

SHORT = {"load.synthetic": None, "load.power": np.linspace(1, 3, 96)}
SMALL = {"sand-point": SHORT, "island-outpost": SHORT, "frequency-testbed": {"grid.duration_s": 1}}


@pytest.fixture
def as_on_a_gpu(monkeypatch):
    return lambda: monkeypatch.setattr(devices, "platform", lambda: "gpu")


def lowers_for_cuda(function, *arguments):
    code = jax.export.export(function, platforms=["cuda"])(*arguments)
    calls = set(re.findall(r"custom_call @(\w+)", code.mlir_module()))
    assert "xla_cpu" not in code.mlir_module()
    assert not [name for name in calls if re.search("callback|lapack|cpu", name)]


@pytest.mark.parametrize("name", EXAMPLES)
def test_each_study_lowers_for_cuda_and_gives_the_same_numbers(name, as_on_a_gpu):
    study = jg.load(name, SMALL.get(name))
    evaluator, designs = study._evaluator, pd.DataFrame(study._space.random(20, seed=0))
    on_cpu = study.evaluate(designs)
    as_on_a_gpu()
    scale = on_cpu.abs().max() + 1e-9
    pd.testing.assert_frame_equal(study.evaluate(designs) / scale, on_cpu / scale, atol=2e-4)

    with evaluator.precision():
        program, shared, varied = evaluator.batch(designs, None)
        plan = batch.plan_for(program, shared, varied.shape, evaluator.inputs)
        assert not plan.options
        rest = (
            np.zeros((1, len(varied), plan.tile), varied.dtype),
            np.ones(1, "i4"),
            evaluator.inputs,
        )
        lowers_for_cuda(batch.compiled(program, plan), shared, *rest)
        one, shared, _ = evaluator.batch(designs, study.metrics[:1], smooth=True)
        lowers_for_cuda(batch.compiled(Slopes(one), plan), shared, *rest)
        whole, shared, _ = evaluator.batch(designs.iloc[0], None)
        lowers_for_cuda(
            jax.jit(lambda *own: batch.details(whole)(*own, 0)[0]),
            shared,
            evaluator.inputs,
        )


@pytest.mark.parametrize("name", ALGORITHMS)
def test_each_algorithm_lowers_for_cuda_as_one_loop(name, as_on_a_gpu):
    as_on_a_gpu()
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

    lowers_for_cuda(jax.jit(search), jnp.int32(3))


def test_chunks_follow_the_devices_memory(as_on_a_gpu, monkeypatch):
    study, designs = jg.load(village(48)), village_designs(5000)
    on_cpu = study.evaluate(designs, ["lcoe"])
    as_on_a_gpu()
    program, shared, varied = study._evaluator.batch(designs, ["lcoe"])
    widths = []
    for memory in (2**30, 2**19, 2**17):
        monkeypatch.setattr(devices, "memory_bytes", lambda memory=memory: memory)
        widths.append(batch.plan_for(program, shared, varied.shape, study._evaluator.inputs).tile)
    assert widths[0] == 8192 > widths[1] == 4 * widths[2]
    pd.testing.assert_frame_equal(study.evaluate(designs, ["lcoe"]), on_cpu, rtol=1e-4)


@pytest.mark.skipif(jax.default_backend() == "gpu", reason="there is a GPU")
def test_asking_for_a_gpu_that_is_not_there_is_an_error():
    result = cli("simulate", SITE, "--device", "gpu")
    assert result.exit_code == 2 and "finds no GPU" in result.stderr
