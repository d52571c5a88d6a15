"""Tables 3 to 7 of Qu et al. 2021 beside ours, and the tables that the paper doesn't have."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

import jaxgrid as jg
from experiments.papers.qu2021_days import MICROGRIDS
from experiments.papers.qu2021_effects import CLUSTER, EFFECTS, LEAST_GAIN, PLACES, quantities
from experiments.papers.reproduction import Table

_LOAD_FACTOR_NOTE = (
    "A load factor is empty where wind and PV exceed the load over the day, because eq. 31 then "
    "has no meaning."
)


def _by_microgrid(
    name: str, caption: str, columns: Mapping[str, tuple[pd.Series, list[float]]]
) -> Table:
    """Make a table from each heading's values: ours by microgrid, and the paper's as a list."""
    rows = pd.Index(MICROGRIDS, name="Microgrid")
    ours, printed = (
        pd.DataFrame({heading: pair[side] for heading, pair in columns.items()}, rows)
        for side in (0, 1)
    )
    return Table(name, caption, ours.astype(float).round(4), printed)


def printed_tables(
    with_truck: jg.Result, with_fixed: jg.Result, without_links: jg.Result
) -> list[Table]:
    """Make Tables 3 to 7 from the example's three schedules."""
    truck, fixed, unlinked = map(quantities, (with_truck, with_fixed, without_links))
    costs = with_truck.tables["costs"]
    diesel = truck["diesel_cost"], [338.2873, 256.5412, 273.6354]
    penetration = truck["penetration"], [51.27, 57.38, 55.86]
    load_factor = truck["load_factor"], [72.38, 63.69, 6.5]
    peak_to_valley = truck["peak_to_valley"], [59.24, 82.19, 171.88]
    table_3 = {
        "Diesel cost, truck (USD)": diesel,
        "Diesel cost, fixed (USD)": (fixed["diesel_cost"], [487.2502, 326.4744, 322.7399]),
        "Penetration, truck (%)": penetration,
        "Penetration, fixed (%)": (fixed["penetration"], [41.26, 51.35, 51.57]),
    }
    table_4 = {
        "Load factor, without (%)": (truck["load_factor_without_storage"], [71.16, 62.33, 6.24]),
        "Load factor, with (%)": load_factor,
        "Peak to valley, without (%)": (
            truck["peak_to_valley_without_storage"],
            [60.99, 83.39, 172.38],
        ),
        "Peak to valley, with (%)": peak_to_valley,
        "Peak reduction (%)": (truck["peak_reduction"], [1.87, 1.51, 0.98]),
    }
    table_5 = {
        "Diesel (USD)": diesel,
        "Trade and main grid (USD)": (
            costs["trade"] + costs["grid"],
            [514.5249, 70.9908, -162.1765],
        ),
        "Truck (USD)": (costs["storage"], [35.2624, 72.8466, 41.6536]),
        "Forecast errors (USD)": (costs["risk"], [np.nan] * 3),
        "Aumann-Shapley share (USD)": (costs["share"], [np.nan] * 3),
    }
    table_6 = {
        "Penetration, linked (%)": penetration,
        "Penetration, not linked (%)": (unlinked["penetration"], [41.67, 52.23, 51.76]),
    }
    table_7 = {
        "Load factor, not linked (%)": (unlinked["load_factor"], [70.07, 61.49, 6.17]),
        "Load factor, linked (%)": load_factor,
        "Peak to valley, not linked (%)": (unlinked["peak_to_valley"], [61.69, 92.61, 187.89]),
        "Peak to valley, linked (%)": peak_to_valley,
    }
    captions = (
        "Table 3 and section 6.2.1: the day with the truck, and with a fixed battery in each "
        "microgrid.",
        f"Table 4: the net load without and with the truck's power. {_LOAD_FACTOR_NOTE}",
        "Table 5: each microgrid's costs with the truck.",
        "Table 6: the penetration of wind and PV, with and without links.",
        f"Table 7: the net load without and with links. {_LOAD_FACTOR_NOTE}",
    )
    all_columns = table_3, table_4, table_5, table_6, table_7
    return [
        _by_microgrid(f"table-{number}", caption, columns)
        for number, caption, columns in zip(range(3, 8), captions, all_columns, strict=True)
    ]


def gains_table(example: pd.DataFrame, sampled: pd.DataFrame) -> Table:
    """Put each gain that the paper prints beside ours, on the example and on the sampled days."""
    rows, printed = {}, {}
    for key, effect in EFFECTS.items():
        for place, paper in zip(PLACES, effect.printed, strict=True):
            values = sampled.loc[key, place].dropna()
            if values.empty and np.isnan(paper):
                continue
            printed[effect.label, place] = {"Example": paper}
            rows[effect.label, place] = {
                "Example": example.loc[key, place],
                "Least": values.min(),
                "Median": values.median(),
                "Greatest": values.max(),
                "Days with a gain": (values > LEAST_GAIN).sum(),
                "Days without a change": (values.abs() <= LEAST_GAIN).sum(),
                "Days with a loss": (values < -LEAST_GAIN).sum(),
            }
    ours = pd.DataFrame(rows).T.rename_axis(["Gain", "Place"])
    ours = ours.mask(ours.abs() < LEAST_GAIN / 10, 0)  # rounding
    caption = "The gains on the example and over the sampled days. Points are percentage points."
    return Table("gains", caption, ours, pd.DataFrame(printed).T, digits=3)


def totals_table(name: str, caption: str, results: Mapping[str, jg.Result]) -> Table:
    """List the whole cluster's costs and penetration for each labelled schedule."""
    headings = {
        "total_cost": "Total cost (USD)",
        "diesel_cost": "Diesel cost (USD)",
        "penetration": "Penetration (%)",
    }
    rows = {label: quantities(result).loc[CLUSTER] for label, result in results.items()}
    ours = pd.DataFrame(rows).T[list(headings)].rename(columns=headings)
    return Table(name, caption, ours.rename_axis("Case"))
