"""The quantities that Qu et al. 2021 compare, on the paper's definitions, and its printed gains."""

from typing import NamedTuple

import numpy as np
import pandas as pd

import jaxgrid as jg
from experiments.papers.qu2021_days import MICROGRIDS, Schedules, changes_for, solve

CLUSTER = "Cluster"
PLACES = (*MICROGRIDS, CLUSTER)
LEAST_GAIN = 0.01  # in % or points. The solver's gap is as large, so a smaller gain counts as none.


class Effect(NamedTuple):
    """A gain that the paper reports. Each is positive if the paper is right."""

    label: str
    printed: tuple[float, float, float, float]  # by `PLACES`


EFFECTS = {
    "diesel": Effect("Truck against fixed: diesel cost saved (%)", (30.57, 21.42, 15.21, 23.58)),
    "cost": Effect("Truck against fixed: total cost saved (%)", (np.nan,) * 4),
    "penetration": Effect(
        "Truck against fixed: penetration gained (points)", (10.01, 6.03, 4.29, 7.17)
    ),
    "load factor": Effect("Truck: load factor gained (points)", (1.22, 1.36, 0.26, 0.92)),
    "peak to valley": Effect("Truck: peak to valley cut (points)", (1.75, 1.2, 0.5, np.nan)),
    "linked penetration": Effect("Links: penetration gained (points)", (9.6, 5.15, 4.1, 6.69)),
    "linked load factor": Effect("Links: load factor gained (points)", (2.31, 2.2, 0.33, 1.5)),
}


def _load_factor(net_load_kw: pd.DataFrame) -> pd.Series:
    """Return eq. 31 for each column, in percent. It has no meaning without a positive mean."""
    return (100 * net_load_kw.mean() / net_load_kw.max()).where(net_load_kw.mean() > 0)


def quantities(result: jg.Result) -> pd.DataFrame:
    """Return a schedule's costs, and its indices in percent, with a row for each of `PLACES`.

    The paper doesn't define its penetration rate. Here it is the share of wind and PV in the local
    generation, which is the reading that fits the paper's tables; see docs/models/cluster.md.
    """

    def power_kw(column: str) -> pd.DataFrame:
        table = result.schedule.pivot(index="time", columns="microgrid", values=column)
        return table.astype(float).assign(**{CLUSTER: lambda kw: kw.sum(axis=1)})

    renewable_kw = power_kw("wind_kw") + power_kw("pv_kw")
    net_load_kw = power_kw("load_kw") - renewable_kw
    diesel_cost = result.tables["costs"]["diesel"].astype(float)
    curves = 100 * result.tables["curves"].astype(float)
    columns = {
        "diesel_cost": pd.Series({**diesel_cost, CLUSTER: diesel_cost.sum()}),
        "total_cost": pd.Series({CLUSTER: float(result.front["total_cost"].iloc[0])}),
        "penetration": 100 * renewable_kw.sum() / (renewable_kw + power_kw("diesel_kw")).sum(),
        "load_factor_without_storage": _load_factor(net_load_kw),
        "load_factor": _load_factor(net_load_kw - power_kw("storage_kw")),
        **curves[["peak_to_valley_without_storage", "peak_to_valley", "peak_reduction"]],
    }
    return pd.DataFrame(columns, list(PLACES))


def gains(schedules: Schedules) -> pd.DataFrame:
    """Return each of `EFFECTS` as a row, by `PLACES`. A gain is NaN if a schedule is missing."""
    if schedules.truck is None:
        return pd.DataFrame(np.nan, list(EFFECTS), list(PLACES))
    truck = quantities(schedules.truck)
    fixed, unlinked = (
        truck * np.nan if result is None else quantities(result) for result in schedules[1:]
    )
    saved = 100 * (fixed - truck) / fixed.abs()  # sales can make the total cost negative
    by_effect = {
        "diesel": saved["diesel_cost"],
        "cost": saved["total_cost"],
        "penetration": truck["penetration"] - fixed["penetration"],
        "load factor": truck["load_factor"] - truck["load_factor_without_storage"],
        "peak to valley": truck["peak_to_valley_without_storage"] - truck["peak_to_valley"],
        "linked penetration": truck["penetration"] - unlinked["penetration"],
        "linked load factor": truck["load_factor"] - unlinked["load_factor"],
    }
    return pd.DataFrame(by_effect).T


def all_gain(gains: pd.DataFrame) -> pd.Series:
    """Return, for each row, 1 if all its columns gain, 0 if any doesn't, and otherwise NaN."""
    fails = (gains <= LEAST_GAIN).any(axis=1)
    return (1.0 - fails).where(fails | gains.notna().all(axis=1))


class Sweep(NamedTuple):
    """The results of the sampled days."""

    gains: pd.DataFrame
    """By `PLACES`, with the index (effect, case)."""
    places_served: pd.Series
    """For each day that has a schedule, the number of microgrids at which the truck works."""


def sweep(cases: pd.DataFrame, seed: int) -> Sweep:
    """Solve each sampled day. Each schedule is an integer program, so the days share no batch."""
    by_case, places_served = {}, {}
    for number, case in cases.iterrows():
        schedules = solve(changes_for(case, seed + number), case["fixed_kwh"])
        by_case[number] = gains(schedules)
        if schedules.truck is not None:
            working = schedules.truck.schedule.query("abs(storage_kw) > 1e-3")
            places_served[number] = working["microgrid"].nunique()
    return Sweep(pd.concat(by_case).swaplevel().sort_index(), pd.Series(places_served))
