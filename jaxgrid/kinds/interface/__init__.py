"""The interface between a kind of study and the engine, the searches and the reports.

To add a kind, write a package in `jaxgrid/kinds/`, and list it in `KINDS`. The package exports:

    Schema: a subclass of `Scenario` that declares the kind's tables and keys.
    METRICS: a `Metric` for the name of each metric that the kind can have.
    COSTS: the metrics by which a design counts as the cheapest, the preferred one first.
    VARIABLES: a `Choice` for each prefix, such as "schedule.", of the design variables that are
        not scenario keys.
    build: a function `(scenario, files) -> StudyDefinition`, which reads the input files.

`kinds/frequency/` is the shortest example. Read this package in the following order:

    model.py: `Model`, the kind's pure functions.
    definition.py: `StudyDefinition`, a model with its data.
    numbers.py: `Numbers`, from which a model reads the scenario's values.
    simulated_design.py: `SimulatedDesign`, from which the kind makes its charts and its audit.
    series.py: the optional input series that users may replace, and output series.
    solvers.py: the optional exact solver, lower bound and perfect foresight.
    user_code.py: the record of a rule, metrics and components that a user has added.
"""

from .definition import RandomStreams, StudyDefinition
from .model import Model
from .numbers import Numbers, table_of
from .series import InputSeries, OutputSeries, RecordingModel, Replacement
from .simulated_design import RealisationResults, SimulatedDesign
from .solvers import Bound, ExactProblem, ExactSolution, ForesightResult, Relaxation
from .user_code import UserCode, element_paths

__all__ = [
    "Bound",
    "ExactProblem",
    "ExactSolution",
    "ForesightResult",
    "InputSeries",
    "Model",
    "Numbers",
    "OutputSeries",
    "RandomStreams",
    "RealisationResults",
    "RecordingModel",
    "Relaxation",
    "Replacement",
    "SimulatedDesign",
    "StudyDefinition",
    "UserCode",
    "element_paths",
    "table_of",
]
