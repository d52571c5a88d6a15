"""The days on which the claims of Qu et al. 2021 are tested, and their exact schedules.

The paper prints its forecasts and prices only as figures. A sampled day keeps the paper's gensets,
truck and 50 kW limits, and draws every other input from a stated range.
"""

from collections.abc import Mapping
from importlib.resources import files
from typing import NamedTuple

import numpy as np
import pandas as pd

import jaxgrid as jg
from experiments.papers.ranges import Range

EXAMPLE = "three-microgrids"
MICROGRIDS = ("MG1", "MG2", "MG3")
_PRICE_NOISE = 0.05  # in each hour, so that no two hours are equally good for the storage

_FORECAST = "The paper plots this forecast, but prints no values."
_NOT_GIVEN = "The paper gives no value."
RANGES = (
    *(
        Range(f"load_{n}", f"Load of MG{n} (times the example's)", 0.7, 1.3, 1, _FORECAST)
        for n in (1, 2, 3)
    ),
    Range("load_shift_h", "Shift between the microgrids' loads (h)", 0, 6, 0,
          "MG2's load comes earlier by this time, and MG3's later.", whole=True),
    Range("wind", "Wind power (times the example's)", 0.5, 1.5, 1, _FORECAST),
    Range("wind_shift_h", "Delay of the wind (h)", -11, 12, 0,
          "The wind may peak at any hour.", whole=True),
    Range("pv", "PV power (times the example's)", 0.5, 2, 1, _FORECAST),
    Range("night_price", "Night price (USD/kWh)", 0.03, 0.2, 0.09,
          "From almost free to the gensets' cost."),
    Range("peak_price", "Peak price (USD/kWh)", 0.2, 1.2, 0.65,
          "From the gensets' cost to six times that."),
    Range("market.curtailment_per_kwh", "Cost of curtailment (USD/kWh)", 0, 1, 0.3, _NOT_GIVEN),
    Range("forecast.wind_error", "Error of the wind forecast (fraction)", 0.05, 0.3, 0.15,
          _NOT_GIVEN),
    Range("forecast.pv_error", "Error of the PV forecast (fraction)", 0.05, 0.3, 0.1, _NOT_GIVEN),
    Range("storage.labour_cost", "Truck's labour (USD/day)", 0, 20, 2, _NOT_GIVEN),
    Range("storage.soc_initial", "First state of charge (fraction)", 0.2, 1, 0.5,
          "All that Table 2 allows."),
    Range("storage.delay_hours", "Delay of each trip (h)", 0, 1, 0.1,
          "With the example's distances, a trip takes from 0 to 2 steps."),
    Range("fixed_kwh", "Each fixed battery (kWh)", 15, 60, 30,
          "Section 6.2.1 says only that all fixed storage is much more than 30 kWh."),
)  # fmt: skip


class Schedules(NamedTuple):
    """The cheapest schedules of the paper's three systems. None means that no schedule exists."""

    truck: jg.Result | None
    fixed: jg.Result | None
    """With a fixed battery in each microgrid, in place of the truck."""
    unlinked: jg.Result | None
    """With the truck, and without trade between the microgrids."""


def changes_for(case: pd.Series, seed: int) -> dict[str, object]:
    """Turn a value for each of `RANGES` into changes to the example's keys."""
    with (files("jaxgrid.examples") / EXAMPLE / "forecast.csv").open() as file:
        forecast = pd.read_csv(file)
    changes: dict[str, object] = {path: value for path, value in case.items() if "." in path}
    for number, direction in ((1, 0), (2, -1), (3, 1)):
        table, (wind_kw, pv_kw) = f"microgrids.MG{number}", (100, 80) if number == 1 else (80, 60)
        load_kw = np.roll(forecast[f"load_{number}"], direction * int(case["load_shift_h"]))
        wind_forecast_kw = np.roll(forecast[f"wind_{number}"], int(case["wind_shift_h"]))
        changes |= {
            f"{table}.load": case[f"load_{number}"] * load_kw,
            f"{table}.wind": case["wind"] * wind_forecast_kw,
            f"{table}.wind_kw": case["wind"] * wind_kw,
            f"{table}.pv": case["pv"] * forecast[f"pv_{number}"].to_numpy(),
            f"{table}.pv_kw": case["pv"] * pv_kw,
        }
    price = forecast["grid_price"]
    price = np.interp(price, [price.min(), price.max()], [case["night_price"], case["peak_price"]])
    price *= 1 + np.random.default_rng(seed).uniform(-_PRICE_NOISE, _PRICE_NOISE, len(price))
    trade_share = (forecast["trade_price"] / forecast["grid_price"]).to_numpy()
    return changes | {"market.grid_price": price, "market.trade_price": trade_share * price}


def cheapest(changes: Mapping[str, object]) -> jg.Result | None:
    """Return the example's exact schedule after these changes, or None if there is none."""
    try:
        return jg.load(EXAMPLE, changes).optimize(algorithm="exact")
    except jg.InfeasibleError:
        return None


def solve(changes: Mapping[str, object], fixed_kwh: float = 30) -> Schedules:
    """Schedule one day for each of the paper's three systems."""
    if (truck := cheapest(changes)) is None:
        return Schedules(None, None, None)
    return Schedules(
        truck,
        fixed=cheapest({**changes, "storage.kind": "fixed", "storage.kwh": fixed_kwh}),
        unlinked=cheapest({**changes, "market.link_kw": 0}),
    )
