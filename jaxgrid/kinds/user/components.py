"""Add a user's components to a scenario: a table for each, with its defaults and its function."""

import difflib
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from pydantic import create_model

from ...errors import InputError, within
from ...kernels.plant.components.user import PARAMS
from ...scenario.loading import copy_tree
from ..plant.columns import FIXED_COLUMNS
from ..sizing.metrics import METRICS
from ..sizing.schema import Sizing
from .component_tables import (
    CLOCK,
    Definition,
    FlexibleLoadTable,
    SourceTable,
    StoreTable,
    UserTable,
    table_class,
)
from .component_tracing import trace_component
from .component_types import AnyComponent, FlexibleLoad, Source, Store, as_component, memory_of

_BASES: dict[type, type[UserTable]] = {
    Source: SourceTable,
    Store: StoreTable,
    FlexibleLoad: FlexibleLoadTable,
}
# No built-in component has a colour near one of these.
_COLOURS = ("#c4552d", "#a3a81f", "#312e81", "#86198f", "#fb923c", "#8a6a4f", "#fda4af", "#14532d")
_CLASS_VARIABLES = ("title", "definition")  # that a base class declares without a value
# Names that the states, the table of costs and the charts use for something else.
_RESERVED_NAMES = ("plant", "carbon", "grant", "unmet_load", "reservoir", "tanks", "hydro_works")
# Built-in tables that came after users' components, which may still have these names.
_REPLACEABLE = ("heat", "boiler", "heater", "heat_store")


def base_table(component: AnyComponent) -> type[UserTable]:
    """The class that a component's table extends."""
    return next(base for kind, base in _BASES.items() if isinstance(component, kind))


def _added_keys(component: AnyComponent, base: type[UserTable]) -> tuple[str, ...]:
    """The keys of the numbers that a component adds to its table. Its series are checked too."""
    keys = [k for k in component.params if k not in base.model_fields and k not in component.series]
    for key in (*keys, *component.series):
        taken = [*base.model_fields, *base.metrics, *_CLASS_VARIABLES, "name", "distribution"]
        if key in component.series:
            taken += [*CLOCK, "step_hours", *base.state_fields]
        if key in taken or hasattr(base, key) or key.startswith("model_"):
            raise InputError(f"the name {key!r} is taken; choose another for that key")
    return tuple(keys)


def _refuse_misspelt_keys(definition: Definition, base: type[UserTable]) -> None:
    """A misspelt price would become a number of the user's, and the price would be 0."""
    for key in definition.keys:
        is_read = PARAMS + key in definition.function.reads
        if not is_read and (near := difflib.get_close_matches(key, base.model_fields, 1, 0.75)):
            raise InputError(
                f"params has {key!r}, which neither jaxgrid nor the function reads; "
                f"did you mean {near[0]!r}?"
            )


def _names_in_results(name: str, table: type[UserTable]) -> Iterator[tuple[str, str]]:
    """Each name that a component takes in tables and charts, after the sort of name."""
    yield "name", name.casefold()
    flows = table.flows.values()
    yield from (("column", flow.column) for flow in flows if flow.column)
    yield from (("label", label) for label in {flow.label for flow in flows if flow.label})


def _refuse_clashes(tables: Mapping[str, type[UserTable]]) -> None:
    """Refuse a name with which one result would overwrite another."""
    replaced = tables.keys() & _REPLACEABLE
    kinds = [table for key, table in Sizing.component_kinds().items() if key not in replaced]
    built_in = [flow for table in kinds for flow in table.flows.values()]
    columns = [*FIXED_COLUMNS, *(flow.column for flow in built_in if flow.column)]
    names = (*Sizing.model_fields, *dir(Sizing), *METRICS, *columns, *_RESERVED_NAMES)
    taken = {
        "name": {name.casefold() for name in names} - replaced,
        "column": {*columns, *METRICS},
        "label": {flow.label for flow in built_in} | {"load", "unmet", "spilled", "converter loss"},
    }
    for name, table in tables.items():
        for sort, value in _names_in_results(name, table):
            if value in taken[sort] or value.startswith(("frequency_", "model_")):
                raise InputError(
                    f"components: {name}: the {sort} {value!r} is taken; choose another name"
                )
            taken[sort].add(value)


@lru_cache(maxsize=64)
def _schema(tables: tuple[tuple[str, type[UserTable]], ...]) -> type[Sizing]:
    fields: dict[str, Any] = {name: (table | None, None) for name, table in tables}
    return create_model("<Sizing>", __base__=Sizing, **fields)


def _table_class(
    name: str, component: AnyComponent, table: Mapping[str, object], colour: str, dtype: np.dtype
) -> type[UserTable]:
    base = base_table(component)
    with within(f"components: {name}"):
        keys = _added_keys(component, base)
    function = trace_component(name, component, base, keys, dtype)
    ranges = frozenset(key for key in keys if isinstance(table.get(key), Mapping))
    series_units = tuple(component.series.items())
    memory = tuple((key, float(value)) for key, value in memory_of(component).items())
    definition = Definition(
        name, colour, function, function.label, keys, ranges, series_units, memory
    )
    with within(f"components: {name}"):
        _refuse_misspelt_keys(definition, base)
    return table_class(base, definition)


def with_components(
    tables: dict[str, Any], components: Mapping[str, object]
) -> tuple[type[Sizing], dict[str, Any]]:
    """The sizing schema with a table for each component, and `tables` with their defaults."""
    if len(components) > len(_COLOURS):
        raise InputError(f"there are {len(components)} components; the limit is {len(_COLOURS)}")
    with within("components"):
        checked = {name: as_component(name, component) for name, component in components.items()}
    dtype = np.dtype("float64" if tables.get("precision") == "float64" else "float32")
    classes, tables = {}, dict(tables)
    # In the order of their names, so that the order of the dict changes no search.
    for name, colour in zip(sorted(components), _COLOURS, strict=False):
        component, written = checked[name], tables.get(name, {})
        if not isinstance(written, Mapping):
            raise InputError(f"{name}: a component of your own has one table, written [{name}]")
        tables[name] = copy_tree(component.params) | dict(written)
        classes[name] = _table_class(name, component, tables[name], colour, dtype)
    _refuse_clashes(classes)
    return _schema(tuple(classes.items())), tables
