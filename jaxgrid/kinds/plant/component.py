"""The table of a plant's component: its keys, its files, its kernel and what is shown of it."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, ClassVar, NamedTuple

from jax import Array

from ...kernels.plant.record import Record
from ...quantities import Key, Size
from ...readers.units import Quantity
from ...scenario.inputs import SeriesInput
from ...scenario.numbers import Allowed, Amount, Count, Number, Positive
from ...scenario.tables import Table
from ..interface import Numbers, table_of
from .site import Site

Scale = Annotated[Number, Allowed(high=100)]
Units = Annotated[Count, Size("number of units", "units")]
Rating = Annotated[Amount, Size("rating of one unit", "kW")]
Life = Annotated[Positive, Key("life", "years")]
CapexPerKw = Annotated[Amount, Key("price", "currency/kW")]
ReplacementPerKw = Annotated[Amount, Key("price of a replacement", "currency/kW")]


class Wires(NamedTuple):
    """What a component's kernel is made from, inside compiled code."""

    path: str
    numbers: Numbers
    record: Record

    def keys(self, table: str = "") -> dict[str, Any]:
        """The numbers of its table, or of a table within that."""
        return table_of(self.numbers, f"{self.path}.{table}" if table else self.path)

    def given(self, key: str) -> bool:
        return self.numbers.given(f"{self.path}.{key}")

    @property
    def varied(self) -> set[str]:
        """Its keys that can differ by design."""
        start = f"{self.path}."
        return {path.removeprefix(start) for path in self.numbers.varied if path.startswith(start)}


class Component(Table):
    """Its numbers have the names of its kernel's fields, and its `metrics` of the methods."""

    kernel: ClassVar[type]
    neutral: ClassVar[Mapping[str, float]] = {}  # values at which the kernel leaves a feature out
    prices: ClassVar[tuple[str, ...]] = ()  # that are 0 with a warning if they are left out
    # Its flows in a design's series, each with the column that adds up all of its kind.
    columns: ClassVar[Mapping[str, str]] = {}

    def inputs(self) -> dict[str, tuple[SeriesInput | None, Quantity]]:
        """The series that it names, by key."""
        return {}

    def prepare(self, site: Site, path: str) -> None:
        """Settle what depends on the weather file, before its `inputs` are read."""

    def read(self, site: Site, path: str) -> None:
        """Put what its kernel runs through into `site.record`."""

    def own_metrics(self, named: bool) -> tuple[str, ...]:
        """The single table's are among the plant's."""
        return tuple(self.metrics) if named else ()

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

    def slopes(self, site: Site, path: str, slopes: Any) -> dict[str, Any]:
        """From slopes by its part of `Record.series`, those by the series that were read."""
        return {}

    @property
    def most_load_kw(self) -> float:
        """That it can add to the load."""
        return 0


class RatedUnits(Component):
    follows: ClassVar = {"replacement_per_kw": "capex_per_kw"}
    prices: ClassVar[tuple[str, ...]] = ("capex_per_kw",)

    count: Units = 1
    kw: Rating
    capex_per_kw: CapexPerKw = 0.0
    replacement_per_kw: ReplacementPerKw = None
    om_per_kw_year: Annotated[Amount, Key("upkeep", "currency/kW/year")] = 0.0
    life_years: Life = 25.0


class Renewable(RatedUnits):
    neutral: ClassVar = {"resource_scale": 1}

    profile: SeriesInput | None = None
    resource_scale: Annotated[Scale, Key("factor on the sun or the wind", "factor")] = 1.0

    def idle(self) -> Mapping[str, str]:
        weather_keys = type(self).model_fields.keys() - {*Renewable.model_fields, "inverter"}
        return dict.fromkeys(sorted(weather_keys), "beside profile") if self.profile else {}

    @staticmethod
    def is_alike(wires: Wires, *shaping: str) -> bool:
        """Whether designs differ only in what multiplies its output or prices it."""
        plain = RatedUnits.model_fields.keys() - set(shaping)
        return all(key in plain or key.startswith("inverter.") for key in wires.varied)
