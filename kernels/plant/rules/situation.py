"""What every dispatch rule is told, and what it answers."""

from collections.abc import Callable
from typing import NamedTuple

from jax import Array

from ..commitment import Units
from ..fleet import Fleet


class Outlook(NamedTuple):
    lacking_kw: Array  # see `forecast.lacking_kw`
    run_share: Array
    fill_share: Array


class Situation(NamedTuple):
    """One step, seen from the AC bus."""

    deficit_kw: Array  # load less renewables; negative in a surplus
    beyond_kw: Array  # what is left of it once the batteries give all they can
    charge_kw: Array  # the most that storage can take, as a negative power
    firm_kw: Array  # diesel rating that must run to cover deficit and reserve beside the battery
    below_setpoint_kw: Array  # positive while the battery is below its set state of charge
    rounding_kw: Array  # batteries this near to a level are at that level
    ahead: Outlook | None = None


class Dispatch(NamedTuple):
    units: Units
    diesel_kw: Array  # their joint output
    battery_kw: Array  # what is asked of the battery; it gives or takes as much of that as it can


Rule = Callable[[Fleet, Situation], Dispatch]
