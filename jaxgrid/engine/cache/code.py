"""Compiled code on disk, found without tracing: JAX's own cache needs the traced function."""

import pickle
import secrets
import threading
from collections.abc import Callable, Hashable, Mapping
from contextlib import nullcontext, suppress
from functools import cache
from typing import Any

import jax
import numpy as np
from jax._src import compilation_cache, config  # what is used of these has no public name
from jax.experimental import serialize_executable

from .. import devices
from . import store
from .keys import key_of, source_is_as_imported

Function = Callable[..., Any]


class _JaxEntries:
    """JAX's own files are never repaired, nor written at once, so its entries go in our store."""

    _path = "jaxgrid's cache"
    get, put = staticmethod(store.read), staticmethod(store.write)


_switched_on = threading.Event()
before_compiling: list[Callable[[], None]] = []  # called whenever no compiled code was found


def cache_compiled_code() -> None:
    """Switch the cache on for this process: for `kept` functions, and for all else JAX compiles."""
    if not jax.config.values["jax_enable_compilation_cache"]:
        return
    _switched_on.set()
    if "://" not in (jax.config.values["jax_compilation_cache_dir"] or ""):
        vars(compilation_cache)["_cache"] = _JaxEntries()
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def _wanted() -> bool:
    now: Any = jax.config
    on = _switched_on.is_set() or now.jax_compilation_cache_dir
    debugging = now.jax_disable_jit or now.jax_debug_nans or now.jax_debug_infs  # these need Python
    usual = not debugging and jax.sharding.get_abstract_mesh().empty
    return bool(on and now.jax_enable_compilation_cache and usual)


def _kind(leaf: Any) -> tuple[Any, ...]:
    """What tells an argument from those that need other code."""
    own = jax.typeof(leaf)
    place = leaf.sharding if getattr(leaf, "committed", False) else None
    return own.shape, own.dtype, own.weak_type, place


def _described(leaf: Any) -> tuple[Any, ...]:
    shape, dtype, weak, place = _kind(leaf)
    over = place.mesh.devices.flat if hasattr(place, "mesh") else place.device_set if place else ()
    return shape, str(dtype), weak, repr(place), tuple(over)


@cache
def _start_lapack() -> None:
    """JAX finds LAPACK's routines when it lowers a call to one. Code run before that crashes."""
    jax.jit(jax.lax.linalg.cholesky).trace(np.eye(2, dtype="f4")).lower(lowering_platforms=("cpu",))


def _packed(compiled: jax.stages.Compiled) -> bytes:
    executable: Any = compiled.runtime_executable()
    over = [device.id for device in executable.local_devices()]
    return pickle.dumps((serialize_executable.serialize(compiled), over))


def _unpacked(content: bytes) -> Function:
    if b"lapack_" in content:
        _start_lapack()
    (code, takes, gives), over = pickle.loads(content)
    own = {device.id: device for device in devices.local()}
    return serialize_executable.deserialize_and_load(
        code, takes, gives, own[over[0]].client, [own[number] for number in over]
    )


class Kept:
    """`jax.jit`, with a look at the disk the first time it meets each kind of arguments."""

    def __init__(self, function: Function, identity: Hashable, options: Mapping[str, Any]) -> None:
        def announced(*arguments: Any, **named: Any) -> Any:
            for listener in before_compiling:
                listener()
            return function(*arguments, **named)

        self._function, self._identity, self._options = announced, identity, dict(options)
        self._jitted = jax.jit(announced, compiler_options=self._options)
        self._nested = jax.jit(function)  # only the outermost jit may have options
        self.trace, self.lower = self._jitted.trace, self._jitted.lower
        self.eval_shape = self._jitted.eval_shape
        self._ready: dict[Hashable, Function] = {}
        self._preparing = threading.Lock()

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        leaves, tree = jax.tree.flatten((arguments, named))
        if any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
            return self._nested(*arguments, **named)
        if named or self._identity is None or not _wanted():
            return self._jitted(*arguments, **named)
        signature = tree, tuple(map(_kind, leaves)), tuple(jax.config.values.values())
        if (ready := self._ready.get(signature)) is None:
            with self._preparing:
                ready = self._ready.get(signature) or self._prepared(arguments)
                self._ready[signature] = ready
        return ready(*arguments)

    def _prepared(self, arguments: tuple[Any, ...]) -> Function:
        leaves, tree = jax.tree.flatten(arguments)
        options, given = tuple(sorted(self._options.items())), tuple(map(_described, leaves))
        key = key_of("code", self._identity, options, tree, given)
        if key is None or store.folder() is None:
            return self._jitted
        if content := store.read(key):
            with suppress(Exception):  # whatever is wrong with it, compiling is the cure
                return _unpacked(content)
        compiled = self._compiled(arguments)
        with suppress(Exception):  # not all code can be stored; a call to Python can't
            if source_is_as_imported():
                store.write(key, _packed(compiled))
        return compiled

    def _compiled(self, arguments: tuple[Any, ...]) -> jax.stages.Compiled:
        """Past JAX's cache, because code that was loaded from there is stored without its kernels.

        A new name finds nothing in that cache, and an endless least time puts nothing in.
        """

        def renamed(*given: Any) -> Any:
            return self._function(*given)

        renamed.__name__ = f"kept_{secrets.token_hex(8)}"
        lowered = jax.jit(renamed, compiler_options=self._options).lower(*arguments)
        with getattr(config, "persistent_cache_min_compile_time_secs", nullcontext)(float("inf")):
            return lowered.compile()


def kept(function: Function, identity: Hashable, options: Mapping[str, Any] | None = None) -> Kept:
    """`jax.jit`. `identity` is all that the code depends on, bar its arguments; None if unknown."""
    return Kept(function, identity, options or {})
