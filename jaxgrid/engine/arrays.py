"""Parameters that are arrays, such as a network's weights, which a design may give whole.

Each element is a number of the study with a path, such as "dispatch.params.w[0][2]". This file
turns a whole array into the rows of its elements, in one operation however many they are.
"""

from collections.abc import Iterable, Mapping
from typing import TypeVar

import numpy as np
from jax import Array

from ..errors import InputError
from ..kinds.interface import element_paths

Values = TypeVar("Values", np.ndarray, Array)


class ArrayParameter:
    """One parameter that is an array.

    Attributes:
        shape: the shape of the array of one design.
        elements: the paths of its elements, in row-major order.
    """

    def __init__(self, path: str, shape: tuple[int, ...]) -> None:
        self.shape, self.elements = shape, element_paths(path, shape)

    def by_element(self, values: Values, many_designs: bool = True) -> Values:
        """Return `values` as [elements] if all designs share them, and else as [elements, designs].

        A single number stands for every element. Any other shape than the parameter's is refused,
        unless `many_designs` allows a first axis of designs.
        """
        if not values.ndim:
            return values.reshape(1).repeat(len(self.elements))
        if values.shape == self.shape:
            return values.reshape(-1)
        if many_designs and values.shape[1:] == self.shape:
            return values.reshape(len(values), len(self.elements)).T
        expected = f"an array of shape {self.shape}"
        if many_designs:
            each = ", ".join(map(str, self.shape))
            expected += f" for all designs, or (designs, {each}) with one for each"
        raise InputError(f"expected {expected}, not shape {values.shape}")


def expanded_paths(paths: Iterable[str], arrays: Mapping[str, ArrayParameter]) -> list[str]:
    """Return `paths` with each array's elements in its place. No element may be given twice."""
    given = dict.fromkeys(paths)
    for path in given.keys() & arrays.keys():
        if twice := next((element for element in arrays[path].elements if element in given), None):
            raise InputError(f"both {path} and its element {twice} are given; leave one out")
    return [
        name for path in given for name in (arrays[path].elements if path in arrays else [path])
    ]
