"""The input and the output of a dispatch rule.

A rule only asks. The plant chooses the units, keeps each within its limits, and runs the gensets
wherever the stores can't carry the load and the reserve (`bus/enforcement.py`). So no rule can make
energy or shed load.
"""

from collections.abc import Callable
from typing import NamedTuple

from jax import Array


class Outlook(NamedTuple):
    """The forecast, and the settings of the rule `look_ahead`."""

    # The energy that the batteries will lack before a surplus fills them, as a power for one step.
    lacking_kw: Array
    run_share: Array  # a unit starts early only if it would carry this share of its rating
    fill_share: Array  # the share of the batteries' charging power that gensets may supply


class Observation(NamedTuple):
    """One step, seen from the AC bus."""

    net_load_kw: Array  # the load less the renewables; negative in a surplus
    shortfall_kw: Array  # the net load less all that the stores and the grid can supply
    required_rating_kw: Array  # of gensets that must run: the shortfall and the operating reserve
    charge_kw: Array  # the most that the batteries and backup stores can charge; zero or negative
    below_setpoint_kw: Array  # the batteries' energy below their set point, as a power for one step
    soc_tolerance_kw: Array  # batteries that are this near to a level are at that level
    units_running: Array  # in the previous step
    smallest_unit_kw: Array  # the rating of the smallest genset
    unit_min_kw: Array | None  # the least that any one unit can supply. None: there is no minimum.
    tolerance_kw: Array  # a demand up to this is rounding error, and starts no unit
    outlook: Outlook | None = None  # only if the scenario uses `look_ahead`


class Order(NamedTuple):
    """A rule's request to the gensets. With `Order()` they supply only the shortfall."""

    output_kw: Array | None = None  # of all gensets together. The stores balance the rest.
    rating_kw: Array | None = None  # that should be running
    expected_kw: Array | None = None  # the output for which the cheapest set of units is chosen
    all_units: bool = False  # run every available unit, in place of `rating_kw`
    # If set, the order starts no genset. It applies only while gensets are required, or while this
    # energy, as a power for one step, remains to be charged.
    still_to_charge_kw: Array | None = None


Rule = Callable[[Observation], Order]
