"""The tables of an isolated plant. A component is added to it by one line of `Plant`."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from ...errors import InputError, unknown
from ...kernels.plant.commitment import COMMITMENTS
from ...kernels.plant.forecast import Forecast
from ...kernels.plant.rules import RULES
from ...quantities import Choice, Key, Lifelong
from ...scenario.numbers import Allowed, Number, Share, Words, words_of
from ...scenario.several import Members, Several
from ...scenario.tables import Table
from .battery import Battery
from .component import RESPONSE_KEYS, Component
from .converter import Converter
from .diesel import Diesel, settle_fleet
from .pv import PV
from .shiftable import Shiftable
from .site import Sited
from .threats import Frequency
from .wind import Wind

AHEAD = {"run_share": 1.0, "fill_share": 1.0}  # no numbers of a plant that doesn't look ahead


class Reserve(Table):
    load_share: Annotated[Share, Key("reserve for a rise in load", "fraction")] = 0.0
    pv_share: Annotated[Share, Key("reserve for a drop in PV", "fraction")] = 0.0
    wind_share: Annotated[Share, Key("reserve for a drop in wind", "fraction")] = 0.0


class Dispatch(Table):
    rule: Annotated[Any, Words(what="rule", known=tuple(RULES)), Choice("dispatch rule")] = (
        "battery_first"
    )
    setpoint_soc: Annotated[Share, Choice("charge at which cycle charging stops", "fraction")] = 0.8
    commitment: Annotated[
        Any, Words(what="commitment", known=COMMITMENTS), Choice("choice of gensets")
    ] = "thriftiest"
    secure: bool = False
    forecast: Literal["perfect", "yesterday"] = "yesterday"
    forecast_hours: float = Field(12, gt=0, le=168)
    run_share: Annotated[
        Number, Allowed(high=4), Choice("load at which a unit starts early", "fraction")
    ] = None
    fill_share: Annotated[Share, Choice("charging power that gensets may fill", "fraction")] = None

    def ceilings(self) -> Mapping[str, float]:
        return {key: len(words_of(getattr(self, key))) - 1 for key in ("rule", "commitment")}

    @model_validator(mode="after")
    def _no_peeking(self) -> Self:
        if self.forecast == "yesterday" and self.forecast_hours > 24:
            raise InputError('forecast_hours is at most 24 where the forecast is "yesterday"')
        return self

    @model_validator(mode="after")
    def _shares(self) -> Self:
        for key, usual in AHEAD.items() if "look_ahead" in words_of(self.rule) else ():
            if getattr(self, key) is None:
                self.derive(key, usual)
        return self

    def foreseen(self, step_hours: float) -> Forecast:
        quarter = self.forecast_hours / step_hours / 4
        steps = (max(round(quarter * count), 1) for count in (1, 2, 3, 4))
        lag_steps = round(24 / step_hours) * (self.forecast == "yesterday")
        return Forecast(tuple(dict.fromkeys(steps)), lag_steps)


class Plant(Sited):
    pv: Annotated[dict[str, PV], Several(8)] = Members()
    wind: Annotated[dict[str, Wind], Several(8)] = Members()
    battery: Annotated[dict[str, Battery], Several(8)] = Members()
    diesel: Annotated[dict[str, Diesel], Several(12)] = Members()
    converter: Converter | None = None
    reserve: Reserve | None = None
    shiftable: Shiftable | None = None
    dispatch: Dispatch = Field(default_factory=Dispatch)
    frequency: Frequency | None = None

    def components(self) -> Iterator[tuple[str, Component]]:
        """Each with its path."""
        return ((prefix[:-1], own) for prefix, own in self.walk() if isinstance(own, Component))

    def lifelong(self) -> list[str]:
        """The keys by which its years differ."""
        paths = [path for path in self.numbers() if isinstance(self.declared(path), Lifelong)]
        return paths + ["load.year_factors"] * bool(self.load.year_factors)

    @model_validator(mode="after")
    def _stages(self) -> Self:
        dated = [
            p for p, own in self.components() if getattr(own, "install_year", None) is not None
        ]
        for path, own in self.components():
            if (leader := getattr(own, "install_with", None)) not in (None, *dated):
                known = unknown("component with an install_year", leader, dated)
                raise InputError(f"{path}.install_with: {known}")
        return self

    @model_validator(mode="after")
    def _threats(self) -> Self:
        if self.dispatch.secure and not self.frequency:
            raise InputError("dispatch.secure needs a [frequency] table, which says what is secure")
        for path, own in self.components():
            if own.needs and not getattr(self, own.needs):
                raise InputError(f"{path} needs a [{own.needs}] table; add that")
            own.settle_failures(path, self.uncertainty)
            for key in own.model_fields_set & {*RESPONSE_KEYS, "grid_forming"}:
                if not self.frequency:
                    raise InputError(f"{path}.{key} has no effect without a [frequency] table")
            for key, usual in own.responding().items() if self.frequency else ():
                if getattr(own, key) is None:
                    own.derive(key, usual)
        return self

    @model_validator(mode="after")
    def _fleet(self) -> Self:
        for commitment in words_of(self.dispatch.commitment):
            settle_fleet(list(self.diesel.values()), commitment)
        return self
