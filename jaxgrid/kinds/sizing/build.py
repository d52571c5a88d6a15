"""From a sizing scenario to its case, and from a design's arrays to tables."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...errors import within
from ...kernels.economics import Costs
from ...readers.files import Files
from ..interface import Case
from ..plant.wiring import Wiring, read_site, series_table, step_slopes, warn_of_missing
from .advice import first_levels, free_fillings
from .charts import show
from .dates import Weighing, weighing
from .draws import Data, Days, Rota, drawer
from .model import SizingModel
from .schema import Sizing


def build(scenario: Sizing, files: Files) -> Case:
    site = read_site(scenario, files, all_years=scenario.uncertainty.weather != "fixed")
    data, times = Data(site.record), site.load.times
    weights, whole_steps = Weighing()
    if scenario.uncertainty.weather == "fixed":
        weights, whole_steps = weighing(site.load, files)
    data = data._replace(record=data.record._replace(weights=weights))
    warn_of_missing(scenario, files)

    # Song et al. search on one realisation of missions, which a year averages well.
    days, rota, realisations = None, None, None if scenario.uncertainty.drawn else 1
    if scenario.uncertainty.weather != "fixed":
        with within("uncertainty.weather"):
            days = Days(scenario.uncertainty, site.load)
        times = times[: 365 * days.steps_a_day]
        data = data._replace(day_steps=np.arange(days.steps_a_day, dtype="i4"))
        realisations = len(days.starts) if scenario.uncertainty.weather == "years" else None
    if mobile := scenario.mobile:
        with within("mobile.missions"):
            rota = Rota(mobile, times, site.load.step_minutes)
        data = data._replace(latest=rota.latest)

    started = first_levels(scenario.numbers())
    return Case(
        SizingModel(Wiring.of(scenario), scenario.project.salvage, whole_steps),
        data,
        site.timeline,
        partial(_tables, times),
        partial(show, site.load.step_minutes / 60, scenario),
        advise=partial(free_fillings, site.load.step_minutes / 60) if started else None,
        draw=drawer(days, rota),
        realisations=realisations,
        step_slopes=lambda slopes: step_slopes(scenario, site, slopes.record),
    )


def _tables(times: pd.DatetimeIndex, details: Any) -> dict[str, pd.DataFrame]:
    flows, costs, (cash, years) = details
    split = pd.DataFrame(
        np.array(list(costs.values()), float).reshape(-1, len(Costs._fields)) + 0.0,
        pd.Index(list(costs), name="component"),
        Costs._fields,
    )
    paid = pd.DataFrame(
        cash.T[: int(years) + 1] + 0.0, columns=[*Costs._fields, "present_to_date"], dtype=float
    )
    return {
        "series": series_table(times, flows),
        "costs": split.assign(total=split.sum(axis=1)),
        "cash_flow": paid.rename_axis("year"),
    }
