"""The claims of Hong et al. 2018 about the grid and its optima. None depends on an optimiser."""

from typing import NamedTuple

import pandas as pd

import jaxgrid as jg
from experiments.papers import hong2018_printed as printed
from experiments.papers import hong2018_standins as standins
from experiments.papers.hong2018_printed import CASES, OBJECTIVES, RAISED_IN_CASE
from experiments.papers.hong2018_standins import EXAMPLE, RANGES, UNITS
from experiments.papers.ranges import describe_region
from experiments.papers.reproduction import Claim, Verdict

_NO_CHANGE = 1e-4  # a smaller change of an objective is rounding
_WORDS = {
    "battery_units": "batteries {:.3g} → {:.3g}",
    "caidi_hours": "CAIDI {:.1f} → {:.1f} h",
    "nadir_hz": "nadir {:.3f} → {:.3f} Hz",
    "shed_kw": "shed load {:.1f} → {:.1f} kW",
}


class Trend(NamedTuple):
    """A statement of Section 4.4 on how a case of Table 8 differs from case 1."""

    case: int
    item: str
    text: str
    signs: dict[str, int]


TRENDS = {
    "Case 2: fewer batteries": Trend(
        2, "i", "A higher preferred CAIDI gives fewer batteries and a higher CAIDI.",
        {"battery_units": -1, "caidi_hours": 1},
    ),
    "Case 2: more shed load, higher nadir": Trend(
        2, "i", "A higher preferred CAIDI gives more shed load and a higher nadir.",
        {"shed_kw": 1, "nadir_hz": 1},
    ),
    "Case 3: more batteries": Trend(
        3, "ii", "A higher preferred number of batteries gives more batteries and a lower CAIDI.",
        {"battery_units": 1, "caidi_hours": -1},
    ),
    "Case 3: less shed load, higher nadir": Trend(
        3, "ii", "A higher preferred number of batteries gives less shed load and a higher nadir.",
        {"shed_kw": -1, "nadir_hz": 1},
    ),
    "Case 4: more shed load, fewer batteries": Trend(
        4, "iii", "A higher preferred nadir gives more shed load and fewer batteries.",
        {"shed_kw": 1, "battery_units": -1},
    ),
    "Case 5: more shed load, higher nadir": Trend(
        5, "iv", "A higher preferred shed load gives more shed load and a higher nadir.",
        {"shed_kw": 1, "nadir_hz": 1},
    ),
    "Case 5: fewer batteries": Trend(
        5, "iv", "A higher preferred shed load gives fewer batteries and a higher CAIDI.",
        {"battery_units": -1, "caidi_hours": 1},
    ),
}  # fmt: skip


def claim_over(
    inputs: pd.DataFrame, holds: pd.Series, text: str, source: str, evidence: str
) -> Claim:
    """Make a claim from its outcome in each row of `inputs`. A missing row doesn't test it."""
    draws = inputs.drop(EXAMPLE)
    cases = holds.astype(float).reindex(draws.index).to_numpy()
    region = describe_region(draws, RANGES, cases)
    return Claim(text, source, Verdict.of(holds[EXAMPLE]), evidence, cases, region)


def follows(trend: Trend, first: pd.DataFrame, other: pd.DataFrame) -> pd.Series:
    """Tell for each row whether all objectives of the trend move from `first` as it says."""
    changes = (other - first)[list(trend.signs)] * pd.Series(trend.signs)
    return (changes > _NO_CHANGE).all(axis=1)


def elasticities(means: dict[int, pd.DataFrame]) -> pd.DataFrame:
    """Return each objective's relative change, over the relative change of its preferred value."""
    columns = {}
    for case, name in RAISED_IN_CASE.items():
        change = (means[case][name] - means[1][name]) / means[1][name]
        columns[name] = change.abs() / (CASES.loc[case, name] / CASES.loc[1, name] - 1)
    return pd.DataFrame(columns)[OBJECTIVES]


def _changes(trend: Trend, by_case: pd.DataFrame) -> str:
    return ", ".join(
        _WORDS[name].format(*by_case.loc[[1, trend.case], name]) for name in trend.signs
    )


def on_preferred_values(
    inputs: pd.DataFrame, grid: pd.DataFrame, searched: pd.DataFrame
) -> dict[str, Claim]:
    """Judge Section 4.4 on the mean of all designs that tie for the lowest Z.

    Args:
        inputs: the stand-ins.
        grid: the feasible designs for each row of `inputs`.
        searched: the means of the clonal algorithm's runs on the example, with a row for each case.
    """
    optima = {case: standins.optima(grid, preferred) for case, preferred in CASES.iterrows()}
    means = {case: designs.groupby("draw").mean() for case, designs in optima.items()}
    on_example = pd.DataFrame({case: rows.loc[EXAMPLE] for case, rows in means.items()}).T
    claims = {
        label: claim_over(
            inputs,
            follows(trend, means[1], means[trend.case]),
            trend.text,
            f"Section 4.4 ({trend.item}), Table 8",
            f"From case 1 to case {trend.case}. The optima: {_changes(trend, on_example)}. "
            f"The clonal algorithm's runs: {_changes(trend, searched)}. "
            f"The paper: {_changes(trend, printed.BY_CASE)}.",
        )
        for label, trend in TRENDS.items()
    }

    ratios = elasticities(means).fillna(0)  # 0 / 0: nothing is shed in either case
    names = "for the batteries, CAIDI, the nadir and the shed load"
    in_paper = elasticities({case: printed.BY_CASE.loc[[case]].set_axis([0]) for case in means})
    ours, theirs = (
        ", ".join(f"{ratio:.2f}" for ratio in row) for row in (ratios.loc[EXAMPLE], in_paper.loc[0])
    )
    claims["Batteries most sensitive, nadir least"] = claim_over(
        inputs,
        (ratios.idxmax(axis=1) == "battery_units") & (ratios["nadir_hz"] <= ratios.min(axis=1)),
        "The number of batteries is the most sensitive to its preferred value, and the nadir the "
        "least.",
        "Sections 4.4 (v) and 5",
        "The paper defines no measure. Ours is the relative change of an objective, over that of "
        f"its preferred value. It is {ours} {names}. Table 8 gives {theirs}.",
    )

    tied = standins.is_dominated(grid)[pd.concat(optima.values()).index]
    claims["Every optimum is Pareto optimal"] = claim_over(
        inputs,
        ~tied.groupby("draw").any(),
        "Every design with the lowest Z is Pareto optimal.",
        "Sections 2.8 and 4.4",
        f"Of the {len(tied[EXAMPLE])} optima of the five cases, {tied[EXAMPLE].sum()} shed more "
        "load than another design with the same batteries and the same or a higher nadir.",
    )
    return claims


def on_batteries(study: jg.Study, inputs: pd.DataFrame, grid: pd.DataFrame) -> dict[str, Claim]:
    """Judge what Section 1 says of batteries, by comparing the preferred five with none."""
    units, shed_kw = printed.PREFERRED[["battery_units", "shed_kw"]]
    designs = pd.DataFrame({UNITS: [0, units], printed.STAGES[0]: shed_kw})
    nadirs_hz = standins.evaluate_all(study, inputs, designs)["nadir_hz"].unstack()
    least_kw = grid.groupby(["draw", "battery_units"])["shed_kw"].min().unstack()[[0, units]]
    indices = study.evaluate(designs, ["caidi_hours", "saifi", "saidi_hours"])
    return {
        "Batteries improve reliability": Claim(
            "Batteries improve the reliability, as measured by CAIDI.",
            "Sections 1 and 2.1",
            Verdict.BY_CONSTRUCTION,
            "Five batteries take CAIDI from {:.1f} to {:.1f} h, but only by adding short failures. "
            "SAIFI goes from {:.2f} to {:.2f} a year, and SAIDI from {:.1f} to {:.1f} h a year, so "
            "customers are worse off.".format(*indices.to_numpy().T.flat),
        ),
        "Batteries raise the nadir": claim_over(
            inputs,
            nadirs_hz[1] > nadirs_hz[0] + 0.01,
            "Batteries steady the transient.",
            "Section 1",
            "With {:g} kW in the first stage, five batteries take the nadir from {:.2f} to {:.2f} "
            "Hz. A gain counts from 0.01 Hz, the precision of Table 4.".format(
                shed_kw, *nadirs_hz.loc[EXAMPLE]
            ),
        ),
        "Batteries reduce the shed load": claim_over(
            inputs,
            (least_kw[units] < least_kw[0])[least_kw[0] > 0],
            "Batteries reduce the load that must be shed.",
            "Section 1",
            "The least shed load with which the frequency settles above the collapse is {:.1f} kW "
            "without batteries, and {:.1f} kW with five. A case in which nothing need be shed "
            "without batteries is no test.".format(*least_kw.loc[EXAMPLE]),
        ),
    }


def best_designs() -> pd.DataFrame:
    """Return the designs of Tables 5 and 6, by the scenario's paths."""
    return printed.BEST_RUNS.drop(columns="z").rename(columns={"battery_units": UNITS})


def on_stages(study: jg.Study, inputs: pd.DataFrame) -> dict[str, Claim]:
    """Judge whether the paper's two best designs trip only their first stage."""
    metrics = standins.evaluate_all(study, inputs, best_designs())
    claim = claim_over(
        inputs,
        (metrics["stages_tripped"] == 1).groupby("draw").all(),
        "With the two designs of Tables 5 and 6, only the first stage sheds load.",
        "Section 4.2",
        "The nadirs are {:.2f} and {:.2f} Hz. The stages begin at 58.8 and 58.2 Hz.".format(
            *metrics.loc[EXAMPLE, "nadir_hz"]
        ),
    )
    return {"Only the first stage trips": claim}
