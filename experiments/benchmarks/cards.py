"""Compile for an NVIDIA card without having one, and count what it would be asked to do.

It needs the `cuda` extra. A process compiles for one card: Mosaic can't tell two apart.
"""

import ctypes
import mmap
import os
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import jax

CARDS = {"H100": "NVIDIA H100 80GB HBM3", "A100": "NVIDIA A100-SXM4-80GB"}
# These name or pass on buffers, and launch nothing.
_IDLE = (
    "parameter",
    "constant",
    "tuple",
    "get-tuple-element",
    "bitcast",
    "after-all",
    "opt-barrier",
)


def plugin() -> Path | None:
    spec = find_spec("jax_plugins")
    folders = spec.submodule_search_locations or () if spec else ()
    return next((p for folder in folders for p in Path(folder).glob("*/xla_cuda_plugin.so")), None)


class Launches(NamedTuple):
    fixed: int  # a loop of a known length counts its body that many times; any other, once
    rounds: list[int]  # for each loop whose length is decided at run time, one round's


def launches(hlo: str) -> Launches:
    """Of an optimised module. Of a conditional's branches, the longest counts."""
    computations: dict[str, list[str]] = {}
    for line in hlo.splitlines():
        if heading := re.match(r"(ENTRY )?%?([\w.-]+) .*\{$", line):
            lines = computations["ENTRY" if heading[1] else heading[2]] = []
        elif line.startswith(" ") and " = " in line:
            lines.append(line)

    def called(line: str, *keys: str) -> list[Launches]:
        names = re.findall(rf"\b(?:{'|'.join(keys)})=(\{{[^}}]*\}}|%?[\w.-]+)", line)
        return [count(name) for name in re.findall(r"[\w.-]+", " ".join(names))]

    def count(computation: str) -> Launches:
        fixed, rounds = 0, []
        for line in computations[computation]:
            operation = re.search(r" = .*? ([a-z][a-z-]*)\(", line)[1]
            if operation == "while":
                test, body = *called(line, "condition"), *called(line, "body")
                if known := re.search(r'"known_trip_count":\{"n":"(\d+)"', line):
                    own = Launches(int(known[1]) * body.fixed, int(known[1]) * body.rounds)
                else:
                    each = body.fixed + test.fixed
                    own = Launches(each, [each, *body.rounds])
            elif operation == "conditional":
                keys = "branch_computations", "true_computation", "false_computation"
                branches = called(line, *keys)
                own = Launches(max(branches).fixed, [n for one in branches for n in one.rounds])
            elif operation == "call":
                (own,) = called(line, "to_apply")
            else:
                own = Launches(operation not in _IDLE and not operation.endswith("-done"), [])
            fixed, rounds = fixed + own.fixed, rounds + own.rounds
        return Launches(fixed, rounds)

    return count("ENTRY")


class Kernel(NamedTuple):
    name: str
    registers: int
    spilled_bytes: int
    instructions: list[int]  # of PTX, in each innermost loop: one for each step that it runs


def innermost_loops(ptx: str) -> list[int]:
    """The instructions between each label and the last branch back to it."""
    lines = [line.split("//")[0].strip() for line in ptx.splitlines()]
    labels = {line[:-1]: place for place, line in enumerate(lines) if line.endswith(":")}
    ends = {
        labels[jump[1]]: place
        for place, line in enumerate(lines)
        if (jump := re.search(r"\bbra(?:\.uni)?\s+(\S+);", line)) and labels[jump[1]] < place
    }
    return [
        sum(line.endswith(";") and not line.startswith(".") for line in lines[start : end + 1])
        for start, end in sorted(ends.items())
        if not any(start < inner and own <= end for inner, own in ends.items())
    ]


class Compiled(NamedTuple):
    launches: Launches
    kernel_calls: int  # of Mosaic's kernels
    kernels: list[Kernel]  # those that are new to this process, as Mosaic compiles each once


@contextmanager
def _reports() -> Iterator[list[Kernel]]:
    """The kernels that Mosaic compiles meanwhile. It reports on the process's standard output."""
    kernels: list[Kernel] = []
    asked = {"MOSAIC_GPU_DUMP_PTX": "1", "MOSAIC_GPU_DUMP_PTXAS": "1"}
    with tempfile.TemporaryFile("w+") as file, mock.patch.dict(os.environ, asked):
        sys.stdout.flush()
        usual = os.dup(1)
        os.dup2(file.fileno(), 1)
        try:
            yield kernels
        finally:
            ctypes.CDLL(None).fflush(None)
            os.dup2(usual, 1)
            os.close(usual)
        file.seek(0)
        told = file.read()
    codes = re.findall(r"(?ms)\.entry (\w+?)_mosaic_gpu_kernel.*?^\{$(.*?)^\}$", told)
    uses = re.findall(
        r"(?s)for (\w+?)_mosaic_gpu_kernel.*?(\d+) bytes spill stores.*?Used (\d+) reg", told
    )
    for (name, ptx), (same, spilled, registers) in zip(codes, uses, strict=True):
        assert name == same
        kernels.append(Kernel(name, int(registers), int(spilled), innermost_loops(ptx)))


class Card:
    def __init__(self, name: str) -> None:
        from jax.experimental import topologies
        from jax.experimental.mosaic.gpu import core, utils

        os.environ["JAX_SKIP_CUDA_CONSTRAINTS_CHECK"] = "1"
        jax.devices()  # loads the plugin
        # XLA's plugin holds a description of each card that it knows, as text.
        with plugin().open("rb") as file, mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ) as image:
            middle = image.find(f'device_description_str: "{CARDS[name]}"'.encode())
            start, end = image.rfind(b"gpu_device_info {", 0, middle), image.find(b"\0", middle)
            about = image[start:end].decode()
        topology = topologies.get_topology_desc(name, "cuda", target_config=about, topology="1x1x1")
        self.device = topology.devices[0]
        # Mosaic asks the default device, and takes a CPU for an H100.
        architecture = int(re.search(r"cuda_compute_capability \{\s*major: (\d+)", about)[1]), 0
        (utils if hasattr(utils, "_infer_arch") else core)._infer_arch = lambda: architecture

    def compile(self, function: Callable[..., Any], *arguments: Any) -> Compiled:
        here = jax.sharding.SingleDeviceSharding(self.device)
        shapes = jax.tree.map(
            lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=here),
            jax.eval_shape(lambda: arguments),
        )
        with _reports() as kernels:
            hlo = jax.jit(function).lower(*shapes).compile().as_text()
        return Compiled(launches(hlo), hlo.count('custom_call_target="mosaic_gpu'), kernels)
