"""Generated plants for the property tests and for the search for flaws.

A plant is put together from named parts: components and features. Every number of a part is a wide
range, so one compiled plant serves any number of designs. The components are the `examples` that
each table declares, so a new component joins without a change here. `user_code.py` adds a
user's store, source and rule.
"""

import warnings
from collections.abc import Callable, Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import jaxgrid as jg
from experiments.user_code import RULE_RANGES, USER_COMPONENTS, USER_RULE, user_examples
from jaxgrid.algorithms import ALGORITHMS, Space, Task
from jaxgrid.kernels.plant.rules import RULES
from jaxgrid.kinds.plant.component import Component
from jaxgrid.kinds.plant.declarations import (
    EXAMPLE_PEAK_KW,
    ExampleSeries,
    FrequencyResponse,
    between,
)
from jaxgrid.kinds.plant.schema import Plant
from jaxgrid.kinds.sizing.conformance import example_tables, scenario_of
from jaxgrid.kinds.user.components import with_components
from jaxgrid.quantities import Extent

Tables = dict[str, dict[str, Any]]  # by path, such as "battery.lead"
Design = dict[str, float | str]
Violation = Callable[[pd.DataFrame], np.ndarray]  # gives a number for each design in a table

_ZERO_SHARE = 0.1  # of the search space of a size, in which the size is exactly 0
_KINDS = with_components({}, USER_COMPONENTS)[0].component_kinds()


def table_class(path: str) -> type[Component] | None:
    """The class of the component at `path`. None for a table that is no component."""
    return _KINDS.get(path.partition(".")[0])


def _components(series: ExampleSeries) -> Tables:
    built_in = {
        path: example
        for key, table in Plant.component_kinds().items()
        for path, example in example_tables(key, table, series).items()
    }
    return built_in | user_examples(series)


def _features() -> dict[str, Tables]:
    """The keys that each feature adds to a plant's tables."""
    share = between(0, 1)
    governor = {"inertia_s": between(0.2, 8), "droop": between(0.02, 0.1),
                "valve_s": between(0.05, 2), "engine_s": between(0.02, 1)}  # fmt: skip
    inverter = {"inertia_s": between(0, 8), "lag_s": between(0.01, 2)}
    recovery = {"heat_recovery": share, "heat_recovery_capex_per_kw": between(0, 500)}
    turbine = {"inertia_s": between(0, 8), "water_s": between(0.05, 4)}
    unreliable = ("pv.field", "battery.ion", "diesel.twin", "converter", "fuel_cell", "flywheel",
                  "boiler", "heater", "heat_store")  # fmt: skip
    failing = {path: {"mttf_hours": 30, "mttr_hours": 6} for path in unreliable}
    frequency = {
        "frequency": {"nominal_hz": 50, "load_step_share": share, "pv_loss_share": share,
                      "turbine_trip": True},
        "hydro": turbine, "pumped_storage": turbine,
        "diesel.big": governor, "diesel.twin": governor,
        "battery.ion": inverter, "battery.lead": inverter,
    }  # fmt: skip
    finance = {
        "project": {"tariff_per_kwh": between(0, 3), "grant_share": share, "collection_rate": share,
                    "equity_return": between(0, 0.25)},
        "loan": {"interest_rate": between(0, 0.15), "years": between(2, 4),
                 "grace_years": between(0, 1)},
        "tax": {"rate": between(0, 0.6), "credit_share": between(0, 0.6)},
    }  # fmt: skip

    def financed(loan: dict[str, Any], tax: dict[str, Any]) -> Tables:
        return finance | {"loan": finance["loan"] | loan, "tax": finance["tax"] | tax}

    return {
        "rules": {"dispatch": {"rule": {"choices": list(RULES)}, "setpoint_soc": share}},
        "user's rule": {"dispatch": {"params": RULE_RANGES}},
        "reserve": {"reserve": {"load_share": share, "pv_share": share, "wind_share": share}},
        "diesels off": {"dispatch": {"diesels_off": between(0, 1), "diesels_off_capex": 1e4,
                                     "min_genset_share": between(0.01, 1)}},
        "frequency": frequency,
        "secure": frequency | {"dispatch": {"secure": True}},
        "grant": {"project": {"grant": between(0, 5e6)}},
        "loan": financed(
            {"share": share, "replacement_reserve": True}, {"depreciation_years": between(1, 30)}
        ),
        "sized loan": financed(
            {"dscr": between(1, 2), "repayment": "sculpted", "max_share": share},
            {"depreciation": "macrs5", "losses": "refunded", "grant_taxed": True},
        ),
        "inflation": {"project": {"inflation_rate": between(0, 0.12)}},
        "annuities": {"project": {"salvage": "annuity"}},
        "critical": {
            "load": {"critical": share},
            "battery.ion": {"critical_reserve_soc": share},
            "pumped_storage": {"critical_reserve_fill": share},
            "hydrogen_tank": {"critical_reserve_fill": share},
        },
        "heat recovery": {"diesel.big": recovery, "diesel.twin": recovery},
        "failures": {"uncertainty": {"realisations": 2}} | failing,
        "life": {
            "project": {"years": 4, "replacement_escalation_rate": between(-0.1, 0.1)},
            "load": {"growth_rate": between(-0.1, 0.1)},
            "pv.field": {"fade_rate": between(0, 0.05)},
            "wind.ridge": {"install_year": between(1, 4)},
            "battery.ion": {"fade_per_year": between(0, 0.05)},
            "diesel.twin": {"install_year": between(1, 4)},
            "heater": {"install_year": between(1, 4)},
            "flywheel": {"install_year": between(1, 4)},
        },
    }  # fmt: skip


COMPONENTS = tuple(_components(ExampleSeries.draw(2, np.random.default_rng(0))))
FEATURES = tuple(_features())
HYDROGEN = ("electrolyser", "hydrogen_tank", "fuel_cell")
HEAT = ("heat", "boiler", "heater", "heat_store", "heat recovery")
# A plant without a converter has one bus, which is not the same as a converter of size zero.
REMOVABLE = tuple(
    path
    for path in COMPONENTS
    if table_class(path).is_equipment and not table_class(path).makes_dc_bus
)


def tables_of(parts: Iterable[str], steps: int = 48, seed: int = 0) -> Tables:
    """The tables of a plant with these components and features, for so many hourly `steps`.

    A table that another needs is added. A component that the frequency check refuses is left out
    of a plant with that check.
    """
    parts = set(parts)
    parts -= {"loan"} if "sized loan" in parts else set()
    parts |= {table.required_table for table in map(table_class, parts) if table}
    if "heat recovery" in parts:
        parts.add("heat")
    if "user's rule" in parts:  # a rule needs gensets, also where a check removes one table
        parts |= {"diesel.big", "diesel.twin"}
    series = ExampleSeries.draw(steps, np.random.default_rng(seed))
    tables: Tables = {
        "project": {"years": 20, "discount_rate": between(0, 0.12)},
        "load": {"power": series.uniform(0.2, 1) * EXAMPLE_PEAK_KW},
    }
    checks_frequency = bool(parts & {"frequency", "secure"})
    for path, example in _components(series).items():
        has_response = isinstance(table_class(path).frequency_response, FrequencyResponse)
        if path in parts and (has_response or not checks_frequency):
            tables[path] = example
    for name, feature in _features().items():
        for path, keys in feature.items() if name in parts else ():
            if path in tables or not table_class(path):  # a feature adds no component
                tables[path] = tables.get(path, {}) | keys
    if {"rules", "user's rule"} <= parts:
        tables["dispatch"]["rule"] = {"choices": [*RULES, "custom"]}
    return tables


def study_of(tables: Tables, **keys: object) -> jg.Study:
    """The study, without the warnings about a short time series and about missing prices."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jg.InputWarning)
        components = {name: code for name, code in USER_COMPONENTS.items() if name in tables}
        rule = USER_RULE if "params" in tables.get("dispatch", {}) else None
        return jg.load(scenario_of(tables) | keys, rule=rule, components=components)


def designs_at(study: jg.Study, points: np.ndarray) -> pd.DataFrame:
    """A design for each row of `points`, which has a number from 0 to 1 for each variable.

    Flaws lie at the extremes, so sizes are often 0, and as often tiny as they are large.
    """
    space, columns = study._space, {}
    shares = np.asarray(points, float).T
    for (path, (low, high)), share in zip(space.variables.items(), shares, strict=True):
        if space.allowed[path].whole:
            values = np.minimum(np.floor(low + share * (high - low + 1)), high)
        elif space.is_a(path, Extent) and not low:
            values = high * ((share - _ZERO_SHARE).clip(0) / (1 - _ZERO_SHARE)) ** 3
        else:
            values = (low + share * (high - low)).clip(low, high)
        columns[path] = space.for_display(path, values)
    return pd.DataFrame(columns)


def worst_design(
    study: jg.Study,
    violation: Violation,
    algorithm: str = "de",
    population: int = 64,
    generations: int = 50,
    seed: int = 0,
) -> tuple[float, Design]:
    """The greatest `violation` that one of our optimisers finds, and the design that has it."""
    count = len(study.variables)
    space = Space(jnp.zeros(count), jnp.ones(count), jnp.zeros(count, bool))
    optimiser = ALGORITHMS[algorithm](Task(space, population, 1, generations))
    ask, tell = jax.jit(optimiser.ask), jax.jit(optimiser.tell)
    state, worst, design = optimiser.init(jax.random.key(seed)), -np.inf, {}
    for _ in range(generations):
        points, state = ask(state)
        designs = designs_at(study, points)
        scores = np.nan_to_num(np.asarray(violation(designs), float), nan=1e30, posinf=1e30)
        if scores.max() > worst:
            worst, design = scores.max(), designs.to_dict("records")[scores.argmax()]
        state = tell(state, points, -jnp.asarray(scores)[:, None], jnp.zeros(population))
    return float(worst), design
