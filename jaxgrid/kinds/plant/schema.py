"""The tables of an isolated plant. A component is added to it by one line of `Plant`."""

from collections.abc import Iterator
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from ...errors import InputError, unknown
from ...kernels.plant.commitment import COMMITMENTS
from ...kernels.plant.rules import RULES
from ...quantities import Choice, Key, Lifelong
from ...scenario.numbers import Share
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


class Reserve(Table):
    load_share: Annotated[Share, Key("reserve for a rise in load", "fraction")] = 0.0
    pv_share: Annotated[Share, Key("reserve for a drop in PV", "fraction")] = 0.0
    wind_share: Annotated[Share, Key("reserve for a drop in wind", "fraction")] = 0.0


class Dispatch(Table):
    rule: str = "battery_first"
    setpoint_soc: Annotated[Share, Choice("charge at which cycle charging stops", "fraction")] = 0.8
    commitment: str = "thriftiest"
    secure: bool = False

    @field_validator("rule", "commitment")
    @classmethod
    def _known(cls, name: str, field: Any) -> str:
        known = RULES if field.field_name == "rule" else COMMITMENTS
        if name not in known:
            raise InputError(unknown(field.field_name, name, known))
        return name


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
        settle_fleet(list(self.diesel.values()), self.dispatch.commitment)
        return self
