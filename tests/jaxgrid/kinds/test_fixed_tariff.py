"""The break-even tariff that rises with inflation, and the one that doesn't."""

import numpy as np
import pytest

import jaxgrid as jg

PROJECT = {"years": 20, "discount_rate": 0.12, "inflation_rate": 0.05, "capex": 1e6}
YEARS = np.arange(1, 21)


@pytest.mark.parametrize(("growth", "escalation"), [(None, None), (0.03, 0.02)])
def test_each_break_even_tariff_just_repays_the_investment(growth, escalation):
    scenario = {
        "project": PROJECT | {"tariff_per_kwh": 0.15},
        "load": {"power": [100] * 24},
        "utility": {"import_kw": 200, "price": 0},
    }
    changes = {"load.growth_rate": growth, "project.tariff_escalation_rate": escalation}
    metrics = jg.load(scenario, changes if growth else {}).simulate().metrics
    discounted_kwh = 876_000 * (1 + (growth or 0)) ** (YEARS - 1) / 1.12**YEARS
    rise = (1.05 * (1 + (escalation or 0))) ** YEARS
    assert metrics["break_even_fixed_tariff"] * discounted_kwh.sum() == pytest.approx(1e6, rel=1e-5)
    assert metrics["break_even_tariff"] * discounted_kwh @ rise == pytest.approx(1e6, rel=1e-5)
