"""Song et al. 2019 over ranges of the stand-in inputs: the cases, their schemes and their searches.

A case is a row with a value for each of `RANGES`, and a dispatch rule. All cases are simulated
together, as designs of the example island-outpost.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pandas as pd

import jaxgrid as jg
from experiments.papers.ranges import Range
from jaxgrid.algorithms import ALGORITHMS, Algorithm, Space, Task
from jaxgrid.readers.scenario import locate_example

EXAMPLE = "island-outpost"
RANGES = (
    Range("load_mwh", "Ordinary load (MWh/year)", 8, 40, 16,
          "The paper's desalination can take 17.5 MWh a year.", log=True),
    Range("water_m3", "Water demand (m³/day)", 2.5, 7, 4.9167,
          "The paper's units can make 8 m³ a day."),
    Range("weather", "Weather (0: Alaska, 1: Carolina)", 0, 1, 0,
          "Typical years of Sand Point and Greensboro, with 830 and 1,570 kWh/m² of sun. "
          "Greensboro has the latitude of southern Spain; the paper's site is in Spain.",
          whole=True),
    Range("wind_m_s", "Mean wind speed at 10 m (m/s)", 3.5, 8, 5.072,
          "From a poor site to an exposed island."),
    Range("module_w", "PV module (W)", 150, 400, 250, "Common modules.", log=True),
    Range("turbine_kw", "Wind turbine (kW)", 0.75, 3, 1.5,
          "Half to twice the example's. The rotor's area follows.", log=True),
    Range("battery.kwh", "Battery unit (kWh)", 0.6, 4.8, 2.4, "12 V, 50 to 400 Ah.", log=True),
    Range("diesel.kw", "Genset (kW)", 1.5, 10, 3,
          "From below the least peak load to near the greatest.", log=True),
    Range("diesel.min_load", "Genset's minimum load (fraction)", 0.2, 0.5, 0.3, "Common limits."),
    Range("mobile.kwh", "Mobile pack (kWh)", 0.25, 3, 1,
          "There are ten, which one or two people can carry.", log=True),
    Range("shiftable.tank_m3", "Water tank (m³)", 1, 3, 1, "Two must hold the reserve.", log=True),
    Range("diesel.fuel_price", "Fuel (USD/L)", 0.8, 3, 1.5, "With transport.", log=True),
    Range("pv.capex_per_kw", "PV price (USD/kW)", 1000, 4000, 2000,
          "Half to twice the example's.", log=True),
    Range("wind.capex_per_kw", "Turbine price (USD/kW)", 1500, 6000, 3000,
          "Half to twice the example's.", log=True),
    Range("battery.capex_per_kwh", "Battery price (USD/kWh)", 150, 600, 300,
          "Half to twice the example's.", log=True),
)  # fmt: skip
EXAMPLE_CASE = {stated.name: stated.example for stated in RANGES} | {"rule": "diesel_first"}
# Section III-C gives the first rule in equations. Section V-C describes the second in words.
RULES = ("diesel_first", "battery_first")
# By the number in Table 5: whether desalination is flexible, and whether the packs are.
SCHEMES = {1: (True, True), 2: (True, False), 3: (False, True), 4: (False, False)}
YEARS = 10  # Table 5 has the means of ten simulations
OBJECTIVES = ["diesel_share", "demand_lack_share", "annual_cost"]
# The most DER and the most RDL of each row of Table 3.
LIMITS = {1: (0.2, 0.001), 2: (0.2, 0.005), 3: (0.0, 0.01)}
_MOST_RDL_ON_A_FRONT = 0.05  # as in the example
_WEATHER_FILES = ("703165TY.csv", "723170TYA.CSV")
_SCHEME_METRICS = [
    *OBJECTIVES, *(f"{name}_se" for name in OBJECTIVES),
    "mission_loss_share", "unmet_hours", "battery_cycles",
]  # fmt: skip


class Budget(NamedTuple):
    """The size of one search."""

    population: int
    generations: int


@cache
def _study(weather: int, scheme: int, years: int, seed: int) -> tuple[jg.Study, float]:
    """Load the example for one weather and scheme. Also return the weather's mean wind speed."""
    files = locate_example(EXAMPLE)[1] | locate_example("clinic")[1]
    changes = {
        "weather.file": str(files[_WEATHER_FILES[weather]]),
        "dispatch.rule": {"choices": list(RULES)},
        "shiftable.flexible": SCHEMES[scheme][0],
        "mobile.flexible": SCHEMES[scheme][1],
        "uncertainty.realisations": years,
        "uncertainty.seed": seed,
    }
    study = jg.load(EXAMPLE, changes)
    return study, study.check()["series"]["weather.wind_speed"]["mean"]


def _scenario_columns(cases: pd.DataFrame, mean_wind_m_s: float) -> pd.DataFrame:
    """Turn cases into the scenario's keys. A column with a dot in its name is a key already."""
    factor = {stated.name: cases[stated.name] / (stated.example or 1) for stated in RANGES}
    return cases.filter(like=".").assign(
        **{
            "load.scale": factor["load_mwh"],
            "shiftable.demand_scale": factor["water_m3"],
            "wind.resource_scale": cases["wind_m_s"] / mean_wind_m_s,
            "pv.module.isc_a": 8.8 * factor["module_w"],
            "pv.module.isc_a_per_deg_c": 0.005 * factor["module_w"],
            "wind.kw": cases["turbine_kw"],
            "wind.rotor.diameter_m": 2.6 * factor["turbine_kw"] ** 0.5,
            "dispatch.rule": cases["rule"],
        }
    )


def _evaluate(
    cases: pd.DataFrame, metrics: Sequence[str], scheme: int, years: int, seed: int
) -> pd.DataFrame:
    """Evaluate cases that each have a design, in one batch for each weather."""
    parts = []
    for weather, group in cases.reset_index(drop=True).groupby("weather"):
        study, mean_wind_m_s = _study(int(weather), scheme, years, seed)
        parts.append(study.evaluate(_scenario_columns(group, mean_wind_m_s), metrics))
    return pd.concat(parts).sort_index().set_axis(cases.index).astype(float)


def in_the_papers_terms(metrics: pd.DataFrame) -> pd.DataFrame:
    """Return DER, RDL, RMRL and RLRL in percent, and ACS (eq. 15 to 19, 35 and 36)."""
    return pd.DataFrame(
        {
            "RMRL": 100 * metrics["mission_loss_share"],
            "RLRL": 100 * metrics["unmet_hours"] / 8760,
            "DER": 100 * metrics["diesel_share"],
            "RDL": 100 * metrics["demand_lack_share"],
            "ACS": metrics["annual_cost"],
        }
    )


def run_schemes(cases: pd.DataFrame, seed: int) -> pd.DataFrame:
    """Simulate each case's design in the four schemes. The columns are (quantity, scheme).

    A "scatter" is the standard deviation over the years, in percent of the mean.
    """
    by_scheme = {}
    for scheme in SCHEMES:
        metrics = _evaluate(cases, _SCHEME_METRICS, scheme, YEARS, seed)
        table = in_the_papers_terms(metrics).assign(cycles=metrics["battery_cycles"])
        for term, name in zip(("DER", "RDL", "ACS"), OBJECTIVES, strict=True):
            scatter = 100 * np.sqrt(YEARS) * metrics[f"{name}_se"] / metrics[name]
            table[f"{term} scatter"] = scatter.fillna(0)
        by_scheme[scheme] = table
    return pd.concat(by_scheme, axis=1).swaplevel(axis=1).sort_index(axis=1)


def _search_each(
    cases: pd.DataFrame,
    make_algorithm: Callable[[Task], Algorithm],
    objectives: Sequence[str],
    budget: Budget,
    seed: int,
) -> pd.DataFrame:
    """Run a search for each case, within its columns `most_der` and `most_rdl`, all side by side.

    Returns:
        The designs of the last populations that meet their limits, with their objectives. The index
        is the position of the design's case.
    """
    variables = jg.load(EXAMPLE).variables
    lower, upper = jnp.array(list(variables.values()), float).T
    space = Space(lower, upper, jnp.array([name.endswith("count") for name in variables]))
    algorithm = make_algorithm(Task(space, budget.population, len(objectives), budget.generations))
    init, ask, tell, best = (
        jax.jit(jax.vmap(step))
        for step in (algorithm.init, algorithm.ask, algorithm.tell, algorithm.best)
    )

    def scored(x: jax.Array) -> pd.DataFrame:
        rows = cases.reset_index(drop=True).iloc[np.arange(len(x)).repeat(x.shape[1])]
        values = np.asarray(x, float).reshape(len(rows), -1)
        rows = rows.assign(**dict(zip(variables, values.T, strict=True)))
        rows[OBJECTIVES] = _evaluate(rows, OBJECTIVES, scheme=1, years=1, seed=seed)
        excess_der = (rows["diesel_share"] - rows["most_der"]).clip(lower=0)
        excess_rdl = (rows["demand_lack_share"] - rows["most_rdl"]).clip(lower=0)
        return rows.assign(violation=excess_der + excess_rdl)

    state = init(jax.random.split(jax.random.key(seed), len(cases)))
    for _ in range(budget.generations):
        x, state = ask(state)
        rows = scored(x)
        scores = rows[[*objectives, "violation"]].to_numpy(x.dtype).reshape(*x.shape[:2], -1)
        state = tell(state, x, scores[..., :-1], scores[..., -1])
    last = scored(best(state).x)
    return last.loc[last["violation"] == 0, [*variables, *OBJECTIVES]]


def cheapest_designs(cases: pd.DataFrame, budget: Budget, seed: int) -> Mapping[int, pd.DataFrame]:
    """Find each case's cheapest design for each row of Table 3; NaN if none meets the limits."""
    searches = pd.concat(cases.assign(most_der=der, most_rdl=rdl) for der, rdl in LIMITS.values())
    found = _search_each(searches, ALGORITHMS["de"], ["annual_cost"], budget, seed)
    # A design that one search found may also be the cheapest for another row of the same case.
    found = found.set_axis(found.index % len(cases)).sort_values("annual_cost")
    designs = {}
    for row, (der, rdl) in LIMITS.items():
        within = found[(found["diesel_share"] <= der) & (found["demand_lack_share"] <= rdl)]
        cheapest = within[~within.index.duplicated()]
        designs[row] = cheapest.reindex(range(len(cases))).set_axis(cases.index)
    return designs


def fronts(cases: pd.DataFrame, budget: Budget, seed: int) -> list[pd.DataFrame]:
    """Find each case's Pareto front with the paper's algorithm and mutation rate."""
    found = _search_each(
        cases.assign(most_der=1.0, most_rdl=_MOST_RDL_ON_A_FRONT),
        lambda task: ALGORITHMS["picea-ng"](task, mutation_rate=1 / 7),
        OBJECTIVES,
        budget,
        seed,
    )
    populations = (found[found.index == case] for case in range(len(cases)))
    distinct = (population.drop_duplicates(OBJECTIVES) for population in populations)
    return [table[moocore.is_nondominated(table[OBJECTIVES])] if len(table) else table
            for table in distinct]  # fmt: skip
