"""A genset's fuel and the commitment of its units, as the rows of a program."""

from itertools import pairwise
from typing import Any

import numpy as np

from ....kernels.plant.diesel import Diesel
from ...milp import Milp, Term, lower_hull


def fuel_lines(genset: Diesel) -> list[tuple[float, float]]:
    """Litres an hour for each running kW and each kW of output, of lines under its curve."""
    least, curve = float(genset.min_load or 0), genset.curve
    shares = np.unique([least, 1, *(share for share, _ in curve.bends if least < share < 1)])
    return lower_hull(shares, np.array(curve.litres_per_hour(np.ones(1), shares)))  # type: ignore[arg-type]


def best_litres_per_kwh(genset: Diesel) -> float:
    lines = fuel_lines(genset)
    bends = ((one[0] - other[0]) / (other[1] - one[1]) for one, other in pairwise(lines))
    shares = [max(float(genset.min_load or 0), 1e-9), 1, *bends]
    return min(max(idle / share + slope for idle, slope in lines) for share in shares)


def switches(genset: Diesel) -> bool:
    """Whether it matters which of its units run."""
    keys = (genset.min_load, genset.start_cost, genset.start_litres, genset.curve.idle)
    return any(value is not None and value > 0 for value in keys) or len(fuel_lines(genset)) > 1


def run_steps(genset: Diesel, step_hours: float) -> int:
    """The least number of steps for which a unit runs once it has started."""
    return max(int(np.ceil((genset.min_run_hours or 0) / step_hours - 1e-3)), 1)


def litres_per_hour(
    program: Milp, genset: Any, units: np.ndarray, output_kw: np.ndarray
) -> np.ndarray:
    """Keep the output within the limits of the running `units`, and return their fuel."""
    shape, litres = units.shape, program.variables(units.shape, 0, np.inf)
    program.require("rating", shape, [(1, output_kw), (-genset.kw, units)], high=0)
    program.require("least", shape, [(1, output_kw), (-genset.min_load * genset.kw, units)], 0)
    for idle, slope in fuel_lines(genset):
        terms: list[Term] = [(1, litres), (-idle * genset.kw, units), (-slope, output_kw)]
        program.require("fuel", shape, terms, 0)
    return litres


def starts_in_cycle(program: Milp, units: np.ndarray, held_steps: int) -> np.ndarray:
    """The starts in each step, where the last step is followed by the first."""
    starts = program.variables(units.shape, 0, np.inf)
    program.require("starts", units.shape, [(1, starts), (-1, units), (1, np.roll(units, 1))], 0)
    if held_steps > 1:
        recent = np.stack([np.roll(starts, back) for back in range(held_steps)], axis=1)
        program.require("runs", units.shape, [(1, units), (-1, recent)], 0)
    return starts


def starts_after(
    program: Milp, units: np.ndarray, held_steps: int, earlier_units: np.ndarray
) -> np.ndarray:
    """The starts in each step, where `earlier_units` ran in the steps before."""
    starts = program.variables(units.shape, 0, np.inf)
    past = np.append(np.zeros(held_steps), earlier_units)[-held_steps:]
    before = np.append(program.variables((1,), past[-1], past[-1]), units[:-1])
    program.require("starts", units.shape, [(1, starts), (-1, units), (1, before)], 0)
    if held_steps > 1:
        earlier = np.diff(past).clip(0)
        every = np.append(program.variables(earlier.shape, earlier, earlier), starts)
        recent = np.lib.stride_tricks.sliding_window_view(every, held_steps)
        program.require("runs", units.shape, [(1, units), (-1, recent)], 0)
    return starts


def closing_starts(
    program: Milp, units: np.ndarray, starts: np.ndarray, held_steps: int, later_units: np.ndarray
) -> np.ndarray:
    """The starts between the last step and `later_units`, which also finish each minimum run.

    A minimum run counts for no more steps than `later_units` has.
    """
    closing, held_steps = program.variables((), 0, np.inf), min(held_steps, len(later_units))
    program.require("starts", (), [(1, closing), (1, units[-1])], later_units[0])
    every = np.append(starts, closing)
    for ahead, running in enumerate(later_units[:held_steps]):
        program.require("runs", (), [(1, every[ahead - held_steps :])], high=running)
    return closing
