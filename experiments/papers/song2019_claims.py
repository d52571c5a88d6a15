"""The claims of Song et al. 2019 as tests, and the paper's printed results.

A test takes a table with a row for each case. It returns 1 where the claim holds, 0 where it does
not, and NaN where the case does not test it. Where the paper says "large" or "small", the test
states a threshold that the paper's results meet.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import spearmanr

VARIABLES = {
    "pv.count": "PV modules",
    "wind.count": "Turbines",
    "battery.count": "Battery units",
    "diesel.count": "Gensets",
    "shiftable.tank_count": "Tanks",
    "pv.tilt_deg": "Tilt (°)",
    "wind.hub_height_m": "Hub height (m)",
}
TABLE_3 = pd.DataFrame(
    [
        [15.8228, 0, 23233.53, 33, 22, 38, 1, 18, 52.069, 24.763],
        [16.3646, 0.3546, 16180.80, 37, 8, 39, 1, 13, 26.230, 29.202],
        [0, 0.9283, 23473.17, 39, 22, 38, 0, 18, 10.819, 29.972],
    ],
    [1, 2, 3],
    ["DER", "RDL", "ACS", *VARIABLES],
)
TABLE_4 = pd.DataFrame(
    {
        "DER": 16.3646,
        "RDL": [0.3321, 0.3656, 0.3367, 0.3378, 0.3743],
        "ACS": [16178.03, 16181.14, 16179.36, 16178.86, 16182.32],
    },
    [1, 2, 3, 4, 5],
)
TABLE_5 = pd.DataFrame(
    [
        [0.2667, 0.5708, 16.3646, 16178.03],
        [0, 0.7991, 16.3883, 16179.43],
        [0.2942, 0.6963, 22.1754, 16994.04],
        [0, 1.0274, 22.2244, 16996.25],
    ],
    [1, 2, 3, 4],
    ["RMRL", "RLRL", "DER", "ACS"],
)
_ROUNDING = 1e-5  # a smaller relative difference may be the error of sums in float32
_LEAST_FRONT = 10  # fewer designs give no useful correlation


class Statement(NamedTuple):
    """A claim of the paper, with its test."""

    label: str  # for figures
    text: str
    source: str
    test: Callable[[pd.DataFrame], pd.Series]
    evidence: Callable[[pd.Series], str]  # the numbers of one case, in words


def _is_lower(value: pd.Series, reference: pd.Series) -> pd.Series:
    """Test for a fall. A quantity that is zero on both sides does not test it."""
    is_lower = value < reference * (1 - _ROUNDING)
    return is_lower.astype(float).where((value > 0) | (reference > 0))


def _values(quantity: str, *schemes: int) -> Callable[[pd.Series], str]:
    form = {"ACS": "{:,.0f} USD", "cycles": "{:.1f} a year"}.get(quantity, "{:.4g}%")
    return lambda case: (
        f"{quantity[0].upper()}{quantity[1:]}: "
        + ", ".join(f"{form.format(case[quantity, n])} in scheme {n}" for n in schemes)
        + "."
    )


def _lowers(
    label: str, text: str, quantity: str, before: int, after: int, source: str = "Table 5"
) -> Statement:
    """State that a quantity is lower in the scheme `after` than in the scheme `before`."""
    return Statement(
        label,
        text,
        f"Section V-D, {source}" if source == "Table 5" else source,
        lambda table: _is_lower(table[quantity, after], table[quantity, before]),
        _values(quantity, before, after),
    )


def _scatters(case: pd.Series) -> str:
    parts = (f"{case[f'{term} scatter', 1]:.2g}% for {term}" for term in ("DER", "ACS", "RDL"))
    return f"The standard deviation over the mean is {', '.join(parts)}."


def _other_scatter(table: pd.DataFrame) -> pd.Series:
    return np.maximum(table["DER scatter", 1], table["ACS scatter", 1])


def _cut_in_der(table: pd.DataFrame, scheme: int) -> pd.Series:
    return (table["DER", 4] - table["DER", scheme]).abs()


# These take the columns (quantity, scheme).
ON_SCHEMES = (
    Statement(
        "DER and ACS scatter little",
        "From one simulated year to the next, DER and ACS scatter little: by less than 1%.",
        "Section V-C, Table 4",
        lambda table: (_other_scatter(table) < 1).astype(float),
        _scatters,
    ),
    Statement(
        "RDL scatters most",
        "RDL scatters more than DER and ACS do.",
        "Section V-C, Table 4",
        lambda table: _is_lower(_other_scatter(table), table["RDL scatter", 1]).where(
            table["RDL", 1] > 0
        ),
        _scatters,
    ),
    _lowers("Desalination cuts DER", "Flexible desalination lowers DER.", "DER", 4, 2),
    _lowers("Desalination cuts ACS", "Flexible desalination lowers ACS.", "ACS", 4, 2),
    _lowers("Desalination cuts RLRL", "Flexible desalination saves unmet hours.", "RLRL", 4, 2),
    _lowers("Packs cut RLRL", "Flexible packs save unmet hours.", "RLRL", 4, 3),
    _lowers("Packs cut DER", "Flexible packs lower DER.", "DER", 4, 3),
    Statement(
        "Packs move DER less",
        "Flexible packs change DER less than flexible desalination does.",
        "Section VI, conclusion 1",
        lambda table: _is_lower(_cut_in_der(table, 3), _cut_in_der(table, 2)),
        _values("DER", 4, 3, 2),
    ),
    Statement(
        "Packs lose few missions",
        "Flexible packs alone lose missions with a small probability: RMRL is below 1%.",
        "Section V-D, Table 5; conclusion 1",
        lambda table: (table["RMRL", 3] < 1).astype(float),
        _values("RMRL", 4, 3),
    ),
    Statement(
        "Both together cut RLRL most",
        "Both together leave fewer unmet hours than either alone.",
        "Section V-D, Table 5; conclusion 2",
        lambda table: _is_lower(table["RLRL", 1], np.minimum(table["RLRL", 2], table["RLRL", 3])),
        _values("RLRL", 2, 3, 1),
    ),
    _lowers(
        "Desalination cuts RMRL",
        "Flexible desalination lowers the flexible packs' loss of missions.",
        "RMRL",
        3,
        1,
    ),
    _lowers(
        "Both cut battery cycles",
        "Both together lower the stationary battery's number of cycles.",
        "cycles",
        4,
        1,
        "Section VI, conclusion 3",
    ),
)


def front_summary(costs: pd.DataFrame, fronts: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Return, for each case, the quantities that the claims on the front are about.

    Args:
        costs: the ACS of each case, with a column for each row of Table 3.
        fronts: each case's front.
    """
    summary = pd.DataFrame(
        {"extra RDL": 100 * (costs[1] / costs[2] - 1), "extra DER": 100 * (costs[3] / costs[2] - 1)}
    )
    for term, metric in (("RDL", "demand_lack_share"), ("DER", "diesel_share")):
        summary[[f"correlation {term}", f"p {term}"]] = [
            tuple(spearmanr(front["annual_cost"], front[metric]))
            if len(front) >= _LEAST_FRONT and front[metric].nunique() > 1
            else (np.nan, np.nan)
            for front in fronts
        ]
    return summary


def _correlates(term: str) -> Statement:
    rho, p = f"correlation {term}", f"p {term}"
    return Statement(
        f"ACS falls as {term} rises",
        f"On the front, ACS has a significant negative correlation with {term}, at the 5% level.",
        "Section V-B, Figures 7 and 8",
        lambda table: ((table[rho] < 0) & (table[p] < 0.05)).astype(float).where(table[p].notna()),
        lambda case: f"Spearman's rank correlation is {case[rho]:.2f}.",
    )


def _costs_much_more(term: str, label: str, goal: str, row: int) -> Statement:
    extra = f"extra {term}"
    return Statement(
        label,
        f"{goal} costs much more than design 2: by over 20%.",
        "Section V-B, Table 3",
        lambda table: (table[extra] > 20).astype(float).where(table[extra].notna()),
        lambda case: (
            f"The search found no design {row}."
            if np.isnan(case[extra])
            else f"Design {row} costs {case[extra]:.0f}% more; in the paper, "
            f"{TABLE_3['ACS'][row] / TABLE_3['ACS'][2] - 1:.0%}."
        ),
    )


# These take the columns of `front_summary`.
ON_FRONTS = (
    _correlates("RDL"),
    _correlates("DER"),
    _costs_much_more("RDL", "Least RDL costs much more", "An RDL of at most 0.1%", 1),
    _costs_much_more("DER", "No diesel costs much more", "A DER of zero", 3),
)
