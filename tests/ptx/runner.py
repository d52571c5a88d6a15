"""Run jaxgrid's GPU kernels without a GPU: compile each for a card, and run its PTX on the host.

This tests Mosaic's lowering and LLVM's output, and checks every load and store. It does not test
the machine code that ptxas makes of the PTX, the driver, or races between threads. What lies around
the kernels runs on the CPU. It needs the `cuda` extra and a C compiler.
"""

import ctypes
import itertools
import re
import subprocess
import tempfile
import threading
from collections import Counter
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import jax
import numpy as np
from jax import lax

from experiments.benchmarks.cards import Target, mosaic_reports
from tests.helpers import as_on_a_gpu
from tests.ptx.translate import translate

ALIGNMENT = 256  # of a buffer, as XLA promises it


class DeviceFaultError(Exception):
    """A kernel did what would crash or hang a card, or spoil its memory."""


@cache
def launcher(ptx):
    """Translate a kernel to C, compile it with `block.h`, and return the C function `launch`."""
    header = Path(__file__).with_name("block.h")
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder, "kernel.so")
        flags = ["-O1", "-w", "-march=native", "-ffp-contract=off", "-fwrapv", "-shared", "-fPIC"]
        command = ["cc", *flags, "-include", header, "-x", "c", "-", "-o", library, "-lm"]
        subprocess.run(command, input=translate(ptx), text=True, check=True)
        launch = ctypes.CDLL(str(library)).launch
    launch.restype = ctypes.c_char_p
    return launch


def device_buffer(shape, dtype):
    """Return a buffer of NaN. Gaps on both sides keep a stray access out of other buffers."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    memory = np.full(size + 3 * ALIGNMENT, 0xFF, np.uint8)
    start = ALIGNMENT + -memory.ctypes.data % ALIGNMENT
    return memory[start : start + size].view(dtype).reshape(shape)


class DeviceCode(NamedTuple):
    """One compiled kernel, with what is needed to launch it."""

    ptx: str
    grid: tuple[int, int, int]
    shared_bytes: int
    parameters: list[int]  # for each parameter, its index among the inputs and then the outputs

    @staticmethod
    def of(report):
        """Parse the PTX and the host's LLVM code for one launch, as Mosaic prints them."""
        host = re.search(r"(?ms)^define void @\w+_mosaic_gpu\(.*?^\}", report)[0]
        # The host loads each buffer's address from a list, and stores those that the kernel takes.
        listed = dict(re.findall(r"(%\d+) = getelementptr ptr, ptr %\d+, i32 (\d+)", host))
        loads = re.findall(r"(%\d+) = load ptr, ptr (%\d+)", host)
        indices = {address: int(listed.get(entry, 0)) for address, entry in loads}
        stored = [
            indices[name] for name in re.findall(r"store ptr (%\d+)", host) if name in indices
        ]
        call = re.search(r"call void @mosaic_gpu_(build_kernel_spec|launch_kernel).*", host)[0]
        numbers = list(map(int, re.findall(r"i32 (\d+)", call)))
        grid, threads, shared_bytes = numbers[:3], numbers[6:9], numbers[9]
        assert threads == [128, 1, 1], call
        return DeviceCode(report, tuple(grid), shared_bytes, stored)

    def run(self, inputs, output_shapes):
        buffers = [device_buffer(like.shape, like.dtype) for like in (*inputs, *output_shapes)]
        for buffer, array in zip(buffers, inputs, strict=False):
            buffer[...] = array
        table = np.array(
            [
                (buffers[n].ctypes.data, buffers[n].nbytes, n >= len(inputs))
                for n in self.parameters
            ],
            np.uint64,
        )
        launch, grid = launcher(self.ptx), (ctypes.c_int * 3)(*self.grid)
        if fault := launch(ctypes.c_void_p(table.ctypes.data), len(table), grid, self.shared_bytes):
            raise DeviceFaultError(fault.decode())
        return buffers[len(inputs) :]


class Runner:
    """Inside `with Runner(card)`, jaxgrid works as if this machine had the card."""

    _numbers = itertools.count()

    def __init__(self, card):
        self.launches = Counter()  # by the kernel's name
        self.compiled = []
        self._target, self._one_at_a_time, self._undo = Target(card), threading.Lock(), ExitStack()

    def __enter__(self):
        from jax.experimental.pallas import mosaic_gpu

        self._real_kernel = mosaic_gpu.kernel
        self._undo.enter_context(self._target.assumed())
        self._undo.enter_context(mock.patch.object(mosaic_gpu, "kernel", self._kernel))
        self._undo.enter_context(as_on_a_gpu())
        return self

    def __exit__(self, *_):
        self._undo.close()

    def _kernel(self, body, *, kernel_name, **settings):
        def uniquely_named(*operands):  # Mosaic reports only a kernel that is new to it
            name = f"{kernel_name}_{next(self._numbers)}"
            return self._real_kernel(body, kernel_name=name, **settings)(*operands)

        return self._on_host(uniquely_named, kernel_name)

    def _on_host(self, kernel, name):
        """Return a stand-in for `kernel`. Under `vmap` it runs a kernel with a wider grid."""

        @cache
        def device_code(inputs):
            with mosaic_reports("PTX", "HOST_LLVM") as report:
                self._target.lowered(kernel, *inputs).compile()
            self.compiled.append(DeviceCode.of(report.getvalue()))
            return self.compiled[-1]

        @jax.custom_batching.custom_vmap
        def call(*operands):
            inputs = tuple(jax.ShapeDtypeStruct(x.shape, x.dtype) for x in operands)
            outputs, x64 = jax.eval_shape(kernel, *inputs), jax.enable_x64.value

            # A callback's thread may round doubles, so all numbers cross it as bytes.
            def run(*as_sent):
                pairs = zip(map(np.asarray, as_sent), inputs, strict=True)
                arrays = [data.view(like.dtype)[..., 0] for data, like in pairs]
                with self._one_at_a_time, jax.enable_x64(x64):
                    self.launches[name] += 1
                    results = device_code(inputs).run(arrays, outputs)
                return [array[..., None].view(np.uint8) for array in results]

            as_bytes = partial(jax.tree.map, lambda x: lax.bitcast_convert_type(x, np.uint8))
            results = jax.pure_callback(
                run, jax.eval_shape(as_bytes, list(outputs)), *as_bytes(operands)
            )
            return [
                lax.bitcast_convert_type(x, y.dtype) for x, y in zip(results, outputs, strict=True)
            ]

        @call.def_vmap
        def side_by_side(_, batched, *operands):
            wider = jax.vmap(kernel, [0 if flag else None for flag in batched])
            results = self._on_host(wider, name)(*operands)
            return results, [True] * len(results)

        return call
