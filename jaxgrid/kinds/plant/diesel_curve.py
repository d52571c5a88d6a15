"""The table `[diesel.fuel_curve]`, whose points a design may set."""

import re
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Annotated, ClassVar, NamedTuple, Self

from pydantic import Field, model_validator

from ...errors import InputError
from ...kernels.loop.types import Batch
from ...kernels.plant import fuel_curve
from ...quantities import Quantity
from ...scenario.numbers import Allowed, Number, Range, highest, lowest
from ...scenario.tables import Table

_MAX_POINTS = 12
_LITRES = Allowed(high=1e9)
_LEAST_AT_FULL_LOAD = 1e-3  # in litres an hour
_POINT_KEYS = tuple(f"litres_per_hour[{index}]" for index in range(_MAX_POINTS))


class DataSheet(NamedTuple):
    """The points of a fuel curve as the scenario states them. They shape the compiled code."""

    load_share: tuple[float, ...]
    litres_per_hour: tuple[float | None, ...]  # None for a range
    rating_kw: float

    def curve(self, changes: Mapping[str, Batch]) -> fuel_curve.FuelCurve:
        """The kernel's curve. `changes` has the points that a design or a draw sets, by key."""
        points = []
        for key, share, stated in zip(
            _POINT_KEYS, self.load_share, self.litres_per_hour, strict=False
        ):
            litres = changes.get(key, stated)
            assert litres is not None
            points.append((share, litres / self.rating_kw))
        return fuel_curve.FuelCurve.through(points)


class FuelCurve(Table):
    """The fuel consumption of one genset, as 2 to 12 points from its data sheet.

    The curve is linear between its points. Its first line continues down to no load, but never
    below zero.
    """

    ordered: ClassVar = tuple(pairwise(_POINT_KEYS))

    load_share: Annotated[
        list[Annotated[float, Field(ge=0, le=1e9, strict=True)]], Field(max_length=_MAX_POINTS)
    ]
    """The output at each point, as a share of the rating. It rises, and reaches at least 1. No
    design can change it."""
    litres_per_hour: Annotated[list[Annotated[Number, _LITRES]], Field(max_length=_MAX_POINTS)]
    """The fuel at each point. Each value may be a range, and has a path for designs, draws and
    gradients: the first is `diesel.fuel_curve.litres_per_hour[0]`. The fuel never falls as the load
    rises, so neither ranges nor draws may overlap."""
    kw: float | None = Field(None, gt=0, strict=True)
    """The rating of the genset that the curve is for. With it, fuel scales with `diesel.kw`. It is
    required if `diesel.kw` is a range or 0."""

    @model_validator(mode="before")
    @classmethod
    def _put_single_points_in_the_list(cls, table: object) -> object:
        """An override of a point's path arrives as a key beside the list."""
        if not isinstance(table, Mapping):
            return table
        keys = [key for key in table if re.fullmatch(r"\w+\[.*\]", str(key))]
        if not keys or not isinstance(table.get("litres_per_hour"), list | tuple):
            return table
        points = dict(zip(_POINT_KEYS, table["litres_per_hour"], strict=False))
        litres = list(table["litres_per_hour"])
        for key in keys:
            if key not in points:
                raise InputError(
                    f"can't set {key}: only litres_per_hour[0] to "
                    f"litres_per_hour[{len(points) - 1}] can be set one by one"
                )
            litres[_POINT_KEYS.index(key)] = _overridden(points[key], table[key])
        return {key: table[key] for key in table if key not in keys} | {"litres_per_hour": litres}

    @model_validator(mode="after")
    def _is_a_curve(self) -> Self:
        shares, litres = self.load_share, self.litres_per_hour
        if len(shares) != len(litres) or len(shares) < 2:
            raise InputError(
                f"load_share has {len(shares)} values and litres_per_hour {len(litres)}; "
                "give as many of each, and at least two"
            )
        if max(shares) > 1.25:
            raise InputError(f"load_share is a fraction, so write 1 for 100%, not {max(shares):g}")
        if any(later <= earlier for earlier, later in pairwise(shares)):
            raise InputError("load_share must rise from each value to the next")
        if shares[-1] < 1:
            raise InputError(f"load_share ends at {shares[-1]:g}; add the point of full load, 1")
        # Ranges that merely overlap are refused by `ordered`, which names the two points.
        falls = any(highest(later) < lowest(earlier) for earlier, later in pairwise(litres))
        if falls or not lowest(litres[-1]):
            raise InputError(
                "litres_per_hour must be above 0 at full load, and never fall as the load rises; "
                "multiply litres per kWh by each point's kW"
            )
        return self

    def list_elements(self) -> Mapping[str, tuple[Allowed, Number]]:
        *others, last = self.litres_per_hour
        above_zero = replace(_LITRES, low=min(_LEAST_AT_FULL_LOAD, lowest(last)))
        points = [*((_LITRES, litres) for litres in others), (above_zero, last)]
        return dict(zip(_POINT_KEYS, points, strict=False))

    @classmethod
    def declaration(cls, path: str) -> Quantity | None:
        if path in _POINT_KEYS:
            return Quantity(f"fuel at point {_POINT_KEYS.index(path) + 1}", "litres/hour")
        return super().declaration(path)

    def data_sheet(self, genset_kw: float) -> DataSheet:
        """The stated points. Without the key `kw`, they are those of a genset of `genset_kw`."""
        litres = (None if isinstance(value, Range) else value for value in self.litres_per_hour)
        return DataSheet(tuple(self.load_share), tuple(litres), self.kw or genset_kw)


def _overridden(stated: object, override: object) -> object:
    """A point after an override, which may set only part of a range, such as its `max`."""
    if isinstance(stated, Mapping) and isinstance(override, Mapping):
        is_whole_range = "choices" in override or override.keys() >= {"min", "max"}
        return override if is_whole_range else {**stated, **override}
    return override
