"""What the bus knows of a component: the role that it plays in a step.

A component holds a scenario table's numbers. Its `part` is that component in operation, with all
that can be computed before the loop. What a part reports of a step are its flows, by name; the
year's totals of those come back to the component as its `Own`, for its costs and metrics.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from operator import add
from types import MappingProxyType
from typing import Any, Literal, NamedTuple, Protocol, cast

from jax import Array

from ..economics.costs import Asset, Project
from ..loop.arithmetic import between, greater
from ..loop.repeating import Levels, Span
from .record import Record

Flows = dict[str, Array]
ZERO = cast(Array, 0.0)  # adding it compiles to nothing
_SAME_LEVEL = 2e-5  # of the load's energy over the whole record


def total(values: Iterable[Array]) -> Array:
    return reduce(add, list(values) or [ZERO])


def scaled(series: Any, scale: Array | None) -> Any:
    return series if scale is None else scale * series


class Setting(NamedTuple):
    """Where a component works."""

    path: str
    record: Record
    cycle_steps: int  # after which the record repeats
    setpoint_soc: Array
    components: Mapping[str, Any]  # all of the plant's
    mean_load_kw: Array  # with the load's scale and growth

    @property
    def marks(self) -> dict[str, Array]:
        """The states of charge that components ask the batteries to heed, by name."""
        each = (getattr(own, "marks", {}) for own in self.components.values())
        return {name: soc for marks in each for name, soc in marks.items()}

    @property
    def same_level_kw(self) -> Array:
        """The `Span.tolerance` of stored energy."""
        return self.cycle_steps * greater(_SAME_LEVEL * self.mean_load_kw, self.record.residue_kw)


class Own(NamedTuple):
    """One component's totals: a flow in kW gives kWh, and running units give hours."""

    path: str
    totals: Mapping[str, Array]
    step_hours: Array
    built: Array | float = 1.0  # the share of that time for which it stood

    def of(self, flow: str) -> Array:
        return self.totals[f"{self.path}.{flow}"]

    def events(self, flow: str) -> Array:
        """Of a flow that is the same however long the step is, such as starts."""
        return self.of(flow) / self.step_hours


class Ageing(NamedTuple):
    """So far, or in one year. A component that `fades` says what each means for it."""

    worn: Any  # in lives
    faded: Any

    def times(self, years: Any) -> "Ageing":
        return Ageing(self.worn * years, self.faded * years)


class Out(NamedTuple):
    """Of a component's units, in a step."""

    units: Array  # that are down
    each: Sequence[tuple[Array, Array]] = ()  # whether it is up, and whether it would fail to start


class Row(NamedTuple):
    """A part's rows of `Record.series` and `Record.plans`."""

    series: Any
    plan: Any
    out: Out | None = None


class Charging(NamedTuple):
    """The input that fills an empty store."""

    kwh: Array
    most_kw: Array


class Part:
    series: Any = None
    plan: Any = None  # in place of the record's
    per_unit: Array  # 1 / its count, where units can be out
    first: Mapping[str, Array] = MappingProxyType({})  # its levels, before the first step
    # Those of its levels that start where the record ends.
    spans: Mapping[str, Span] = MappingProxyType({})
    charging: Charging | None = None  # of a store whose first guess is full
    firm_kw: Array = ZERO  # that it can give for as long as it is asked to
    # A flow that counts the rises of a level, with that level: starts, and the running units.
    rises: Mapping[str, str] = MappingProxyType({})

    def share_up(self, row: Row) -> Array | None:
        """Of its rating. None: all."""
        return None if row.out is None else 1 - row.out.units * self.per_unit


class Component(Protocol):
    def part(self, setting: Setting) -> Part: ...

    def assets(self, own: Own) -> dict[str, Asset]:
        """By the names that the table of costs gives them."""

    def dated(self, asset: Asset, project: Project) -> Asset:
        """See `Dated`."""


class Source(Part):
    """It makes what it makes."""

    behind_converter: bool = False
    kind: str = ""  # by which the reserve and the frequency's events know it, if it can drop

    def made(self, row: Row) -> Flows:
        """`kw` is its output."""
        raise NotImplementedError


class Offer(NamedTuple):
    levels: Levels
    give_kw: Array
    take_kw: Array  # negative, as charging is
    flows: Flows


class Store(Part):
    """It says what it can give and take, and is told what it gave.

    A `battery` is behind the converter, and works by the dispatch rule. A `backup` gives after the
    gensets, and takes before the batteries. A `load` takes what the plant can still give. `storage`
    is on the AC side, and gives and takes what the batteries can't, in the order of the tables.
    """

    use: Literal["battery", "storage", "backup", "load"] = "battery"
    vessel: str | None = None  # the path of a `Vessel`, whose levels it sees among its own
    priority: float = float("inf")  # the lowest goes first; equals share
    round_trip: Array
    capacity_kwh: Array  # of a battery

    def offer(self, levels: Levels, row: Row) -> Offer:
        raise NotImplementedError

    def below_setpoint_kw(self, levels: Levels) -> Array:
        return ZERO

    def to_mark_kw(self, levels: Levels, mark: str) -> Array:
        """The power that would bring it to "empty", "full" or one of `Setting.marks` in a step."""
        return ZERO

    def accepted_kw(self, wanted_kw: Array, offer: Offer) -> Array:
        """What it gives when it is asked for `wanted_kw`."""
        return between(wanted_kw, offer.take_kw, offer.give_kw)

    def after(self, levels: Levels, kw: Array) -> tuple[Levels, Flows]:
        raise NotImplementedError


class Vessel(Part):
    """It holds levels that stores share, and those are its flows."""


class Terms(NamedTuple):
    """Of a line in a step. Its limits are 0 while it is down."""

    up: Array
    price: Array
    giving: Array | None  # 0 where power is too cheap for stores to give. None: never.
    charging: Array | None  # 1 where it is so cheap that they are filled
    import_kw: Array
    usual_kw: Array  # above which an import is a peak
    export_kw: Array


class Line(Part):
    """It sells and buys at a price."""

    def terms(self, row: Row) -> Terms:
        raise NotImplementedError

    def after(self, levels: Levels, row: Row, terms: Terms, kw: Array) -> tuple[Levels, Flows]:
        """`kw` is positive as the plant imports."""
        raise NotImplementedError


class Taken(NamedTuple):
    levels: Levels
    needed_kw: Array  # that it had to take, and got
    optional_kw: Array  # that it took of a surplus
    lacking_kw: Array  # that it needed, and didn't get
    flows: Flows


class Flexible(Part):
    """A load with a least and a most."""

    def take(self, levels: Levels, row: Row, spare_kw: Array, surplus_kw: Array) -> Taken:
        """`spare_kw` is all that the plant can still give, and `surplus_kw` what costs nothing."""
        raise NotImplementedError
