"""The values with which a component declares its flows and its part in each kind of analysis."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Literal, NamedTuple

import numpy as np


class Unsupported(NamedTuple):
    """Declares that an analysis can't use a component. The analysis refuses it by name."""

    reason: str  # completes the sentence "... because"


def because(declaration: object, subject: str) -> str:
    """The end of a refusal, for a component that is `Unsupported` or declares no `subject`."""
    if isinstance(declaration, Unsupported):
        return f"because {declaration.reason}"
    return f"because the component declares no {subject}"


class LevelChart(NamedTuple):
    """The chart of a store's level over time."""

    key: str  # the chart's name in a run's figures
    title: str
    axis: str
    # How a sizing report shows a year of the level. An operation report always draws a line.
    yearly_style: Literal["line", "heat map"] | None = "line"


class Flow(NamedTuple):
    """A quantity that a component's kernel reports in every time step.

    The series table, the charts and the audit's power balance all follow from these declarations.
    """

    # The column of the series table. Tables of one kind add up in it. None: only for the audit.
    column: str | None
    # The sign in the power balance: 1 if a positive value supplies the bus, -1 if it draws from the
    # bus, and 0 if the flow is no part of the balance.
    sign: Literal[-1, 0, 1] = 0
    label: str = ""  # in a chart's legend
    colour: str = ""  # as "#rrggbb"
    # Charts stack the flows of one sign from the lowest number up. The built-in renewables have 10
    # to 30, imports and gensets 40 and 50, and stores 60 to 90.
    stack_order: int = 50
    is_storage: bool = False  # the energy comes back later, so monthly totals leave the flow out
    is_load: bool = False  # charts add the flow to the load, and do not stack it
    level_chart: LevelChart | None = None
    heat_sign: Literal[-1, 0, 1] = 0  # as `sign`, for the balance of the heat network


class FrequencyResponse(NamedTuple):
    """How a component counts in the check of the frequency after a sudden loss."""

    description: str
    # The component's keys for the check, with their defaults. Empty: it has no inertia or droop.
    defaults: Mapping[str, float] = MappingProxyType({})
    lag_keys: tuple[str, ...] = ()  # the time constants of the response, one or two in series
    other_keys: tuple[str, ...] = ()  # further keys that have no effect without [frequency]


NO_FREQUENCY_SUPPORT = FrequencyResponse(
    "The component's power stays constant during the event, and it adds no inertia."
)


class OperationUse(NamedTuple):
    """Declares that an operation study can plan a day with a component.

    Such a study counts the cost of fuel, starts and battery wear, and no other running cost.
    """

    assumed_keys: tuple[str, ...] = ()  # the keys that the plan's report lists as assumptions


class Service(NamedTuple):
    """A demand beside the electric load that a component has to meet, such as that for water."""

    shortfall_metric: str  # the share of the demand that is not met
    demand_words: str  # completes "leaves 2% of ... unserved"
    lack_words: str  # completes "It lacks 2% of the ..."
    needs_gensets: bool = True  # whether the fleet of "diesel alone" must meet this demand too


class ExampleSeries(NamedTuple):
    """Made-up hourly series for a component's example tables."""

    sun: np.ndarray  # PV output in kW per kW of rating
    wind: np.ndarray  # wind output in kW per kW of rating
    random: np.random.Generator

    @classmethod
    def draw(cls, steps: int, random: np.random.Generator) -> "ExampleSeries":
        """Draw `steps` hours from midnight."""
        daylight = np.sin((np.arange(steps) - 6) / 12 * np.pi).clip(0)
        sun = daylight * random.uniform(0.3, 1, steps)
        wind = np.convolve(random.normal(0.3, 0.7, steps + 5), np.ones(6) / 6, "valid").clip(0, 1)
        return cls(sun, wind, random)

    def uniform(self, low: float, high: float) -> np.ndarray:
        """A further series, with an independent value in each step."""
        return self.random.uniform(low, high, len(self.sun))


ExampleTables = dict[str, dict[str, object]]  # by name; the name is "" where there is only one
EXAMPLE_PEAK_KW = 100  # the peak of the load that example tables are sized for


def between(low: float, high: float) -> dict[str, float]:
    """A range, as a scenario writes it."""
    return {"min": low, "max": high}


EXAMPLE_PRICES: Mapping[str, object] = {
    "capex_per_kw": between(0, 3000),
    "life_years": between(5, 60),
}
