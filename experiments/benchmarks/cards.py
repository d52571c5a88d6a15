"""Compile for an NVIDIA card without having one, and count the launches and instructions.

This is a library for `gpu.py` and the tests. It needs the `cuda` extra. A process can compile for
one card only, because Mosaic, JAX's compiler of GPU kernels, keeps its first target.
"""

import ctypes
import io
import os
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import jax

from jaxgrid.engine import cards

CARDS = {
    name: cards.Card(name, capability, multiprocessors)
    for name, capability, multiprocessors in [
        ("V100", "7.0", 80),
        ("T4", "7.5", 40),
        ("A100", "8.0", 108),
        ("L4", "8.9", 58),
        ("H100", "9.0", 132),
        ("RTX5090", "12.0", 170),
    ]
}
# What XLA needs to know of a card. Only the first line differs by card; the other figures steer
# no more than its choice of fusions.
_DESCRIPTION = """
gpu_device_info {{
  cuda_compute_capability {{ major: {} minor: {} feature_extension: {} }} core_count: {}
  threads_per_block_limit: 1024 threads_per_warp: 32 threads_per_core_limit: 1024 fpus_per_core: 64
  shared_memory_per_block: 49152 shared_memory_per_block_optin: 65536 shared_memory_per_core: 65536
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
  registers_per_core_limit: 65536 registers_per_block_limit: 65536
  memory_bandwidth: 900000000000 l2_cache_size: 6291456 clock_rate_ghz: 1.5
  device_memory_size: 16000000000
}}
platform_name: "CUDA"
device_description_str: "{}"
"""
# These name or pass on buffers, and launch nothing.
_NO_LAUNCH = (
    "parameter",
    "constant",
    "tuple",
    "get-tuple-element",
    "bitcast",
    "after-all",
    "opt-barrier",
)


def plugin() -> Path | None:
    """Return the path of JAX's CUDA plugin, or None if it isn't installed."""
    spec = find_spec("jax_plugins")
    folders = spec.submodule_search_locations or () if spec else ()
    return next((p for folder in folders for p in Path(folder).glob("*/xla_cuda_plugin.so")), None)


class Launches(NamedTuple):
    """The number of kernel launches in one call of a compiled function."""

    fixed: int  # a loop of a known length counts its body that many times; any other, once
    rounds: list[int]  # for each loop whose length is decided at run time, one round's


def launches(hlo: str) -> Launches:
    """Count the launches in optimised HLO text. A conditional counts as its longest branch."""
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
                    added = Launches(int(known[1]) * body.fixed, int(known[1]) * body.rounds)
                else:
                    each = body.fixed + test.fixed
                    added = Launches(each, [each, *body.rounds])
            elif operation == "conditional":
                keys = "branch_computations", "true_computation", "false_computation"
                branches = called(line, *keys)
                added = Launches(max(branches).fixed, [n for one in branches for n in one.rounds])
            elif operation == "call":
                (added,) = called(line, "to_apply")
            else:
                added = Launches(
                    operation not in _NO_LAUNCH and not operation.endswith("-done"), []
                )
            fixed, rounds = fixed + added.fixed, rounds + added.rounds
        return Launches(fixed, rounds)

    return count("ENTRY")


class Kernel(NamedTuple):
    """The resources of one kernel that Mosaic compiled."""

    name: str
    registers: int
    spilled_bytes: int
    instructions: list[int]  # of PTX, in each innermost loop; a short step's loop takes four steps


def innermost_loops(ptx: str) -> list[int]:
    """Count the PTX instructions in each innermost loop, from its label to the last branch back."""
    lines = [line.split("//")[0].strip() for line in ptx.splitlines()]
    labels = {line[:-1]: index for index, line in enumerate(lines) if line.endswith(":")}
    ends = {
        labels[jump[1]]: index
        for index, line in enumerate(lines)
        if (jump := re.search(r"\bbra(?:\.uni)?\s+(\S+);", line)) and labels[jump[1]] < index
    }
    return [
        sum(line.endswith(";") and not line.startswith(".") for line in lines[start : end + 1])
        for start, end in sorted(ends.items())
        if not any(
            start < inner_start and inner_end <= end for inner_start, inner_end in ends.items()
        )
    ]


class Compiled(NamedTuple):
    """The counts for one compiled function."""

    launches: Launches
    kernel_calls: int  # of Mosaic's kernels
    kernels: list[Kernel]  # those that are new to this process, as Mosaic compiles each once


@contextmanager
def mosaic_reports(*kinds: str) -> Iterator[io.StringIO]:
    """Collect Mosaic's reports, such as "PTX", on each kernel that it compiles meanwhile."""
    report, variables = io.StringIO(), {f"MOSAIC_GPU_DUMP_{kind}": "1" for kind in kinds}
    with (
        tempfile.TemporaryFile("w+", errors="replace") as file,
        mock.patch.dict(os.environ, variables),
    ):
        sys.stdout.flush()
        original_stdout = os.dup(1)
        os.dup2(file.fileno(), 1)
        try:
            yield report
        finally:
            ctypes.CDLL(None).fflush(None)
            os.dup2(original_stdout, 1)
            os.close(original_stdout)
        file.seek(0)
        report.write(file.read())


def kernels_in(report: str) -> list[Kernel]:
    """Parse Mosaic's PTX and PTXAS reports."""
    codes = re.findall(r"(?ms)\.entry (\w+?)_mosaic_gpu_kernel.*?^\{$(.*?)^\}$", report)
    uses = re.findall(
        r"(?s)for (\w+?)_mosaic_gpu_kernel.*?(\d+) bytes spill stores.*?Used (\d+) reg", report
    )
    return [
        Kernel(name, int(registers), int(spilled), innermost_loops(ptx))
        for (name, ptx), (_, spilled, registers) in zip(codes, uses, strict=True)
    ]


class Target:
    """A card to compile for. Call `lowered` and `compile` inside `with target.assumed()`."""

    def __init__(self, card: cards.Card) -> None:
        from jax.experimental import topologies

        os.environ["JAX_SKIP_CUDA_CONSTRAINTS_CHECK"] = "1"
        jax.devices()  # loads the plugin
        self.card, extension = card, "ACCELERATED_FEATURES" if card.version >= (9, 0) else "NONE"
        description = _DESCRIPTION.format(*card.version, extension, card.multiprocessors, card.name)
        self.device = topologies.get_topology_desc(
            card.name, "cuda", target_config=description, topology="1x1x1"
        ).devices[0]

    @contextmanager
    def assumed(self) -> Iterator[None]:
        """Make jaxgrid and Mosaic take the card for this machine's GPU, inside the block."""
        from jax.experimental.mosaic.gpu import core, utils

        # Mosaic asks the default device, and takes a CPU for an H100. No public call tells it more.
        module = utils if hasattr(utils, "_infer_arch") else core
        with (
            mock.patch.object(module, "_infer_arch", lambda: self.card.version),
            mock.patch.object(cards, "in_use", lambda: self.card),
        ):
            yield

    def lowered(self, function: Callable[..., object], *arguments: object) -> jax.stages.Lowered:
        """Lower `function` for the card. Only the shapes and types of the arguments matter."""
        sharding = jax.sharding
        on_device = (
            getattr(sharding, "make_single_device_sharding", None) or sharding.SingleDeviceSharding
        )
        placement = on_device(self.device)
        shapes = jax.tree.map(
            lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=placement),
            jax.eval_shape(lambda *values: values, *arguments),
        )
        return jax.jit(function).lower(*shapes)

    def compile(self, function: Callable[..., object], *arguments: object) -> Compiled:
        """Compile `function` for the card, and return the counts."""
        with mosaic_reports("PTX", "PTXAS") as report:
            hlo = self.lowered(function, *arguments).compile().as_text()
        calls = hlo.count('custom_call_target="mosaic_gpu')
        return Compiled(launches(hlo), calls, kernels_in(report.getvalue()))
