"""Build a study from a scenario's tables and a user's additions."""

from typing import Any

from ...errors import InputError
from ...readers.files import Files
from ...scenario import loading
from ...scenario.base import Scenario
from .. import kind_module
from ..interface import StudyDefinition
from .additions import Additions
from .components import with_components
from .derived import with_derived_metrics
from .rule import with_params


def validate(tables: dict[str, Any], additions: Additions) -> Scenario:
    """Check a scenario's tables, with the tables and keys that the additions bring."""
    kind = tables.get("kind", "sizing")
    schema = kind_module(kind).Schema
    if kind != "sizing" and additions.in_step:
        raise InputError(
            f"{additions.in_step[0]}: only a sizing study takes this, and the kind here is {kind!r}"
        )
    if additions.components:
        schema, tables = with_components(tables, additions.components)
    return loading.validate(schema, with_params(tables, additions.rule))


def build(scenario: Scenario, files: Files, additions: Additions) -> StudyDefinition:
    """Let the scenario's kind read the series and build its model, with the additions."""
    kind = kind_module(scenario.kind)
    if additions.in_step:
        definition = kind.build(scenario, files, additions)
    else:
        definition = kind.build(scenario, files)
    return with_derived_metrics(definition, scenario, additions.derived_metrics)
