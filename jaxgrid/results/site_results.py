"""The result of a search over `[sites]`, and one site of such a stored run."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NoReturn

import pandas as pd

from ..errors import InfeasibleError, InputError, unknown
from . import folder as folders
from . import output
from .folder import StoredRun
from .goals import MISSED_LIMITS
from .report.sites import sites_figure, sites_page
from .run_record import RunRecord
from .runs import ReportContent, Result
from .workbook import rows_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TABLES = ("sites", "totals")
WARNINGS = "warnings"  # the column of sites.csv


def _no_content(_: Result) -> ReportContent:
    return ReportContent({}, {})


def _refuse_pick() -> NoReturn:
    raise InputError(
        "a search over [sites] has one design for each site, and no picks; read result.sites, or "
        "open one site with --site NAME (site=NAME in Python)"
    )


class SitesResult(Result):
    """A `Result` that has a design for each site in place of a front."""

    @staticmethod
    def of(record: RunRecord, tables: dict[str, pd.DataFrame]) -> "SitesResult":
        sites = tables["sites"]
        # An empty text is read back as missing, and a column of them as one of numbers.
        texts = sites.columns.intersection([*record["sites"]["notes"], MISSED_LIMITS, WARNINGS])
        filled = {name: sites[name].astype(object).fillna("").astype(str) for name in texts}
        tables["sites"] = sites.assign(**filled)
        return SitesResult(pd.DataFrame(), pd.DataFrame(), record, tables, _no_content)

    def __repr__(self) -> str:
        feasible = self.sites["within_limits"]
        return f"<Result: {len(feasible):,} sites, {feasible.sum():,} within the limits>"

    @property
    def missed_limits(self) -> list[str]:
        misses = self._record["sites"]["misses"]
        return [f"site {name!r}: {miss}" for name in misses for miss in misses[name]]

    @property
    def _pick_rows(self) -> NoReturn:
        _refuse_pick()

    def pick(self, **wishes: object) -> NoReturn:
        _refuse_pick()

    def plot(self) -> "Figure":
        return sites_figure(self._record, self.sites)

    def figures(self, pick: str | None = None) -> dict[str, "Figure"]:
        return {"sites": self.plot()} if pick is None else _refuse_pick()

    def save(self, folder: output.Folder, force: bool = False) -> None:
        book = {name.title(): rows_of(self.tables[name]) for name in TABLES}
        book["Warnings"] = [["warning"], *([warning] for warning in self.warnings)]
        tables = self.tables | {"sites": self.sites.astype({"rank": "Int64"})}
        folders.write(folder, StoredRun(self._record, tables, {}), self._page(), book, force)

    def _require_feasible(self) -> None:
        if "error" in self._record:
            raise InfeasibleError(self._record["error"], {}, {}, self)

    def _page(self) -> str:
        return sites_page(self._record, self.sites, self.tables["totals"])

    def _design_of(self, site: str) -> tuple[dict[str, Any], bool]:
        """Return a site's design by path, and whether it meets the limits."""
        if site not in self.sites.index:
            raise InputError(unknown("site", site, self.sites.index))
        row = self.sites.loc[site]
        return row[self._record["variables"]].dropna().to_dict(), bool(row["within_limits"])


def with_files_of_site(record: Mapping[str, Any], site: object) -> Mapping[str, Any]:
    """Return a stored record without the files that only other sites read. Those may change."""
    by_site = record.get("sites", {}).get("files", {})
    if str(site) not in by_site:
        return record
    others = {name for names in by_site.values() for name in names} - set(by_site[str(site)])
    others.discard(record["scenario"]["sites"]["file"])
    files = [name for name in record["source"]["files"] if name not in others]
    return {**record, "source": {**record["source"], "files": files}}
