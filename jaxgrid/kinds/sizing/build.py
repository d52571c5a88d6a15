"""From a sizing scenario to its case, and from a design's arrays to tables."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ...errors import within
from ...kernels.economics.costs import Costs
from ...kernels.plant.outcome import Span
from ...readers.files import Files
from ..interface import Case
from ..plant.failures import failure_drawer
from ..plant.summary import equipment
from ..plant.wiring import Wiring, read_site, series_table, step_slopes, warn_of_missing
from .advice import rarest, warn_of_negative_rate
from .audit import YearAudit
from .baseline import baseline_values
from .charts import show
from .dates import Weighing, weighing
from .draws import Data, Days, Rota, drawer
from .foresight.bound import Relaxed
from .foresight.operator import foresee
from .model import Details, SizingModel
from .schema import Sizing
from .transients import scenario_of


def build(scenario: Sizing, files: Files) -> Case:
    site = read_site(scenario, files, all_years=scenario.uncertainty.weather != "fixed")
    data, times = Data(site.record), site.times
    weights, whole_steps = Weighing()
    if scenario.uncertainty.weather == "fixed":
        weights, whole_steps = weighing(site.load, files)
    data = data._replace(record=data.record._replace(weights=weights))
    warn_of_missing(scenario, files)
    warn_of_negative_rate(scenario.project, files)

    # Song et al. search on one realisation of missions, which a year averages well.
    days, rota, realisations = None, None, None if scenario.uncertainty.drawn else 1
    if scenario.uncertainty.weather != "fixed":
        with within("uncertainty.weather"):
            days = Days(scenario.uncertainty, site.load)
        data = data._replace(day_steps=np.arange(days.steps_a_day, dtype="i4"))
        realisations = len(days.starts) if scenario.uncertainty.weather == "years" else None
    if mobile := scenario.mobile:
        with within("mobile.missions"):
            rota = Rota(mobile, times, site.load.step_minutes)
        data = data._replace(latest=rota.latest)

    baseline = baseline_values(scenario) if scenario.has_baseline else {}
    differs = bool(scenario.changing())
    data = data._replace(
        baseline={path: np.float64(value) for path, value in baseline.items()},
        year=np.int32(1) if differs else None,
    )
    project, wiring, step_hours = (
        scenario.project,
        Wiring.of(scenario, site.load.step_minutes / 60),
        site.load.step_minutes / 60,
    )
    if failures := failure_drawer(scenario, len(times) * step_hours):
        realisations = None
    if asked := scenario.survival:
        paths = asked.lost_paths([path for path, _ in scenario.components()])
        wiring = replace(
            wiring, survival=(paths, "largest_genset" in asked.lose, *asked.steps(step_hours))
        )
    model = SizingModel(
        wiring,
        project.salvage,
        whole_steps,
        Span(project._horizon),
        differs,
        compared=scenario.has_baseline,
        sells=project.tariff_per_kwh is not None,
    )
    return Case(
        model,
        data,
        site.timeline,
        partial(_tables, times, step_hours, tuple(model.declared)),
        partial(show, data.record, scenario, baseline),
        audit=YearAudit(wiring, weights, whole_steps),
        equipment=lambda numbers: list(
            dict.fromkeys(
                own.kind for own in equipment(numbers, scenario) if own.kind != "converter"
            )
        ),
        relax=partial(Relaxed, scenario, model, data.record),
        foresee=partial(foresee, scenario, model, data.record),
        transient=partial(scenario_of, scenario),
        rarest=rarest(scenario),
        in_year=(lambda own, year: own._replace(year=year)) if differs else None,
        sampled=model.sampled if differs else None,
        draw=drawer(days, rota, failures),
        realisations=realisations,
        step_slopes=lambda slopes: step_slopes(scenario, site, slopes.record),
    )


def _tables(
    times: pd.DatetimeIndex, step_hours: float, metrics: tuple[str, ...], details: Details
) -> dict[str, pd.DataFrame]:
    flows, costs, cash, yearly, years, lasting, _ = details
    split = pd.DataFrame(
        np.array(list(costs.values()), float).reshape(-1, len(Costs._fields)) + 0.0,
        pd.Index(list(costs), name="component"),
        Costs._fields,
    )
    columns = [name for name in (*Costs._fields, "present_to_date", "revenue") if name in cash]
    tables = {
        "series": series_table(times, flows),
        "costs": split.assign(total=split.sum(axis=1)),
        "cash_flow": (pd.DataFrame(cash, columns=columns, dtype=float) + 0.0).rename_axis("year"),
    }
    if lasting is not None:
        hours = pd.Index(np.arange(1, len(lasting) + 1) * step_hours, name="hours")
        tables["survival"] = pd.DataFrame({"survival": lasting}, hours, dtype=float)
    if yearly:
        first = [name for name in ("load_kwh", *metrics) if name in yearly]
        table = pd.DataFrame({name: yearly[name] for name in (*first, *yearly)}, dtype=float) + 0.0
        tables["years"] = table.set_axis(pd.RangeIndex(1, len(table) + 1, name="year"))[
            : int(years)
        ]
    tables["cash_flow"] = tables["cash_flow"][: int(years) + 1]
    return tables
