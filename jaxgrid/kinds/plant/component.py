"""The table of a plant's component: its keys, its files, its kernel and what is shown of it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, NamedTuple, Self

from jax import Array
from pydantic import PrivateAttr, model_validator

from ...errors import InputError
from ...kernels.plant.failures import Failing
from ...kernels.plant.record import Record
from ...quantities import Choice, Extent, Key, Lifelong, Size, number
from ...readers.units import Quantity
from ...scenario.inputs import SeriesInput
from ...scenario.numbers import Allowed, Amount, Count, Number, Positive, Range, Share, highest
from ...scenario.tables import Table
from ...scenario.uncertainty import Uncertainty
from ..audit import Bounded
from ..interface import Numbers, table_of
from .books import Books, Reading
from .site import Site

MOST_YEARS = 100
_MOST_FAILING = 32  # units of one table
FAILURE_KEYS = Failing._fields[3:]
RESPONSE_KEYS = ("inertia_s", "droop", "lag_s", "valve_s", "engine_s")


@dataclass(frozen=True)
class InstallYear(Lifelong, Choice):
    pass


Scale = Annotated[Number, Allowed(high=100)]
Units = Annotated[Count, Size("number of units", "units")]
Rating = Annotated[Amount, Size("rating of one unit", "kW")]
Life = Annotated[Positive, Key("life", "years")]
CapexPerKw = Annotated[Amount, Key("price", "currency/kW")]
ReplacementPerKw = Annotated[Amount, Key("price of a replacement", "currency/kW")]
Upkeep = Annotated[Amount, Key("upkeep", "currency/kW/year")]
Fill = Annotated[Share, Key("filling at the start", "fraction")]
Escalation = Annotated[Number, Allowed(low=-0.3, high=0.3, fraction=True)]
OmEscalation = Annotated[Escalation, Lifelong("yearly rise in upkeep", "fraction")]
PriceEscalation = Annotated[
    Escalation, Lifelong("yearly rise in the price of equipment", "fraction")
]
Age = Annotated[Number, Allowed(high=100), Lifelong("age at the start", "years")]
Inertia = Annotated[Number, Allowed(high=30), Key("inertia constant", "s")]
Droop = Annotated[Number, Allowed(low=0.005, high=0.2, fraction=True), Choice("droop", "fraction")]
Lag = Annotated[Number, Allowed(low=0.005, high=30)]
Fade = Annotated[Number, Allowed(high=0.2, fraction=True)]


def times(count: float, size: float, unit: str) -> str:
    """Nothing, of what isn't built."""
    if not count * size:
        return ""
    whole = f"{number(count * size, 3)} {unit}"
    return whole if count == 1 else f"{whole} ({count:,.0f} x {number(size, 3)} {unit})"


class Wires(NamedTuple):
    """What a component's kernel is made from, inside compiled code."""

    path: str
    numbers: Numbers
    record: Record

    def keys(self, table: str = "") -> dict[str, Any]:
        """The numbers of its table, or of one within that. Failures and frequency go apart."""
        own = table_of(self.numbers, f"{self.path}.{table}" if table else self.path)
        return {key: own[key] for key in own if key not in (*FAILURE_KEYS, *RESPONSE_KEYS)}

    def given(self, key: str) -> bool:
        return self.numbers.given(f"{self.path}.{key}")

    @property
    def varied(self) -> set[str]:
        """Its keys that can differ by design."""
        start = f"{self.path}."
        return {path.removeprefix(start) for path in self.numbers.varied if path.startswith(start)}


class Component(Table):
    """Its numbers have the names of its kernel's fields, and its `metrics` of the methods."""

    title: ClassVar[str]  # in a report's sentences
    kernel: ClassVar[type]
    needs: ClassVar[str] = ""  # a table without which it can't work
    serves: ClassVar[bool] = True  # False: it is part of the demand, and so of any baseline
    neutral: ClassVar[Mapping[str, float]] = {}  # values at which the kernel leaves a feature out
    prices: ClassVar[tuple[str, ...]] = ()  # that are 0 with a warning if they are left out
    assumed: ClassVar[tuple[str, ...]] = ()  # further keys among a report's main assumptions
    # Its flows in a design's series, each with the column that adds up all of its kind.
    columns: ClassVar[Mapping[str, str]] = {}
    audited: ClassVar[tuple[str, ...]] = ()  # further flows, which only `books` reads

    om_escalation_rate: OmEscalation = None
    replacement_escalation_rate: PriceEscalation = None
    mttf_hours: Annotated[Number, Allowed(low=1), Key("mean time to failure", "h")] = None
    mttr_hours: Annotated[Positive, Key("mean time to repair", "h")] = None

    # Where the compiled step or the draws depend on a number, a design can't take it beyond these.
    _floors: dict[str, float] = PrivateAttr(default_factory=dict)
    _ceilings: dict[str, float] = PrivateAttr(default_factory=dict)

    def floors(self) -> Mapping[str, float]:
        return self._floors

    def ceilings(self) -> Mapping[str, float]:
        return self._ceilings

    @property
    def most_units(self) -> int:
        return int(self._ceilings.get("count", 1))

    def tell_units_apart(self) -> None:
        count = highest(getattr(self, "count", 1))
        self._ceilings["count"] = max(int(count), self.most_units)

    @property
    def fails(self) -> bool:
        return any(getattr(self, key, None) is not None for key in FAILURE_KEYS)

    def settle_failures(self, path: str, uncertainty: Uncertainty) -> None:
        """The draws are made for failures up to twice as frequent as the scenario's."""
        given = {key: own for key in FAILURE_KEYS if (own := getattr(self, key, None)) is not None}
        if ("mttr_hours" in given) != bool(
            given.keys() & {"mttf_hours", "start_failure_probability"}
        ):
            raise InputError(
                f"{path}: a failure needs both mttr_hours and mttf_hours, "
                "or a genset's start_failure_probability"
            )
        ends = {key: uncertainty.extent(f"{path}.{key}", own) for key, own in given.items()}
        if "mttf_hours" in ends:
            self._floors["mttf_hours"] = max(ends["mttf_hours"][0] / 2, 1)
        if chance := ends.get("start_failure_probability"):
            self._floors["mttr_hours"] = max(ends["mttr_hours"][0] / 2, 1e-3)
            self._ceilings["start_failure_probability"] = min(max(2 * chance[1], 0.01), 0.5)
        if given:
            self.tell_units_apart()
        if given and self.most_units > _MOST_FAILING:
            raise InputError(
                f"{path}.count is at most {_MOST_FAILING} where units fail; "
                "let a unit stand for a group that fails together"
            )

    def responding(self) -> Mapping[str, float]:
        """Its keys for the frequency, with their usual values."""
        return {}

    @property
    def exists(self) -> bool:
        """Whether it is there before the project."""
        return any(getattr(self, key, None) is not None for key in ("age_years", "used_hours"))

    @property
    def stands(self) -> bool:
        """Whether it is part of the site if nothing is built."""
        return self.exists or not self.serves

    def sized(self, own: Mapping[str, float]) -> str:
        """Its size in words, from its numbers by key."""
        sizes = ((key, self.declared(key)) for key in own if key != "count")
        key, size = next((key, size) for key, size in sizes if isinstance(size, Size))
        return times(own.get("count", getattr(self, "count", 1)), own[key], size.unit)

    @model_validator(mode="after")
    def _existing_is_fixed(self) -> Self:
        for prefix, table in self.walk() if self.exists else ():
            for key, value in table:
                if isinstance(value, Range) and isinstance(table.declared(key), Extent):
                    raise InputError(
                        f"{prefix}{key} is a range, but what has an age is there already and "
                        "costs nothing; give its size, and a second table for what is added"
                    )
        return self

    def inputs(self) -> dict[str, tuple[SeriesInput | None, Quantity]]:
        """The series that it names, by key."""
        return {}

    def prepare(self, site: Site, path: str) -> None:
        """Settle what depends on the weather file, before its `inputs` are read."""

    def read(self, site: Site, path: str) -> None:
        """Put what its kernel runs through into `site.record`."""

    def own_metrics(self, named: bool) -> tuple[str, ...]:
        return tuple(self.metrics)

    def choices(self) -> dict[str, Any]:
        """What its kernel takes beside numbers. These shape the compiled code."""
        return {}

    @classmethod
    def wired(cls, wires: Wires, **choices: Any) -> Any:
        return cls.kernel(**wires.keys(), **choices)

    @classmethod
    def joined(cls, flow: str, kernels: Sequence[Any], values: Sequence[Array]) -> Any:
        """A flow of all components of this kind together."""
        return sum(values[1:], values[0])

    @classmethod
    def books(cls, reading: Reading) -> Books:
        """The audit's entries. Write them from the physics, and share no code with the kernel."""
        raise NotImplementedError

    def slopes(self, site: Site, path: str, slopes: Any) -> dict[str, Any]:
        """From slopes by its part of `Record.series`, those by the series that were read."""
        return {}

    @property
    def most_load_kw(self) -> float:
        """That it can add to the load."""
        return 0


class Staged(Component):
    """It may be built in a later year: its own, or that of the component that it is built with."""

    install_year: Annotated[
        Number, Allowed(high=MOST_YEARS, whole=True), InstallYear("first year in service", "year")
    ] = None
    install_with: str | None = None

    @model_validator(mode="after")
    def _one_date(self) -> Self:
        if self.exists + (self.install_year is not None) + (self.install_with is not None) > 1:
            raise InputError(
                "give only one of install_year, install_with, and an age or used_hours"
            )
        return self

    def leaders_elsewhere(self) -> Mapping[str, str]:
        return {"install_year": f"{self.install_with}.install_year"} if self.install_with else {}


class RatedUnits(Component):
    ordered: ClassVar[tuple[tuple[str, str], ...]] = (("age_years", "life_years"),)
    follows: ClassVar = {"replacement_per_kw": "capex_per_kw"}
    prices: ClassVar[tuple[str, ...]] = ("capex_per_kw",)

    count: Units = 1
    kw: Rating
    capex_per_kw: CapexPerKw = 0.0
    replacement_per_kw: ReplacementPerKw = None
    om_per_kw_year: Upkeep = 0.0
    life_years: Life = 25.0
    age_years: Age = None


class Renewable(Staged, RatedUnits):
    neutral: ClassVar = {"resource_scale": 1}

    profile: SeriesInput | None = None
    resource_scale: Annotated[Scale, Key("factor on the sun or the wind", "factor")] = 1.0
    fade_rate: Annotated[Fade, Lifelong("yearly loss of output", "fraction")] = None

    def own_metrics(self, named: bool) -> tuple[str, ...]:
        return ("kwh",) * named

    def idle(self) -> Mapping[str, str]:
        weather_keys = type(self).model_fields.keys() - {*Renewable.model_fields, "inverter"}
        return dict.fromkeys(sorted(weather_keys), "beside profile") if self.profile else {}

    @classmethod
    def books(cls, reading: Reading) -> Books:
        """Strong sun in cold air, or a power curve, may exceed the rating."""
        kw, most_kw = reading.flow("kw"), math.inf if reading.rating() else 0
        return Books(kw, {"output": Bounded(kw, 0, most_kw, "kW")})

    @staticmethod
    def is_alike(wires: Wires, *shaping: str) -> bool:
        """Whether designs differ only in what multiplies its output or prices it."""
        plain = Renewable.model_fields.keys() - {"resource_scale", *shaping}
        return all(key in plain or key.startswith("inverter.") for key in wires.varied)
