"""The `bench` command."""

from typing import TYPE_CHECKING, Annotated

import typer

from .machines import open_study
from .messages import exit_codes, print_json
from .options import Json, Scenario, Settings

if TYPE_CHECKING:
    from .throughput import Throughput


def _print_throughput(timing: "Throughput") -> None:
    print(f"{timing['designs_per_second']:,.0f} designs a second on {timing['device']}")
    print(
        f"  {timing['designs']:,} designs in {timing['seconds']:.3f} s, after "
        f"{timing['compile_seconds']:.1f} s of compilation"
    )
    print(f"  path: {timing['path']}")
    print(f"  self-check against the plain scan: {timing['check']}")
    if timing["speedup"] is not None:
        passed = f"the fused loop runs at {timing['speedup']:.1f} times the plain scan's speed"
        print(f"  self-check of speed: {timing['lost_speed'] or passed}")


def bench(
    scenario: Scenario = "sand-point",
    designs: Annotated[
        int, typer.Option(min=1, max=10**7, help="The number of random designs in the batch.")
    ] = 16_384,
    settings: Settings = None,
    as_json: Json = False,
) -> None:
    """Measure how many designs a second this device simulates.

    The command also names the code path that runs the time loop, and repeats the self-check that
    compares this path with a plain `lax.scan`. On a CPU it checks the path's speed too. On a GPU it
    also times the CPU, and says how many designs agree between the two.
    """
    from .throughput import measure_throughput

    with exit_codes(as_json):
        timing = measure_throughput(open_study(scenario, settings)._evaluator, designs)
    if as_json:
        return print_json(timing)
    print(f"{scenario} ({', '.join(timing['metrics'])}) with JAX {timing['jax']}")
    _print_throughput(timing)
    if cpu := timing.get("cpu"):
        _print_throughput(cpu)
        ratio = timing["designs_per_second"] / cpu["designs_per_second"]
        print(
            f"The GPU runs at {ratio:.3g} times the CPU's rate; "
            f"{cpu['share_that_agrees']:.1%} of designs agree within 0.1%."
        )
