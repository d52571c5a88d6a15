"""Finds the tables that a scenario can have, by following the fields of each kind's schema."""

from collections.abc import Iterator
from typing import NamedTuple, get_args, get_origin

from pydantic.fields import FieldInfo

from jaxgrid.kinds import KINDS, kind_module
from jaxgrid.kinds.plant.periods import PricedPeriod
from jaxgrid.scenario.base import Scenario
from jaxgrid.scenario.inputs import SeriesInput
from jaxgrid.scenario.several import Several
from jaxgrid.scenario.tables import Table

EVERY_KIND = "every kind"
SERIES_HEADING = "A time series"

# A custom validator reads these tables, so no annotation leads to them.
_UNANNOTATED_TABLES: dict[str, type[Table]] = {"utility.price": PricedPeriod}


class TablePlace(NamedTuple):
    """A table of a scenario, at the first place where it can stand."""

    kind: str
    path: str  # such as "pv.inverter" or "microgrids.NAME"; empty for a kind's top level
    table: type[Table]
    field: FieldInfo | None = None  # the field of the parent table that holds this table

    @property
    def heading(self) -> str:
        """The heading of the table's section in the reference of keys."""
        if self.table is SeriesInput:
            return SERIES_HEADING
        if not self.path:
            return (
                "Every kind of study" if self.kind == EVERY_KIND else f"{self.kind.title()} studies"
            )
        # Kinds have tables of the same name. The table of sizing keeps the short anchor.
        is_first = self.kind == EVERY_KIND or (
            self.kind == "sizing" and self.path not in Scenario.model_fields
        )
        return f"`[{self.path}]`" if is_first else f"`[{self.path}]` in {self.kind} studies"

    @property
    def most_repeats(self) -> int:
        """How often the table may be repeated in double brackets."""
        notes = self.field.metadata if self.field else ()
        return next((note.most for note in notes if isinstance(note, Several)), 1)


def table_within(annotation: object) -> type[Table] | None:
    """Return the table that an annotation such as `list[Period] | None` holds."""
    if (
        not get_origin(annotation)
        and isinstance(annotation, type)
        and issubclass(annotation, Table)
    ):
        return annotation
    return next(filter(None, map(table_within, get_args(annotation))), None)


def _walk(place: TablePlace) -> Iterator[TablePlace]:
    yield place
    for key, field in place.table.model_fields.items():
        path = f"{place.path}.{key}".lstrip(".")
        table = table_within(field.annotation) or _UNANNOTATED_TABLES.get(path)
        if table is None:
            continue
        inner = TablePlace(place.kind, path, table, field)
        if get_origin(field.annotation) is dict and inner.most_repeats == 1:
            inner = inner._replace(path=f"{path}.NAME")
        yield from _walk(inner)


def table_places() -> dict[type[Table], TablePlace]:
    """Return every table once, in the order of the reference."""
    roots = [TablePlace(EVERY_KIND, "", Scenario), TablePlace(EVERY_KIND, "series", SeriesInput)]
    roots += [TablePlace(kind, "", kind_module(kind).Schema) for kind in KINDS]
    places: dict[type[Table], TablePlace] = {}
    for root in roots:
        for place in _walk(root):
            places.setdefault(place.table, place)
    return places
