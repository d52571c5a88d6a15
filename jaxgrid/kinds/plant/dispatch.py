"""The tables `[dispatch]` and `[reserve]`, which say how a plant is operated."""

from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ...errors import InputError
from ...kernels.plant.bus.commitment import COMMITMENTS
from ...kernels.plant.bus.forecast import Forecast
from ...kernels.plant.rules import RULES
from ...quantities import Choice, Key
from ...scenario.numbers import Allowed, Number, OneOf, Range, Share, possible_names
from ...scenario.tables import Table

# A scenario has these numbers only if its rule can be "look_ahead".
LOOK_AHEAD_DEFAULTS = {"run_share": 1.0, "fill_share": 1.0}


class Reserve(Table):
    """The operating reserve: capacity that is kept ready for a rise in load or a drop in output.

    The running gensets, the available power of the stores and any renewable surplus must cover the
    deficit plus the reserve. Gensets start for that. What is still missing is capacity shortage.
    """

    load_share: Annotated[Share, Key("reserve for a rise in load", "fraction")] = 0.0
    pv_share: Annotated[Share, Key("reserve for a drop in PV", "fraction")] = 0.0
    wind_share: Annotated[Share, Key("reserve for a drop in wind", "fraction")] = 0.0


class Dispatch(Table):
    """The rule that decides, in each time step, how much the gensets and the batteries supply."""

    rule: Annotated[
        str | Range, OneOf(what="rule", known=tuple(RULES)), Choice("dispatch rule")
    ] = "battery_first"
    """`"battery_first"` (load following), `"diesel_first"`, `"cycle_charging"` or `"look_ahead"`.
    With `{ choices = [...] }`, a search chooses the rule."""
    setpoint_soc: Annotated[Share, Choice("charge at which cycle charging stops", "fraction")] = 0.8
    commitment: Annotated[
        str | Range, OneOf(what="commitment", known=COMMITMENTS), Choice("choice of gensets")
    ] = "thriftiest"
    """Which gensets run. `"thriftiest"` takes the set with the least fuel cost in the step,
    `"smallest"` the set with the least rating, and `"in_order"` as many as are needed, in the order
    of the tables. With `{ choices = [...] }`, a search chooses."""
    secure: bool = False
    """If true, gensets are started and batteries held back until the frequency would survive a
    sudden loss. It needs `[frequency]`."""
    forecast: Literal["perfect", "yesterday"] = "yesterday"
    """The forecast of `"look_ahead"`: the same hours of the day before, or the true future, which
    no real plant has."""
    forecast_hours: float = Field(12, gt=0, le=168)
    """How far `"look_ahead"` looks. It is at most 24 where the forecast is `"yesterday"`."""
    run_share: Annotated[
        Number, Allowed(high=4), Choice("load at which a unit starts early", "fraction")
    ] = None
    """Under `"look_ahead"`, a genset starts early if that loads it by this share of the smallest
    rating. Above 1, only a second unit does. The default is 1."""
    fill_share: Annotated[Share, Choice("charging power that gensets may fill", "fraction")] = None
    """Under `"look_ahead"`, the share of the batteries' charging power that running gensets may use
    ahead of need. It counts only where a stored kWh takes less fuel than a unit's mean kWh. The
    default is 1."""

    def upper_limits(self) -> Mapping[str, float]:
        return {key: len(possible_names(getattr(self, key))) - 1 for key in ("rule", "commitment")}

    @model_validator(mode="after")
    def _forecast_uses_only_the_past(self) -> Self:
        if self.forecast == "yesterday" and self.forecast_hours > 24:
            raise InputError('forecast_hours is at most 24 where the forecast is "yesterday"')
        return self

    @model_validator(mode="after")
    def _look_ahead_defaults(self) -> Self:
        if "look_ahead" in possible_names(self.rule):
            for key, default in LOOK_AHEAD_DEFAULTS.items():
                if getattr(self, key) is None:
                    self.set_default(key, default)
        return self

    def forecast_windows(self, step_hours: float) -> Forecast:
        """The forecast in steps. Its windows end after each quarter of `forecast_hours`."""
        quarter_steps = self.forecast_hours / step_hours / 4
        window_steps = (max(round(quarter_steps * count), 1) for count in (1, 2, 3, 4))
        lag_steps = round(24 / step_hours) if self.forecast == "yesterday" else 0
        return Forecast(tuple(dict.fromkeys(window_steps)), lag_steps)
