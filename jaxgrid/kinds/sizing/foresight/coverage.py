"""Refuse, by name, any table or key that the linear programs do not account for.

A program that skipped a component or a key could give a "bound" above the cost of a real design.
Each component lists its keys in its linear model. This file lists those of the other tables.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from ....errors import InputError
from ....scenario.tables import Table
from ...plant.component import Component
from ...plant.declarations import because
from ...plant.dispatch import DIESELS_OFF, Dispatch, Reserve
from ...plant.linear_model import KeyCoverage, LinearModel
from ...plant.project import Project
from ...plant.site import Load
from ..schema import Sizing

SCENARIO_COVERAGE = KeyCoverage(
    "project load reserve dispatch",
    in_series="weather utc_offset_hours",
    ignored="format kind name currency placeholders precision search uncertainty cases baseline "
    "sites frequency survival loan tax",
)
TABLE_COVERAGE: Mapping[type[Table], KeyCoverage] = {
    Project: KeyCoverage(
        "years discount_rate inflation_rate salvage capex om_per_year grant co2_price_per_tonne "
        "unmet_price_per_kwh om_escalation_rate replacement_escalation_rate grant_share "
        "grant_per_connection connections",
        ignored="currency tariff_per_kwh tariff_escalation_rate tariff_indexed collection_rate "
        "equity_return",
    ),
    Load: KeyCoverage("", in_series="power synthetic scale", ignored="critical"),
    Reserve: KeyCoverage("load_share pv_share wind_share"),
    Dispatch: KeyCoverage(
        "",
        ignored="rule setpoint_soc commitment secure forecast forecast_hours run_share fill_share "
        "params load_following diesels_off diesels_off_capex min_genset_share",
    ),
}


def _refusal(cause: str) -> InputError:
    return InputError(f"its program can't hold {cause}; leave that out for this question")


def linear_model_of(path: str, component: Component) -> type[LinearModel[Any]]:
    """The linear model that a component declares. A component without one is refused."""
    declared = component.declared_linear_model()
    if not isinstance(declared, type):
        raise _refusal(f"[{path}], {because(declared, 'linear model')}")
    return declared


def _uncovered(
    entries: Mapping[str, object],
    coverage: KeyCoverage,
    inner_tables: Mapping[type[Table], KeyCoverage],
    prefix: str = "",
) -> Iterator[str]:
    """The paths of the keys and tables among `active_keys` that are set but not covered."""
    for key, value in entries.items():
        path = prefix + key
        if value is None or value is False:
            continue
        if key not in coverage.all_keys:
            yield f"[{path}]" if isinstance(value, Table) else path
        elif isinstance(value, Table) and key in coverage.modelled.split():
            # By the exact class, because a subclass may behave in another way.
            if inner := inner_tables.get(type(value)):
                yield from _uncovered(value.active_keys(), inner, inner_tables, f"{path}.")
            else:
                yield f"[{path}]"


def _causes(scenario: Sizing) -> Iterator[str]:
    components, uncertainty = dict(scenario.components()), scenario.uncertainty
    yield from (f"the failures of {path}" for path, table in components.items() if table.can_fail)
    if uncertainty.drawn or uncertainty.weather != "fixed":
        yield "[uncertainty]"
    yield from (f"{path}, by which the years differ" for path in scenario.changing_paths())
    for path, component in components.items():
        model = linear_model_of(path, component)
        yield from _uncovered(
            component.active_keys(), model.coverage, model.inner_tables, f"{path}."
        )
    component_keys = scenario.component_kinds()
    others = {
        key: value for key, value in scenario.active_keys().items() if key not in component_keys
    }
    yield from _uncovered(others, SCENARIO_COVERAGE, TABLE_COVERAGE)


def refuse_uncovered(scenario: Sizing) -> None:
    """Raise an `InputError` that names the first thing which the programs do not account for."""
    for cause in _causes(scenario):
        raise _refusal(cause)


def refuse_uncovered_by_foresight(scenario: Sizing, values: Mapping[str, float]) -> None:
    """Refuse all that the bound refuses, and the keys that only the bound can model."""
    refuse_uncovered(scenario)
    if not values.get(DIESELS_OFF, 1):
        raise _refusal(f"{DIESELS_OFF} = false")
    for path, component in scenario.components():
        if key := linear_model_of(path, component).key_refused_by_foresight(component):
            raise _refusal(f"{path}.{key}")
