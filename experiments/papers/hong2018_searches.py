"""The searches of Hong et al. 2018, and the paper's claims about its two optimisers."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import mannwhitneyu

import jaxgrid as jg
from experiments.papers import hong2018_printed as printed
from experiments.papers.hong2018_design_claims import claim_over
from experiments.papers.hong2018_printed import OBJECTIVES, PREFERRED
from experiments.papers.hong2018_standins import EXAMPLE, by_path, largest_miss
from experiments.papers.reproduction import Claim

# The paper's variables: up to three batteries at each of ten buses (eq. 18).
BUSES = {
    f"buses.{bus}.batteries": {"min": 0, "max": 3, "default": 0} for bus in printed.CANDIDATE_BUSES
}
_GA_MEMBERS = 20
_SHORT_STEP_S = 0.0175  # short enough for 30 fast batteries beside the lightest turbines
_PRINTED_Z = 0.001  # the precision to which the paper prints Z

Search = Mapping[str, str | float]


class Budget(NamedTuple):
    """The size of a search by the clonal algorithm. The paper prints neither number."""

    clones: int
    generations: int

    def searches(self) -> dict[str, Search]:
        """Return the settings of Sections 4.2 and 4.3, all for the same number of evaluations."""
        clonal = {"algorithm": "clonal", "population": self.clones, "generations": self.generations}
        ga = {"algorithm": "ga", "population": _GA_MEMBERS, "crossover_rate": 0.8}
        return {
            "ga": ga | {"generations": max(self.clones * self.generations // _GA_MEMBERS, 1)},
            "clonal": clonal,
            "10 antibodies": clonal | {"antibodies": 10},
            "30 antibodies": clonal | {"antibodies": 30},
        }


def best_of_runs(
    study: jg.Study, search: Search, seeds: Iterable[int], preferred: pd.Series = PREFERRED
) -> pd.DataFrame:
    """Return the design that each seed's run finds, with its Z. A run that finds none has NaN."""
    found, seeds = {}, list(seeds)
    for seed in seeds:
        with suppress(jg.InfeasibleError):
            result = study.optimize(preferred=preferred.to_dict(), seed=seed, **search)
            found[seed] = result.front.iloc[0]
    designs = pd.DataFrame(found, [*study.variables, *OBJECTIVES], seeds, dtype=float).T
    return designs.assign(z=largest_miss(designs, preferred))


def runs_over(
    inputs: pd.DataFrame, searches: Mapping[str, Search], duration_s: float, seed: int
) -> dict[str, pd.DataFrame]:
    """Run each search once on each draw of the stand-ins, with a different seed for each draw."""
    grid = {"grid.duration_s": duration_s, "grid.step_s": _SHORT_STEP_S}
    rows: dict[str, dict[int, pd.Series]] = {name: {} for name in searches}
    for draw, values in inputs.drop(EXAMPLE).iterrows():
        study = jg.load("frequency-testbed", BUSES | grid | by_path(values))
        for name, search in searches.items():
            rows[name][draw] = best_of_runs(study, search, [seed + draw]).iloc[0]
    return {name: pd.DataFrame(designs).T for name, designs in rows.items()}


def _lower_p_value(ours: pd.Series, rival: pd.Series) -> float:
    """Return the p-value of a one-sided rank test that `ours` is lower."""
    ours, rival = (runs.fillna(np.inf) for runs in (ours, rival))  # no design is the worst result
    return float(mannwhitneyu(ours, rival, alternative="less").pvalue)


def on_optimisers(
    inputs: pd.DataFrame, on_example: Mapping[str, pd.DataFrame], drawn: Mapping[str, pd.DataFrame]
) -> dict[str, Claim]:
    """Judge Sections 4.2 and 4.3.

    Args:
        inputs: the stand-ins.
        on_example: by the name of a search, its runs on the example.
        drawn: by the name of a search, its one run on each draw of `inputs`.
    """

    def clonal_is_lower(name: str, text: str, spec: str) -> Claim:
        clonal, ga = on_example["clonal"][name], on_example["ga"][name]
        p_value = _lower_p_value(clonal, ga)
        gaps = drawn["ga"][name] - drawn["clonal"][name]
        # A smaller lead in Z could not be seen in the paper's tables.
        least = _PRINTED_Z / 2 if name == "z" else 0
        holds = gaps.dropna() > least
        holds[EXAMPLE] = p_value <= 0.05 and ga.mean() - clonal.mean() > least
        evidence = (
            f"For the same number of evaluations, the means are {clonal.mean():{spec}} for the "
            f"clonal and {ga.mean():{spec}} for the genetic algorithm (one-sided rank test, "
            f"p = {p_value:.2g}). Each case of the ranges compares one run of each."
        )
        if name == "z":
            evidence += (
                f" A lead counts from {least:g}, half of the paper's last digit. By any margin, "
                f"the clonal algorithm leads in {(gaps > 0).sum()} cases and trails in "
                f"{(gaps < 0).sum()}."
            )
        return claim_over(inputs, holds, text, "Sections 4.2 and 5, Table 4", evidence)

    by_antibodies = ("10 antibodies", "clonal", "30 antibodies")
    columns = ["z", *OBJECTIVES]
    results = pd.concat(
        pd.concat([on_example[name][columns].mean().to_frame(EXAMPLE).T, drawn[name][columns]])
        for name in by_antibodies
    ).groupby(level=0)
    spreads = results.max() - results.min()
    allowed = printed.BY_ANTIBODIES.max() - printed.BY_ANTIBODIES.min()
    allowed["z"] = _PRINTED_Z
    return {
        "Clonal: lower Z": clonal_is_lower(
            "z", "The clonal algorithm reaches a lower Z than the genetic algorithm.", ".2g"
        ),
        "Clonal: fewer batteries": clonal_is_lower(
            "battery_units", "The clonal algorithm's designs have fewer batteries.", ".1f"
        ),
        "Clonal: less shed load": clonal_is_lower(
            "shed_kw", "The clonal algorithm's designs shed less load (in kW).", ".2f"
        ),
        "Antibodies don't matter": claim_over(
            inputs,
            (spreads <= allowed).all(axis=1) & (results.count()["z"] == len(by_antibodies)),
            "The result hardly depends on the number of antibodies.",
            "Sections 4.3 and 5, Table 7",
            "For 10, 20 and 30 antibodies, the means differ by {:.2g} in Z, {:.1f} batteries, "
            "{:.2f} h, {:.3f} Hz and {:.2f} kW. The claim holds if none differs by more than in "
            "Table 7. Each case of the ranges compares single runs, which is stricter.".format(
                *spreads.loc[EXAMPLE]
            ),
        ),
    }
