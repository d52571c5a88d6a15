"""Let a utility connection follow replaced prices and outages."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from jax import Array
from jax.tree_util import register_dataclass

from ....kernels.plant.components.utility import MAY_EXPORT, WHOLE_STEP
from ....kernels.plant.time_series import TimeSeries
from .base import STATIC, with_entry


@register_dataclass
@dataclass(frozen=True)
class UtilityReplacement:
    """Makes the connection's series, as `Utility.read` does."""

    keys: tuple[str, ...] = field(metadata=STATIC)  # that are replaced
    credit_key: str = field(metadata=STATIC)  # of the price that an export earns
    share_without_outage: np.ndarray  # of each step, by the table's `outages`

    def applied(
        self, time_series: TimeSeries, path: str, series: Mapping[str, Array]
    ) -> TimeSeries:
        given = {key: series[f"{path}.{key}"] for key in self.keys}
        dtype = time_series.load_kw.dtype
        if "available" in given:
            is_up = given["available"] * self.share_without_outage > WHOLE_STEP
            given["available"] = is_up.astype(dtype)
        if self.credit_key in given:
            given[MAY_EXPORT] = (given[self.credit_key] >= 0).astype(dtype)
        return with_entry(time_series, path, time_series.series[path] | given)
