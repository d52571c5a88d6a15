"""The scenario's numbers as a model reads them: JAX arrays by dotted path."""

import copy
import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any

import jax.numpy as jnp
from jax import Array

from ...kernels.loop.types import Batch


class Numbers(Mapping[str, Array]):
    """The scenario's numbers by dotted path, such as `numbers["battery.kwh"]`.

    The numbers are the rows of two arrays. A row is sliced out only when it is read, because a
    schedule can have thousands, and each slice adds to the time of tracing.

    Args:
        shared: the paths whose values are the same for all designs, and the values as [paths].
        varied: the paths whose values differ by design, and the values as [paths, *designs].

    Attributes:
        varied: the paths whose values can differ by design.
        replaced: values that take precedence over the two arrays, such as random draws.
        following: for each path that the scenario leaves out, the path whose value it takes.
    """

    def __init__(
        self, shared: tuple[tuple[str, ...], Array], varied: tuple[tuple[str, ...], Array]
    ) -> None:
        self.varied = varied[0]
        self.replaced: dict[str, Array] = {}
        self.following: dict[str, str] = {}
        self._arrays = shared[1], varied[1]
        self._locations = {
            path: (array_index, row)
            for array_index, (paths, _) in enumerate((shared, varied))
            for row, path in enumerate(paths)
        }

    @staticmethod
    def of(values: Mapping[str, Batch]) -> "Numbers":
        """Make the numbers of a single design from a scalar for each path."""
        return Numbers((tuple(values), jnp.array(list(values.values()))), ((), jnp.zeros(0)))

    def __getitem__(self, path: str) -> Array:
        if path in self.replaced:
            return self.replaced[path]
        array_index, row = self._locations[path]
        return self._arrays[array_index][row]

    def __iter__(self) -> Iterator[str]:
        return iter({**self._locations, **self.replaced})

    def __len__(self) -> int:
        return len(self._locations.keys() | self.replaced.keys())

    def is_set(self, path: str) -> bool:
        """Tell whether the path has a value that is not just taken from another path."""
        return path in self and path not in self.following

    def follow(self, leaders: Mapping[str, str]) -> None:
        """Give each path that has no value the value of its entry in `default_sources`."""
        for path, leader in leaders.items():
            if path not in self:
                self.replaced[path] = self[leader]
                self.following[path] = leader

    def changed(self, values: Mapping[str, Array]) -> "Numbers":
        """Return a copy with these values for all designs. Paths that follow them change too."""
        other = copy.copy(self)
        other.replaced = self.replaced | dict(values)
        other.varied = tuple(path for path in self.varied if path not in values)
        other.following = {
            path: leader for path, leader in self.following.items() if path not in values
        }
        other.replaced |= {path: other[leader] for path, leader in other.following.items()}
        return other

    def block(self, paths: Sequence[str], shape: tuple[int, ...]) -> Array:
        """Read many of `StudyDefinition.variables` at once, as an array of [paths, designs].

        Paths in consecutive rows are taken in one slice. Values in `replaced` are not seen.
        `shape` is the shape of the batch.
        """
        designs = math.prod(shape)
        slices = [jnp.zeros((0, designs), self._arrays[0].dtype)]
        locations = (self._locations[path] for path in paths)
        # Along consecutive rows, the row less the position in `paths` is constant.
        offsets = ((array_index, row - i) for i, (array_index, row) in enumerate(locations))
        position = 0
        for (array_index, offset), consecutive in groupby(offsets):
            count, first_row = len(list(consecutive)), position + offset
            rows = self._arrays[array_index][first_row : first_row + count]
            slices.append(jnp.broadcast_to(rows.reshape(count, -1), (count, designs)))
            position += count
        return jnp.concatenate(slices)


def table_of(numbers: Mapping[str, Batch], name: str) -> dict[str, Any]:
    """Return the numbers of the scenario table `name` by key, without those of its subtables.

    The values are typed `Any`, so that they can be passed as keywords to a kernel's dataclass.
    """
    split_paths = ((path, *path.rpartition(".")) for path in numbers)
    return {key: numbers[path] for path, table, _, key in split_paths if table == name}
