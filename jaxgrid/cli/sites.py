"""The option `--site`, and the output of `check` and `optimize`, for a scenario with `[sites]`."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..results.labels import Labels
from .display import print_report_location, print_rows

if TYPE_CHECKING:
    from ..results.runs import Result

_MOST_ROWS = 40


def with_site(settings: list[str] | None, site: str | None) -> list[str] | None:
    """Add the setting for which `--site` is short."""
    if site is None:
        return settings
    return [*(settings or ()), f"sites.site={json.dumps(site, ensure_ascii=False)}"]


def _print_rest(count: int, where: str) -> None:
    if count > _MOST_ROWS:
        print(f"The other {count - _MOST_ROWS:,} sites are in {where}.")


def print_checked_sites(checked: Mapping[str, Any]) -> None:
    """Print each site's load, if `Study.check` has found sites."""
    if not (sites := checked.get("sites")):
        return
    rows = [[name, *summary.values()] for name, summary in sites.items()]
    print_rows(["site", *next(iter(sites.values()))], rows[:_MOST_ROWS])
    _print_rest(len(rows), "the output of --json")
    batches = max(summary["batch"] for summary in sites.values())
    together = "one batch" if batches == 1 else f"{batches:,} batches, each compiled separately"
    print(f"The sites run in {together}. For one site's series, add --site NAME.")


def sites_as_json(result: "Result", out: Path) -> dict[str, object]:
    return {
        "out": str(out),
        "evaluations": result._record["evaluations"],
        "seconds": result._record["seconds"],
        "sites": result.sites.to_dict("index"),
        "totals": result.tables["totals"].to_dict("index"),
    }


def print_sites(result: "Result", out: Path) -> None:
    """Print each site's design, and then the report's answer."""
    from ..results.report.sites import summary

    record, sites, labels = result._record, result.sites, Labels.of_run(result._record)
    print(f"Sites: {len(sites):,}, from {record['evaluations']:,} simulated", end=" ")
    print(f"in {record['seconds']:.1f} s.")
    names = [*record["variables"], record["sites"]["objective"], "capex"]
    shown = sites[list(dict.fromkeys(names))].head(_MOST_ROWS)
    ranks = sites["rank"].astype(object).where(sites["rank"].notna(), "-")
    ranks = ranks.where(sites["within_limits"] == 1, "infeasible")
    rows = ([name, ranks[name], *values] for name, *values in shown.itertuples())
    print_rows(["site", "rank", *map(labels.label, shown)], rows)
    _print_rest(len(sites), "sites.csv")
    print("\n".join(summary(record, sites, result.tables["totals"])), end="\n\n")
    print(f"{out / 'sites.csv'} has all metrics. For one site: jaxgrid simulate {out} --site NAME")
    print_report_location(out)
