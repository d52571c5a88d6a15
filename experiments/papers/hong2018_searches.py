"""The searches of Hong et al. 2018, and the paper's claims about its two optimisers."""

from collections.abc import Mapping
from contextlib import suppress
from math import inf
from typing import NamedTuple

import pandas as pd

import jaxgrid as jg
from experiments.papers import hong2018_printed as printed
from experiments.papers.hong2018_design_claims import claim_over
from experiments.papers.hong2018_printed import OBJECTIVES, PREFERRED
from experiments.papers.hong2018_standins import EXAMPLE, by_path, largest_miss
from experiments.papers.reproduction import Claim
from jaxgrid.search.rank_tests import rank_tests

# The paper's variables: up to three batteries at each of ten buses (eq. 18).
BUSES = {
    f"buses.{bus}.batteries": {"min": 0, "max": 3, "default": 0} for bus in printed.CANDIDATE_BUSES
}
_GA_MEMBERS = 20
_SHORT_STEP_S = 0.0175  # short enough for 30 fast batteries beside the lightest turbines
_PRINTED_Z = 0.001  # the precision to which the paper prints Z
# The paper gives the two algorithms 20 members each, but doesn't say for how long they run.
_READINGS = {"ga": "as many evaluations", "short ga": "only as many generations"}

Search = Mapping[str, str | float]


class Budget(NamedTuple):
    """The size of a search by the clonal algorithm. The paper prints neither number."""

    clones: int
    generations: int

    def searches(self) -> dict[str, Search]:
        """Return the settings of Sections 4.2 and 4.3. Only "short ga" has a lower budget."""
        clonal = {"algorithm": "clonal", "population": self.clones, "generations": self.generations}
        ga = {"algorithm": "ga", "population": _GA_MEMBERS, "crossover_rate": 0.8}
        return {
            "ga": ga | {"generations": max(self.clones * self.generations // _GA_MEMBERS, 1)},
            "short ga": ga | {"generations": self.generations},
            "clonal": clonal,
            "10 antibodies": clonal | {"antibodies": 10},
            "30 antibodies": clonal | {"antibodies": 30},
        }


def best_of_runs(
    study: jg.Study, search: Search, seeds: range, preferred: pd.Series = PREFERRED
) -> pd.DataFrame:
    """Return the design that each seed's run finds, with its Z. A run that finds none has NaN."""
    settings = {**search, "preferred": preferred.to_dict(), "seed": seeds[0]}
    columns = [*study.variables, *OBJECTIVES]
    designs = pd.DataFrame(index=seeds, columns=columns, dtype=float)
    with suppress(jg.InfeasibleError):
        fronts = study.compare([str(settings.pop("algorithm"))], len(seeds), **settings).fronts
        designs = fronts.set_index("seed")[columns].reindex(seeds)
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
            rows[name][draw] = best_of_runs(
                study, search, range(seed + draw, seed + draw + 1)
            ).iloc[0]
    return {name: pd.DataFrame(designs).T for name, designs in rows.items()}


def rank_test(runs: Mapping[str, pd.DataFrame], name: str) -> pd.DataFrame:
    """Test a column of the clonal algorithm's runs against each of the two genetic searches."""
    losses = {search: runs[search][name].to_numpy() for search in ("clonal", *_READINGS)}
    return rank_tests(losses).query("algorithm == 'clonal'").set_index("other")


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
        tests, mean = rank_test(on_example, name), on_example["clonal"][name].mean()
        least = _PRINTED_Z / 2 if name == "z" else 0  # a smaller lead would not be printed
        evidence, leads = f"The clonal algorithm's mean is {mean:{spec}}.", {}
        for rival, budget in _READINGS.items():
            rival_mean, test = on_example[rival][name].mean(), tests.loc[rival]
            # A run without a design loses, and two such runs make no test.
            gaps = drawn[rival][name].fillna(inf) - drawn["clonal"][name].fillna(inf)
            leads[rival] = gaps.dropna() > least
            evidence += (
                f" With {budget}, the genetic algorithm's is {rival_mean:{spec}} (A12 = "
                f"{test['a12']:.2f}, Holm's p = {test['p_holm']:.2g}). In single runs on "
                f"{gaps.count()} cases, the clonal algorithm then leads in {leads[rival].sum()} "
                f"and trails in {(gaps < -least).sum()}."
            )
            leads[rival][EXAMPLE] = test["better"] == "clonal" and rival_mean - mean > least
        holds = leads["ga"]
        evidence += " The verdict is for as many evaluations."
        if least:
            evidence += f" A lead counts from {least:g}, half of the paper's last digit."
        if name == "shed_kw":
            evidence += " Z gives no reward below the preferred load, so less is not better here."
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
