"""`[frequency]` and `[survival]`: what a plant has to withstand."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from ...errors import InputError, unknown
from ...quantities import Key
from ...scenario.numbers import Allowed, Amount, Number, Positive, Share, highest, lowest
from ...scenario.tables import Name, Table


class Stage(Table):
    hz: float = Field(gt=0)
    shed_share: float = Field(ge=0, le=1)  # of the step's load


class Relay(Table):
    delay_s: float = Field(0.1, ge=0, le=60)
    stages: dict[Name, Stage] = Field(max_length=50)


class Frequency(Table):
    nominal_hz: Literal[50, 60]
    load_damping: Annotated[
        Number, Allowed(high=10), Key("change in load with frequency", "factor")
    ] = 1.0
    lowest_hz: Annotated[Positive, Key("lowest frequency that is allowed", "Hz")] = None
    max_rocof_hz_per_s: Annotated[
        Number, Allowed(low=0.01, high=100), Key("steepest change that is allowed", "Hz/s")
    ] = 3.0
    trip: bool = True
    pv_loss_share: Annotated[Share, Key("PV that may be lost at once", "fraction")] = 0.3
    wind_loss_share: Annotated[Share, Key("wind that may be lost at once", "fraction")] = 0.2
    load_step_share: Annotated[Share, Key("sudden rise in load", "fraction")] = 0.1
    load_step_kw: Annotated[Amount, Key("sudden rise in load, beside that share", "kW")] = 0.0
    relay: Relay | None = None

    def ceilings(self) -> dict[str, float]:
        return {"lowest_hz": 0.999 * self.nominal_hz}

    def floors(self) -> dict[str, float]:
        return {"lowest_hz": 0.9 * self.nominal_hz}  # the closed form is tried no lower

    @model_validator(mode="after")
    def _below_nominal(self) -> Self:
        if self.lowest_hz is None:
            self.derive("lowest_hz", round(0.96 * self.nominal_hz, 6))
        if (
            not 0.9
            <= lowest(self.lowest_hz) / self.nominal_hz
            <= highest(self.lowest_hz) / self.nominal_hz
            <= 0.999
        ):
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
    lose: list[str]
    hours: float = Field(24, gt=0, le=24 * 31)
    every_hours: float = Field(1, gt=0, le=8760)
    load_share: Annotated[Share, Key("share of the load that has to be met", "fraction")] = 1.0
    soc_initial: Annotated[Share, Key("charge when the loss comes", "fraction")] = None
    fuel_litres: Annotated[Amount, Key("fuel on the site", "litres")] = None

    @field_validator("lose", mode="before")
    @classmethod
    def _one_or_many(cls, names: Any) -> Any:
        return [names] if isinstance(names, str) else names

    def idle(self) -> dict[str, str]:
        return {} if "fuel" in self.lose else {"fuel_litres": 'without lose = "fuel"'}

    def lost_paths(self, paths: Sequence[str]) -> tuple[str, ...]:
        """Of the plant's components, those that are lost whole."""
        kinds = [path.split(".")[0] for path in paths]
        words = ["largest_genset", "fuel", "gensets"] * ("diesel" in kinds)
        for name in self.lose:
            if name not in (known := dict.fromkeys([*words, *kinds, *paths])):
                raise InputError(f"survival.lose: {unknown('loss', name, known)}")
        dry = "fuel" in self.lose and self.fuel_litres is None
        names = {*self.lose, *["diesel"] * (dry or "gensets" in self.lose)}
        return tuple(path for path, kind in zip(paths, kinds, strict=True) if names & {path, kind})

    def steps(self, step_hours: float) -> tuple[int, int]:
        """That it has to last, and from one start to the next."""
        return math.ceil(self.hours / step_hours - 1e-9), max(
            round(self.every_hours / step_hours), 1
        )
