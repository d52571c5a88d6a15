"""The reference of the public Python interface."""

import inspect
from collections.abc import Callable, Iterator
from functools import cached_property

import jaxgrid
from jaxgrid import algorithms
from jaxgrid.kinds.interface import Bound
from jaxgrid.search.compare import Comparison
from jaxgrid.search.function import Minima

from .docstrings import as_markdown, attribute_docstring, class_docstring, package_classes
from .markdown import link_to, listed, table

Member = Callable[..., object] | property | cached_property

_RETURNED_CLASSES = (Bound, Comparison, Minima)  # public calls return them, but none is exported
_LEADING_NAMES = ("load", "Study", "Run", "Result")  # in the order in which a user meets them

_INTRODUCTION = """\
# The Python interface

The names in `jaxgrid.__all__` and `jaxgrid.algorithms.__all__` are the public interface. The other
modules may change. [A tutorial](../tutorials/researcher.md) shows the calls in use.
The examples assume `import jaxgrid as jg`."""


def public_objects() -> dict[str, object]:
    """Return the documented objects, by the names under which the page lists them."""
    exported = dict.fromkeys([*_LEADING_NAMES, *sorted(jaxgrid.__all__, key=str.swapcase)])
    return (
        {f"jaxgrid.{name}": getattr(jaxgrid, name) for name in exported}
        | {cls.__name__: cls for cls in _RETURNED_CLASSES}
        | {f"jaxgrid.algorithms.{name}": getattr(algorithms, name) for name in algorithms.__all__}
    )


def public_members(cls: type) -> dict[str, Member]:
    """Return a class's public methods and properties, in the order of their definition."""
    members: dict[str, Member] = {}
    for base in package_classes(cls):
        for name, member in vars(base).items():
            is_documented = inspect.isfunction(member) or isinstance(
                member, property | cached_property
            )
            if is_documented and not name.startswith("_"):
                members.setdefault(name, member)
    return members


def _signature(name: str, function: Callable[..., object]) -> str:
    """Leave out the annotations, whose text differs between versions of Python."""
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self"
    ]
    return f"`{name}{inspect.Signature(parameters)}`"


def _function(name: str, function: Callable[..., object]) -> Iterator[str]:
    yield _signature(name, function)
    yield from as_markdown(inspect.getdoc(function) or "")


def _class(cls: type) -> Iterator[str]:
    yield from as_markdown(class_docstring(cls))
    fields = (name for name in inspect.get_annotations(cls) if not name.startswith("_"))
    rows = ((f"`{name}`", attribute_docstring(cls, name)) for name in fields)
    yield table(("Attribute", "Meaning"), (row for row in rows if row[1]))
    for name, member in public_members(cls).items():
        yield f"### `{cls.__name__}.{name}`"
        if callable(member):
            yield from _function(name, member)
        else:
            yield from as_markdown(inspect.getdoc(member) or "")


def page() -> Iterator[str]:
    """Yield the page's blocks."""
    objects = public_objects()
    yield "<!-- fmt:off -->"  # ruff would reformat the examples, and so make the page stale
    yield _INTRODUCTION
    yield ", ".join(link_to(f"`{name}`", f"`{name.removeprefix('jaxgrid.')}`") for name in objects)
    for name, value in objects.items():
        yield f"## `{name}`"
        if isinstance(value, type):
            yield from _class(value)
        elif callable(value):
            yield from _function(name.rpartition(".")[2], value)
        else:
            assert value is algorithms.ALGORITHMS, f"{name} needs a description here"
            names = listed([f"`{algorithm}`" for algorithm in algorithms.ALGORITHMS])
            yield (
                "A dictionary of the optimisers by name. Each value is a function "
                f"`(task, **settings) -> Algorithm`. The names are {names}."
            )
