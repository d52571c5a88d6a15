"""The tables `[frequency]` and `[survival]`: the losses that a plant has to withstand."""

import math
from collections.abc import Sequence
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, field_validator, model_validator

from ...errors import InputError, unknown
from ...quantities import Key
from ...scenario.numbers import Allowed, Amount, Number, Positive, Share, highest, lowest
from ...scenario.tables import Name, Table

# The limits of `lowest_hz`, as shares of the nominal frequency. The closed form of the nadir has
# not been tested below the first.
_MIN_LOWEST_SHARE, _MAX_LOWEST_SHARE = 0.9, 0.999


class FrequencyOptions(NamedTuple):
    """The part of the frequency check that is not a number."""

    nominal_hz: int
    trip: bool
    turbine_trip: bool
    line_loss: bool
    secure: bool


class SurvivalOptions(NamedTuple):
    """The part of the survival check that is not a number."""

    lost_paths: tuple[str, ...]
    loses_largest_genset: bool
    duration_steps: int
    steps_between_starts: int


class Stage(Table):
    """One stage of under-frequency load shedding."""

    hz: float = Field(gt=0)
    """The frequency below which the stage sheds load. It must be below `nominal_hz`."""
    shed_share: float = Field(ge=0, le=1)
    """The share of the time step's load that the stage sheds."""


class Relay(Table):
    """Load shedding for the report's transients. The metrics of a sizing study ignore it."""

    delay_s: float = Field(0.1, ge=0, le=60)
    """The time from crossing a stage's frequency until its load is shed."""
    stages: dict[Name, Stage] = Field(max_length=50)
    """The stages by name, as `stages.NAME = { hz = 49, shed_share = 0.1 }`."""


class Frequency(Table):
    """A check of the frequency in every time step, after the worst sudden loss in that step.

    While a utility's line is up, the only event is the loss of that line. The check judges only
    falls in frequency.
    """

    nominal_hz: Literal[50, 60]
    """The nominal frequency of the grid."""
    load_damping: Annotated[
        Number, Allowed(high=10), Key("change in load with frequency", "factor")
    ] = 1.0
    lowest_hz: Annotated[Positive, Key("lowest frequency that is allowed", "Hz")] = None
    """The default is 96% of `nominal_hz`. It may be at most 10% below `nominal_hz`."""
    max_rocof_hz_per_s: Annotated[
        Number, Allowed(low=0.01, high=100), Key("steepest change that is allowed", "Hz/s")
    ] = 3.0
    trip: bool = True
    """If true, the trip of each running genset is one of the events."""
    turbine_trip: bool = False
    """If true, the trip of a running hydro or pumped-storage turbine is one of the events too."""
    line_loss: bool = True
    """If false, the steps in which a line is up are not judged. That suits a site which accepts a
    short blackout while its gensets start."""
    pv_loss_share: Annotated[Share, Key("PV that may be lost at once", "fraction")] = 0.3
    wind_loss_share: Annotated[Share, Key("wind that may be lost at once", "fraction")] = 0.2
    load_step_share: Annotated[Share, Key("sudden rise in load", "fraction")] = 0.1
    load_step_kw: Annotated[Amount, Key("sudden rise in load, beside that share", "kW")] = 0.0
    relay: Relay | None = None
    """Load shedding, which only the report's full transients use."""

    def upper_limits(self) -> dict[str, float]:
        return {"lowest_hz": _MAX_LOWEST_SHARE * self.nominal_hz}

    def lower_limits(self) -> dict[str, float]:
        return {"lowest_hz": _MIN_LOWEST_SHARE * self.nominal_hz}

    def options(self, secure: bool) -> FrequencyOptions:
        return FrequencyOptions(
            self.nominal_hz, self.trip, self.turbine_trip, self.line_loss, secure
        )

    @model_validator(mode="after")
    def _thresholds_are_below_nominal(self) -> Self:
        if self.lowest_hz is None:
            self.set_default("lowest_hz", round(0.96 * self.nominal_hz, 6))
        too_low = lowest(self.lowest_hz) / self.nominal_hz < _MIN_LOWEST_SHARE
        too_high = highest(self.lowest_hz) / self.nominal_hz > _MAX_LOWEST_SHARE
        if too_low or too_high:
            raise InputError(
                f"lowest_hz must be below nominal_hz, {self.nominal_hz}, by at most 10%"
            )
        for name, stage in self.relay.stages.items() if self.relay else ():
            if stage.hz >= self.nominal_hz:
                raise InputError(
                    f"relay.stages.{name}.hz must be below nominal_hz, {self.nominal_hz}"
                )
        return self


class Survival(Table):
    """The chance that the plant meets its load for some hours after it loses a part of its supply.

    After the loss, nothing is repaired. The metric is `survival`.
    """

    lose: list[str]
    """The loss: `"largest_genset"`, `"gensets"`, `"fuel"`, a kind or a path such as `"utility"`
    or `"battery.old"`, or a list of these. Of equally large gensets, the most reliable is lost."""
    hours: float = Field(24, gt=0, le=24 * 31)
    """The time for which the plant has to last."""
    every_hours: float = Field(1, gt=0, le=8760)
    """The time between the moments of loss that are tried. The check takes as long as about
    2 x `hours` / `every_hours` simulated years. With 5 or 7, the moments go round the clock."""
    load_share: Annotated[Share, Key("share of the load that has to be met", "fraction")] = 1.0
    """A plant with `load.critical` has to meet that load instead, and can't have this key."""
    soc_initial: Annotated[Share, Key("charge when the loss comes", "fraction")] = None
    """Without this key, the batteries are charged as in normal operation."""
    fuel_litres: Annotated[Amount, Key("fuel on the site", "litres")] = None
    """The stock of fuel, where `lose` has `"fuel"`. Without it, that loss stops all gensets."""

    @field_validator("lose", mode="before")
    @classmethod
    def _as_list(cls, names: object) -> object:
        return [names] if isinstance(names, str) else names

    def keys_without_effect(self) -> dict[str, str]:
        return {} if "fuel" in self.lose else {"fuel_litres": 'without lose = "fuel"'}

    def lost_paths(self, paths: Sequence[str]) -> tuple[str, ...]:
        """The components that are lost completely, among the plant's `paths`."""
        kinds = [path.partition(".")[0] for path in paths]
        genset_losses = ["largest_genset", "fuel", "gensets"] if "diesel" in kinds else []
        known = dict.fromkeys([*genset_losses, *kinds, *paths])
        for name in self.lose:
            if name not in known:
                raise InputError(f"survival.lose: {unknown('loss', name, known)}")
        lost = set(self.lose)
        if "gensets" in lost or ("fuel" in lost and self.fuel_litres is None):
            lost.add("diesel")
        return tuple(path for path, kind in zip(paths, kinds, strict=True) if lost & {path, kind})

    def options(self, paths: Sequence[str], step_hours: float) -> SurvivalOptions:
        return SurvivalOptions(
            lost_paths=self.lost_paths(paths),
            loses_largest_genset="largest_genset" in self.lose,
            duration_steps=math.ceil(self.hours / step_hours - 1e-9),
            steps_between_starts=max(round(self.every_hours / step_hours), 1),
        )
