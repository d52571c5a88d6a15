"""The gradient of a metric by every number, from one backward pass through the time steps."""

from collections.abc import Mapping

import numpy as np

from .. import devices
from ..engine import batch, plans
from ..engine.evaluator import Evaluator
from ..engine.program import ValueAndGradient
from ..kernels.loop.timeloop import Layout
from ..quantities import Size

# Up to these numbers, compiling the fused backward pass would take longer than it saves.
_FEW_DESIGNS, _FEW_SIMULATIONS = 16, 256
# Without LLVM's optimisations, those few compile in half the time, and run a fifth longer.
_QUICKEST_COMPILER = plans.QUICK_COMPILER | {"xla_backend_optimization_level": 0}
_JUST_ABOVE_ZERO = 1e-3  # in the unit of a size


def raise_zero_sizes(
    evaluator: Evaluator, paths: tuple[str, ...], values: np.ndarray
) -> np.ndarray:
    """Move each continuous size of 0 just above 0. The first axis of `values` is the path.

    At a size of zero all of a component's limits are equal, so its gradient is not defined there.
    """
    space = evaluator.space
    is_size = np.array([space.is_a(p, Size) and not space.allowed[p].whole for p in paths], bool)
    return np.where((values.T == 0) & is_size, _JUST_ABOVE_ZERO, values.T).T.astype(values.dtype)


def backward_pass(
    evaluator: Evaluator, designs: Mapping[str, np.ndarray], metric: str, raw: bool
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return the metric, and its derivative by each path, all as [designs]."""
    program, shared, varied = evaluator.batch(designs, [metric], complete=True, smooth=not raw)
    task, plan = ValueAndGradient(program), None
    design_count, realisations = varied.shape[1], evaluator.realisations.count
    are_few = design_count <= min(_FEW_DESIGNS, _FEW_SIMULATIONS / realisations)
    if devices.platform() == "cpu" and are_few:
        layout = Layout(max_pairs=realisations if realisations > 1 else 0)
        plan = plans.Plan(1, 1, layout, tuple(_QUICKEST_COMPILER.items()))
    outputs = batch.evaluate(task, shared, varied, evaluator.inputs, plan).astype(float)
    raised_shared = raise_zero_sizes(evaluator, program.shared, shared)
    raised_varied = raise_zero_sizes(evaluator, program.varied, varied)
    if (raised_shared != shared).any() or (raised_varied != varied).any():
        outputs[1:] = batch.evaluate(task, raised_shared, raised_varied, evaluator.inputs, plan)[1:]
    return outputs[0], dict(zip(program.shared + program.varied, outputs[1:], strict=True))
