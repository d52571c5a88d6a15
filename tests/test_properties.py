"""Properties of generated plants, which combine all components and features.

Hypothesis chooses the parts of a plant. Each plant compiles once, and is tried with many designs.
"""

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, example, given, settings
from hypothesis import strategies as st

from experiments import flaws, flaws_finance
from experiments.plants import COMPONENTS, FEATURES, REMOVABLE, designs_at, tables_of

# Optimised code fuses products with sums, and so has rounding errors that other code lacks.
pytestmark = pytest.mark.real_compiler
# Compiling takes the time, so there are few plants, and a failing one is not shrunk.
few_plants = settings(
    max_examples=3,
    derandomize=True,
    database=None,
    deadline=None,
    phases=[Phase.explicit, Phase.generate],
    suppress_health_check=list(HealthCheck),
)
NAMED = [path for path in COMPONENTS if "." in path]
seeds = st.integers(0, 1000)


def plants(*left_out):
    features = [name for name in FEATURES if name not in left_out]
    components = st.sets(st.sampled_from(COMPONENTS), min_size=3, max_size=7)
    return st.builds(set.union, components, st.sets(st.sampled_from(features), max_size=3))


def assert_holds(check, seed, count=128):
    points = np.random.default_rng(seed).random((count, len(check.study.variables)))
    designs = designs_at(check.study, points)
    violations = check.violation(designs)
    assert violations.max() <= 1, designs.iloc[violations.argmax()].to_dict()
    return violations


@pytest.mark.slow
@few_plants
@given(plants(), seeds)
@example({*COMPONENTS, "rules", "reserve", "grant", "inflation", "loan"}, 0)
@example({"user's rule", "utility", "battery.ion", "converter", "pumped_storage", "failures"}, 0)
@example(
    {
        "pv.field",
        "battery.ion",
        "diesel.twin",
        "converter",
        "life",
        "failures",
        "secure",
        "diesels off",
        "utility",
        "hydro",
    },
    0,
)
def test_every_design_passes_the_audit(parts, seed):
    assert_holds(flaws.audit(tables_of(parts, seed=seed)), seed, 64)


@pytest.mark.slow
@few_plants
@given(plants(), st.sampled_from(REMOVABLE), seeds)
@example({"diesel.twin", "battery.ion", "frequency"}, "diesel.big", 0)
@example({"diesel.twin", "battery.ion", "pv.field", "secure"}, "battery.lead", 0)
@example({"diesel.big", "tidal"}, "flywheel", 0)
def test_size_zero_equals_absent(parts, path, seed):
    tables = tables_of(parts | {path}, seed=seed)
    if path not in tables:  # the frequency check refuses it
        tables = tables_of(parts - {"frequency", "secure"} | {path}, seed=seed)
    assert_holds(flaws.size_zero(tables, path), seed)


@pytest.mark.slow
@few_plants
@given(plants(), seeds)
@example({"frequency", "reserve", "pv.field", "pv.roof"}, 0)
def test_the_order_of_tables_does_not_matter(parts, seed):
    pairs = {"diesel.big", "diesel.twin", "battery.ion", "battery.lead"}
    check = flaws.order(tables_of(parts | pairs, seed=seed))

    def with_equal_gensets(designs):
        designs.loc[::2, "diesel.big.kw"] = designs["diesel.twin.kw"]
        return check.violation(designs)

    assert_holds(check._replace(violation=with_equal_gensets), seed)


@pytest.mark.slow
@few_plants
@given(plants(), st.sampled_from(NAMED), seeds)
def test_two_halves_equal_the_whole(parts, path, seed):
    assert_holds(flaws.halves(tables_of(parts | {path}, seed=seed), path), seed)


@pytest.mark.slow
@few_plants
@given(plants("frequency", "secure"), st.sampled_from(COMPONENTS), seeds)
@example({"pv.field", "grant"}, "diesel.big", 0)
@example({"pv.field", "inflation", "life"}, "diesel.twin", 0)
def test_a_component_that_never_runs_never_lowers_the_cost(parts, path, seed):
    violations = assert_holds(flaws.idle(tables_of(parts | {path}, seed=seed), path), seed)
    assert (violations > flaws.NOT_IDLE).any()


@pytest.mark.slow
@pytest.mark.parametrize("loan", ["loan", "sized loan"])
def test_finance_never_pays_for_useless_plant_and_finds_the_lowest_tariff(loan):
    tables = tables_of({"pv.field", "diesel.twin", "grant", "inflation", loan}, steps=24)
    assert (assert_holds(flaws_finance.useless_plant(tables), 0, 256) > flaws.NOT_IDLE).any()
    assert_holds(flaws_finance.bankable_tariff(tables), 0, 256)
