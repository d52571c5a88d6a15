"""The record of a user's own code in a study, for messages, labels and stored runs."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ...kernels.loop.user_function import UserFunction
from ...kernels.plant.bus.topology import DISPATCH
from ...kernels.plant.flows import NAN_FLOW
from ...quantities import Quantity


@dataclass(frozen=True)
class UserCode:
    """All that the arguments `rule`, `metrics` and `components` of `load` have added to a study."""

    functions: Mapping[str, UserFunction] = field(default_factory=dict)
    """By place: "rule", "metrics.NAME", or "components.NAME.FUNCTION"."""
    quantities: Mapping[str, Quantity] = field(default_factory=dict)
    """The declarations of the added metrics and keys, by name or path."""
    arrays: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    """The shape of each parameter that is an array, by path. See `element_paths`."""

    @property
    def metric_names(self) -> list[str]:
        """The names of the user's totals, peaks and derived metrics."""
        places = (place.partition(".") for place in self.functions)
        return [name for sort, _, name in places if sort == "metrics"]

    @property
    def nan_probes(self) -> dict[str, str]:
        """The metrics that tell which function gave NaN, each with the label of that function.

        A rule's or a component's metric is above 0 then. A user's metric is NaN itself.
        """
        labels = defaultdict[str, list[str]](list)
        for place, function in self.functions.items():
            sort, _, name = place.partition(".")
            path = DISPATCH if sort == "rule" else name.rpartition(".")[0]
            labels[name if sort == "metrics" else f"{path}.{NAN_FLOW}"].append(function.label)
        in_causal_order = sorted(labels, key=lambda probe: not probe.endswith(NAN_FLOW))
        return {probe: " or ".join(labels[probe]) for probe in in_causal_order}

    def __or__(self, other: "UserCode") -> "UserCode":
        return UserCode(
            {**self.functions, **other.functions},
            {**self.quantities, **other.quantities},
            {**self.arrays, **other.arrays},
        )


def element_paths(path: str, shape: tuple[int, ...]) -> list[str]:
    """The paths of an array's elements in row-major order, such as "dispatch.params.w[0][2]".

    Each element is a number of the study like any other.
    """
    return [path + "".join(f"[{i}]" for i in index) for index in np.ndindex(shape)]
