"""Secants of one metric for a table of designs, from one batch of perturbed simulations."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..engine import batch
from ..engine.evaluator import Evaluator
from ..engine.program import Batchable, Program, ValueAndOuterGradient
from ..engine.secants import CHECK_SHARE, GRADIENT_SHARE, Method, Stepper, slope
from .backward import raise_zero_sizes

_MOST_VALUES_AT_ONCE = 2**23  # in the batch's array, which bounds the memory


class Slopes(NamedTuple):
    """A metric as [designs], and its slopes."""

    metric: np.ndarray
    secant: np.ndarray  # for the check, as [paths, designs]
    gradients: dict[str, np.ndarray]  # as [designs], by each path that needs no backward pass


def slopes(
    evaluator: Evaluator,
    program: Program,
    shared: np.ndarray,
    values: Mapping[str, np.ndarray],
    steppers: Sequence[Stepper],
    method: Method,
) -> Slopes:
    """Simulate designs with each number moved down and up.

    Args:
        evaluator: The study.
        program: A program of one metric, which varies at least the steppers' paths.
        shared: The values that the program's designs share.
        values: The value of each other number, and of each that a stepper reads, as [designs].
        steppers: One for each row of the result.
        method: The way in which the gradients are taken.
    """
    stepped = method.by_secant
    wanted = {stepper.path for stepper in steppers} - stepped
    outside = [path for path in program.varied if method.switches and path in wanted]
    task: Batchable = program
    if outside:
        constants = tuple(path for path in program.varied if path not in outside)
        task = ValueAndOuterGradient(replace(program, constants=constants))
    moves = [(stepper, CHECK_SHARE) for stepper in steppers]
    moves += [(stepper, GRADIENT_SHARE) for stepper in steppers if stepper.path in stepped]

    designs = len(values[program.varied[0]])
    batches = math.ceil(designs * (2 + 2 * len(moves)) * len(program.varied) / _MOST_VALUES_AT_ONCE)
    metric = np.empty(designs)
    by_move, exact = np.empty((len(moves), designs)), np.empty((len(outside), designs))
    for columns in np.array_split(np.arange(designs), max(min(batches, designs), 1)):
        part = {path: column[columns] for path, column in values.items()}
        metric[columns], by_move[:, columns], exact[:, columns] = _simulate(
            evaluator, program, task, shared, part, moves
        )
    gradients = dict(zip(outside, exact, strict=True))
    gradients |= {
        s.path: row
        for (s, share), row in zip(moves, by_move, strict=True)
        if share == GRADIENT_SHARE
    }
    return Slopes(metric, by_move[: len(steppers)], gradients)


def _simulate(
    evaluator: Evaluator,
    program: Program,
    task: Batchable,
    shared: np.ndarray,
    values: Mapping[str, np.ndarray],
    moves: Sequence[tuple[Stepper, float]],
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the metric, each move's secant, and any derivatives that `task` computes."""
    design = np.array([values[path] for path in program.varied])
    row_of = {path: row for row, path in enumerate(program.varied)}
    # The cases are the design, the same with its sizes just above 0, and two for each move.
    cases = np.repeat(design[:, None], 2 + 2 * len(moves), axis=1)
    cases[:, 1] = raise_zero_sizes(evaluator, program.varied, design)
    ends = np.array([stepper.ends(values, share) for stepper, share in moves])
    for index, (stepper, _) in enumerate(moves):
        cases[row_of[stepper.path], 2 + 2 * index : 4 + 2 * index] = ends[index]
    outputs = batch.evaluate(task, shared, cases.reshape(len(cases), -1), evaluator.inputs)
    outputs = outputs.reshape(len(outputs), *cases.shape[1:])
    metric, moved = outputs[0], design[[row_of[stepper.path] for stepper, _ in moves]]
    secants = slope((ends[:, 0], moved, ends[:, 1]), (metric[2::2], metric[0], metric[3::2]))
    return metric[0], secants, outputs[1:, 1]
