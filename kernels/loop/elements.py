"""The elements into which `unrolling.py` splits arrays, and arithmetic on single elements.

An element is one number for each design: either a vector along the batch axis, or a scalar that all
designs share. For example, an array of shape [3 gensets, designs] has three elements.
"""

import math
from collections.abc import Callable, Hashable, Iterable
from functools import reduce
from typing import NamedTuple, TypeAlias, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from .jaxprs import ArrayType

# An element whose value is known while tracing is held as a NumPy scalar.
Elements: TypeAlias = list[Array]
# An array that is being unrolled: for each of its elements, the index in an `ElementStore`.
Indices: TypeAlias = np.ndarray

# Constants and intermediate arrays are elements too, but cost less than operations.
_ELEMENTS_PER_OPERATION = 10


class InexpressibleError(Exception):
    """A step needs more than the arithmetic that one thread can do for one design."""


class BatchAxis(NamedTuple):
    """The batch axis, which is recognised as an array's last axis by its length."""

    size: int  # 1 for a single design, whose arrays have no batch axis

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a batched element."""
        return (self.size,) if self.size > 1 else ()

    def is_in(self, shape: tuple[int, ...]) -> bool:
        return self.size > 1 and shape[-1:] == (self.size,)

    def collapse(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """Return the shape that an array has for one thread, with a batch axis of length 1."""
        if self.size > 1 and self.size in shape[:-1]:
            raise InexpressibleError(f"an array of shape {shape}, whose designs aren't last")
        return (*shape[:-1], 1) if self.is_in(shape) else shape

    def count_elements(self, shape: tuple[int, ...]) -> int:
        return math.prod(self.collapse(shape))

    def split(self, array: Array | np.ndarray, leading_axes: int = 0) -> Elements:
        """Split an array into its elements, each of which keeps the leading axes, such as time."""
        shape = np.shape(array)[leading_axes:]
        unrolled_shape = shape[:-1] if self.is_in(shape) else shape
        if not unrolled_shape:
            elements = [array[()] if isinstance(array, np.ndarray) else array]
        else:
            leading = (slice(None),) * leading_axes
            elements = [array[leading + index] for index in np.ndindex(unrolled_shape)]
        return cast(Elements, elements)

    def join(
        self, elements: Elements, like: ArrayType, leading_shape: tuple[int, ...] = ()
    ) -> Array:
        """Undo `split`. If the array is shared but its elements are batched, use design 0."""
        shape = leading_shape + like.shape
        if not elements:
            return jnp.zeros(shape, like.dtype)
        ndim = len(leading_shape) + (1 if self.is_in(like.shape) else 0)
        elements = [element[..., 0] if element.ndim > ndim else element for element in elements]
        return jnp.stack(elements, len(leading_shape)).reshape(shape)


def is_known(element: object) -> bool:
    return isinstance(element, np.generic)


def is_known_zero(element: Array) -> bool:
    return is_known(element) and bool(element == 0)


def known_element(value: ArrayLike, dtype: np.dtype) -> Array:
    return cast(Array, np.array(value, dtype)[()])


def _identity(element: Array) -> Hashable:
    return (element.dtype, element.tobytes()) if is_known(element) else id(element)


class ElementStore:
    """All elements of a function that is being unrolled, in one list.

    An array is a NumPy array of indices into that list. So slicing, reshaping and broadcasting only
    rearrange indices, and leave no code behind.

    Args:
        batch: the batch axis.
        max_operations: a function that needs more raises `InexpressibleError`.
    """

    def __init__(self, batch: BatchAxis, max_operations: float = math.inf) -> None:
        self.batch, self._max_operations = batch, max_operations
        self._elements: Elements = []
        # Each result with its operands, which must stay alive because their `id` is in the key.
        self._computed: dict[Hashable, tuple[Array, tuple[Array, ...]]] = {}

    def check_room(self, shape: tuple[int, ...]) -> None:
        """Refuse an array that would make the function too large."""
        max_elements = _ELEMENTS_PER_OPERATION * self._max_operations
        if len(self._elements) + self.batch.count_elements(shape) > max_elements:
            raise InexpressibleError(f"more than {max_elements:,} numbers")

    def add(self, elements: Elements, shape: tuple[int, ...]) -> Indices:
        """Store the elements of an array of this shape."""
        self.check_room(shape)
        start = len(self._elements)
        self._elements += elements
        indices = np.arange(start, len(self._elements), dtype=np.int32)
        return indices.reshape(self.batch.collapse(shape))

    def add_constant(self, value: ArrayLike, like: ArrayType) -> Indices:
        if jax.dtypes.issubdtype(like.dtype, jax.dtypes.extended):
            raise InexpressibleError("random numbers")
        self.check_room(like.shape)
        array = value if isinstance(value, jax.core.Tracer) else np.asarray(value, like.dtype)
        return self.add(self.batch.split(array), like.shape)

    def load(self, indices: Indices) -> Elements:
        return [self._elements[index] for index in np.ravel(indices)]

    def known_value(self, indices: Indices) -> np.ndarray | None:
        """Return an array's value if all of it is known while tracing, and else None."""
        elements = self.load(indices)
        if not elements or not all(map(is_known, elements)):
            return None
        return np.array(elements).reshape(indices.shape)

    def compute(
        self, operation: Callable[..., Array], *operands: Array, name: Hashable = None
    ) -> Array:
        """Apply `operation`, or reuse the earlier result for the same operands and `name`.

        An ODE solver's first stage often repeats what the step has computed already.
        """
        key = name or operation, *map(_identity, operands)
        if key not in self._computed:
            if len(self._computed) >= self._max_operations:
                raise InexpressibleError(f"more than {self._max_operations:,} operations")
            shape = max(map(np.shape, operands))
            result = operation(*(jnp.broadcast_to(operand, shape) for operand in operands))
            self._computed[key] = result, operands
        return self._computed[key][0]

    def fold(self, operation: Callable[[Array, Array], Array], elements: Iterable[Array]) -> Array:
        return reduce(lambda x, y: self.compute(operation, x, y), elements)

    def where(self, condition: Array, if_true: Array, if_false: Array) -> Array:
        if is_known(condition):
            return if_true if condition else if_false
        if _identity(if_true) == _identity(if_false):
            return if_true
        return self.compute(lax.select, condition, if_true, if_false)

    def choose(self, index: Array, cases: Elements) -> Array:
        """Return `cases[index]`, for an index that is within the range."""
        chosen = cases[0]
        for number, case in enumerate(cases[1:], 1):
            chosen = self.where(self.equals(index, number), case, chosen)
        return chosen

    def equals(self, element: Array, number: int) -> Array:
        if is_known(element):
            return element == number
        return self.compute(lax.eq, element, known_element(number, element.dtype))
