"""The test bed of Hong et al. 2018, over a wide range of the inputs that the paper doesn't print.

The optimum for any preferred values is found by trying every design of a grid. Two facts keep that
grid small. Only the total of the batteries matters. And load that a later stage sheds does more for
the nadir in the first stage, so only the first stage needs a load.
"""

import numpy as np
import pandas as pd

import jaxgrid as jg
from experiments.papers.hong2018_printed import BASES, OBJECTIVES, STAGES
from experiments.papers.ranges import Range, sample

UNITS = "buses.2.batteries"
LONG_RUN_S = 150  # five times the slowest drift in the ranges, as docs/models/frequency.md advises
MAX_UNITS = 12  # more batteries give a Z above that of the optimum, in each of the paper's cases
_UNIT_KW = 3
_SHED_STEP_KW = 0.9  # divides 21.6, 32.4 and 54 kW: the preferred values and the limit
_TIE = 1e-9  # values of Z that are closer than this differ only by rounding

# The names that start with "turbines." stand for that key of all three machines.
_RANGES = [
    ("turbines.inertia_s", "Inertia constant (s)", 1, 10, 5, "From a light to a heavy gas turbine"),
    ("turbines.droop", "Droop of a turbine (per unit)", 0.03, 0.07, 0.05, "Usual settings"),
    ("turbines.valve_s", "Lag of the fuel valve (s)", 0.2, 1, 0.4, "Around GAST's usual 0.4 s"),
    ("grid.load_damping", "Load damping (per unit)", 0.5, 2, 1, "From few to many motors"),
    ("relay.delay_s", "Relay delay (s)", 0.05, 0.3, 0.1, "3 to 18 cycles, with the breaker"),
    ("battery.lag_s", "Lag of a battery (s)", 0.05, 5, 0.05, "From a fast to a filtered control"),
    ("battery.droop", "Droop of a battery (per unit)", 0.01, 0.1, 0.02, "From stiff to soft"),
    ("battery.kwh", "Capacity of a battery (kWh)", 1.5, 12, 3, "0.5 to 4 hours at its 3 kW"),
]
RANGES = [Range(*row, log=True) for row in _RANGES]
EXAMPLE = -1  # the label of the row of stand-ins that holds the example's values


def draw_inputs(count: int, seed: int) -> pd.DataFrame:
    """Return the example's stand-ins in the row `EXAMPLE`, and then `count` draws."""
    example = pd.DataFrame({stated.name: stated.example for stated in RANGES}, [EXAMPLE])
    return pd.concat([example, sample(RANGES, count, seed)])


def by_path(inputs: pd.DataFrame | pd.Series) -> dict[str, pd.Series | float]:
    """Name the stand-ins by their paths in the scenario."""
    return {
        stated.name.replace("turbines.", f"machines.turbine-{n}."): inputs[stated.name]
        for stated in RANGES
        for n in (1, 2, 3)
    }


def evaluate_all(study: jg.Study, inputs: pd.DataFrame, designs: pd.DataFrame) -> pd.DataFrame:
    """Evaluate each design with each row of stand-ins in one batch, indexed by (draw, design).

    A relay stage that `designs` leaves out holds no load.
    """
    index = pd.MultiIndex.from_product([inputs.index, designs.index], names=["draw", "design"])
    pairs = inputs.merge(designs, how="cross").set_axis(index)
    columns = dict.fromkeys(STAGES, 0.0) | by_path(pairs) | dict(pairs[designs.columns])
    return study.evaluate(pd.DataFrame(columns), [*OBJECTIVES, "stages_tripped", "unsettled"])


def feasible_grid(study: jg.Study, inputs: pd.DataFrame) -> pd.DataFrame:
    """Return the metrics of those designs of the grid that settle, indexed by (draw, design)."""
    levels = [range(MAX_UNITS + 1), np.linspace(0, 54, round(54 / _SHED_STEP_KW) + 1)]
    designs = pd.MultiIndex.from_product(levels, names=[UNITS, STAGES[0]]).to_frame(index=False)
    metrics = evaluate_all(study, inputs, designs)
    grid = metrics.loc[metrics["unsettled"] == 0, OBJECTIVES]  # a collapse is unsettled too
    # Where the relay doesn't trip, its load has no effect. Such designs count as one.
    repeats = grid.reset_index().duplicated(["draw", "battery_units", "shed_kw"])
    return grid[~repeats.to_numpy()].astype(float).round({"shed_kw": 4})


def weights(preferred: pd.Series) -> pd.Series:
    """Return the weights of eq. 21, with each objective's range from 0 to its base."""
    return (1 - preferred / BASES) / len(BASES)


def largest_miss(metrics: pd.DataFrame, preferred: pd.Series) -> pd.Series:
    """Return Z of eq. 19 and 20 for each row. A nadir misses by being too low."""
    misses = (metrics[OBJECTIVES] - preferred) * weights(preferred) / BASES
    return misses.assign(nadir_hz=-misses["nadir_hz"]).max(axis=1, skipna=False)


def optima(grid: pd.DataFrame, preferred: pd.Series) -> pd.DataFrame:
    """Return every design that has the lowest Z of its draw, with a column `z`.

    One objective sets Z and leaves the others some room, so many designs often tie.
    """
    z = largest_miss(grid, preferred)
    return grid.assign(z=z)[z <= z.groupby("draw").transform("min") + _TIE]


def is_dominated(grid: pd.DataFrame) -> pd.Series:
    """Tell for each design whether another of its draw sheds less, with a nadir as high.

    CAIDI falls with every battery, so only a design with as many batteries can dominate.
    """
    by_shed, groups = grid.sort_values("shed_kw"), ["draw", "battery_units"]
    by_shed["highest_hz"] = by_shed.groupby(groups)["nadir_hz"].cummax()
    rival_hz = by_shed.groupby(groups)["highest_hz"].shift()
    return (rival_hz >= by_shed["nadir_hz"]).reindex(grid.index)


def replay_means(study: jg.Study, inputs: pd.DataFrame, means: pd.DataFrame) -> pd.DataFrame:
    """Return our metrics for the paper's means of ten runs, indexed by (draw, design).

    A mean of 4.6 batteries is taken as 40% of the runs with four batteries, and 60% with five.
    """
    fewer = np.floor(means["battery_units"])
    low, high = (
        evaluate_all(study, inputs, pd.DataFrame({UNITS: units, STAGES[0]: means["shed_kw"]}))
        for units in (fewer, fewer + 1)
    )
    return low + (high - low).mul(means["battery_units"] - fewer, axis=0, level="design")


def nadir_slopes(means: pd.DataFrame, nadir_hz: pd.Series) -> np.ndarray:
    """Fit a plane to the nadirs of the designs `means`: Hz for a kW of battery, and a kW shed."""
    terms = np.c_[_UNIT_KW * means["battery_units"], means["shed_kw"], np.ones(len(means))]
    return np.linalg.lstsq(terms, nadir_hz.to_numpy(float), rcond=None)[0][:2]
