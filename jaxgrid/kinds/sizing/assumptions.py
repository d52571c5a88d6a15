"""The assumptions and the omissions of a sizing study, for its report.

Every figure here is as the scenario states it, and never the value of one random draw.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ...charts import Part
from ...kernels.plant.time_series import HOURS_PER_YEAR, TimeSeries
from ...quantities import Lifelong, amount
from ...scenario.numbers import possible_names
from ..interface import SimulatedDesign
from ..plant.appliances import CLASSES, TARIFF_KEYS
from ..plant.component import AssumptionRow
from ..plant.dispatch import DIESELS_OFF
from ..plant.summary import breakdown_rows, price_rows
from .schema import Sizing

RULE_NAMES = {
    "battery_first": "load following",
    "diesel_first": "gensets first",
    "cycle_charging": "cycle charging",
    "look_ahead": "looking ahead",
    "custom": "a custom rule",
    "foresight": "a perfect operator",
}
_TREND_UNITS = {"fraction": "", "1/year": " a year", "1/cycle": " a cycle"}
_ALWAYS_LISTED = ("project.years", "project.discount_rate")
_LISTED_UNLESS_ZERO = (
    "project.inflation_rate",
    "project.capex",
    "project.om_per_year",
    "project.grant",
    "project.grant_share",
    "project.grant_per_connection",
    "project.connections",
    "project.tariff_per_kwh",
    "project.collection_rate",
    "project.co2_price_per_tonne",
    "project.unmet_price_per_kwh",
    "load.critical",
    "dispatch.diesels_off_capex",
    "reserve.load_share",
    "reserve.pv_share",
    "reserve.wind_share",
)


def fixed_value(view: SimulatedDesign, plant: Sizing, path: str) -> float | None:
    """A number's value in every realisation. It is 0 if the key is absent, and None if drawn."""
    return None if path in plant.uncertainty.drawn else view.numbers.get(path, 0)


def _undrawn_factor(view: SimulatedDesign, plant: Sizing, path: str) -> float:
    """A scale factor on a series, before any draw."""
    distribution = plant.uncertainty.drawn.get(path)
    return 1 if distribution and not distribution.relative else view.numbers[path]


def load_in_words(view: SimulatedDesign, plant: Sizing, time_series: TimeSeries) -> str:
    """The first year's energy and peak."""
    synthetic = plant.load.synthetic  # leap days would move the figure that was entered
    return _energy_and_peak(view, plant, time_series, synthetic.yearly_kwh if synthetic else None)


def _energy_and_peak(
    view: SimulatedDesign, plant: Sizing, time_series: TimeSeries, yearly_kwh: float | None = None
) -> str:
    factor = _undrawn_factor(view, plant, "load.scale") * (plant.load.year_factors or [1])[0]
    if yearly_kwh is None:
        yearly_kwh = np.average(time_series.load_kw, weights=time_series.weights) * HOURS_PER_YEAR
    peak_kw = factor * float(time_series.load_kw.max())
    return f"{amount(factor * yearly_kwh, 'kWh')} a year, peak {amount(peak_kw, 'kW')}"


def _time_series_rows(
    view: SimulatedDesign, plant: Sizing, time_series: TimeSeries
) -> Iterator[AssumptionRow]:
    title = "Load, synthetic" if plant.load.synthetic else "Load"
    title += ", from a survey" * bool(plant.load.appliances)
    if time_series.year_factors is not None or fixed_value(view, plant, "load.growth_rate") != 0:
        title += ", in year 1"
    yield [title, load_in_words(view, plant, time_series)]
    if time_series.critical_kw is not None:
        critical = time_series._replace(load_kw=time_series.critical_kw)
        yield ["Critical load", _energy_and_peak(view, plant, critical)]
    if factors := plant.load.year_factors:
        yield ["Factor on the load, by year", f"{min(factors):g} to {max(factors):g}"]
    step_hours = float(time_series.step_hours)
    days = len(time_series.load_kw) * step_hours / 24
    length = "1 day" if days == 1 else f"{amount(days)} days"
    yield ["Time series", f"{length}, in steps of {step_hours * 60:g} minutes"]
    drawn_weather = {
        "years": "a whole year of the time series",
        "blocks": f"blocks of {plant.uncertainty.block_days} days, drawn from the same season",
    }
    if plant.uncertainty.weather in drawn_weather:
        yield ["Weather in each future", drawn_weather[plant.uncertainty.weather]]
    for table in plant.kinds_present().values():
        for words in table.random_inputs:
            yield [words, "drawn at random"]


def _survey_rows(view: SimulatedDesign, plant: Sizing) -> Iterator[AssumptionRow]:
    """The keys of a survey's classes, and how a load is made from bills."""
    if plant.load.monthly_kwh:
        yield ["Load in each month", "the recorded days, repeated and scaled to the bill"]
    if not (survey := plant.load.appliances):
        return
    if plant.draws_behaviour:
        yield ["Use of the appliances", "drawn at random"]
    for name, table in survey.classes.items():
        is_stated = table.users is not None and name not in plant.uncertainty.drawn_users
        facts = [f"{table.users:,} users"] if is_stated else []
        if shares := table.connected:
            first, last = (amount(share, "fraction") for share in (shares[0], shares[-1]))
            later = f", {last} from year {len(shares)}" * (first != last)
            facts.append(f"{first} connected in year 1{later}")
        if table.growth_rate:
            facts.append(f"{amount(table.growth_rate, 'fraction')} more users a year")
        if facts:
            yield [f"Class {name}", "; ".join(facts)]
        for key in (*TARIFF_KEYS, "connection_cost", "connection_fee"):
            if (path := f"{CLASSES}.{name}.{key}") in view.numbers:
                yield [path, view.numbers[path]]


def _trend_rows(view: SimulatedDesign, plant: Sizing, parts: list[Part]) -> Iterator[AssumptionRow]:
    """Growth, fade and escalation, of the project, the load and the parts that are built."""
    prefixes = ("project.", "load.", *(f"{part.path}." for part in parts))
    for path, value in view.numbers.items():
        key = plant.declaration(path)
        if not (value and path.startswith(prefixes)):
            continue
        if isinstance(key, Lifelong) and key.unit in _TREND_UNITS:
            yield [path, amount(value, "fraction") + _TREND_UNITS[key.unit]]


def assumptions(
    view: SimulatedDesign, plant: Sizing, time_series: TimeSeries, parts: list[Part]
) -> list[AssumptionRow]:
    """The main assumptions behind a design that has these `parts`."""
    numbers = view.numbers
    paths = [*_ALWAYS_LISTED, *(path for path in _LISTED_UNLESS_ZERO if numbers.get(path))]
    rows = list(_time_series_rows(view, plant, time_series))
    rows.extend([path, numbers[path]] for path in paths)
    rows += _survey_rows(view, plant)
    rows += price_rows(plant, parts, numbers)
    rows += _trend_rows(view, plant, parts)
    factor_at = partial(_undrawn_factor, view, plant)
    for path, component in plant.components():
        rows += component.series_assumptions(path, time_series, factor_at, plant.currency_label)
    rows += breakdown_rows(plant, parts, numbers)
    if plant.diesel or plant.dispatch.has_custom_rule:  # a built-in rule orders only gensets
        rule = possible_names(plant.dispatch.rule)[int(numbers.get("dispatch.rule", 0))]
        keeps_one = "" if numbers.get(DIESELS_OFF, 1) else "; a genset keeps running"
        rows.append(["Dispatch", RULE_NAMES[rule] + keeps_one])
    return rows


def omissions(view: SimulatedDesign, plant: Sizing) -> list[str]:
    """The things that the study leaves out, as sentences."""

    def all_zero(fragment: str) -> bool:
        return all(fixed_value(view, plant, path) == 0 for path in view.numbers if fragment in path)

    can_fail = any(component.can_fail for _, component in plant.components())
    looks_ahead = not {"look_ahead", "custom"}.isdisjoint(possible_names(plant.dispatch.rule))
    has_perfect_forecast = looks_ahead and plant.dispatch.forecast == "perfect"
    users_change = plant.load.appliances and plant.load.appliances.changing_paths()
    is_left_out = {
        "Taxes and loans.": not (plant.loan or plant.tax),
        "Taxes.": plant.loan and not plant.tax,
        "Loans.": plant.tax and not plant.loan,
        "Land, buildings, the network and staff.": all_zero("project.capex"),
        "Losses and voltages in the lines.": True,
        "Breakdowns and maintenance, so no spare unit is counted.": not can_fail,
        "Whether the frequency stays stable.": not plant.frequency,
        "Growth in the load.": all_zero("load.growth_rate")
        and not (plant.load.year_factors or users_change),
        "Loss of output and capacity with age.": all_zero(".fade_"),
        "Prices that rise faster than inflation.": all_zero("escalation"),
        "Years with other weather.": plant.uncertainty.weather == "fixed",
        "Errors in the forecast, which is taken as perfect.": has_perfect_forecast,
    }
    return [sentence for sentence, applies in is_left_out.items() if applies]
