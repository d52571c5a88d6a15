"""Properties of a loan and tax, in the form of `flaws.py`. The plant needs a loan and tax."""

import numpy as np
import pandas as pd

from experiments.flaws import NOT_IDLE, Check
from experiments.plants import Tables, study_of
from jaxgrid.kinds.plant.declarations import between

_SCALE = 1e5  # of money, where the amounts are small
_SPARE = {
    "kw": between(0, 1000),
    "capex_per_kw": between(0, 3000),
    "replacement_per_kw": between(0, 3000),
    "life_years": between(1, 1000),
    "install_year": between(1, 4),
    "resource_scale": 0.0,
}


def useless_plant(tables: Tables) -> Check:
    """Plant that does nothing never raises `equity_npv`, unless the design gets a warning for that.

    The useless plant is a PV array in the dark. It has no O&M, and may keep nearly all its value.
    """
    spare = _SPARE | {"profile": tables["pv.field"]["profile"]}
    study = study_of(tables | {"pv.spare": spare}, precision="float64")

    def violation(designs: pd.DataFrame) -> np.ndarray:
        built, unbuilt = (
            study.evaluate(designs.assign(**size), ["equity_npv"])["equity_npv"].to_numpy()
            for size in ({}, {"pv.spare.kw": np.zeros(len(designs))})
        )
        gains = (built - unbuilt) / np.maximum(np.abs(built), _SCALE) / 1e-9
        for row in np.argsort(-gains):
            if gains[row] <= 1:
                break
            notes = study._evaluator.view(designs.iloc[row].to_dict()).audit().notes
            if not any("of no use" in note for note in notes):
                gains[gains < gains[row]] = 0  # one flaw is enough, and the audit is slow
                break
            gains[row] = NOT_IDLE
        return gains

    return Check(study, violation)


def bankable_tariff(tables: Tables) -> Check:
    """A tariff just above `bankable_tariff` meets both targets, and one just below misses one."""
    study = study_of(tables, precision="float64")

    def violation(designs: pd.DataFrame) -> np.ndarray:
        lowest = study.evaluate(designs, ["bankable_tariff"])["bankable_tariff"].to_numpy()
        exists = (lowest > 1e-6) & (lowest < 1e6)  # a smaller one is rounding
        target = designs.get("loan.dscr", 1.3) * (1 - 1e-9)

        def is_bankable(factor: float) -> pd.Series:
            tariff = {"project.tariff_per_kwh": np.where(exists, lowest * factor, 1)}
            table = study.evaluate(designs.assign(**tariff), ["least_dscr", "equity_npv"])
            return (table["least_dscr"] >= target) & (table["equity_npv"] >= 0)

        return 2.0 * (exists & (is_bankable(1 - 1e-4) | ~is_bankable(1 + 1e-4))).to_numpy()

    return Check(study, violation)
