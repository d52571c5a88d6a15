"""Reproduce Song et al. 2019: sizing an island with desalination and mobile battery packs.

Tables 3 to 5 come from the example island-outpost. Each claim is also tested over ranges of the
inputs that the paper does not print. The paper's metrics are DER (`diesel_share`), RDL
(`demand_lack_share`), ACS (`annual_cost`), RMRL (`mission_loss_share`) and RLRL (`unmet_hours`, as
a share of the year).

    python -m experiments.papers.song2019 [--quick] [--population N] [--out FOLDER]
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import jaxgrid as jg
from experiments.papers import plots
from experiments.papers.command import main
from experiments.papers.ranges import describe_region, sample
from experiments.papers.reproduction import Claim, Plot, Reproduction, Settings, Table, Verdict
from experiments.papers.song2019_cases import (
    EXAMPLE,
    EXAMPLE_CASE,
    LIMITS,
    RANGES,
    RULES,
    YEARS,
    Budget,
    cheapest_designs,
    fronts,
    in_the_papers_terms,
    run_schemes,
)
from experiments.papers.song2019_claims import (
    ON_FRONTS,
    ON_SCHEMES,
    TABLE_3,
    TABLE_4,
    TABLE_5,
    VARIABLES,
    Statement,
    front_summary,
)

LEAN_EXAMPLE, LEAN_CHANGES = "lean-outpost", {"diesel.kw": 2}
HEADINGS = {term: f"{term} (%)" for term in ("DER", "RDL", "RMRL", "RLRL")}
HEADINGS |= {"ACS": "ACS (USD/year)", **VARIABLES}
DESIGN_NAMES = ["1: RDL ≤ 0.1%", "2: RDL ≤ 0.5%", "3: RDL ≤ 1%, no diesel"]
SCHEME_NAMES = ["1: both flexible", "2: desalination flexible", "3: packs flexible", "4: neither"]
RULE_NAMES = dict(zip(RULES, ("diesel first", "battery first"), strict=True))
PANELS = {
    "PV (kW)": {"pv_kw": "PV"},
    "Wind (kW)": {"wind_kw": "Wind"},
    "Battery's state of charge (fraction)": {"battery_soc": "Battery"},
    "Gensets (kW)": {"diesel_kw": "Gensets"},
    "Energy of the packs on site (kWh)": {"mobile_kwh": "Packs"},
    "Stored water (m³)": {"water_level_m3": "Water"},
}
SHORTFALL_PANELS = {
    "Supply (kW)": {"pv_kw": "PV", "wind_kw": "Wind", "diesel_kw": "Genset"},
    "Demand (kW)": {"load_kw": "Ordinary load", "shiftable_kw": "Desalination"},
    "Last reserves (kW)": {"battery_kw": "Battery", "mobile_kw": "Packs", "unmet_kw": "Unmet"},
    "Stored water (m³)": {"water_level_m3": "Water"},
}
STAND_INS = (
    "The paper prints no weather, load, unit sizes, prices or ranges, so ours are stand-ins, and "
    "only directions can be compared. ACS is the yearly cost, and DER the diesel's share of "
    "generation. RLRL is the share of hours with unmet load, RMRL the share of time that the "
    "packs' missions lose, and RDL the mean of these two."
)
NOTES = (
    "The paper describes two dispatch rules. In the equations of Section III-C, the gensets carry "
    "any deficit above their minimum load (diesel first). In the words of Section V-C, they start "
    "only when the battery can't meet the load (battery first). The verdicts and shares use the "
    "equations. The table of shares gives both.",
    "Over the ranges, the claims on Tables 4 and 5 use the paper's design 2, with its printed "
    "numbers of units. The claims on the front use searches for each case: the paper's PICEA-ng "
    "for the correlations, and differential evolution for the cheapest designs. The shapes of the "
    "load and of the water demand, the efficiencies and the search ranges are not varied.",
    "The paper's Tables 4 and 5 disagree. By eq. 17, scheme 1 has an RDL of (0.2667% + 0.5708%) / "
    "2 = 0.419%. Table 4 gives 0.332% to 0.374% for the same design and scheme.",
)


class OverRanges(NamedTuple):
    """The results over the ranges. Each table's index is (rule, case)."""

    example_schemes: pd.DataFrame
    cases: pd.DataFrame  # for the paper's design
    schemes: pd.DataFrame
    searched_cases: pd.DataFrame
    searched_schemes: pd.DataFrame  # of each case's design 2, where the search found one
    summary: pd.DataFrame
    budgets: Mapping[str, int]


def size_example(name: str, settings: Settings, budget: Budget) -> tuple[jg.Result, pd.DataFrame]:
    """Search an example on one year, as the paper does. Return the result and Table 3."""
    study = jg.load(name, {"uncertainty.realisations": 1, "uncertainty.seed": settings.seed})
    algorithm = "picea-ng" if budget.population <= 4096 else "nsga2"
    result = study.optimize(algorithm=algorithm, seed=settings.seed, **budget._asdict())
    picks = {}
    for row, (der, rdl) in LIMITS.items():
        limits = {"diesel_share": {"max": der}, "demand_lack_share": {"max": rdl}}
        try:
            picks[row] = result.pick(minimize="annual_cost", limits=limits)
        except jg.InfeasibleError:
            if row == 2:  # all later tables are about this design
                raise
    found = pd.DataFrame(picks).T.reindex(LIMITS)
    return result, in_the_papers_terms(found).join(found[list(VARIABLES)])[TABLE_3.columns]


def run_ranges(settings: Settings, examples: pd.DataFrame) -> OverRanges:
    """Run the paper's design, and the searches, over the ranges and under both rules.

    The schemes of `examples`, which are cases with designs, join the same batch.
    """

    def under_both_rules(count: int) -> pd.DataFrame:
        cases = sample(RANGES, count, settings.seed)
        return pd.concat({rule: cases.assign(rule=rule) for rule in RULES})

    count, searched_count = settings.size((1024, 128), (64, 8))
    cheapest_budget = settings.size(Budget(32, 80), Budget(32, 10))
    front_budget = settings.size(Budget(50, 100), Budget(32, 10))
    cases, searched = under_both_rules(count), under_both_rules(searched_count)
    designs = cheapest_designs(searched, cheapest_budget, settings.seed)
    costs = pd.DataFrame({row: found["annual_cost"] for row, found in designs.items()})
    batch = {
        "examples": pd.concat({RULES[0]: examples}),
        "printed": cases.assign(**TABLE_3.loc[2, list(VARIABLES)]),
        "searched": searched.join(designs[2][list(VARIABLES)]).dropna(),
    }
    schemes = run_schemes(pd.concat(batch), settings.seed)
    budgets = {"cases with the paper's design": count, "cases with searches": searched_count}
    for use, budget in (("cheapest design", cheapest_budget), ("front", front_budget)):
        budgets |= {f"{name} for a case's {use}": size for name, size in budget._asdict().items()}
    summary = front_summary(costs, fronts(searched, front_budget, settings.seed))
    of_examples, of_printed, of_searched = (schemes.loc[part] for part in batch)
    return OverRanges(of_examples, cases, of_printed, searched, of_searched, summary, budgets)


def outcomes_of(statements: Sequence[Statement], results: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame({statement.label: statement.test(results) for statement in statements})


def claims_of(
    statements: Sequence[Statement], example: pd.DataFrame, cases: pd.DataFrame, over: pd.DataFrame
) -> list[Claim]:
    """Judge each statement on the example's one row of results, and on those over the ranges."""
    claims = []
    for statement in statements:
        holds, outcomes = statement.test(example).item(), statement.test(over)
        verdict = Verdict.NOT_TESTED if np.isnan(holds) else Verdict.of(holds == 1)
        evidence = statement.evidence(example.iloc[0])
        region = describe_region(cases, RANGES, outcomes)
        claims.append(Claim(statement.text, statement.source, verdict, evidence, outcomes, region))
    return claims


def table_of_shares(over: OverRanges) -> Table:
    searched = outcomes_of(ON_FRONTS, over.summary)
    outcomes = {
        "Paper's design": outcomes_of(ON_SCHEMES, over.schemes),
        "Searched designs": searched.join(outcomes_of(ON_SCHEMES, over.searched_schemes)),
    }
    columns = {
        f"{designs}, {RULE_NAMES[rule]}": group.apply(
            lambda holds: f"{holds.sum():.0f} of {holds.count()}"
        )
        for designs, table in outcomes.items()
        for rule, group in table.groupby(level=0, sort=False)
    }
    return Table(
        "shares",
        "The cases in which each claim holds, of those that test it, for two choices of design and "
        "the paper's two descriptions of its dispatch rule.",
        pd.DataFrame(columns, pd.Index(outcomes["Searched designs"].columns, name="Claim")),
    )


def beside_paper(
    name: str, caption: str, ours: pd.DataFrame, printed: pd.DataFrame, rows: pd.Index
) -> Table:
    shown = ours[printed.columns].rename(columns=HEADINGS).set_axis(rows)
    return Table(name, caption, shown, printed.to_numpy())


def plot_front(front: pd.DataFrame, table_3: pd.DataFrame) -> Figure:
    figure, grid = plots.new_figure(1, 3, height_in=2.7)
    points, has_genset = in_the_papers_terms(front), front["diesel.count"] > 0
    pairs = ("RDL", "ACS"), ("DER", "ACS"), ("DER", "RDL")
    for axes, (x, y) in zip(grid.flat, pairs, strict=True):
        for label, chosen in (("With gensets", has_genset), ("Without gensets", ~has_genset)):
            axes.plot(points[x][chosen], points[y][chosen], ".", markersize=2, label=label)
        for (row, design), marker in zip(table_3.iterrows(), "^os", strict=True):
            if design.notna().all():
                style = {"color": "black", "markerfacecolor": "none", "markersize": 6}
                axes.plot(design[x], design[y], marker, label=f"Design {row}", **style)
        axes.set(xlabel=HEADINGS[x], ylabel=HEADINGS[y])
    plots.legend_above(figure, 5)
    return figure


def around_the_packs_help(series: pd.DataFrame) -> pd.DataFrame:
    """Return the four whole days in which the packs discharge most."""
    by_day = series["mobile_kw"].clip(lower=0).to_numpy().reshape(-1, 24).sum(axis=1)
    first_day = np.convolve(by_day, np.ones(4), "valid").argmax()
    return series.iloc[24 * first_day : 24 * (first_day + 4)]


def plots_of_regions(
    name: str, about: str, cases: pd.DataFrame, outcomes: pd.DataFrame
) -> list[Plot]:
    """Plot the claims that hold in some cases and not in others."""
    mixed = dict(outcomes.loc[:, outcomes.mean().between(0.05, 0.95)].items())
    if not mixed:
        return []
    # The cases don't have the example's design, so the example gets no mark among them.
    ranges = [replace(stated, example=None) for stated in RANGES]
    noise = np.random.default_rng(0).uniform(-0.4, 0.4, len(cases))
    spread_out = cases.assign(weather=cases["weather"] + noise)
    caption = (
        f"Where the claims on {about} hold. Each point is a case, against the two inputs that "
        "decide the claim most. The points of one weather are spread out at random. Claims with "
        "one outcome in over 95% of the cases that test them are left out."
    )
    return [Plot(f"regions-{name}", caption, plots.plot_regions(spread_out, ranges, mixed))]


def reproduce(settings: Settings) -> Reproduction:
    budget = Budget(settings.population or settings.size(1024, 50), 100)
    result, table_3 = size_example(EXAMPLE, settings, budget)
    _, lean_table_3 = size_example(LEAN_EXAMPLE, settings, budget)
    design, lean_design = (dict(t.loc[2, list(VARIABLES)]) for t in (table_3, lean_table_3))

    repeated = {"uncertainty.realisations": len(TABLE_4), "uncertainty.seed": settings.seed}
    study = jg.load(EXAMPLE, repeated)
    runs = [study.simulate(design, year) for year in range(len(TABLE_4))]
    table_4 = in_the_papers_terms(pd.DataFrame([run.metrics for run in runs]))
    lean_series = jg.load(LEAN_EXAMPLE, repeated).simulate(lean_design).series

    examples = [EXAMPLE_CASE | design, EXAMPLE_CASE | LEAN_CHANGES | lean_design]
    over, rule = run_ranges(settings, pd.DataFrame(examples)), RULES[0]
    schemes = over.example_schemes
    table_5, lean_table_5 = (row.unstack(0) for _, row in schemes.iterrows())
    summary = front_summary(table_3[["ACS"]].T, [result.front])

    cases, results = over.cases.loc[rule], over.schemes.loc[rule]
    searched, summaries = over.searched_cases.loc[rule], over.summary.loc[rule]
    scheme_names = pd.Index(SCHEME_NAMES, name="Scheme")
    return Reproduction(
        title="Song et al. 2019: sizing an island outpost",
        citation="Y. Song, Y. Liu, R. Wang and M. Ming, Multi-Objective Configuration Optimization "
        "for Isolated Microgrid With Shiftable Loads and Mobile Energy Storage, IEEE Access 7, "
        "2019, doi:10.1109/ACCESS.2019.2928619",
        stand_ins=STAND_INS,
        tables=[
            beside_paper(
                "table-3",
                "Table 3: the cheapest designs on the front with a DER of at most 20%.",
                table_3, TABLE_3, pd.Index(DESIGN_NAMES, name="Design"),
            ),
            beside_paper(
                "table-4", "Table 4: design 2 in five years with different missions.",
                table_4, TABLE_4, TABLE_4.index.rename("Simulation"),
            ),
            beside_paper(
                "table-5", f"Table 5: design 2 in the four schemes, as means of {YEARS} years.",
                table_5, TABLE_5, scheme_names,
            ),
            beside_paper(
                "table-5-lean",
                f"Table 5 for design 2 of the example {LEAN_EXAMPLE}. Its one small genset was "
                "chosen to give unmet hours, so this table is no evidence for a claim.",
                lean_table_5, TABLE_5, scheme_names,
            ),
            table_of_shares(over),
        ],
        plots=[
            Plot("front", "The Pareto front and the designs of Table 3, as in Figure 8.",
                 plot_front(result.front, table_3)),
            Plot("year", "A year of design 2, as in Figure 9.",
                 plots.plot_steps(runs[0].series, PANELS)),
            Plot("shortfall",
                 f"The four days in which the packs of {LEAN_EXAMPLE} supply most. The battery's "
                 "and the packs' power is positive when they discharge.",
                 plots.plot_steps(around_the_packs_help(lean_series), SHORTFALL_PANELS)),
            *plots_of_regions("front", "the front", searched, outcomes_of(ON_FRONTS, summaries)),
            *plots_of_regions("schemes", "Tables 4 and 5", cases, outcomes_of(ON_SCHEMES, results)),
        ],
        claims=[
            *claims_of(ON_FRONTS, summary, searched, summaries),
            *claims_of(ON_SCHEMES, schemes[:1], cases, results),
        ],
        ranges=RANGES,
        seeds=dict.fromkeys(["searches", "missions", "sample of cases"], settings.seed),
        budgets={**budget._asdict(), "years for each scheme": YEARS, **over.budgets},
        notes=NOTES,
    )  # fmt: skip


if __name__ == "__main__":
    main(__doc__, "song2019")
