"""The declarations that a user's code adds to a kind of study, as plain data that a run stores."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any, TypeVar, cast

from ..quantities import Changing, Choice, Extent, Key, Lifelong, Metric, Quantity, Size

if TYPE_CHECKING:
    from pydantic import TypeAdapter

    from ..engine.evaluator import Evaluator
    from ..kinds.plant.component import Component

Stored = TypeVar("Stored")

# The classes of declarations, by their names in run.json.
_CLASSES: dict[str, type[Quantity]] = {
    "metric": Metric,
    "size": Size,
    "extent": Extent,
    "choice": Choice,
    "changing": Changing,
    "lifelong": Lifelong,
    "key": Key,
    "quantity": Quantity,
}


@cache
def _adapter(cls: type) -> "TypeAdapter[Any]":
    from pydantic import TypeAdapter  # which --help must not wait for

    return TypeAdapter(cls)


def checked(cls: type[Stored], entry: object, place: str) -> Stored:
    """Build dataclasses from an entry of run.json. A damaged entry raises `ValueError`."""
    from pydantic import ValidationError

    try:
        return _adapter(cast(type, cls)).validate_python(entry)
    except ValidationError as failure:
        error = failure.errors()[0]
        raise ValueError(f"{'.'.join(map(str, [place, *error['loc']]))}: {error['msg']}") from None


@dataclass(frozen=True)
class Appearance:
    """How a report shows one kind of component."""

    title: str
    symbol: str  # in the one-line diagram
    trace: str  # the name of the trace whose colour that symbol has; "" for the table's name
    colours: dict[str, str]  # by the names of its traces

    @staticmethod
    def of(component: "type[Component]") -> "Appearance":
        flows = component.flows.values()
        trace = next((flow.label for flow in flows if flow.label), "")
        colours = {flow.label: flow.colour for flow in flows if flow.colour}
        return Appearance(component.title, component.symbol, trace, colours)


@dataclass(frozen=True)
class Declarations:
    """The metrics, keys and components that a study has beyond those of its kind."""

    quantities: Mapping[str, Quantity] = field(default_factory=dict)  # by name or path
    components: Mapping[str, Appearance] = field(default_factory=dict)  # by the key of the table

    @staticmethod
    def of(evaluator: "Evaluator") -> "Declarations":
        """Collect the declarations of a loaded study that its kind does not have."""
        user_code, schema = evaluator.definition.user_code, type(evaluator.scenario)
        places = (place.split(".") for place in user_code.functions)
        keys = [place[1] for place in places if place[0] == "components"]
        components = {
            key: Appearance.of(cast("type[Component]", schema.table_at(key))) for key in keys
        }
        return Declarations(user_code.quantities, components)

    @staticmethod
    def read(record: Mapping[str, Any]) -> "Declarations":
        """Read the result of `entry` from a run's record. Damage raises `ValueError`."""
        entry = checked(_Entry, record.get("declarations", {}), "declarations")
        quantities = {}
        for name, fields in entry.quantities.items():
            place = f"declarations.quantities.{name}"
            if (cls := _CLASSES.get(str(fields.get("class")))) is None:
                raise ValueError(f"{place}.class: it should be one of {', '.join(_CLASSES)}")
            quantities[name] = checked(cls, fields, place)
        return Declarations(quantities, entry.components)

    def entry(self) -> dict[str, Any]:
        """Return the entry for a run's record. Without any declaration, there is no entry."""
        if not self.quantities and not self.components:
            return {}
        quantities = {name: _fields(quantity) for name, quantity in self.quantities.items()}
        components = {key: dict(vars(appearance)) for key, appearance in self.components.items()}
        return {"declarations": {"quantities": quantities, "components": components}}

    @cached_property
    def metrics(self) -> tuple[str, ...]:
        """The names of the user's metrics. Those of a component have a path, and are not listed."""
        quantities = self.quantities.items()
        return tuple(n for n, item in quantities if isinstance(item, Metric) and "." not in n)


@dataclass(frozen=True)
class _Entry:
    quantities: dict[str, dict[str, object]] = field(default_factory=dict)
    components: dict[str, Appearance] = field(default_factory=dict)


def _fields(quantity: Quantity) -> dict[str, object]:
    """Return the fields of a declaration that a user can set."""
    class_name = next(name for name, cls in _CLASSES.items() if isinstance(quantity, cls))
    fields: dict[str, object] = {
        "class": class_name,
        "words": quantity.words,
        "unit": quantity.unit,
    }
    if isinstance(quantity, Metric):
        fields["more_is_better"] = quantity.more_is_better
    return fields
