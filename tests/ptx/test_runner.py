"""The PTX runner itself, on small kernels that are written directly in PTX."""

import shutil

import numpy as np
import pytest

from tests.ptx.runner import DeviceCode, DeviceFaultError

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
NUMBERS = np.arange(256, dtype="f4")
# Each thread has its element's offset in %rd3, and its input in %r3. It stores %r4.
KERNEL = """
.visible .entry k(.param .u64 k_param_0, .param .u64 k_param_1)
{{
    .reg .b32 %r<9>;
    ld.param.b64 %rd1, [k_param_0];
    ld.param.b64 %rd2, [k_param_1];
    mov.u32 %r1, %ctaid.x;
    mad.lo.s32 %r2, %r1, 128, %tid.x;
    mul.wide.u32 %rd3, %r2, 4;
    add.s64 %rd1, %rd1, %rd3;
    add.s64 %rd2, %rd2, %rd3;
    ld.global.b32 %r3, [%rd1];
    {}
    st.global.b32 [%rd2], %r4;
    ret;
}}
"""


def run(code):
    return DeviceCode(KERNEL.format(code), (2, 1, 1), 512, [0, 1]).run([NUMBERS], [NUMBERS])[0]


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("fma.rn.f32 %r4, %r3, 0f40000000, 0fBF800000;", 2 * NUMBERS - 1),
        ("add.rz.f32 %r4, 0f4B800000, 0fBE800000;", 2**24 - 1),  # 2 ** 24 - 0.25
        ("max.NaN.f32 %r4, %r3, 0f7FC00000;", np.nan * NUMBERS),
        ("max.f32 %r4, %r3, 0f7FC00000;", NUMBERS),
        ("mul.f32 %r4, %r3, 0f3F000000; cvt.rni.f32.f32 %r4, %r4;", np.rint(NUMBERS / 2)),
        ("sub.s32 %r4, 3, %r2; shr.s32 %r4, %r4, 1; cvt.rn.f32.s32 %r4, %r4;", (3 - NUMBERS) // 2),
        ("setp.ltu.f32 %p1, %r3, 0f7FC00000; selp.f32 %r4, %r3, 0f00000000, %p1;", NUMBERS),
        ("shfl.sync.bfly.b32 %r4, %r3, 1, 31, -1;", np.arange(256) ^ 1),
        (  # each block reverses its numbers through shared memory
            "shl.b32 %r5, %tid.x, 2; st.shared.b32 [%r5], %r3; bar.sync 0;"
            "sub.s32 %r5, 508, %r5; ld.shared.b32 %r4, [%r5];",
            np.arange(256) ^ 127,
        ),
    ],
)
def test_instructions_mean_what_the_ptx_manual_says(code, expected):
    np.testing.assert_array_equal(run(code), expected)


@pytest.mark.parametrize(
    ("code", "fault"),
    [
        ("ld.global.b32 %r4, [%rd1+4];", r"a load out of bounds.* thread 127 of block \(1, 0"),
        ("st.global.b32 [%rd2+-4], %r3;", r"a store out of bounds.* thread 0 of block \(0, 0"),
        ("st.local.b32 [0], %r3;", "an instruction that the runner lacks, st.local"),
        ("st.global.b32 [%rd1], %r3;", "a store to an input"),
        ("ld.global.v2.b32 {%r4, %r5}, [%rd1];", "misaligned"),
        ("ld.shared.b32 %r4, [512];", "shared memory out of bounds"),
        ("setp.lt.u32 %p1, %r2, 9; @%p1 bar.sync 0;", "only some threads"),
        ("setp.lt.u32 %p1, %r2, 9; @!%p1 bar.sync 0;", "only some threads"),
    ],
)
def test_what_would_harm_a_card_is_caught(code, fault):
    with pytest.raises(DeviceFaultError, match=fault):
        run(code)


def test_an_unknown_instruction_is_refused_by_name():
    with pytest.raises(NotImplementedError, match=r"add\.rp\.f32"):
        run("add.rp.f32 %r4, %r3, %r3;")
