"""A kind's model, and the `StudyDefinition` that joins the model to one scenario's data."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from jax import Array

from ...charts import Item
from ...kernels.loop.types import PyTree
from ...readers.timeline import Timeline
from ...scenario.numbers import Allowed, Range
from ...scenario.search import Search
from ..audit import Audit
from .model import Model
from .series import InputSeries, OutputSeries
from .simulated_design import SimulatedDesign
from .solvers import ExactProblem, ExactSolution, ForesightResult, Relaxation
from .user_code import UserCode

# Returns an independent random generator for each name, so that adding one random input doesn't
# change the draws of the others.
RandomStreams: TypeAlias = Callable[[str], np.random.Generator]


@dataclass(frozen=True)
class StudyDefinition:
    """A model with the data of one scenario: the result of a kind's `build`.

    The first five fields are required. Each of the others switches on an optional feature.
    """

    model: Model
    data: PyTree
    """The inputs that are not scenario numbers, such as time series, as NumPy arrays."""
    timeline: Timeline | None
    """The time series as they were read, for `jaxgrid check` and the report. None without any."""
    tables: Callable[[PyTree], dict[str, pd.DataFrame]]
    """Turns the arrays from `Model.details` into tables by name. "series" is the time series."""
    show: Callable[[SimulatedDesign], list[Item]]
    """Makes the summary, charts and tables that a report shows of one design."""

    variables: dict[str, tuple[Allowed, Range | float]] = field(default_factory=dict)
    """The design variables that are not scenario keys, such as the steps of a schedule. Each path
    has the values that it may take, and the range to search or else its fixed value."""
    initial_designs: tuple[dict[str, float], ...] = ()
    """Designs that join the random first generation of a search. A variable that such a design
    leaves out is at its lower bound."""
    draw: Callable[[RandomStreams, int], PyTree] | None = None
    """Draws the kind's random inputs, such as failures, for a given number of realisations. The
    result has a first axis over the realisations, and a method `applied(data) -> data`."""
    realisations: int | None = None
    """The default number of realisations, if the kind needs another than the general default."""
    switches: Callable[[Mapping[str, float], Collection[str]], bool] | None = None
    """Tells, from the largest value of each number and from the metrics' names, whether a metric is
    a fine staircase. Its trend then needs secants; see `jaxgrid/engine/secants.py`."""
    step_gradients: Callable[[PyTree], pd.DataFrame] | None = None
    """Turns a gradient with respect to `data` into a table, with a row for each time step and a
    column for each input series. `Study.step_sensitivity` needs it."""
    input_series: InputSeries | None = None
    """The series that `inputs` may replace in `Study.evaluate` and `Study.function`."""
    output_series: OutputSeries | None = None
    """The columns that `Study.function` can return."""
    in_year: Callable[[PyTree, Array], PyTree] | None = None
    """If the project's years differ: changes `data` so that `Model.details` returns the time
    series of the given year, counted from 1."""
    with_sampled_years: Callable[[int], Model] | None = None
    """If the project's years differ: makes a quicker model, which simulates about the given number
    of years and estimates the rest. `search.sample_years` needs it."""
    transient: Callable[[SimulatedDesign, int | None], dict[str, Any]] | None = None
    """Writes one time step of a design as a frequency scenario. None asks for the worst step."""
    rare_event_dispersion: dict[str, float] = field(default_factory=dict)
    """For each metric that counts rare events, an estimate of its variance divided by its mean.
    A search that has seen too few events uses it to advise how many realisations a limit needs."""
    exact: Callable[[ExactProblem], ExactSolution] | None = None
    """Solves the study by an integer program, for `algorithm = "exact"`."""
    relax: Callable[[Search], Relaxation] | None = None
    """Builds the relaxed program, under a search's limits, that `Study.bound` solves."""
    foresee: Callable[[Mapping[str, float], Callable[[float], None]], ForesightResult] | None = None
    """Dispatches one design with perfect foresight. The arguments are the design's numbers, and a
    function to call with the share of the work that is done."""
    equipment: Callable[[Mapping[str, float]], list[str]] | None = None
    """Lists the kinds of equipment, such as PV and battery, that a design's numbers build."""
    schedule_by: str | None = None
    """If a design is a schedule: the metric by which a search chooses the schedule to write."""
    audit: Callable[[SimulatedDesign, PyTree], Audit] | None = None
    """Checks a simulated design, given its view and the arrays from `Model.details`."""
    user_code: UserCode = field(default_factory=UserCode)
    """The rule, the metrics and the components that the user has added."""
