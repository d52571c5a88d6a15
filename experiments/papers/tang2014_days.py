"""Stand-in days for Tang et al. 2014, and the planning of one day with and without regulation."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import jaxgrid as jg
from experiments.papers.ranges import Range

EXAMPLE = "island-day"
UNITS, UNIT_KW = 8, 25  # of desalination, section 6.1
LITRES_PER_KWH = 0.3  # the example's; only its product with the fuel's price matters
_WIND_PERSISTENCE = 0.7  # the correlation from one hour to the next

RANGES = (
    Range("wind_mean", "Mean wind output (share of rating)", 0.1, 0.85, 0.66,
          "From a calm day to a windy one. The paper's yearly mean speed is 10 m/s."),
    Range("wind_deviation", "Deviation of wind (share of rating)", 0.05, 0.25, 0.13,
          "From a steady day to a gusty one. Each case has new hourly values."),
    Range("pv_kwh_per_kw", "PV yield (kWh/kW)", 1, 6.5, 5.37,
          "From overcast to clear. The paper's months have 2.3 to 5.9 kWh/m² a day."),
    Range("peak_kw", "Peak load (kW)", 180, 300, 300, "The paper's yearly peak is 300 kW."),
    Range("night_share", "Least load (share of peak)", 0.3, 0.8, 0.45,
          "From homes alone to a nearly flat load."),
    Range("fuel_per_kwh", "Fuel cost (RMB/kWh)", 1.2, 3.5, 2.1,
          "0.25 to 0.35 litres a kWh, at about 5 to 10 RMB a litre."),
    Range("efficiency", "Battery efficiency, each way", 0.85, 1, 0.92,
          "From worn lead-acid cells to the paper's eq. 10, which has no losses."),
    Range("soc_min", "Least state of charge", 0.2, 0.34, 0.3, "The paper's schedule reaches 0.34."),
    Range("soc_initial", "Initial state of charge", 0.35, 1, 0.7, "From nearly empty to full."),
    Range("fill_initial", "Initial water (share of reservoir)", 0.3, 1, 0.4,
          "From the paper's reserve to full."),
)  # fmt: skip


def day_of(case: Mapping[str, float], example: pd.DataFrame, seed: list[int]) -> dict[str, object]:
    """Return the overrides that turn the example into one case of `RANGES`.

    The load and the PV output keep the shapes that they have in the example's series. The wind is
    an autoregressive series, which is clipped to the turbines' range.
    """
    example = example.set_index("time")
    load_kw, pv_kw = example["load_kw"], example["pv_kw"]
    below_peak = (load_kw.max() - load_kw) / np.ptp(load_kw)
    noise = np.random.default_rng(seed).normal(size=2 * len(example))
    gusts = lfilter([1], [1, -_WIND_PERSISTENCE], noise)[len(example) :]
    wind = case["wind_mean"] + case["wind_deviation"] * (gusts - gusts.mean()) / gusts.std()
    return {
        "load.power": case["peak_kw"] * (1 - (1 - case["night_share"]) * below_peak),
        "pv.profile": case["pv_kwh_per_kw"] * pv_kw / pv_kw.sum(),
        "wind.profile": pd.Series(wind.clip(0, 1), example.index),
        "diesel.fuel_price": case["fuel_per_kwh"] / LITRES_PER_KWH,
        "battery.charge_efficiency": case["efficiency"],
        "battery.discharge_efficiency": case["efficiency"],
        "battery.soc_min": case["soc_min"],
        "battery.soc_initial": case["soc_initial"],
        "shiftable.fill_initial": case["fill_initial"],
    }


def rule_schedule(series: pd.DataFrame, regulating: bool) -> dict[str, float]:
    """Return the schedule of the paper's rule in section 3.4, which doesn't look ahead.

    The battery discharges before the genset starts, and a renewable surplus runs whole desalination
    units (eq. 22). The model holds their number within the reservoir's limits (eq. 14 and 26).
    """
    schedule = {f"schedule.battery_share.{step}": 1.0 for step in range(len(series))}
    if regulating:
        surplus_kw = series["pv_kw"] + series["wind_kw"] - series["load_kw"]
        units = np.clip(surplus_kw // UNIT_KW, 0, UNITS)
        schedule |= {f"schedule.shiftable_units.{step}": count for step, count in enumerate(units)}
    return schedule


class Plan(NamedTuple):
    """The outcome of one search."""

    front: pd.DataFrame  # sorted by wear
    cheapest_day: pd.DataFrame  # the series of the schedule with the least total cost
    rule_cost: float  # the total cost under the paper's rule; NaN if that leaves load unmet


def plan(day: Mapping[str, object], regulating: bool, **search: int) -> Plan | None:
    """Search a day's schedules. Return None if the search finds none that serves all load."""
    study = jg.load(EXAMPLE, {**day, "shiftable.flexible": regulating})
    try:
        result = study.optimize(**search)
    except jg.InfeasibleError:
        return None
    by_rule = study.evaluate(rule_schedule(result.schedule, regulating)).iloc[0]
    return Plan(
        result.front[["battery_wear", "fuel_cost", "total_cost"]],
        result.schedule,
        by_rule["total_cost"] if by_rule["unmet_kwh"] == 0 else np.nan,
    )


def summary(found: Plan) -> pd.Series:
    """Return the rows of the paper's Table 3, and the two further figures that claims need."""
    wear, fuel = found.front["battery_wear"], found.front["fuel_cost"]
    cheapest = found.front.loc[found.front["total_cost"].idxmin()]
    return pd.Series(
        {
            "least_wear": wear.min(),
            "most_fuel": fuel.max(),
            "most_wear": wear.max(),
            "least_fuel": fuel.min(),
            "least_total": cheapest["total_cost"],
            "cheapest_wear": cheapest["battery_wear"],
            "cheapest_fuel": cheapest["fuel_cost"],
            "fuel_at_middle_wear": fuel[wear <= (wear.min() + wear.max()) / 2].min(),
            "rule_total": found.rule_cost,
        }
    )
