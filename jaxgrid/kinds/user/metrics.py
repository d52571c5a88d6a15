"""The metrics that a user can add to a study: `Total`, `Peak` and `Derived`."""

import re
from collections.abc import Callable, Collection
from dataclasses import KW_ONLY, dataclass
from typing import Any

from jax.typing import ArrayLike

from ...errors import InputError
from ...kernels.loop.statistics import Statistic
from ...kernels.plant.yearly import WORST_YEAR
from ...quantities import Metric

# Columns that the tables of results have beside their metrics.
_RESERVED_NAMES = ("missed_limits", "design", "site", "pick", "year", "load_kwh", "violation",
                   "system", "regret", "within_limits", "row", "algorithm", "seed", "evaluations",
                   "seconds", "hypervolume", "z")  # fmt: skip


@dataclass(frozen=True)
class _UserMetric:
    function: Callable[..., ArrayLike]
    _: KW_ONLY
    words: str = ""
    unit: str = ""
    more_is_better: bool = False

    def __post_init__(self) -> None:
        name = f"jaxgrid.{type(self).__name__}"
        if not callable(self.function):
            raise InputError(f"{name} takes a function, not {type(self.function).__name__}")
        if not all(
            isinstance(text, str) and text.isprintable() for text in (self.words, self.unit)
        ):
            raise InputError(f"{name}: words and unit must each be one line of text")
        if not isinstance(self.more_is_better, bool):
            raise InputError(f"{name}: more_is_better must be True or False")


@dataclass(frozen=True)
class Total(_UserMetric):
    """A metric that is the integral over a year's hours of a function of the time step.

    A function in kW gives kWh a year, and a condition gives hours a year. Where the project's years
    differ, the metric is the mean year's, and `NAME_worst_year` is the worst year's.

    Args:
        function: A function of `step`, for one design, that returns a number. The fields of `step`
            are the columns of `Run.series`, as in `step.diesel_kw` or `step["diesel.big.kw"]`. In
            place of `time` there are `hour`, `weekday` and `day_of_year`.
        words: The metric's name in a report. The default is its name in `metrics`.
        unit: The unit of the result. "currency" stands for the scenario's currency, and a
            "fraction" is shown in percent.
        more_is_better: The direction, which tells the worst year and the worst realisations.

    Example:
        >>> import jaxgrid as jg
        >>> at_night = jg.Total(lambda step: step.diesel_units * (step.hour < 6), unit="h/year")
        >>> "night_hours" in jg.load("sand-point", metrics={"night_hours": at_night}).metrics
        True
    """

    function: Callable[[Any], ArrayLike]


@dataclass(frozen=True)
class Peak(_UserMetric):
    """A metric that is the greatest value of a function of the time step, in any year.

    Args:
        function: A function of `step` that returns a number, as for `Total`.
        words: The metric's name in a report. The default is its name in `metrics`.
        unit: The unit of the result.
        more_is_better: The direction, which tells the worst year and the worst realisations.

    Example:
        >>> import jaxgrid as jg
        >>> charging = jg.Peak(lambda step: -step.battery_kw, words="peak charging", unit="kW")
        >>> "charging_kw" in jg.load("sand-point", metrics={"charging_kw": charging}).metrics
        True
    """

    function: Callable[[Any], ArrayLike]


@dataclass(frozen=True)
class Derived(_UserMetric):
    """A metric that is a function of the design and of other metrics, in any kind of study.

    With a limit, the metric is a constraint. In a random study it is computed in each realisation.

    Args:
        function: A function of `design` and `metrics`, for one design, that returns a number.
            `design` has every number of the scenario by path. `metrics` has the study's metrics,
            with your totals and peaks, and the derived metrics that come before this one.
        words: The metric's name in a report. The default is its name in `metrics`.
        unit: The unit of the result.
        more_is_better: The direction, which tells the worst realisations.

    Example:
        >>> import jaxgrid as jg
        >>> roof = jg.Derived(lambda design, metrics: 6 * design["pv.kw"], unit="m2")
        >>> study = jg.load("sand-point", metrics={"roof_m2": roof})
        >>> study.evaluate({"pv.kw": [100]}, ["roof_m2"])["roof_m2"].tolist()
        [600.0]
    """

    function: Callable[[Any, Any], ArrayLike]


def declaration(name: str, metric: Total | Peak | Derived) -> Metric:
    """Declare a user's metric as the built-in ones are declared."""
    return Metric(
        metric.words or name,
        metric.unit,
        metric.more_is_better,
        yearly=not isinstance(metric, Derived),
    )


def check_metric_name(name: object) -> None:
    """Refuse a name that could be taken for a path, a statistic or a formula."""
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z]\w{0,63}", name):
        raise InputError(
            f"the name {name!r} must begin with a letter, and have at most 64 letters, digits and _"
        )
    if Statistic.named(name).metric != name or name.endswith(WORST_YEAR):
        raise InputError(f"the ending of {name} asks for a statistic; choose another name")
    refuse_taken_name(name, _RESERVED_NAMES)


def refuse_taken_name(name: str, taken: Collection[str]) -> None:
    if name in taken:
        raise InputError(f"the name {name} is already in use; choose another")
