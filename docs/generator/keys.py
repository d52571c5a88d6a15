"""The reference of scenario keys."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import NamedTuple, get_args, get_origin

from jaxgrid.kinds import operation
from jaxgrid.kinds.plant.component import Component
from jaxgrid.quantities import Key
from jaxgrid.scenario.inputs import SeriesInput
from jaxgrid.scenario.tables import Table

from .docstrings import as_markdown, attribute_docstring, class_docstring, first_paragraph
from .markdown import link_to, listed, meaning_from, table
from .schemas import TablePlace, table_places, table_within
from .values import allowed_in_words, default_in_words

Places = Mapping[type[Table], TablePlace]

_COLUMNS = ("Key", "Default", "Unit", "Values", "Meaning")
_SHARED_HEADING = "Keys that many components share"
_SHARED_FROM_TABLES = 6  # an optional key that is the same in so many tables is listed once

_INTRODUCTION = """\
# Scenario keys

This page lists every key of a scenario. [Write a scenario](../how-to/write-a-scenario.md) shows
how to use them.

- Shares and rates are fractions, so 0.2 is 20%. The unit `currency` is the scenario's one currency.
- A key whose values include "a range" or "choices" can be a design variable.
- Where the default is empty, the key is optional. Its meaning says what happens without it.
- `NAME` in a heading stands for a name that you choose."""


class KeyRow(NamedTuple):
    """The cells of one key's row."""

    key: str
    default: str
    unit: str
    values: str
    meaning: str

    def cells(self) -> tuple[str, ...]:
        return f"`{self.key}`", *self[1:]


def _holds_list(annotation: object) -> bool:
    return get_origin(annotation) is list or any(map(_holds_list, get_args(annotation)))


def key_row(parent: type[Table], key: str, places: Places) -> KeyRow:
    """Describe a key from its field, its `Key` and its attribute docstring."""
    field = parent.model_fields[key]
    declaration = next((note for note in field.metadata if isinstance(note, Key)), Key(""))
    docstring = attribute_docstring(parent, key)
    meaning = meaning_from(declaration.words, docstring)

    default = default_in_words(field)
    # A docstring may know better: `soc_initial` follows `soc_max` only where no cycle is closed.
    if key in parent.default_from and not docstring:
        default = f"as `{parent.default_from[key]}`"

    inner = table_within(field.annotation)
    if inner is None:
        values = allowed_in_words(field.annotation, field.metadata)
    else:
        shape = "list of tables" if _holds_list(field.annotation) else "table"
        values = link_to(places[inner].heading, "series" if inner is SeriesInput else shape)
        if inner is not SeriesInput:
            meaning = meaning or first_paragraph(class_docstring(inner))
    return KeyRow(key, default, declaration.unit, values, meaning)


def _rows(place: TablePlace, places: Places) -> list[KeyRow]:
    """Return a table's rows, with the required keys first."""
    fields = place.table.model_fields
    # An operation study inherits every table of a plant, in order to refuse some by name.
    refused = operation.Schema.refused_tables() if place.table is operation.Schema else {}
    if issubclass(place.table, Component) and not place.table.is_equipment:
        refused = dict.fromkeys(Component.model_fields, "")
    rows = [key_row(place.table, key, places) for key in fields if key not in refused]
    return sorted(rows, key=lambda row: not fields[row.key].is_required())


def _base_place(place: TablePlace, places: Places) -> TablePlace | None:
    """Find a table of every kind that this table extends, as `[uncertainty]` of sizing does."""
    bases = (places[base] for base in place.table.__mro__[1:] if base in places)
    return next((base for base in bases if base.path == place.path), None)


def _contents(places: Places) -> str:
    kinds = {place.kind: place for place in places.values() if not place.path}
    rows = []
    for kind, top in kinds.items():
        links = (
            link_to(place.heading, f"`{place.path.removesuffix('.NAME')}`")
            for place in places.values()
            if place.kind == kind and place.path.removesuffix(".NAME").isidentifier()
        )
        rows.append((link_to(top.heading), ", ".join(links)))
    return table(("Kind", "Tables"), rows)


def page() -> Iterator[str]:
    """Yield the page's blocks."""
    places = table_places()
    rows_by_table = {cls: _rows(place, places) for cls, place in places.items()}
    counts = Counter(
        row
        for cls, rows in rows_by_table.items()
        for row in rows
        if places[cls].kind == "sizing" and not row.default and row.key not in cls.default_from
    )
    shared = [row for row, count in counts.items() if count >= _SHARED_FROM_TABLES]

    yield _INTRODUCTION
    yield _contents(places)
    for cls, place in places.items():
        yield f"{'###' if place.path else '##'} {place.heading}"
        yield from as_markdown(class_docstring(cls))
        rows = rows_by_table[cls]
        if place.most_repeats > 1:
            yield (
                f"Up to {place.most_repeats} of these tables may be written as `[[{place.path}]]`, "
                "each with a `name`."
            )
        if base := _base_place(place, places):
            rows = [row for row in rows if row not in rows_by_table[base.table]]
            yield f"These keys come in addition to those of {link_to(base.heading)}."
        yield table(_COLUMNS, (row.cells() for row in rows if row not in shared))
        if shared_keys := [f"`{row.key}`" for row in rows if row in shared]:
            shared_link = link_to(_SHARED_HEADING, "the shared keys")
            yield f"The table also takes {shared_link} {listed(shared_keys)}."
    yield f"## {_SHARED_HEADING}"
    yield "Each component's section says which of these keys it takes."
    yield table(_COLUMNS, (row.cells() for row in shared))
