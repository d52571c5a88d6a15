"""The cache of compiled code: what it finds again, and what it refuses to load."""

import os
import resource
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxgrid import cache
from jaxgrid.cache import executables, keys, store
from jaxgrid.engine.plans import CPU, GPU
from jaxgrid.engine.program import Inputs
from tests.helpers import SITE, compilations

X = np.arange(3, dtype="f4")
CACHED = {"JAX_ENABLE_COMPILATION_CACHE": "true"}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Switch the cache on for one test, and return its empty folder."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(executables, "_switched_on", threading.Event())
    monkeypatch.setattr(keys, "_IMPORTED", time.time())
    executables._switched_on.set()
    jax.config.update("jax_enable_compilation_cache", True)
    yield cache.folder()
    jax.config.update("jax_enable_compilation_cache", False)


def traces(*arguments, identity="double", options=None):
    """Return whether a new process would have to trace a function with these arguments."""
    calls = []

    def double(*values):
        calls.append(values)
        return jax.tree.map(lambda x: 2 * x, values)

    arguments = arguments or (X,)
    results = cache.cached_jit(double, identity, options)(*arguments)
    jax.tree.map(lambda y, x: np.testing.assert_array_equal(y, 2 * x), results, arguments)
    return bool(calls)


def test_cached_code_is_neither_traced_nor_compiled_again(folder):
    def draw(key, inputs):
        return Inputs(inputs.data["x"] + jax.random.uniform(key), None), jax.random.split(key)

    arguments = jax.random.key(1), Inputs({"x": X}, None)
    first = cache.cached_jit(draw, "draw")(*arguments)
    with compilations() as compiled:
        second = cache.cached_jit(lambda *_: pytest.fail("traced"), "draw")(*arguments)
    assert not compiled and isinstance(second[0], Inputs) and (first[1] == second[1]).all()
    np.testing.assert_array_equal(first[0].data, second[0].data)


def test_the_key_covers_everything_that_the_code_depends_on(folder, monkeypatch):
    assert traces() and not traces(X + 1) and not traces(jnp.asarray(X))
    for other in (X[:2], X.astype("i4"), np.float32(1), 1.0, {"a": X}, {"b": X}, [X], (X,)):
        assert traces(other) and not traces(other), other
    plans = CPU, replace(CPU, layout=GPU.layout)
    for identity in (1, 1.0, True, "1", (1,), ((1,),), (1, 1), ("1,1",), *plans, jax.devices()[0]):
        assert traces(identity=identity) and not traces(identity=identity), identity
    assert traces(options={"xla_cpu_enable_fast_min_max": True})
    for setting in (jax.enable_x64(True), jax.default_matmul_precision("highest")):
        with setting:
            assert traces()
    monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_math=false")
    assert traces()


def test_one_function_gets_new_code_for_new_shapes_and_settings(folder):
    scaled = cache.cached_jit(lambda x: x * jnp.ones(()), "scaled")
    assert scaled(X).dtype == "f4" and scaled(X[:2]).shape == (2,)
    with jax.enable_x64(True):
        assert scaled(X).dtype == "f8"


def test_code_from_other_source_or_library_versions_is_not_used(folder, tmp_path, monkeypatch):
    assert {"step.py", "nsga2.py", "batch.py"} <= {path.name for path in keys._source_files()}
    source = tmp_path / "jaxgrid" / "model.py"
    monkeypatch.setattr(keys, "_PACKAGE", source.parent)
    monkeypatch.setattr(keys, "_describe_software", keys._describe_software.__wrapped__)
    for text in ("a = 1", "a = 2"):
        source.write_text(text)
        monkeypatch.setattr(keys, "_IMPORTED", time.time())
        assert traces() and not traces()
    monkeypatch.setattr(keys, "_version", lambda library: "99")
    assert traces() and not traces()
    monkeypatch.setattr(keys, "_IMPORTED", time.time() - 60)  # before the edit
    assert traces() and traces()


@dataclass(frozen=True)
class Foreign:
    size: int


@pytest.mark.parametrize("identity", [None, ("a", len), Foreign(1), frozenset("ab")])
def test_nothing_is_stored_for_an_identity_without_a_key(folder, identity):
    cache.write_note(identity, b"yes")
    assert traces(identity=identity) and cache.read_note(identity) is None
    assert not any(folder.iterdir())


def test_a_cached_function_works_like_a_jitted_one(folder):
    double = cache.cached_jit(lambda x: 2 * x, "double", dict(CPU.options))
    with compilations() as compiled, ThreadPoolExecutor(4) as pool:
        results = list(pool.map(double, [X] * 4))
    assert len(compiled) == 1
    results += [jax.jit(double)(X), jax.vmap(double)(X), double.lower(X).compile()(X), double(x=X)]
    np.testing.assert_array_equal(results, [2 * X] * 8)
    assert jax.grad(double)(1.0) == 2
    assert jax.export.export(double, platforms=["cuda"])(X).out_avals[0].shape == X.shape


@pytest.mark.parametrize(
    "damage",
    [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b[:-9] + bytes([b[-9] ^ 1]) + b[-8:]],
    ids=["emptied", "truncated", "one bit flipped"],
)
def test_a_damaged_entry_is_replaced(folder, damage, recwarn):
    traces()
    cache.write_note("verdict", b"the tuned path agrees")
    assert (
        cache.read_note("verdict") == b"the tuned path agrees" and cache.read_note("other") is None
    )
    for path in folder.iterdir():
        path.write_bytes(damage(path.read_bytes()))
    assert traces() and not traces() and cache.read_note("verdict") is None and not recwarn


def test_an_entry_that_does_not_load_or_has_another_key_is_replaced(folder):
    traces()
    (entry,) = folder.iterdir()
    store.write(entry.name, b"a valid checksum, but no code")
    assert traces() and not traces()
    traces(identity="other")
    next(path for path in folder.iterdir() if path != entry).replace(entry)
    assert traces()


@pytest.mark.parametrize(
    ("module", "name", "other"),
    [(store, "_processor_id", lambda: "other"), (jax, "__version__", "0.1")],
    ids=["processor", "JAX"],
)
def test_entries_copied_from_another_machine_are_ignored(folder, monkeypatch, module, name, other):
    store.write("entry", b"machine code")
    monkeypatch.setattr(module, name, other)
    assert cache.folder() != folder and store.read("entry") is None
    (folder / "entry").rename(cache.folder() / "entry")
    assert store.read("entry") is None


def test_a_damaged_entry_is_never_unpickled(folder, monkeypatch):
    traces()
    (entry,) = folder.iterdir()
    entry.write_bytes(entry.read_bytes() + b"\0")  # a pickle ignores what follows its end
    unpickled = []
    monkeypatch.setattr(executables, "_deserialise", unpickled.append)
    assert traces() and not unpickled


def test_a_full_disk_or_no_folder_costs_only_time(folder, tmp_path, monkeypatch):
    store.write("entry", b"old")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
    try:
        store.write("entry", bytes(1000))
        assert traces() and traces()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert store.read("entry") == b"old" and len(list(folder.iterdir())) == 1
    monkeypatch.setenv("XDG_CACHE_HOME", str(folder / "entry"))
    assert cache.folder() is None and traces() and traces()


def test_a_read_only_folder_is_still_read(folder, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError

    traces()
    for name in ("open", "utime"):  # root would write in spite of any mode
        monkeypatch.setattr(os, name, refuse)
    assert not traces() and traces(X[:1]) and traces(X[:1])


def test_nothing_is_loaded_that_another_user_could_have_written(folder, tmp_path, monkeypatch):
    traces()
    assert folder.stat().st_mode & 0o777 == 0o700
    next(folder.iterdir()).chmod(0o666)
    assert traces() and not traces()
    folder.chmod(0o770)
    assert cache.folder() is None and traces()
    folder.chmod(0o700)
    with monkeypatch.context() as patch:
        patch.setattr(os, "geteuid", lambda: os.getuid() + 1)
        assert cache.folder() is None
    folder.symlink_to(folder.rename(tmp_path / "elsewhere"))
    assert cache.folder() is None


def test_the_least_recently_used_entries_make_room(folder, monkeypatch):
    monkeypatch.setattr(store, "MAX_BYTES", 4000)
    (older := folder.with_name("jax-0.1-old")).mkdir(0o700)
    (older / "entry").write_bytes(bytes(900))
    os.utime(older / "entry", (0, 0))
    for age, key in enumerate("abc", 1):
        store.write(key, bytes(900))
        os.utime(folder / key, (age, age))
    store.read("a")
    store.write("d", bytes(900))
    store.write("huge", bytes(4000))
    assert {path.name for path in folder.parent.glob("*/*")} == {"a", "c", "d"}


def test_a_cache_that_is_switched_off_makes_no_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    cache.cache_compiled_code()
    cache.write_note("verdict", b"yes")
    assert cache.folder() is None and traces() and traces() and not any(tmp_path.iterdir())


SCRIPT = """
import sys, jax, numpy as np
from jax.sharding import NamedSharding, PartitionSpec
from jaxgrid import cache
if sys.argv[1] == "command":
    cache.cache_compiled_code()
def roots(x):
    print("traced")
    return jax.numpy.linalg.eigvalsh(jax.numpy.diag(x * x)).sum() + x
x, two = np.arange(4, dtype="f4"), jax.sharding.Mesh(np.array(jax.devices()[::-1]), ("d",))
for place in (jax.devices()[1], NamedSharding(two, PartitionSpec("d"))):
    print(np.asarray(cache.cached_jit(roots, "roots")(jax.device_put(x, place))) @ x)
print(jax.jit(lambda x: x.sum())(x))
"""


def script_traces(how, folder):
    """Run `SCRIPT` as a command or as a Python program, and return whether it had to trace."""
    settings = {
        "JAX_COMPILATION_CACHE_DIR": str(folder),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
        "JAX_NUM_CPU_DEVICES": "2",
        "JAX_PLATFORMS": "cpu",
    }
    run = [sys.executable, "-W", "error::UserWarning", "-c", SCRIPT, how]
    done = subprocess.run(run, env=os.environ | CACHED | settings, capture_output=True, text=True)
    assert done.stdout.replace("traced", "").split() == ["98.0", "98.0", "6.0"], done.stderr
    return "traced" in done.stdout


@pytest.mark.slow
def test_commands_repair_their_entries_and_share_them_with_python_programs(tmp_path):
    assert script_traces("command", tmp_path)
    entries = [path for path in tmp_path.rglob("*") if path.is_file()]
    # JAX's own cache, which has no checks, has written nothing.
    assert [path.name[:5] for path in entries] == ["code-", "code-"]
    for path in entries:
        path.write_bytes(path.read_bytes()[:100])
    assert script_traces("command", tmp_path)
    assert all(path.stat().st_size > 100 for path in entries)
    assert not script_traces("python", tmp_path)


@pytest.mark.slow
def test_a_python_program_stores_working_code_beside_jaxs_cache(tmp_path):
    """Code that came out of JAX's cache would be stored without its kernels."""
    assert script_traces("python", tmp_path) and any(tmp_path.glob("jit_*"))
    for path in tmp_path.glob("jaxgrid-*/*/*"):
        path.unlink()
    assert script_traces("python", tmp_path) and not script_traces("python", tmp_path)


@pytest.mark.slow
@pytest.mark.real_compiler
def test_a_second_search_neither_traces_nor_compiles_and_finds_the_same_front(tmp_path, start):
    for out in ("first", "second"):
        process = start(
            *("optimize", SITE, "--out", tmp_path / out, "--generations", 2),
            **CACHED | {"XDG_CACHE_HOME": str(tmp_path), "JAX_LOG_COMPILES": "1"},
            JAX_DISABLE_MOST_OPTIMIZATIONS="0",
        )
        log = process.communicate()[1]
        assert process.returncode == 0, log
        assert ("Compiling" in log) == ("Finished tracing" in log) == (out == "first"), log
    first, second = (tmp_path / out / "front.csv" for out in ("first", "second"))
    assert first.read_text() == second.read_text()


@pytest.mark.slow
@pytest.mark.parametrize(
    "arguments",
    [
        ("simulate", "three-microgrids"),
        ("simulate", SITE, "--set", "frequency.nominal_hz=50"),
        ("optimize", SITE, "--generations", 2, "--refine"),
    ],
    ids=["exact solver", "transient", "refinement"],
)
def test_the_steps_after_a_search_or_simulation_are_cached_too(arguments, tmp_path, start):
    for out in ("first", "second"):
        process = start(
            *(*arguments, "--out", tmp_path / out),
            **CACHED | {"XDG_CACHE_HOME": str(tmp_path), "JAX_LOG_COMPILES": "1"},
        )
        log = process.communicate()[1]
        assert process.returncode == 0, log
        assert ("Compiling" in log) == (out == "first"), log
