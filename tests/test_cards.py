"""Compile studies for each card, and hold their kernel launches and register spills within limits.

Each card gets a separate process, because a compiler that fails can end the process.
"""

import json
import os
import subprocess
import sys

import jax
import pytest

from experiments.benchmarks.cards import CARDS, innermost_loops, launches, plugin
from experiments.common import SIZING
from tests.helpers import OUESSANT

STUDIES = [
    *["Ouessant"] * OUESSANT.exists(),
    "sand-point",
    "sand-point cycle_charging",
    "sand-point 1 x 8,192",
    "island-outpost x 64",
    "diesel-village",
    "frequency-testbed",
    "island-day",
]
GRADIENTS = [f"{name}, gradient" for name in STUDIES] + ["sand-point, sensitivity"]
WHOLE_STUDIES = ["solar-minigrid", "solar-minigrid, all metrics", "three-microgrids"]
WHOLE_STUDIES += [f"{name}, simulate" for name in SIZING]
SECANTS = ["sand-point, gradient by secants", "sand-point, sensitivity by secants"]
SEARCHES = ["nsga2 3", "mode 2"]

HLO = """
%body (p: (s32[])) -> (s32[]) {
  %p = (s32[]) parameter(0)
  %a = s32[] get-tuple-element(%p), index=0
  %b = s32[] fusion(%a), kind=kLoop, calls=%inner
  ROOT %c = (s32[], /*index=1*/f32[8]{0}) custom-call(%b), custom_call_target="mosaic_gpu_v2"
}
%test (p: (s32[])) -> pred[] {
  ROOT %t = pred[] fusion(%p), kind=kLoop, calls=%inner
}
ENTRY %main (x: s32[]) -> s32[] {
  %w = (s32[]) while(%x), condition=%test, body=%body, backend_config={"known_trip_count":{"n":"9"}}
  %v = (s32[]) while(%w), condition=%test, body=%body
  ROOT %k = s32[] conditional(%v, %v, %v), branch_computations={%test, %body}
}
"""
PTX = (
    "mov a;\n$outer:\nadd b;\n$inner: // x\n.loc 1;\nadd c;\n@%p bra $inner;\nbra.uni $outer;\nret;"
)


def test_launches_and_instructions_are_counted_in_sample_code():
    assert launches(HLO) == (9 * 2 + 3 + 2, [3])
    assert innermost_loops(PTX) == [2]


# The cards' counts hardly differ, so each card compiles only some of the studies.
SECURE, NETWORKS = "sand-point secure x 64", "user's networks and metrics"
FINANCE = "bankable-minigrid"
ROWS = {
    "H100": [*STUDIES[::2], *GRADIENTS[::4], "everything", *WHOLE_STUDIES[::3], "user's copy"],
    "A100": [*STUDIES[1::2], *GRADIENTS[2::4], *SEARCHES, SECURE],
    "T4": [*WHOLE_STUDIES[1::3], "sand-point", "sand-point, gradient"],
    "L4": ["sand-point", WHOLE_STUDIES[2], NETWORKS, "arctic-village", FINANCE],
    "RTX5090": ["sand-point", WHOLE_STUDIES[5], *SECANTS],
    "V100": ["sand-point"],
}


def compile_for(card, names):
    """Compile the named benchmarks for a card. The process prints a line of JSON for each."""
    assert plugin(), 'this needs pip install ".[cuda]"'
    path = os.environ["PATH"]
    if card == "V100":  # a system's CUDA 13 would refuse it
        path = f"{plugin().parents[2] / 'nvidia' / 'cuda_nvcc' / 'bin'}{os.pathsep}{path}"
    return subprocess.run(
        [sys.executable, "-m", "experiments.benchmarks.gpu", "--json", card, *names],
        env=os.environ | {"JAX_PLATFORMS": "cpu", "PATH": path},
        capture_output=True,
        text=True,
    )


@pytest.mark.cards
@pytest.mark.parametrize("card", CARDS)
def test_each_card_compiles_within_the_limits_or_is_told_what_to_install(card):
    names = ["self-check", "user's mathematics", *ROWS[card]]
    ran = compile_for(card, names)
    if jax.__version_info__ < (0, 11) and CARDS[card].version < (9, 0):
        assert ran.returncode == 1 and "Install Python 3.12 or later" in ran.stderr, ran.stderr
        return
    assert ran.returncode == 0, ran.stderr
    rows = {row["name"]: row for row in map(json.loads, ran.stdout.splitlines())}
    for name in names:
        row, kernel_names = rows[name], {kernel["name"] for kernel in rows[name]["kernels"]}
        assert not row["faults"] and row["calls"], row
        if name in (*GRADIENTS, "self-check"):
            assert row["fixed"] <= 150 and not row["rounds"] and "backward_pass" in kernel_names, (
                row
            )
            continue
        if name in SECANTS:
            assert row["calls"] == 1, row
        if name.startswith("user's"):
            assert row["calls"] == 1 and row["fixed"] <= 10, row
        # The network's 146 weights nearly fill a thread's 255 registers.
        max_spilled_bytes = 200 if name == NETWORKS else 0
        assert all(kernel["spilled_bytes"] <= max_spilled_bytes for kernel in row["kernels"]), row
        if name not in SEARCHES:
            max_launches = 250 if name == FINANCE else 150 if name in WHOLE_STUDIES else 50
            assert (
                row["fixed"] <= max_launches and not row["rounds"] and "time_loop" in kernel_names
            ), row
        else:  # the loop over the generations, and inside it the one over the fronts
            generation, front = row["rounds"]
            assert generation <= 300 and front <= 20, row
