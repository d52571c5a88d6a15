"""On generated plants, the bound is at most any design's value, and no rule beats foresight."""

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

from experiments import plants
from experiments.benchmarks import exploits_foresight as checks

# Each plant is compiled, so there are few, and a failing one isn't shrunk.
few_plants = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=3,
    phases=[Phase.generate],
    suppress_health_check=list(HealthCheck),
)
FEATURES = [name for name in plants.FEATURES if name not in (*checks.REFUSED_FEATURES, "rules")]
FEATURES += checks.FEATURES
generated = given(
    components=st.sets(st.sampled_from(checks.COMPONENTS), min_size=4, max_size=7),
    features=st.sets(st.sampled_from(FEATURES), min_size=2, max_size=4),
    seed=st.integers(0, 2**16),
)


def random_designs(study, count, seed):
    points = np.random.default_rng(seed).random((count, len(study.variables)))
    return plants.designs_at(study, points)


@pytest.mark.slow
@few_plants
@generated
def test_the_bound_is_at_most_any_designs_value(components, features, seed):
    tables = checks.tables_of(components | features, seed=seed)
    study = plants.study_of(tables)
    designs = random_designs(study, 5, seed)
    assert checks.bound_violations(tables, study, designs).max() <= checks.BOUND_TOLERANCE


@pytest.mark.slow
@few_plants
@generated
def test_foresight_is_no_worse_than_any_rule(components, features, seed):
    tables = checks.tables_of(components | features, seed=seed)
    study = plants.study_of(checks.with_energy_only_tariff(tables))
    designs = random_designs(study, 6, seed)
    assert checks.foresight_violations(study, designs).max() <= checks.FORESIGHT_TOLERANCE
