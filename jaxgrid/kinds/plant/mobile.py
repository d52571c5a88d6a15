"""The table `[mobile]`. The random missions are drawn in `sizing/draws.py`."""

import datetime
import re
from itertools import pairwise
from typing import Annotated, ClassVar

from pydantic import Field, field_validator

from ...charts import COLOURS
from ...errors import InputError
from ...kernels.plant.components import battery, mobile
from ...scenario.tables import Table
from .audit_terms import AuditTerms, SimulatedComponent, StoreLevel
from .battery import CellKeys, cell_power_terms
from .component import KernelArguments, KernelInputs
from .declarations import (
    NO_FREQUENCY_SUPPORT,
    ExampleSeries,
    ExampleTables,
    Flow,
    Service,
    Unsupported,
    between,
)

Fraction = Annotated[float, Field(ge=0, le=1, strict=True)]


class ShiftChange(Table):
    """A time of day at which packs return from missions, and others leave."""

    time: str
    """The time of day, such as `"07:00"`. The change comes at the start of that time's step."""
    return_probability: Fraction = 1.0
    """The chance that a pack that is away returns."""
    return_charge: list[Fraction] = Field(min_length=1)
    """The share of its usable energy with which a pack returns. A list has a value for one period
    away, for two, and so on; its last value holds for any longer time."""
    leave_probability: Fraction
    """The chance that a pack that was connected leaves. It leaves full."""

    @field_validator("time", mode="before")
    @classmethod
    def _is_a_time_of_day(cls, time: object) -> str:
        text = f"{time:%H:%M}" if isinstance(time, datetime.time) else time
        if not isinstance(text, str) or not re.fullmatch(r"([01]?\d|2[0-3]):[0-5]\d", text):
            raise InputError(f'{time!r} is no time of day; write it like "07:00"')
        return text

    @field_validator("return_charge", mode="before")
    @classmethod
    def _as_list(cls, charges: object) -> object:
        return charges if isinstance(charges, list | tuple) else [charges]

    @property
    def minute_of_day(self) -> int:
        hours, minutes = self.time.split(":")
        return int(hours) * 60 + int(minutes)


def _default_missions() -> list[ShiftChange]:
    """The missions of Song et al. 2019, Tables 1 and 6."""
    return [
        ShiftChange(time="07:00", return_charge=[0.2], leave_probability=0.5),
        ShiftChange(
            time="13:00", return_probability=0.5, return_charge=[0.5], leave_probability=0.5
        ),
        ShiftChange(time="19:00", return_charge=[0.5, 0.1], leave_probability=0.2),
    ]


class Mobile(CellKeys):
    """Battery packs that leave on random missions, and are connected to the grid in between.

    The keys of the cells are those of one pack. Each pack is a Markov chain (Song et al. 2019).
    """

    title: ClassVar = "mobile packs"
    symbol: ClassVar = "+ \u2212"
    flows: ClassVar = {
        "kw": Flow("mobile_kw", 1, "mobile", COLOURS["mobile"], stack_order=70, is_storage=True),
        "kwh": Flow("mobile_kwh"),
        "packs_online": Flow("mobile_packs_online"),
        "missions_kwh": Flow(column=None),
    }
    linear_model: ClassVar = Unsupported("the packs' missions are random")
    frequency_response: ClassVar = NO_FREQUENCY_SUPPORT
    operation_use: ClassVar = Unsupported("the packs' missions are random")
    is_supply: ClassVar = False
    service: ClassVar = Service("mission_loss_share", "the missions", "missions' time")
    random_inputs: ClassVar = ("Missions of the packs",)

    count: int = Field(ge=0, le=1000)
    """The number of packs. It can't be a range, because all designs share the packs' draws."""
    flexible: bool = True
    """If true, the packs discharge when the rest of the plant falls short. If false, they are an
    ordinary load: they charge whenever the plant can spare the power, and never discharge."""
    missions: list[ShiftChange] = Field(default_factory=_default_missions, min_length=1)
    """The times of day at which packs return and leave, in order from midnight. The default is that
    of Song et al. 2019, with changes at 07:00, 13:00 and 19:00."""

    @field_validator("count", mode="before")
    @classmethod
    def _is_no_range(cls, count: object) -> object:
        if isinstance(count, dict):
            raise InputError("all designs share the packs' draws, so this is no range; vary kwh")
        return count

    @field_validator("missions")
    @classmethod
    def _are_in_order(cls, changes: list[ShiftChange]) -> list[ShiftChange]:
        for earlier, later in pairwise(changes):
            if earlier.minute_of_day >= later.minute_of_day:
                raise InputError(
                    f"times are out of order: {later.time} comes after {earlier.time}; "
                    "list them from midnight on"
                )
        return changes

    def static_options(self) -> KernelArguments:
        return {"count": self.count, "flexible": self.flexible}

    @classmethod
    def build_kernel(cls, inputs: KernelInputs) -> mobile.Mobile:
        one_pack = inputs._replace(options={"count": 1}).arguments()
        pack = battery.Battery(**one_pack, cyclic=not inputs.is_given("soc_initial"))
        return mobile.Mobile(pack=pack, **inputs.options)

    @classmethod
    def audit_terms(cls, simulated: SimulatedComponent) -> AuditTerms:
        """The store's content is the usable energy of the packs that are connected."""
        pack = {name.removeprefix("pack."): value for name, value in simulated.parameters.items()}
        rated_kwh = simulated.flow("packs_online") * pack["kwh"]
        usable_kwh = rated_kwh * (pack["soc_max"] - pack["soc_min"])
        level = StoreLevel(
            simulated.flow("kwh"), 0, usable_kwh, "kWh", pack["discharge_efficiency"]
        )
        limits, inflow = cell_power_terms(simulated._replace(parameters=pack), rated_kwh)
        gains_kwh = inflow.values + simulated.flow("missions_kwh")
        return AuditTerms(limits, level, inflow._replace(values=gains_kwh))

    @classmethod
    def examples(cls, series: ExampleSeries) -> ExampleTables:
        pack = {"kwh": between(0, 100), "charge_kw_per_kwh": between(0, 1)}
        return {"": {"count": 4, **pack, "capex_per_kwh": between(0, 800)}}
