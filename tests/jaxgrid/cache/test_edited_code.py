"""A user's edited rule or changed global never gets the compiled code of the old one."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

import jaxgrid as jg
from tests.helpers import compilations

# A genset that burns 0.25 litres for each kWh that it is asked for, beside a smaller load.
SCENARIO = {
    "load": {"power": [100.0] * 24},
    "diesel": {"kw": 500.0, "litres_per_kwh": 0.25, "idle_litres_per_kw_hour": 0, "min_load": 0,
               "fuel_price": 1, "capex_per_kw": 500, "om_per_kw_hour": 0, "life_hours": 20000},
}  # fmt: skip
LITRES_PER_KW = 0.25 * 8760
ORDER_KW = 200.0


def constant(now, params, memory):
    return jg.Order(diesel_kw=ORDER_KW), memory


def litres(study):
    return study.evaluate({"diesel.kw": [500]}, ["fuel_litres"])["fuel_litres"][0]


def test_a_changed_global_reaches_only_the_next_load_and_equal_code_is_shared(monkeypatch):
    old = jg.load(SCENARIO, rule=jg.Rule(constant))
    monkeypatch.setitem(globals(), "ORDER_KW", 300.0)
    new = jg.load(SCENARIO, rule=jg.Rule(constant))
    np.testing.assert_allclose([litres(old), litres(new)], np.array([200, 300]) * LITRES_PER_KW)
    same = jg.load(SCENARIO, rule=jg.Rule(lambda now, _, memory: (jg.Order(300.0), memory)))
    with compilations() as compiled:
        assert litres(same) == litres(new)
    assert not compiled


SCRIPT = """
import json, sys
import jax, jax.numpy as jnp, numpy as np
import jaxgrid as jg
from jaxgrid.kernels.loop.user_function import UserFunction

TABLE = np.full(24, float(sys.argv[2]))

def rule(now, params, memory):
    return jg.Order(diesel_kw={factor} * jnp.asarray(TABLE)[now.hour.astype(int)]), memory

study = jg.load(json.loads(sys.argv[1]), rule=jg.Rule(rule))
print(study.evaluate({{"diesel.kw": [500]}}, ["fuel_litres"])["fuel_litres"][0])
for function in (jax.nn.softplus, jnp.sort):  # unrolled, and not
    one = lambda values: {{"y": function(values["x"] * np.arange(3)).sum()}}
    print(UserFunction(one, ["x"], np.dtype("f4"), "").fingerprint)
"""


@pytest.mark.slow
def test_a_later_process_runs_the_edited_rule_though_the_caches_are_on(tmp_path):
    environment = os.environ | {
        "JAX_ENABLE_COMPILATION_CACHE": "true",
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "cache"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    script, all_fingerprints = tmp_path / "script.py", set()
    for factor, table_kw in ((1, 200), (2, 200), (2, 150)):
        script.write_text(SCRIPT.format(factor=factor))
        command = sys.executable, script, json.dumps(SCENARIO), str(table_kw)
        ran = subprocess.run(command, env=environment, capture_output=True, text=True)
        assert ran.returncode == 0, ran.stderr
        fuel_litres, *fingerprints = ran.stdout.split()
        assert float(fuel_litres) == pytest.approx(factor * table_kw * LITRES_PER_KW)
        all_fingerprints.add(tuple(fingerprints))
    assert len(all_fingerprints) == 1 and any((tmp_path / "cache").iterdir())
