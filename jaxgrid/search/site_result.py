"""From the designs of all sites to the programme's result: its tables, record and warnings."""

import operator
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..engine.evaluator import Evaluator
from ..engine.programme import Programme
from ..engine.site_arrays import Site
from ..errors import Notice
from ..kinds.audit import Audit
from ..quantities import Size, joined
from ..readers.site_table import LATITUDE, LONGITUDE, NAME
from ..results.goals import MISSED_LIMITS, Goals
from ..results.labels import Labels
from ..results.record import record_of
from ..results.run_record import SitesRecord
from ..results.site_results import WARNINGS, SitesResult
from ..scenario.search import Search
from .advice import on_unserved_demand
from .site_advice import merged, site_warnings, warning_texts
from .site_ranking import build_order, ranking
from .sites import SiteOutcome, SitesOutcome

# The metrics whose sum over the sites means something, in the order of the report.
_ADDED_UP = (
    "capex", "npc", "annual_cost", "npv", "saving", "served_kwh", "unmet_kwh", "fuel_litres",
    "co2_kg",
)  # fmt: skip
_CONNECTIONS = "project.connections"


def _number(site: Site, outcome: SiteOutcome, name: str) -> float:
    return outcome.metrics.get(name, outcome.design.get(name, site.number(name)))


def _site_table(
    programme: Programme, outcomes: list[SiteOutcome]
) -> tuple[pd.DataFrame, list[str]]:
    """Return a row for each site with its design and metrics, and the paths of the variables."""
    sites = programme.sites()
    variables = list(dict.fromkeys(path for site in sites for path in site.ranges))
    rows = []
    for row, site, outcome in zip(programme.table.rows, sites, outcomes, strict=True):
        place = dict(zip((LATITUDE, LONGITUDE), site.coordinates, strict=True))
        design: dict[str, object] = {}
        for path in variables:
            design[path] = value = _number(site, outcome, path)
            if path in site.ranges and (words := site.ranges[path].names):
                design[path] = words[int(value)]
            elif np.isnan(value):  # one word in place of choices, or a key that the site lacks
                design[path] = row.values.get(path, value)
            elif path in site.structure.whole:
                design[path] = int(value)
        rows.append(
            {NAME: row.name, **row.notes}
            | (row.coordinates or place)
            | {
                "within_limits": int(not outcome.misses),
                MISSED_LIMITS: " and ".join(outcome.misses),
            }
            | design
            | outcome.metrics
        )
    table = pd.DataFrame(rows).set_index(NAME)
    coordinates = table.reindex(columns=[LATITUDE, LONGITUDE]).astype(float)
    others = table.drop(columns=[*programme.table.notes, LATITUDE, LONGITUDE], errors="ignore")
    parts = table[programme.table.notes], coordinates.dropna(axis=1, how="all"), others
    return pd.concat(parts, axis=1), variables


def _addends(site: Site, outcome: SiteOutcome) -> dict[str, float]:
    """Return a site's figures that add up: its metrics, and the ratings of all its units."""
    figures = {name: outcome.metrics[name] for name in _ADDED_UP if name in outcome.metrics}
    if _CONNECTIONS in site.structure.paths:
        figures[_CONNECTIONS] = _number(site, outcome, _CONNECTIONS)
    for path in site.structure.paths:
        table, _, key = path.rpartition(".")
        if key in ("kw", "kwh") and isinstance(site.structure.schema(path), Size):
            count = np.nan_to_num(_number(site, outcome, f"{table}.count"), nan=1)
            figures[path] = count * _number(site, outcome, path)
    return figures


def _totals(addends: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    """Add up the feasible sites, and those within the budget. `lcoe` is weighted by energy."""
    rows = {}
    for label in table.columns.intersection(["within_limits", "within_budget"]):
        chosen = table[label].to_numpy(bool)
        # A site has none of a component that it lacks, but a metric that it lacks is unknown.
        filled = addends.fillna({name: 0 for name in addends if name.endswith((".kw", ".kwh"))})
        sums, served_kwh = filled[chosen].sum(skipna=False), table["served_kwh"][chosen]
        cost = (table["lcoe"][chosen] * served_kwh).sum(skipna=False)
        lcoe = cost / served_kwh.sum() if served_kwh.sum() else np.nan
        rows[label] = {"sites": int(chosen.sum()), "lcoe": lcoe, **sums}
    return pd.DataFrame.from_dict(rows, "index").rename_axis("total")


def _on_unlimited_demand(
    evaluator: Evaluator, programme: Programme, search: Search, table: pd.DataFrame
) -> Iterator[Notice]:
    """Only the first objective counts, so a second one, such as unmet load, protects nothing."""
    goals = Goals.of(search)
    first: dict[str, list[str]] = {"minimize": [], "maximize": []}
    first["minimize" if goals.signs[0] > 0 else "maximize"] = [goals.objectives[0]]
    sites = programme.sites()
    for group in programme.groups(range(len(sites))):
        limits = sites[group[0]].limits | search.limits
        as_searched = search.model_copy(update={**first, "limits": limits})
        designs = table.iloc[group].dropna(axis=1, how="all")
        yield from on_unserved_demand(as_searched, Labels.of(evaluator), designs, "site")


def make_sites_result(
    evaluator: Evaluator,
    programme: Programme,
    search: Search,
    outcome: SitesOutcome,
    audits: list[Audit],
    notices: list[Notice],
) -> SitesResult:
    """Lay out the sites' designs, rank them for the budget, and add them up."""
    settings, pairs = programme.settings, list(zip(programme.sites(), outcome.sites, strict=True))
    table, variables = _site_table(programme, outcome.sites)
    per_capex, sign = ranking(programme)
    capex, feasible = table["capex"].to_numpy(), table["within_limits"].to_numpy(bool)
    values = np.array([_number(*pair, settings.rank_by) for pair in pairs])
    with np.errstate(all="ignore"):
        criterion = values / capex if per_capex else values
    is_candidate = feasible & (values > 0) if per_capex else feasible
    rank, built = build_order(sign * criterion, capex, is_candidate, settings.budget or 0)
    place = list(table).index(MISSED_LIMITS) + 1
    table.insert(place, "rank", rank)
    if settings.budget:
        table.insert(place + 1, "within_budget", built.astype(int))
    if per_capex:
        table[f"{settings.rank_by}_per_capex"] = criterion
    totals = _totals(pd.DataFrame([_addends(*pair) for pair in pairs]), table)

    objective = Goals.of(search).objectives[0]
    by_name = dict(zip(programme.names, pairs, strict=True))
    record = record_of(evaluator, "optimize", search=search)
    failures = [audit.failures for audit in audits]
    doubts = [
        [*site_warnings(*pair, notices), *audit.notes]
        for pair, audit in zip(pairs, audits, strict=True)
    ]
    topics = dict.fromkeys(finding.topic for audit in audits for finding in audit.findings)
    record["audit"] = {"checks": list(topics), "failures": [*merged(programme, failures)]}
    record["warnings"] += [
        *record["audit"]["failures"],
        *notices,
        *merged(programme, doubts),
        *_on_unlimited_demand(evaluator, programme, search, table),
    ]
    table[WARNINGS] = warning_texts(programme, list(map(operator.add, failures, doubts)))
    limited = [name for site, _ in pairs for name in (*site.limits, *search.limits)]
    record |= {
        "inputs": {"series": programme.summaries(), "zone": None},  # the loads, by site
        "finished": True,
        "seed": search.seed,
        "evaluations": outcome.evaluations,
        "seconds": round(outcome.seconds, 3),
        "variables": variables,
        "bounds": {},
        "sites": SitesRecord(
            objective=objective,
            limited=list(dict.fromkeys(limited)),
            notes=programme.table.notes,
            rank_per_capex=per_capex,
            random=any(site.structure.random for site, _ in pairs),
            batches=outcome.batches,
            misses={
                name: [*one.misses.values()] for name, (_, one) in by_name.items() if one.misses
            },
            files={name: list(site.hashes) for name, (site, _) in by_name.items()},
        ),
    }
    if not feasible.any():
        missed = joined(list(dict.fromkeys(name for one in outcome.sites for name in one.misses)))
        record["error"] = (
            f"no site has a design that meets the limits on {missed}; widen the ranges"
        )
    return SitesResult.of(record, {"sites": table, "totals": totals})
