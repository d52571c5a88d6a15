"""Build the case of a sizing scenario: its model, its data, and the analyses that it offers."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from ...errors import within
from ...kernels.plant.simulation import YearSettings
from ...readers.files import Files
from ..interface import OutputSeries, StudyDefinition, UserCode
from ..plant.columns import column_names
from ..plant.failures import failure_sampler
from ..plant.inputs import read_site, series_gradients, warn_of_missing_prices
from ..plant.replacing.plant import input_series
from ..plant.site import SiteData
from ..plant.structure import PlantStructure
from ..plant.summary import equipment
from ..plant.year_weights import YearWeights, warn_of_missing_seasons, year_weights
from ..user.additions import Additions
from .advice import outage_dispersions, warn_of_loan_with_hindsight, warn_of_negative_rate
from .audit import YearAudit
from .baseline import baseline_values
from .charts import report_items
from .draws import BehaviourSampler, DaySampler, MissionSampler, SizingData, combined_sampler
from .finance_audit import with_finance_audit
from .financing import Financing
from .foresight.bound import BoundProgram
from .foresight.operator import foresee
from .model import SizingModel
from .schema import Sizing
from .switching import switches
from .tables import design_tables
from .transients import frequency_scenario
from .user_code import with_clock, with_user_code


def build(scenario: Sizing, files: Files, additions: Additions | None = None) -> StudyDefinition:
    """Read the scenario's files, and put together all that a study needs, with a user's code."""
    draws_weather = scenario.uncertainty.weather != "fixed"
    site = read_site(scenario, files, all_years=draws_weather)
    if not draws_weather:
        warn_of_missing_seasons(site.load, files)
    weights, cycle_steps = YearWeights() if draws_weather else year_weights(site.load)
    step_weights: Any = weights  # a NumPy array, until the engine puts it on a device
    time_series = site.time_series._replace(weights=step_weights)
    warn_of_missing_prices(scenario, files)
    warn_of_negative_rate(scenario.project, files)
    _count_customers(scenario, site)

    days = missions = None
    if draws_weather:
        with within("uncertainty.weather"):
            days = DaySampler(scenario.uncertainty, site.load)
    if scenario.mobile:
        with within("mobile.missions"):
            missions = MissionSampler(scenario.mobile, site.times, site.load.step_minutes)
    baseline = baseline_values(scenario) if scenario.has_baseline else {}
    failures = failure_sampler(scenario, len(site.times) * site.step_hours)
    behaviour = BehaviourSampler(site, scenario.uncertainty) if scenario.draws_behaviour else None

    if days or failures or behaviour or scenario.uncertainty.drawn:
        warn_of_loan_with_hindsight(scenario.loan, files)

    model, user_code = _model(scenario, site, cycle_steps), UserCode()
    if additions:
        model, user_code = with_user_code(model, scenario, additions, files)
        time_series = with_clock(time_series, site.times, user_code)
    data = SizingData(
        time_series,
        changes_so_far=missions.changes_so_far if missions else None,
        day_steps=np.arange(days.steps_per_day, dtype="i4") if days else None,
        baseline={path: np.float64(value) for path, value in baseline.items()},
        year=np.int32(1) if model.years_differ else None,
    )
    return StudyDefinition(
        model,
        data,
        site.timeline,
        partial(design_tables, site.times, site.step_hours, tuple(model.declared)),
        partial(report_items, time_series, scenario, baseline),
        audit=with_finance_audit(YearAudit(model.structure, weights, cycle_steps)),
        equipment=partial(_built_kinds, scenario),
        relax=partial(BoundProgram, _with_plain_load(scenario), model, time_series),
        foresee=partial(foresee, _with_plain_load(scenario), model, time_series),
        transient=partial(frequency_scenario, scenario),
        rare_event_dispersion=outage_dispersions(scenario),
        in_year=_in_year if model.years_differ else None,
        with_sampled_years=model.with_sampled_years if model.years_differ else None,
        draw=combined_sampler(days, missions, failures, behaviour),
        realisations=None if failures else _default_realisations(scenario, days),
        switches=partial(switches, scenario, model, user_code),
        step_gradients=lambda gradient: series_gradients(scenario, site, gradient.time_series),
        input_series=input_series(scenario, site),
        output_series=OutputSeries(model, len(site.times), tuple(column_names(model.structure))),
        user_code=user_code,
    )


def _in_year(data: SizingData, year: Any) -> SizingData:
    return data._replace(year=year)


def _count_customers(scenario: Sizing, site: SiteData) -> None:
    """Take the number of connections from a survey, and warn if none pays the project's tariff."""
    project, village = scenario.project, site.village
    if village and project.grant_per_connection is not None and project.connections is None:
        project.set_default("connections", village.first_users)
    if village and not village.pays_project_tariff:
        site.files.warn(
            "no class pays project.tariff_per_kwh, so no value of it breaks even or is bankable",
            "leave one class's tariff to that key, or give the classes a tariff_factor",
        )


def _with_plain_load(scenario: Sizing) -> Sizing:
    """The scenario for the linear programs, which take the load as one series, however it is made.

    A survey that is more than that series stays in the scenario, so the programs refuse it.
    """
    load = scenario.load
    if not (load.appliances or load.monthly_kwh) or scenario.paths_that_change_the_survey():
        return scenario
    if load.appliances and load.appliances.paths_with("connection_cost"):
        return scenario
    load = load.model_copy(update={"appliances": None, "monthly_kwh": None})
    return scenario.model_copy(update={"load": load})


def _model(scenario: Sizing, site: SiteData, cycle_steps: int | None) -> SizingModel:
    project, paths = scenario.project, [path for path, _ in scenario.components()]
    survival = scenario.survival.options(paths, site.step_hours) if scenario.survival else None
    return SizingModel(
        structure=PlantStructure.of(scenario, site.step_hours, survival),
        salvage=project.salvage,
        cycle_steps=cycle_steps,
        year_settings=YearSettings(project.horizon_years),
        years_differ=bool(scenario.changing_paths()),
        has_baseline=scenario.has_baseline,
        has_tariff=project.tariff_per_kwh is not None,
        financing=Financing.of(scenario),
    )


def _default_realisations(scenario: Sizing, days: DaySampler | None) -> int | None:
    """The number for a study without failures. None leaves the choice to `[uncertainty]`."""
    if days:
        return len(days.year_starts) if scenario.uncertainty.weather == "years" else None
    # Song et al. 2019 search on one realisation of missions, which a year averages well.
    return None if scenario.uncertainty.drawn or scenario.draws_behaviour else 1


def _built_kinds(scenario: Sizing, numbers: Mapping[str, float]) -> list[str]:
    """The kinds of component by which a design's system is named. A converter is not among them."""
    components = dict(scenario.components())
    parts = (
        part for part in equipment(numbers, scenario) if not components[part.path].makes_dc_bus
    )
    return list(dict.fromkeys(part.kind for part in parts))
