"""The keys and the declarations that `[pv]` and `[wind]` share."""

import math
from collections.abc import Mapping
from typing import Annotated, ClassVar

import pandas as pd

from ...quantities import Changing, Key
from ...scenario.inputs import SeriesInput
from ..audit import Bounded
from .audit_terms import AuditTerms, SimulatedComponent
from .component import KernelInputs, RatedUnits, StagedComponent
from .declarations import OperationUse
from .keys import FadeRate, ScaleFactor

# The keys that every renewable source has, as its linear model lists them.
PROFILE_KEYS = "profile resource_scale"


class Renewable(StagedComponent, RatedUnits):
    """A renewable source. Its output depends on the weather and can't be dispatched."""

    continuous_up_to: ClassVar = {}
    off_values: ClassVar = {"resource_scale": 1}
    operation_use: ClassVar = OperationUse()

    profile: SeriesInput | None = None
    """A time series of the output, in kW per kW of rating. It replaces all keys that compute the
    output from the weather."""
    resource_scale: Annotated[ScaleFactor, Key("factor on the sun or the wind", "factor")] = 1.0
    """A factor on the profile, the irradiance or the wind speed."""
    fade_rate: Annotated[FadeRate, Changing("yearly loss of output", "fraction")] = None
    """The yearly loss of output. It compounds, and starts again at each replacement."""

    def metric_names(self, is_named: bool) -> tuple[str, ...]:
        return ("kwh",) if is_named else ()

    def keys_without_effect(self) -> Mapping[str, str]:
        weather_keys = type(self).model_fields.keys() - {*Renewable.model_fields, "inverter"}
        return dict.fromkeys(sorted(weather_keys), "beside profile") if self.profile else {}

    @classmethod
    def audit_terms(cls, simulated: SimulatedComponent) -> AuditTerms:
        # The rating is no limit: strong sun in cold air, or a power curve, may exceed it.
        max_kw = math.inf if simulated.total("kw") else 0
        return AuditTerms({"output": Bounded(simulated.flow("kw"), 0, max_kw, "kW")})

    @classmethod
    def timetable_columns(cls, key: str, series: pd.DataFrame) -> dict[str, pd.Series]:
        return {"sun and wind (kW)": series[cls.flows["kw"].column]}

    @staticmethod
    def has_common_profile(inputs: KernelInputs, *shaping_keys: str) -> bool:
        """Whether all designs of a batch have the same output per kW, so it is computed only once.

        `shaping_keys` are further keys that change the output's shape, and not just its scale.
        """
        harmless = Renewable.model_fields.keys() - {"resource_scale", *shaping_keys}
        return all(key in harmless or key.startswith("inverter.") for key in inputs.varied_keys)
