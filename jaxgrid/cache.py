"""What is kept between runs."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any

import jax


def kept(
    function: Callable[..., Any], identity: Hashable, options: Mapping[str, Any] | None = None
) -> Callable[..., Any]:
    """`jax.jit`. `identity` is all that the code depends on, bar its arguments; None if unknown."""
    return jax.jit(function, compiler_options=dict(options or {}))
