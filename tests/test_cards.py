"""What the GPU path asks of an H100 and an A100. These are counts, so they can be held."""

import json
import os
import subprocess
import sys

import pytest

from experiments.benchmarks.cards import CARDS, innermost_loops, launches, plugin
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
LIFE, YEARS = "solar-minigrid", 20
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


def test_the_counter_counts():
    assert launches(HLO) == (9 * 2 + 3 + 2, [3])
    assert innermost_loops(PTX) == [2]


# The cards' counts hardly differ, so each takes some of the rows.
SECURE = "sand-point secure x 64"
ROWS = {
    "H100": [*STUDIES[::2], *GRADIENTS[::4], LIFE, "everything"],
    "A100": [*STUDIES[1::2], *GRADIENTS[2::4], *SEARCHES, SECURE],
}


@pytest.mark.cards
@pytest.mark.parametrize("card", CARDS)
def test_launches_stay_within_their_limits(card):
    assert plugin(), 'this needs pip install ".[cuda]"'
    ran = subprocess.run(
        [sys.executable, "-m", "experiments.benchmarks.gpu", "--json", card, *ROWS[card]],
        env=os.environ | {"JAX_PLATFORMS": "cpu"},
        capture_output=True,
        text=True,
    )
    assert ran.returncode == 0, ran.stderr
    found = {row["name"]: row for row in map(json.loads, ran.stdout.splitlines())}
    for name in ROWS[card]:
        row, kinds = found[name], {kernel["name"] for kernel in found[name]["kernels"]}
        assert not row["faults"] and row["calls"], row
        if name in GRADIENTS:
            assert row["fixed"] <= 150 and not row["rounds"] and "backward_pass" in kinds, row
            continue
        assert not any(kernel["spilled_bytes"] for kernel in row["kernels"]), row
        if name == LIFE:
            assert row["fixed"] <= 120 + 9 * YEARS and not row["rounds"], row
        elif name not in SEARCHES:
            most = 80 if name == "diesel-village" else 50  # its costs go through yearly ledgers
            assert row["fixed"] <= most and not row["rounds"] and "time_loop" in kinds, row
        else:  # the loop over the generations, and inside it the one over the fronts
            generation, front = row["rounds"]
            assert generation <= 300 and front <= 20, row
