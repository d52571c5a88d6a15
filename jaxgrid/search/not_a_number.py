"""A search ends with an error if a user's code gives NaN for any design that it tries.

An optimiser ranks such a design last. The front would then leave out a part of the ranges, and
nothing would say so.
"""

import numpy as np

from ..engine.evaluator import Evaluator
from ..engine.program import Program


def refuse_nan_of_user_code(
    evaluator: Evaluator, program: Program, varied: np.ndarray, metrics: np.ndarray
) -> None:
    """Raise the `InputError` of the first design with a NaN, if the study has a user's function.

    Args:
        evaluator: The study.
        program: The program that computed the metrics.
        varied: The designs, as [the program's varied paths, designs].
        metrics: Their results, as [the program's metrics, designs].
    """
    if evaluator.definition.user_code.functions and (is_nan := np.isnan(metrics).any(axis=0)).any():
        column = int(is_nan.argmax())
        evaluator.refuse_nan(
            dict(zip(program.metrics, metrics[:, column], strict=True)),
            dict(zip(program.varied, varied[:, column], strict=True)),
        )
