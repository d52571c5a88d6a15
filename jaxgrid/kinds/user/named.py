"""The named values that a user's function receives, such as the columns of a step."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Self

import jax
from jax import Array

from ...errors import InputError, unknown


class _UnknownNameError(InputError, KeyError, AttributeError):
    """Also a `KeyError` and an `AttributeError`, so that `get`, `in` and `getattr` work."""

    __str__ = InputError.__str__  # a `KeyError` would quote the message


@jax.tree_util.register_pytree_node_class
class Named(Mapping[str, Array]):
    """Values that can be read as `values["name"]` or `values.name`. `what` is the sort of name."""

    def __init__(self, what: str, values: Mapping[str, Array]) -> None:
        self._what, self._values = what, dict(values)

    def __getitem__(self, name: str) -> Array:
        if name not in self._values:
            raise _UnknownNameError(unknown(self._what, name, self._values))
        return self._values[name]

    def __getattr__(self, name: str) -> Array:
        if name.startswith("_"):
            raise AttributeError(name)
        return self[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def tree_flatten(self) -> tuple[list[Array], tuple[str, tuple[str, ...]]]:
        return list(self._values.values()), (self._what, tuple(self._values))

    @classmethod
    def tree_unflatten(cls, names: tuple[str, tuple[str, ...]], values: Sequence[Array]) -> Self:
        return cls(names[0], dict(zip(names[1], values, strict=True)))


def named(what: str, scalars: Mapping[str, Array], prefix: str) -> Named:
    """The scalars whose names begin with `prefix`, without that prefix."""
    return Named(
        what, {n.removeprefix(prefix): v for n, v in scalars.items() if n.startswith(prefix)}
    )
