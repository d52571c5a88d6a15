"""Generated plants for the property tests and for the search for flaws.

A plant is put together from named parts: components and features. Every number of a part is a wide
range, so one compiled plant serves any number of designs.
"""

import warnings
from collections.abc import Callable, Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import jaxgrid as jg
from jaxgrid.algorithms import ALGORITHMS, Space, Task
from jaxgrid.kernels.plant.rules import RULES
from jaxgrid.quantities import Extent

Tables = dict[str, dict[str, Any]]  # by path, such as "battery.lead"
PEAK_KW = 100
_ZERO_SHARE = 0.1  # of the search space of a size, in which the size is exactly 0


def between(least: float, most: float) -> dict[str, float]:
    return {"min": least, "max": most}


def _components(steps: int, random: np.random.Generator) -> Tables:
    hours = np.arange(steps)
    sun = np.sin((hours - 6) / 12 * np.pi).clip(0) * random.uniform(0.3, 1, steps)
    gusts = np.convolve(random.normal(0.3, 0.7, steps + 5), np.ones(6) / 6, "valid").clip(0, 1)
    priced = {"capex_per_kw": between(0, 3000), "life_years": between(5, 60)}
    battery = {
        "kwh": between(0, 20_000),
        "charge_kw_per_kwh": between(0, 2),
        "discharge_kw_per_kwh": between(0, 2),
        "charge_efficiency": between(0.6, 1),
        "discharge_efficiency": between(0.6, 1),
        "soc_min": between(0, 0.45),
        "soc_max": between(0.55, 1),
        "capex_per_kwh": between(0, 800),
        "life_years": between(3, 40),
    }
    genset = {
        "kw": between(0, 400),
        "min_load": between(0, 0.9),
        "fuel_price": between(0.1, 3),
        "capex_per_kw": between(0, 1500),
        "om_per_kw_hour": between(0, 0.05),
        "life_hours": between(5000, 400_000),
    }
    stack = {"kw": between(0, 300), "min_load": between(0, 0.9), **priced}
    return {
        "pv.field": {"kw": between(0, 2000), "profile": sun, **priced},
        "pv.roof": {"kw": between(0, 2000), "profile": sun, **priced,
                    "inverter": {"dc_ac_ratio": between(0.8, 3), "capex_per_kw": 150}},
        "wind.ridge": {"kw": between(0, 1000), "profile": gusts, **priced},
        "hydro": {"flow": random.uniform(0, 0.6, steps), "head_m": 25,
                  "design_flow_m3_s": between(0, 1), "min_flow_share": between(0, 0.9),
                  "works_capex": between(0, 1e5), **priced},
        "battery.ion": battery | {"life_cycles": between(500, 8000)},
        "battery.lead": battery | {"kinetic": {"capacity_ratio": between(0.2, 1),
                                               "rate_per_hour": between(0.05, 3)}},
        "converter": {"kw": between(0, 500), "efficiency": between(0.7, 1), **priced},
        "diesel.big": genset | {"min_run_hours": between(0, 9), "start_cost": between(0, 50)},
        "diesel.twin": genset | {"count": 2, "kw": between(0, 150), "start_litres": between(0, 3),
                                 "idle_litres_per_kw_hour": between(0, 0.15)},
        "utility": {"import_kw": between(0, 300), "export_kw": between(0, 300),
                    "price": random.uniform(0, 0.8, steps), "export_price": between(0, 0.6),
                    "available": (random.random(steps) > 0.25) * 1.0,
                    "demand_charge_per_kw_month": between(0, 30), "capex_per_kw": between(0, 500),
                    "charge_below_price": between(0, 0.8), "reserve_soc": between(0, 1),
                    "discharge_above_price": between(0, 0.8)},
        "pumped_storage": {"m3": between(0, 1e5), "head_m": 80, "pump_kw": between(0, 300),
                           "turbine_kw": between(0, 300), "pump_efficiency": between(0.5, 1),
                           "capex_per_m3": between(0, 50), "pump_capex_per_kw": 500,
                           "turbine_capex_per_kw": 700},
        "electrolyser": stack | {"kwh_per_kg": between(34, 90)},
        "hydrogen_tank": {"kg": between(0, 30_000), "capex_per_kg": between(0, 800)},
        "fuel_cell": stack | {"kwh_per_kg": between(8, 33), "life_starts": between(500, 20_000)},
        "shiftable": {"count": between(0, 4), "kw": between(1, 15), "m3_per_hour": between(0.5, 60),
                      "demand": random.uniform(0, 2, steps), "tank_m3": between(0, 2000),
                      "tank_capex_per_m3": between(0, 300), **priced},
        "mobile": {"count": 4, "kwh": between(0, 100), "charge_kw_per_kwh": between(0, 1),
                   "capex_per_kwh": between(0, 800)},
    }  # fmt: skip


def _features() -> dict[str, Tables]:
    """A feature's keys for a component apply only where the plant has that component."""
    share = between(0, 1)
    governor = {"inertia_s": between(0.2, 8), "droop": between(0.02, 0.1),
                "valve_s": between(0.05, 2), "engine_s": between(0.02, 1)}  # fmt: skip
    inverter = {"inertia_s": between(0, 8), "lag_s": between(0.01, 2)}
    unreliable = ("pv.field", "battery.ion", "diesel.twin", "converter", "fuel_cell")
    failing = {path: {"mttf_hours": 30, "mttr_hours": 6} for path in unreliable}
    frequency = {
        "frequency": {"nominal_hz": 50, "load_step_share": share, "pv_loss_share": share},
        "diesel.big": governor, "diesel.twin": governor,
        "battery.ion": inverter, "battery.lead": inverter,
    }  # fmt: skip
    return {
        "rules": {"dispatch": {"rule": {"choices": list(RULES)}, "setpoint_soc": share}},
        "reserve": {"reserve": {"load_share": share, "pv_share": share, "wind_share": share}},
        "frequency": frequency,
        "secure": frequency | {"dispatch": {"secure": True}},
        "grant": {"project": {"grant": between(0, 5e6)}},
        "inflation": {"project": {"inflation_rate": between(0, 0.12)}},
        "annuities": {"project": {"salvage": "annuity"}},
        "failures": {"uncertainty": {"realisations": 2}} | failing,
        "life": {
            "project": {"years": 4, "replacement_escalation_rate": between(-0.1, 0.1)},
            "load": {"growth_rate": between(-0.1, 0.1)},
            "pv.field": {"fade_rate": between(0, 0.05)},
            "wind.ridge": {"install_year": between(1, 4)},
            "battery.ion": {"fade_per_year": between(0, 0.05)},
            "diesel.twin": {"install_year": between(1, 4)},
        },
    }  # fmt: skip


HYDROGEN = ("electrolyser", "hydrogen_tank", "fuel_cell")
COMPONENTS = tuple(_components(2, np.random.default_rng(0)))
FEATURES = tuple(_features())
_SHARED_TABLES = ("project", "load", "dispatch", "reserve", "frequency", "uncertainty")


def tables_of(parts: Iterable[str], steps: int = 48, seed: int = 0) -> Tables:
    """The tables of a plant with these components and features, on a record of hourly steps.

    A part that can't go with the others is left out: `[frequency]` needs an isolated grid.
    """
    parts, random = set(parts), np.random.default_rng(seed)
    if parts & set(HYDROGEN):
        parts |= {"hydrogen_tank"}
    if parts & {"frequency", "secure"}:
        parts -= {"utility"}
    tables: Tables = {
        "project": {"years": 20, "discount_rate": between(0, 0.12)},
        "load": {"power": random.uniform(0.2, 1, steps) * PEAK_KW},
    }
    tables |= {path: table for path, table in _components(steps, random).items() if path in parts}
    for name, feature in _features().items():
        for path, keys in feature.items() if name in parts else ():
            if path in tables or path in _SHARED_TABLES:
                tables[path] = tables.get(path, {}) | keys
    return tables


def scenario_of(tables: Tables) -> dict[str, Any]:
    """The scenario as a user writes it. Named components keep the order of `tables`."""
    scenario: dict[str, Any] = {}
    for path, table in tables.items():
        kind, _, name = path.partition(".")
        if name:
            scenario.setdefault(kind, []).append({"name": name, **table})
        else:
            scenario[kind] = table
    return scenario


def study_of(tables: Tables, **keys: Any) -> jg.Study:
    """The study, without the warnings about a short record and about prices that are missing."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jg.InputWarning)
        return jg.load(scenario_of(tables) | keys)


def designs_at(study: jg.Study, points: np.ndarray) -> pd.DataFrame:
    """A design for each row of `points`, which has a number from 0 to 1 for each variable.

    Flaws lie at the extremes, so sizes are often 0, and as often tiny as they are large.
    """
    space, columns = study._space, {}
    for (path, (least, most)), share in zip(
        space.variables.items(), np.asarray(points, float).T, strict=True
    ):
        if space.allowed[path].whole:
            values = np.minimum(np.floor(least + share * (most - least + 1)), most)
        elif space.is_a(path, Extent) and not least:
            values = most * ((share - _ZERO_SHARE).clip(0) / (1 - _ZERO_SHARE)) ** 3
        else:
            values = (least + share * (most - least)).clip(least, most)
        columns[path] = space.shown(path, values)
    return pd.DataFrame(columns)


def worst_design(
    study: jg.Study,
    violation: Callable[[pd.DataFrame], np.ndarray],
    algorithm: str = "de",
    population: int = 64,
    generations: int = 50,
    seed: int = 0,
) -> tuple[float, dict[str, Any]]:
    """The greatest `violation` that one of our optimisers finds, and the design that has it.

    `violation` takes a table of designs to a number for each.
    """
    count = len(study.variables)
    space = Space(jnp.zeros(count), jnp.ones(count), jnp.zeros(count, bool))
    optimiser = ALGORITHMS[algorithm](Task(space, population, 1, generations))
    ask, tell = jax.jit(optimiser.ask), jax.jit(optimiser.tell)
    state, worst, design = optimiser.init(jax.random.key(seed)), -np.inf, {}
    for _ in range(generations):
        points, state = ask(state)
        designs = designs_at(study, points)
        found = np.nan_to_num(np.asarray(violation(designs), float), nan=1e30, posinf=1e30)
        if found.max() > worst:
            worst, design = found.max(), designs.to_dict("records")[found.argmax()]
        state = tell(state, points, -jnp.asarray(found)[:, None], jnp.zeros(population))
    return float(worst), design
