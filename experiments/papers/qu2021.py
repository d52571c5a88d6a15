"""Reproduce Qu et al. 2021 on the example three-microgrids, and on sampled days.

Storage, links and risk models are compared by their exact schedules, so that no difference comes
from a search's luck. The three search algorithms are compared with the paper's budget.

    python -m experiments.papers.qu2021 [--quick] [--out FOLDER]
"""

from typing import NamedTuple

import pandas as pd

import jaxgrid as jg
from experiments.papers import plots, qu2021_figures, qu2021_search, qu2021_tables
from experiments.papers.command import main
from experiments.papers.qu2021_days import EXAMPLE, MICROGRIDS, RANGES, Schedules
from experiments.papers.qu2021_effects import CLUSTER, EFFECTS, Sweep, all_gain, gains, sweep
from experiments.papers.ranges import describe_region, sample
from experiments.papers.reproduction import Claim, Plot, Reproduction, Settings, Table, Verdict

_TRUCK, _FIXED, _UNLINKED = "Truck", "Fixed battery in each", "Truck, without links"
_CHANCE, _CVAR = "Truck, chance constraint", "Truck, CVaR"
_EXAMPLE_CASES = {
    _TRUCK: {},
    _FIXED: {"storage.kind": "fixed"},
    "No storage": {"storage.kind": "fixed", "storage.kwh": 0},
    _UNLINKED: {"market.link_kw": 0},
    "No storage, without links": {"storage.kind": "fixed", "storage.kwh": 0, "market.link_kw": 0},
    _CHANCE: {"forecast.risk": "chance"},
    _CVAR: {"forecast.risk": "cvar"},
}
_TOURING_CASES = {
    "Truck of 60 kWh": {},
    "Fixed battery of 20 kWh in each": {"storage.kind": "fixed", "storage.kwh": 20},
    "Fixed battery of 60 kWh in each": {"storage.kind": "fixed"},
    "No storage": {"storage.kind": "fixed", "storage.kwh": 0},
}


class Statement(NamedTuple):
    """A claim that one of `EFFECTS` is a gain, for the whole cluster or for each microgrid."""

    effect: str
    for_each: bool
    label: str  # for figures
    text: str
    source: str

    @property
    def places(self) -> list[str]:
        return list(MICROGRIDS) if self.for_each else [CLUSTER]


STATEMENTS = (
    Statement("diesel", False, "Truck: less diesel than fixed",
              "The truck gives a lower total diesel cost than fixed storage.", "Abstract"),
    Statement("diesel", True, "Truck: less diesel, in each",
              "The truck gives each microgrid a lower diesel cost than fixed storage.", "Table 3"),
    Statement("cost", False, "Truck: cheaper than fixed",
              "The truck gives a lower cost of operation than fixed storage.", "Section 7"),
    Statement("penetration", False, "Truck: penetration above fixed",
              "The truck gives more penetration of wind and PV than fixed storage.", "Abstract"),
    Statement("penetration", True, "Truck: more penetration, in each",
              "The truck gives each microgrid more penetration than fixed storage.",
              "Section 6.2.1"),
    Statement("load factor", False, "Truck: higher load factor",
              "The truck raises the load factor of the total net load.", "Abstract"),
    Statement("load factor", True, "Truck: higher load factor, in each",
              "The truck raises each microgrid's load factor.", "Table 4"),
    Statement("peak to valley", True, "Truck: lower peak to valley, in each",
              "The truck lowers each microgrid's peak to valley.", "Table 4"),
    Statement("linked penetration", False, "Links: more penetration",
              "Links raise the total penetration of wind and PV.", "Abstract"),
    Statement("linked penetration", True, "Links: more penetration, in each",
              "Links raise each microgrid's penetration.", "Table 6"),
    Statement("linked load factor", False, "Links: higher load factor",
              "Links raise the load factor of the total net load.", "Abstract"),
    Statement("linked load factor", True, "Links: higher load factor, in each",
              "Links raise each microgrid's load factor.", "Table 7"),
)  # fmt: skip


def claim(
    statement: Statement, example: pd.DataFrame, sampled: pd.DataFrame, cases: pd.DataFrame
) -> Claim:
    """Test a statement on the gains of the example, and on those of the sampled `cases`."""
    values = example.loc[[statement.effect], statement.places]
    holds = all_gain(values).iloc[0]
    verdict = Verdict.NOT_TESTED if pd.isna(holds) else Verdict.of(holds == 1)
    numbers = ", ".join(
        f"{place} {'undefined' if pd.isna(gain) else format(round(gain, 2) + 0.0, '.2f')}"
        for place, gain in values.iloc[0].items()
    )
    quantity = EFFECTS[statement.effect].label.partition(": ")[2].capitalize()
    outcomes = all_gain(sampled.loc[statement.effect][statement.places])
    region = describe_region(cases, RANGES, outcomes)
    evidence = f"{quantity}: {numbers}."
    return Claim(statement.text, statement.source, verdict, evidence, outcomes, region)


def _risk_claim(results: dict[str, jg.Result]) -> Claim:
    ours, chance, cvar = (
        results[label].front["renewable_share"].iloc[0] for label in (_TRUCK, _CHANCE, _CVAR)
    )
    return Claim(
        "The paper's risk model schedules more wind and PV than two rival models.",
        "Section 6.2.3",
        Verdict.BY_CONSTRUCTION,
        f"Wind and PV are {ours:.1%} of the load, against {chance:.1%} with a chance constraint "
        f"and {cvar:.1%} with CVaR. The paper doesn't define its rivals, and these two stand-ins "
        "always stay below the forecast.",
    )


def _notes(found: Sweep, days: int) -> list[str]:
    served = found.places_served
    unlinked = found.gains.loc["linked penetration", CLUSTER].count()
    return [
        f"Of the {days} sampled days, {len(served)} have a schedule within the 50 kW limits, and "
        f"{unlinked} also have one without links. Only those test the claims. Each hour's price is "
        "moved by up to 5% at random, so that no two hours are equally good for the storage.",
        f"The truck is never used on {(served == 0).sum()} of those {len(served)} days, works at "
        f"one microgrid on {(served == 1).sum()}, and at all three on {(served == 3).sum()}. Table "
        "2 charges 0.231 USD for each kWh in and each kWh out, so storage pays only if the value "
        "of energy varies by over 0.52 USD/kWh. While the links have room, the truck's place does "
        "not change the cost, and we report the route with the fewest trips. Another route of the "
        "same cost could serve more microgrids, so the claims of Table 4 depend on that choice. "
        "The example also has hours of equal price, and its load factors depend on which of those "
        "the solver takes.",
        "The paper doesn't define penetration. We take wind and PV as a share of the local "
        "generation. On that reading, Table 3 and the six printed rates all give between 1,760 and "
        "1,835 kWh of wind and PV for a microgrid. So the printed gains in penetration come almost "
        "wholly from less diesel.",
        "In Table 3 the gensets make 1,378 kWh less with the truck than with fixed storage. That "
        "is 57 times the truck's usable energy, and storage makes no energy. So those two "
        "schedules must differ mainly in what they buy from the main grid. Both come from a "
        "search, and need not be the cheapest.",
    ]


def _region_plots(cases: pd.DataFrame, claims: list[Claim]) -> list[Plot]:
    pairs = list(zip(STATEMENTS, claims, strict=True))
    outcomes = {statement.label: found.cases for statement, found in pairs}
    of_cluster = {stated.label: found.cases for stated, found in pairs if not stated.for_each}
    # A claim with the same outcome on all days has no region to show.
    mixed = {label: holds for label, holds in of_cluster.items() if pd.Series(holds).nunique() > 1}
    shown = ("peak_price", "market.curtailment_per_kwh", "wind", "pv")
    return [
        Plot(
            "regions",
            "The sampled days on which claims about the whole cluster hold, against the two "
            "inputs that separate those days best. The table of claims says whether they do so "
            "beyond chance.",
            plots.plot_regions(cases, RANGES, mixed or of_cluster),
        ),
        Plot(
            "shares",
            "The share of the sampled days on which each claim holds, along four of the inputs. "
            '"In each" means in each of the three microgrids.',
            plots.plot_shares(cases, [span for span in RANGES if span.name in shown], outcomes, 3),
        ),
    ]


def _exact(name: str, cases: dict[str, dict]) -> dict[str, jg.Result]:
    return {
        label: jg.load(name, changes).optimize(algorithm="exact")
        for label, changes in cases.items()
    }


def _schedule_results(
    results: dict[str, jg.Result], touring: dict[str, jg.Result]
) -> tuple[list[Table], list[Plot]]:
    """Make the tables and figures of the two examples' exact schedules."""
    chosen = "Its inputs were chosen so that the truck pays, so it is no evidence for a claim."
    tables = [
        *qu2021_tables.printed_tables(results[_TRUCK], results[_FIXED], results[_UNLINKED]),
        qu2021_tables.totals_table("cases", "The example's cheapest schedules.", results),
        qu2021_tables.totals_table(
            "touring-truck", f"The second example, touring-truck. {chosen}", touring
        ),
    ]
    routes = {
        "Example": results[_TRUCK],
        "Example without links": results[_UNLINKED],
        "Second example (chosen inputs)": touring["Truck of 60 kWh"],
    }
    generation = {label: results[label] for label in (_TRUCK, _FIXED, _UNLINKED)}
    return tables, [
        Plot(
            "truck",
            "Fig. 6: the truck's day. A gap in the top row is a trip, and negative power is "
            f"discharge. The second example is touring-truck. {chosen}",
            qu2021_figures.plot_truck(routes),
        ),
        Plot(
            "generation",
            "Figs. 7 and 8: the gensets, and the scheduled wind and PV, on the example.",
            qu2021_figures.plot_generation(generation),
        ),
    ]


def reproduce(settings: Settings) -> Reproduction:
    """Test the paper's claims on the example and over the stated ranges."""
    seed, population = settings.seed, settings.population or 100
    days, searched_days = settings.size((96, 8), quick=(4, 1))
    runs, evaluations = settings.size((30, 100_000), quick=(2, 5_000))
    budget = {"population": population, "generations": max(evaluations // population, 50)}

    results = _exact(EXAMPLE, _EXAMPLE_CASES)
    tables, figures = _schedule_results(results, _exact("touring-truck", _TOURING_CASES))
    example = gains(Schedules(results[_TRUCK], results[_FIXED], results[_UNLINKED]))
    cases = sample(RANGES, days, seed)
    found = sweep(cases, seed)
    claims = [claim(statement, example, found.gains, cases) for statement in STATEMENTS]
    feasible_cases = cases.loc[found.places_served.index]
    searches = qu2021_search.search(feasible_cases[:searched_days], runs, seed, **budget)
    bound = results[_TRUCK].bounds["total_cost"]
    return Reproduction(
        title="Qu et al. 2021: linked microgrids with a storage truck",
        citation="Z.L. Qu, J.J. Chen, K. Peng, Y.L. Zhao, Z.K. Rong and M.Y. Zhang (2021). "
        "Enhancing stochastic multi-microgrid operational flexibility with mobile energy storage "
        "system and power transaction. Sustainable Cities and Society, 102962.",
        stand_ins="The gensets, the truck and the 50 kW limits are the paper's. Its forecasts and "
        "prices are printed only as figures, so ours are stand-ins, and only the directions of the "
        "results can be compared. A gain of at most 0.01 (% or points) counts as none.",
        tables=[
            qu2021_tables.gains_table(example, found.gains),
            *tables,
            qu2021_search.table(searches, bound),
        ],
        plots=[
            Plot(
                "gains",
                "The gains in the paper's abstract, beside ours.",
                qu2021_figures.plot_gains(example, found.gains),
            ),
            *_region_plots(cases, claims),
            *figures,
            qu2021_search.plot(searches, bound),
        ],
        claims=[*claims, _risk_claim(results), *qu2021_search.claims(searches)],
        ranges=RANGES,
        seeds={
            "sample of days": seed,
            "first day's prices and searches (later days count up)": seed,
            "searches on the example": range(seed, seed + runs),
        },
        budgets=budget | {"runs": runs, "sampled days": days, "searched days": searched_days},
        notes=_notes(found, days),
    )


if __name__ == "__main__":
    main(__doc__, "qu2021")
