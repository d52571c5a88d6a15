"""The tables `[dispatch]` and `[reserve]`, which say how a plant is operated."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from ...errors import InputError, within
from ...kernels.plant.bus.commitment import COMMITMENTS
from ...kernels.plant.bus.forecast import FORECAST_WINDOWS, Forecast
from ...kernels.plant.rules import RULES
from ...quantities import YES_OR_NO, Choice, Key
from ...scenario.numbers import (
    LARGEST,
    Allowed,
    Amount,
    Number,
    OneOf,
    Range,
    Share,
    YesOrNo,
    possible_names,
)
from ...scenario.tables import Table, flattened

# A scenario has these numbers only if its rule can be "look_ahead".
LOOK_AHEAD_DEFAULTS = {"run_share": 1.0, "fill_share": 1.0}
CUSTOM = "custom"  # the name of a user's rule
PARAMS, LOAD_FOLLOWING = "dispatch.params.", "dispatch.load_following"
DIESELS_OFF = "dispatch.diesels_off"
MIN_FORMING_SHARE = 0.1  # of the load: the least rating that is taken to form the grid
_ANY_NUMBER = Allowed(-LARGEST)


class Reserve(Table):
    """The operating reserve: capacity that is kept ready for a rise in load or a drop in output.

    The running gensets, the available power of the stores and any renewable surplus must cover the
    deficit plus the reserve. Gensets start for that. What is still missing is capacity shortage.
    """

    load_share: Annotated[Share, Key("reserve for a rise in load", "fraction")] = 0.0
    pv_share: Annotated[Share, Key("reserve for a drop in PV", "fraction")] = 0.0
    wind_share: Annotated[Share, Key("reserve for a drop in wind", "fraction")] = 0.0


class RuleParams(Table):
    """The numbers of your own rule, under the names of its `params`. Each may be a range.

    A value here replaces the one that `jaxgrid.Rule` has. An array's elements are named as in
    `w[0][2]`, and a number or a range for the whole array applies to each element.
    """

    model_config = ConfigDict(extra="allow")

    @model_validator(mode="before")
    @classmethod
    def _parse_numbers(cls, table: object) -> object:
        if not isinstance(table, Mapping):
            return table
        numbers = {}
        for name, value in flattened(table):
            with within(name):
                numbers[name] = _ANY_NUMBER.parse(value)
        return numbers

    @classmethod
    def declaration(cls, path: str) -> Choice:
        return Choice(f"rule's parameter {path}")

    def allowed_at(self, key: str) -> Allowed:
        return _ANY_NUMBER

    def paths_at_default(self, prefix: str = "") -> Iterator[str]:
        return iter(())


class Dispatch(Table):
    """The rule that decides, in each time step, how much the gensets and the batteries supply."""

    rule: Annotated[
        str | Range, OneOf(what="rule", known=(*RULES, CUSTOM)), Choice("dispatch rule")
    ] = "battery_first"
    """`"battery_first"` (load following), `"diesel_first"`, `"cycle_charging"` or `"look_ahead"`.
    With `{ choices = [...] }`, a search chooses the rule. `"custom"` stands for the rule that
    `jaxgrid.load(..., rule=...)` is given."""
    params: RuleParams | None = None
    load_following: Annotated[
        Number, Allowed(high=1, whole=True), Key("load following in place of the rule", "0 or 1")
    ] = None
    """Only beside a `"custom"` rule. At 1, `"battery_first"` runs the plant instead. The baseline
    and the report's "diesel alone" set it, so that a rule can't gain by running those badly."""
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
    diesels_off: Annotated[Number, YesOrNo(), Choice("running with the diesels off", YES_OR_NO)] = (
        None
    )
    """If false, a genset keeps running whenever no line is up, and without one the load is unmet.
    With `{ choices = [false, true] }`, a search chooses. The default is true."""
    diesels_off_capex: Annotated[
        Amount, Key("price of running with the diesels off", "currency")
    ] = None
    """The price of the upgrade, such as controls and a grid-forming inverter. A design pays it in
    year 0 if its `diesels_off` is true. It is neither replaced nor salvaged. With a price, the
    baseline has no upgrade."""
    min_genset_share: Annotated[
        Number,
        Allowed(low=0.001, high=1, fraction=True),
        Key("least running rating, as a share of the load", "fraction"),
    ] = None
    """Where `diesels_off` is false, the running gensets must have this share of the load as their
    rating in order to form the grid. Any further load is unmet. The default is 0.1."""
    forecast: Literal["perfect", "yesterday"] = "yesterday"
    """The forecast that `"look_ahead"` or your rule reads: the same hours of the day before, or the
    true future, which no real plant has."""
    forecast_hours: float = Field(12, gt=0, le=168)
    """How far the forecast looks. It is at most 24 where the forecast is `"yesterday"`."""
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

    @model_validator(mode="after")
    def _diesels_off_defaults(self) -> Self:
        if self.diesels_off is None and self.diesels_off_capex is not None:
            self.set_default("diesels_off", 1)
        if self.diesels_off is not None and self.min_genset_share is None:
            self.set_default("min_genset_share", MIN_FORMING_SHARE)
        return self

    def keys_without_effect(self) -> Mapping[str, str]:
        is_absent = self.diesels_off is None and self.diesels_off_capex is None
        return {"min_genset_share": "without diesels_off"} if is_absent else {}

    @model_validator(mode="after")
    def _custom_rule_keys(self) -> Self:
        if self.has_custom_rule and self.load_following is None:
            self.set_default("load_following", 0)
        for key in ("params", "load_following"):
            if not self.has_custom_rule and getattr(self, key) is not None:
                raise InputError(
                    f"{key} is for your own rule; pass that as jaxgrid.load(..., rule=...)"
                )
        return self

    @property
    def has_custom_rule(self) -> bool:
        return CUSTOM in possible_names(self.rule)

    def forecast_windows(self, step_hours: float) -> Forecast:
        """The forecast in steps. Its windows end after each quarter of `forecast_hours`."""
        quarter_steps = self.forecast_hours / step_hours / FORECAST_WINDOWS
        window_steps = (max(round(quarter_steps * (n + 1)), 1) for n in range(FORECAST_WINDOWS))
        lag_steps = round(24 / step_hours) if self.forecast == "yesterday" else 0
        return Forecast(tuple(window_steps), lag_steps)
