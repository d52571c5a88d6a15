"""Turn each `--set PATH*=FACTOR` into plain overrides, so that a run stores the resulting numbers.

A number may come from a default, from an input file or from a stored design. So the study is loaded
with the settings so far, and the number is read from that study.
"""

import functools
import tempfile
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError, InputWarning, Notice, unknown, within
from .messages import exit_codes, warn
from .options import Factor, Setting, parse_setting

if TYPE_CHECKING:
    from ..study import Study

Load = Callable[[Mapping[str, object]], "Study"]  # loads the scenario with these overrides

_SITE = "sites.site"
_DISTRIBUTIONS = "uncertainty.distributions"


def _without_warnings(load: Load) -> Load:
    """Silence a study that is only looked into. The command's last loading gives the warnings."""

    def load_quietly(overrides: Mapping[str, object]) -> "Study":
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            return load(overrides)

    return load_quietly


class _Overrides:
    """The overrides that the settings so far amount to.

    Attributes:
        values: the overrides by path, in the order in which they apply.
        design: the scaled values of a stored design whose variables stay ranges.
        results: for each path that was scaled, a sentence with the result.
    """

    def __init__(self, load: Load, settings: Sequence[Setting], one_design: bool) -> None:
        self._quietly, self._one_design = _without_warnings(load), one_design
        # The site chooses the scenario, so it counts from the start.
        self.values: dict[str, object] = {path: v for path, v in settings if path == _SITE}
        self.design: dict[str, float] = {}
        self.results: dict[str, str] = {}
        self._study: Study | None = None  # the last one that could be loaded
        for index, (path, value) in enumerate(settings):
            if isinstance(value, Factor):
                self._scale(path, value, settings[index + 1 :])
            elif self.results:
                self._put_last(path, value)
            else:
                self.values[path] = value

    def _put_last(self, path: str, value: object) -> None:
        from ..scenario.scaling import is_within

        self.values = {key: v for key, v in self.values.items() if not is_within(key, path)}
        self.design = {key: v for key, v in self.design.items() if not is_within(key, path)}
        self.values[path] = value

    def _so_far(self, path: str, later: Sequence[Setting]) -> tuple["Study", dict[str, Any]]:
        """Return the study with the settings so far, and its scenario with all defaults."""
        from ..scenario.loading import override
        from ..scenario.scaling import overlap

        try:
            self._study = self._quietly(self.values)
        except InputError:  # the scenario may be right only with the later settings
            others = {k: v for k, v in later if not (isinstance(v, Factor) or overlap(k, path))}
            try:
                self._study = self._quietly(self.values | others)
            except InputError:
                if self._study is None:
                    raise
                tree = self._study._evaluator.scenario.to_dict()
                override(tree, self.values)
                return self._study, tree
        return self._study, self._study._evaluator.scenario.to_dict()

    def _scale(self, path: str, factor: Factor, later: Sequence[Setting]) -> None:
        from ..scenario.scaling import values_at

        study, tree = self._so_far(path, later)
        if self._one_design and study._evaluator.design_from:
            path = path.removesuffix(".default")  # the stored design has replaced that
        setting = f"--set {path}*={factor.value:.15g}"
        with within(setting):
            found = dict(values_at(tree, path.split(".")))
            sources = {full: _sources(full, study, tree) for full in found}
            design = dict(self.design)
            new = {
                full: self._scaled(full, sources[full][-1], factor.value, study, tree, design)
                for full in found
            }
            changes = new | _scaled_distributions(list(found), factor.value, study, tree)
            if self._check_sites(path, sources, list(changes), study):
                self._put_last(path, next(iter(new.values())))  # which sets the column aside
        for full, value in changes.items():
            self._put_last(full, value)
        self.design |= design
        self.results |= {full: f"{setting} makes {full} {_written(v)}" for full, v in new.items()}
        cases = study._evaluator.scenario.cases or ()
        if any(found.keys() & dict(values_at(tree, case.split("."))) for case in cases):
            warn([Notice(f"{setting} leaves the values in [cases] as they are")])

    def _scaled(
        self,
        path: str,
        source: str,
        factor: float,
        study: "Study",
        tree: dict[str, Any],
        design: dict[str, float],
    ) -> object:
        """Return the new value of a path, which has the value of `source`. Update `design`."""
        from ..scenario import scaling
        from ..scenario.numbers import YesOrNo

        space, value = study._space, _value(source, study, tree)
        allowed = space.allowed.get(path)
        if isinstance(allowed, YesOrNo):
            value = True
        new = scaling.scaled(path, value, factor)
        is_whole = bool(allowed and allowed.whole)
        picked = design.get(path, getattr(space.numbers.get(path), "default", None))
        if isinstance(value, Mapping) and study._evaluator.design_from and picked is not None:
            if self._one_design:
                value, new = picked, scaling.times(picked, factor)
            else:
                product = scaling.times(picked, factor)
                design[path] = scaling.nearest_whole(product) if is_whole else product
        if value == 0 and path not in study._evaluator.scenario.uncertainty.drawn:
            cure = f"give it a value with --set {path}=VALUE"
            warn([Notice(f"{path} is 0, so scaling leaves it at 0", cure)])
        if is_whole and isinstance(new, Mapping) and "min" in new:
            exact, new = new, scaling.with_whole_numbers(new)
            if new != exact:
                warn([Notice(f"{path} takes whole numbers, so it is scaled to {_written(new)}")])
        return new

    def _check_sites(
        self, path: str, sources: Mapping[str, list[str]], changed: list[str], study: "Study"
    ) -> bool:
        """Refuse a number that differs by site. Return whether `path` heads a site's column."""
        from ..scenario.scaling import is_within, overlap, values_at

        programme = study._programme
        if programme is None:  # one site's study, or a scenario without sites
            with suppress(InputError):
                programme = self._quietly(self.values | {_SITE: None})._programme
        if programme is None:
            return False
        scenario, table = study._evaluator.scenario, f"[sites] ({programme.settings.file})"
        tree = scenario.to_dict()
        used = [*changed, *(source for chain in sources.values() for source in chain)]
        used += [f"{_DISTRIBUTIONS}.{one}" for one in (path, *sources)]
        for column in programme.table.paths:
            covered = [column, *dict(values_at(tree, column.split(".")))]
            if study._programme and any(overlap(a, b) for a in covered for b in used):
                raise InputError(
                    f"{table} has the column {column}, so the value differs by site; scale that "
                    "column in the table, name one site with --site, or first give all sites one "
                    f"value with --set {column}=VALUE"
                )
            is_replaced = any(is_within(column, one) for one in (path, *changed))
            if not is_replaced and any(overlap(a, b) for a in covered for b in changed):
                raise InputError(f"the column {column} of {table} would undo this; scale {column}")
        if study._programme:
            for chain in sources.values():
                if _follows_from_inputs(chain[-1], study):
                    raise InputError(
                        f"the default of {chain[-1]} may differ among the {table}; name one site "
                        f"with --site, or first give all sites one value with --set {path}=VALUE"
                    )
        return path in programme.table.paths and path not in changed


def _written(value: object) -> str:
    """Write a value as TOML on one line."""
    import tomlkit

    array = tomlkit.array()  # within an array, a table is written inline
    array.append(value)
    return array.as_string()[1:-1]


def _stated(path: str, tree: dict[str, Any]) -> Any:
    from ..scenario.scaling import values_at

    return dict(values_at(tree, path.split("."))).get(path)


def _sources(path: str, study: "Study", tree: dict[str, Any]) -> list[str]:
    """Return the path and, while a key is left out, each key whose value is its default."""
    scenario, chain = study._evaluator.scenario, [path]
    leaders = scenario.default_sources()
    # A store without a first level is cyclic, so no number stands for that level.
    while _stated(chain[-1], tree) is None and chain[-1] in leaders and "_initial" not in path:
        chain.append(source := leaders[chain[-1]])
        if isinstance(_stated(source, tree), Mapping) or source in scenario.uncertainty.drawn:
            raise InputError(
                f"{path} follows {source}, which is a range or is drawn in [uncertainty]; scale "
                f"that, or give {path} a value"
            )
    return chain


def _value(path: str, study: "Study", tree: dict[str, Any]) -> object:
    """Return the value of a path, and explain why if it has none."""
    from ..scenario.loading import copy_tree
    from ..scenario.numbers import Range
    from ..scenario.tables import flattened

    scenario = study._evaluator.scenario
    if (value := _stated(path, tree)) is not None:
        return value
    if (number := study._space.numbers.get(path)) is not None:  # such as a catalogue's unit
        return copy_tree(number.to_dict()) if isinstance(number, Range) else number
    optional = scenario.optional_number_values()
    if path in optional and "_initial" not in path:
        return optional[path]
    if path in dict(flattened(tree)):  # as in [cases] and [uncertainty]
        raise InputError("a value under a key that is itself a dotted path can't be scaled")
    prefix, _, key = path.rpartition(".")
    if isinstance(outer := _stated(prefix, tree), int | float):
        raise InputError(f"{prefix} is the number {outer:g}, and has no {key}; scale {prefix}")
    table = dict(scenario.walk()).get(f"{prefix}." if prefix else "")
    if table and (reason := table.keys_without_effect().get(key)):
        raise InputError(f"{path} has no effect {reason}")
    is_known = type(scenario).declaration(path) or (table and key in type(table).model_fields)
    if is_known or (isinstance(outer, Mapping) and key in ("min", "max", "default", "step")):
        raise InputError(f"this scenario has no value of {path}; give one with --set {path}=VALUE")
    known = dict.fromkeys([*study._space.allowed, *dict(flattened(tree))])
    raise InputError(unknown("path", path, known))


def _follows_from_inputs(path: str, study: "Study") -> bool:
    """Return whether a key is left out, and its default was worked out from other inputs."""
    prefix, _, key = path.rpartition(".")
    table = dict(study._evaluator.scenario.walk()).get(f"{prefix}.")
    if table is None or key in table.model_fields_set or key not in type(table).model_fields:
        return False
    return getattr(table, key) != type(table).model_fields[key].default


def _scaled_distributions(
    paths: list[str], factor: float, study: "Study", tree: dict[str, Any]
) -> dict[str, object]:
    """Return the override that scales the draws which replace these numbers, if any do."""
    from ..scenario.scaling import times

    uncertainty = study._evaluator.scenario.uncertainty
    distributions, origins = tree["uncertainty"]["distributions"], uncertainty.origins
    replacing = {origins[p] for p in paths if p in origins and not uncertainty.drawn[p].relative}
    for origin in replacing:
        if any(source == origin and path not in paths for path, source in origins.items()):
            raise InputError(f"[uncertainty] has one draw for all of {origin}; scale {origin}")
        if factor <= 0:
            raise InputError(f"[uncertainty] draws {origin}, so the factor must be above 0")
        for key in distributions[origin].keys() - {"distribution", "relative"}:
            distributions[origin][key] = times(distributions[origin][key], factor)
    return {_DISTRIBUTIONS: distributions} if replacing else {}


def _load_scaled(
    load: Load, settings: Sequence[str], one_design: bool
) -> tuple["Study", dict[str, object]]:
    overrides = _Overrides(load, list(map(parse_setting, settings)), one_design)
    try:
        study = load(overrides.values)
    except InputError as error:
        causes = [text for path, text in overrides.results.items() if path in str(error)]
        raise InputError("\n".join([str(error), *causes])) from error.__cause__
    if overrides.design:
        study._space.default_to(overrides.design)
    return study, overrides.values


def load_with_settings(load: Load, settings: Sequence[str] | None, one_design: bool) -> "Study":
    """Load a study with the arguments of `--set`.

    Args:
        load: loads the scenario with the given overrides.
        settings: the arguments, in their order.
        one_design: whether the command takes one design. Scaling a variable of a stored design then
            fixes it at the scaled value. Otherwise its range is scaled.
    """
    return _load_scaled(load, settings or (), one_design)[0]


def with_scaling(init: Callable[..., None]) -> Callable[..., None]:
    """Let `init` take factors. It writes settings into a file, so it gets the resulting numbers."""

    @functools.wraps(init)
    def run(**arguments: Any) -> None:
        from .. import study
        from ..examples import EXAMPLES
        from .starter import write_site_scenario

        example, files = arguments["example"], (arguments["load"], arguments["weather"])

        @_without_warnings
        def load(overrides: Mapping[str, object]) -> "Study":
            if not all(files):
                return study.load(example, overrides)
            with tempfile.TemporaryDirectory() as folder:
                scenario = write_site_scenario(*files, Path(folder), overrides, force=False)
                return study.load(scenario)

        with exit_codes(arguments["as_json"]):
            settings = list(map(parse_setting, arguments["settings"] or ()))
            has_scenario = all(files) or (example in EXAMPLES and not any(files))
            if has_scenario and any(isinstance(value, Factor) for _, value in settings):
                overrides = _load_scaled(load, arguments["settings"], one_design=False)[1]
                arguments["settings"] = [f"{path}={_written(v)}" for path, v in overrides.items()]
        init(**arguments)

    return run
