"""A scenario with `[sites]`: its table, each site's scenario, and the batches that they make."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ..errors import InputError, Notice, within
from ..kinds.user import building
from ..kinds.user.additions import Additions
from ..quantities import joined
from ..readers.files import Files
from ..readers.shared_files import Location, SharedFiles
from ..readers.site_table import NOT_A_PATH, SiteRow, read_site_table
from ..scenario import loading
from ..scenario.sites import Sites
from ..scenario.tables import flattened
from .collectives import Message
from .draw_sets import DrawSets
from .evaluator import Evaluator
from .hosts import Hosts
from .site_arrays import Site, Structure
from .site_batch import SiteBatch
from .site_loading import Contents, SiteLoader, build_evaluator

_MOST_NAMED_IN_WARNING = 8


def sites_in_words(names: Sequence[str], total: int, most: int | None = None) -> str:
    """Name some of `total` sites, as in "sites 'A' and 'B'"."""
    if len(names) == total > 1:
        return "every site"
    return f"site{'s' * (len(names) > 1)} {joined(list(map(repr, names)), most)}"


def _known_paths(tables: dict[str, Any], additions: Additions) -> list[str]:
    """List the paths that the scenario writes and, if it is valid by itself, its other numbers."""
    paths = [path for path, _ in flattened(tables) if "." in path]
    with suppress(InputError):
        paths += building.validate(loading.copy_tree(tables), additions).allowed_values()
    return paths


class Programme:
    """The sites of a scenario. The table is read at once, and the sites' files when first needed.

    Args:
        tables: the scenario as nested dicts, with its `[sites]`.
        files: opens the scenario's files.
        additions: the user's code.
        overridden: the paths that the caller has set. They hold at every site, so the columns for
            them are added to `sites.ignore` in `tables`.

    Attributes:
        settings: the scenario's `[sites]`.
        table: the table of sites.
        files: the scenario's files. Those of the sites join them when they are read.
        stand_in: the site whose study stands in for a scenario that is incomplete without a site.
    """

    def __init__(
        self, tables: dict[str, Any], files: Files, additions: Additions, overridden: Iterable[str]
    ) -> None:
        self._common = {key: value for key, value in tables.items() if key != "sites"}
        with within("sites"):
            self.settings = loading.validate(Sites, tables["sites"])
            if (kind := tables.get("kind", "sizing")) != "sizing":
                raise InputError(f"only a sizing study takes this, and the kind here is {kind!r}")
            if tables.get("cases") and self.settings.site is None:
                raise InputError("[cases] needs a single site; remove it, or name one with --site")
            known = _known_paths(self._common, additions)
            self.table = read_site_table(self.settings, files, known)
            prefixes = tuple(f"{path}." for path in overridden)
            if replaced := [path for path in self.table.paths if f"{path}.".startswith(prefixes)]:
                tables["sites"]["ignore"] = [*self.settings.ignore, *replaced]
                self.settings = loading.validate(Sites, tables["sites"])
                self.table = read_site_table(self.settings, files, known)
        self.files, self._additions, self.stand_in = files, additions, ""
        self._contents: Contents = {}
        self._sites: list[Site] = []
        self._served: tuple[Message, SiteBatch] | None = None

    @property
    def names(self) -> list[str]:
        return [row.name for row in self.table.rows]

    def tables_of(self, row: SiteRow) -> dict[str, Any]:
        """Return a site's scenario as new nested dicts."""
        if row.mistakes:
            raise InputError("\n".join(row.mistakes))
        tables = loading.copy_tree(self._common)
        # A column for a whole table comes before one for a key of that table.
        loading.override(tables, dict(sorted(row.values.items(), key=lambda x: x[0].count("."))))
        tables["name"] = f"{tables['name']}: {row.name}" if tables.get("name") else row.name
        return tables

    def common_study(self) -> Evaluator:
        """Build the scenario without the table's values, or else with those of the first site."""

        def build(tables: dict[str, Any]) -> Evaluator:
            files = SharedFiles.continuing(self.files, self._contents)
            evaluator = build_evaluator(tables | {"sites": self.settings}, files, self._additions)
            self.files = files
            return evaluator

        with suppress(InputError):
            return build(loading.copy_tree(self._common))
        first, warnings = self.table.rows[0], list(self.files.warnings)
        self.stand_in = first.name
        try:
            evaluator = build(self.tables_of(first) | {"name": self._common.get("name", "")})
        except InputError:
            self.sites()  # which lists all the bad sites
            raise
        evaluator.warnings[:] = warnings  # the site's are given with its name
        return evaluator

    def sites(self, report: Callable[[int], None] = lambda done: None) -> list[Site]:
        """Return all sites in the table's order, or raise one error that lists every bad site."""
        if not self._sites:
            self._sites = self._load(range(len(self.table.rows)), DrawSets(), report)
            for site in self._sites:
                for name in site.hashes:
                    if name not in self.files.hashes:
                        self.files.hashes[name] = site.hashes[name]
                        self.files.add_source(name)
        return self._sites

    def _load(
        self, numbers: Sequence[int], draw_sets: DrawSets, report: Callable[[int], None]
    ) -> list[Site]:
        rows = self.table.rows
        loaded = SiteLoader(
            lambda number: self.tables_of(rows[number]),
            numbers,
            Location.of(self.files),
            self._contents,
            self._additions,
            draw_sets,
        ).load(report)
        names_by_error = defaultdict(list)
        for number in numbers:
            if isinstance(error := loaded[number], str):
                for line in error.split("\n"):
                    names_by_error[line].append(rows[number].name)
            elif self._sites and error.hashes != self._sites[number].hashes:
                names_by_error["a file has changed during the search"].append(rows[number].name)
        if names_by_error:
            raise InputError("\n".join(map(self._describe_error, names_by_error.items())))
        return [site for number in numbers if isinstance(site := loaded[number], Site)]

    def _describe_error(self, error_and_names: tuple[str, list[str]]) -> str:
        """Put the sites in front of an error, or the column if its heading is the cause."""
        error, names = error_and_names
        if found := re.match(r"(?:(\S+): )?unknown key '([^']*)'", error):
            start = ".".join(filter(None, found.groups()))
            for path in self.table.paths:
                if f"{path}.".startswith(f"{start}."):
                    return f"sites: {self.settings.file}: column {path!r}: {error} ({NOT_A_PATH})"
        return f"{sites_in_words(names, len(self.table.rows))}: {error}"

    def warnings(self) -> list[Notice]:
        """Return the warnings from loading the sites that the scenario itself doesn't give."""
        names_by_warning = defaultdict(list)
        for name, site in zip(self.names, self.sites(), strict=True):
            for warning in site.warnings:
                if warning not in self.files.warnings:
                    names_by_warning[warning].append(name)
        return [warning.at(self.in_words(names)) for warning, names in names_by_warning.items()]

    def in_words(self, names: Sequence[str]) -> str:
        """Name some sites for a warning, which lists only the first few."""
        return sites_in_words(names, len(self.table.rows), _MOST_NAMED_IN_WARNING)

    def groups(self, numbers: Collection[int]) -> list[list[int]]:
        """Sort these sites into those of equal structure, which can run in one batch."""
        sites = self.sites()
        groups: dict[Structure, list[int]] = defaultdict(list)
        for number in numbers:
            groups[sites[number].structure].append(number)
        return list(groups.values())

    def summaries(self) -> dict[str, dict[str, object]]:
        """Return each site's `SiteSummary` and the number of its batch, from 1, by its name."""
        groups = self.groups(range(len(sites := self.sites())))
        batches = {row: number for number, group in enumerate(groups, 1) for row in group}
        return {
            name: sites[row].summary._asdict() | {"batch": batches[row]}
            for row, name in enumerate(self.names)
        }

    def batch(self, group: list[int], draw_sets: DrawSets, hosts: Hosts | None = None) -> SiteBatch:
        """Return the batch of one of `groups`. For other draws, the sites are loaded again."""
        sites = [self.sites()[number] for number in group]
        if draw_sets != DrawSets() and sites[0].structure.random:
            sites = self._load(group, draw_sets, lambda done: None)
        return SiteBatch(sites, hosts, {"group": group, "draw_sets": draw_sets})

    def evaluate_share(self, request: Mapping[str, Any], columns: np.ndarray) -> np.ndarray:
        """On another host, compute a share of the batch that process 0's `SiteBatch` has sent."""
        address = request["sites"]
        if self._served is None or self._served[0] != address:
            self._served = address, self.batch(address["group"], DrawSets(*address["draw_sets"]))
        return self._served[1].run_share(dict(request), columns)
