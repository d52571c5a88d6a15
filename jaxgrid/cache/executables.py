"""A `jax.jit` that stores its compiled code on disk, and finds it again without tracing.

JAX's own cache identifies code by the traced program, so a second run must still trace, which takes
seconds for a plant. Here the caller states what the code depends on, and that is the key.

An entry is a pickle that contains machine code, so loading one runs whatever its author put there.
A restricted unpickler would not change that. Therefore entries come only from `store.read`, which
returns nothing that another user could have written, and nothing that fails its checksum.
"""

import pickle
import secrets
import threading
from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from functools import cache
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import numpy as np
from jax.experimental import serialize_executable
from jax.sharding import NamedSharding, Sharding

from .. import devices
from . import store
from .keys import key_of, source_is_as_imported

Result = TypeVar("Result")

# Each of these is called when a function is about to be traced, because no stored code was found.
before_compiling: list[Callable[[], None]] = []

_switched_on = threading.Event()
_DEBUG_SETTINGS = ("jax_disable_jit", "jax_debug_nans", "jax_debug_infs")


def cache_compiled_code() -> None:
    """Switch the cache on for this process, as the commands do.

    A Python program gets the cache without this call if it sets `JAX_COMPILATION_CACHE_DIR`.
    """
    if jax.config.values["jax_enable_compilation_cache"]:
        _switched_on.set()
        store.take_over_configured_folder()


def _cache_applies(settings: Mapping[str, object]) -> bool:
    """Return whether a call under these JAX settings may use stored code."""
    switched_on = _switched_on.is_set() or bool(settings["jax_compilation_cache_dir"])
    allowed = bool(settings["jax_enable_compilation_cache"])
    # JAX's debugging modes run the Python function again, and an ambient mesh changes the code.
    debugging = any(settings[name] for name in _DEBUG_SETTINGS)
    return switched_on and allowed and not debugging and jax.sharding.get_abstract_mesh().empty


class _ArgumentType(NamedTuple):
    """The properties of an array argument for which JAX compiles separate code."""

    shape: tuple[int, ...]
    dtype: np.dtype
    weak_type: bool
    sharding: Sharding | None  # None unless the array is committed to its devices

    @staticmethod
    def of(leaf: object) -> "_ArgumentType":
        abstract = jax.typeof(leaf)
        sharding = leaf.sharding if isinstance(leaf, jax.Array) and leaf.committed else None
        return _ArgumentType(abstract.shape, abstract.dtype, abstract.weak_type, sharding)

    def for_key(self) -> tuple[object, ...]:
        """Return the same properties as values that `key_of` accepts."""
        on_devices: tuple[object, ...] = ()
        if isinstance(self.sharding, NamedSharding):
            on_devices = tuple(np.ravel(self.sharding.mesh.devices))
        elif self.sharding is not None:
            on_devices = tuple(self.sharding.device_set)
        return self.shape, str(self.dtype), self.weak_type, repr(self.sharding), on_devices


@cache
def _load_lapack() -> None:
    """Make JAX load LAPACK, without which stored code that calls LAPACK crashes.

    JAX loads LAPACK when it first lowers a call to it, and a run from the cache lowers nothing.
    """
    jax.jit(jax.lax.linalg.cholesky).trace(np.eye(2, dtype="f4")).lower(lowering_platforms=("cpu",))


def _serialise(compiled: jax.stages.Compiled) -> bytes:
    executable: Any = compiled.runtime_executable()  # JAX declares no type for it
    device_ids = [device.id for device in executable.local_devices()]
    return pickle.dumps((serialize_executable.serialize(compiled), device_ids))


def _deserialise(content: bytes) -> jax.stages.Compiled:
    """Load compiled code. `content` must come from `store.read`; see the module's docstring."""
    if b"lapack_" in content:
        _load_lapack()
    (executable, input_tree, output_tree), device_ids = pickle.loads(content)
    devices_by_id = {device.id: device for device in devices.local()}
    on_devices = [devices_by_id[device_id] for device_id in device_ids]
    return serialize_executable.deserialize_and_load(
        executable, input_tree, output_tree, on_devices[0].client, on_devices
    )


class CachedJit(Generic[Result]):
    """A jitted function that looks on disk before it compiles. `cached_jit` makes one."""

    def __init__(
        self, function: Callable[..., Result], identity: Hashable, options: Mapping[str, object]
    ) -> None:
        def announce_and_call(*arguments: object, **keywords: object) -> Result:
            for listener in before_compiling:
                listener()
            return function(*arguments, **keywords)

        self._function, self._identity, self._options = announce_and_call, identity, dict(options)
        self._jitted = jax.jit(announce_and_call, compiler_options=self._options)
        self._jitted_inside_trace = jax.jit(function)  # only the outermost jit may have options
        self.trace, self.lower = self._jitted.trace, self._jitted.lower
        self.eval_shape = self._jitted.eval_shape
        self._by_signature: dict[Hashable, Callable[..., Result]] = {}
        self._loading = threading.Lock()

    def __call__(self, *arguments: object, **keywords: object) -> Result:
        leaves, structure = jax.tree.flatten((arguments, keywords))
        if any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
            return self._jitted_inside_trace(*arguments, **keywords)
        settings = jax.config.values
        if keywords or self._identity is None or not _cache_applies(settings):
            return self._jitted(*arguments, **keywords)
        signature = structure, tuple(map(_ArgumentType.of, leaves)), tuple(settings.values())
        if signature not in self._by_signature:
            with self._loading:
                if signature not in self._by_signature:  # another thread may have come first
                    self._by_signature[signature] = self._load_or_compile(arguments)
        return self._by_signature[signature](*arguments)

    def _load_or_compile(self, arguments: tuple[object, ...]) -> Callable[..., Result]:
        leaves, structure = jax.tree.flatten(arguments)
        options = tuple(sorted(self._options.items()))
        argument_types = tuple(_ArgumentType.of(leaf).for_key() for leaf in leaves)
        key = key_of("code", self._identity, options, structure, argument_types)
        if key is None or store.folder() is None:
            return self._jitted
        if content := store.read(key):
            with suppress(Exception):  # whatever is wrong with the entry, compiling replaces it
                return _deserialise(content)
        compiled = self._compile(arguments)
        with suppress(Exception):  # some code can't be stored, such as a callback to Python
            if source_is_as_imported():
                store.write(key, _serialise(compiled))
        return compiled

    def _compile(self, arguments: tuple[object, ...]) -> jax.stages.Compiled:
        """Compile the function, even if a Python program has JAX's own cache switched on.

        Code that was loaded from JAX's cache is serialised without its kernels, and then fails in
        the next run. The function's name is part of JAX's key, so a unique name finds nothing.
        """

        def uniquely_named(*traced_arguments: object) -> Result:
            return self._function(*traced_arguments)

        uniquely_named.__name__ = f"jaxgrid_{secrets.token_hex(8)}"
        return jax.jit(uniquely_named, compiler_options=self._options).lower(*arguments).compile()


def cached_jit(
    function: Callable[..., Result], identity: Hashable, options: Mapping[str, object] | None = None
) -> CachedJit[Result]:
    """Return `jax.jit(function)`, with its compiled code cached on disk.

    Args:
        function: a function of arrays, which must be passed by position to use the cache.
        identity: everything that the traced code depends on, other than its arguments' types and
            the software and devices. `key_of` says what it may consist of. With None, or anything
            else that has no key, the code is not stored.
        options: XLA's compiler options.
    """
    return CachedJit(function, identity, options or {})
