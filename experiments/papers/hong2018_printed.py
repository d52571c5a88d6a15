"""The figures that Hong et al. 2018 print, under the names of jaxgrid's metrics."""

import pandas as pd

OBJECTIVES = ["battery_units", "caidi_hours", "nadir_hz", "shed_kw"]
STAGES = [f"relay.stages.{n}.shed_kw" for n in range(1, 9)]
CANDIDATE_BUSES = (2, 5, 6, 8, 9, 10, 12, 13, 14, 15)
HEADINGS = {
    "z": "Z",
    "battery_units": "Batteries",
    "caidi_hours": "CAIDI (h)",
    "nadir_hz": "Nadir (Hz)",
    "shed_kw": "Shed load (kW)",
} | {path: f"Stage {n} (kW)" for n, path in enumerate(STAGES, 1)}
ALGORITHMS = {"ga": "Genetic algorithm", "clonal": "Clonal algorithm"}


def _means(rows: dict[object, list[float]]) -> pd.DataFrame:
    return pd.DataFrame.from_dict(rows, orient="index", columns=["z", *OBJECTIVES])


# Table 3.
PREFERRED = pd.Series([5, 45.5, 58.8, 21.6], OBJECTIVES)
BASES = pd.Series([30, 70, 60, 54], OBJECTIVES)
WEIGHTS = pd.Series([0.208, 0.088, 0.005, 0.150], OBJECTIVES)

# Tables 4, 7 and 8 hold means of ten runs.
BY_ALGORITHM = _means(
    {"ga": [0.016, 6.10, 42.27, 58.56, 23.01], "clonal": [0.009, 4.60, 46.04, 58.56, 22.89]}
)
BY_ANTIBODIES = _means(
    {
        10: [0.009, 4.8, 45.467, 58.56, 23.04],
        20: [0.009, 4.6, 46.040, 58.56, 22.89],
        30: [0.009, 4.3, 46.889, 58.53, 21.33],
    }
)
BY_CASE = _means(
    {
        1: [0.017, 5.7, 43.189, 58.536, 21.927],
        2: [0.009, 4.6, 46.035, 58.557, 23.055],
        3: [0.009, 9.6, 35.315, 58.518, 20.749],
        4: [0.017, 5.4, 43.917, 58.555, 23.168],
        5: [0.017, 5.1, 44.645, 58.648, 28.477],
    }
)
# All of these means. Table 7's row for 20 antibodies repeats a row of Table 4.
ALL_MEANS = pd.concat(
    [
        BY_ALGORITHM.rename(lambda name: f"Table 4, {ALGORITHMS[name].lower()}"),
        BY_ANTIBODIES.drop(20).rename("Table 7, {} antibodies".format),
        BY_CASE.rename("Table 8, case {}".format),
    ]
)
# The preferred values of Table 8. Each of the cases 2 to 5 raises one value of case 1.
CASES = pd.DataFrame(
    [
        [5, 35, 58.2, 21.6],
        [5, 45.5, 58.2, 21.6],
        [10, 35, 58.2, 21.6],
        [5, 35, 58.8, 21.6],
        [5, 35, 58.2, 32.4],
    ],
    BY_CASE.index,
    OBJECTIVES,
)
RAISED_IN_CASE = {2: "caidi_hours", 3: "battery_units", 4: "nadir_hz", 5: "shed_kw"}

# Tables 5 and 6: the best run of each algorithm. Its last four stages hold next to nothing.
BEST_RUNS = pd.DataFrame(
    [[0.013, 6, 26.34, 8.88, 8.24, 6.00], [0.009, 4, 22.51, 22.17, 2.41, 2.15]],
    BY_ALGORITHM.index,
    ["z", "battery_units", *STAGES[:4]],
)
