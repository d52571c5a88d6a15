"""The tables and keys that the programs account for. Any other is refused by name.

A program that passes over a new component, or a new key, may give a "bound" above a design's cost.
So list a key here only if it has its rows, or if leaving it out can only lower the optimum.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from ....errors import InputError
from ....scenario.tables import Table
from ...plant.battery import Battery, Kinetic
from ...plant.converter import Converter
from ...plant.diesel import Diesel
from ...plant.hydro import Hydro, PumpedStorage
from ...plant.hydrogen import Electrolyser, FuelCell, HydrogenTank
from ...plant.pv import PV, Inverter
from ...plant.schema import Dispatch, Reserve
from ...plant.site import Load
from ...plant.utility import Utility
from ...plant.wind import Wind
from ..schema import Project, Sizing


class Keys(NamedTuple):
    """A table's keys, with spaces between them."""

    in_rows: str  # A table under such a key needs an entry in `COVERED` too.
    in_series: str = ""  # They only shape a series, which the programs take from the model.
    left_out: str = ""  # They only restrict or steer the dispatch, add a cost, or change nothing.


_DATED = "om_escalation_rate replacement_escalation_rate age_years"
_PRICED = "capex_per_kw replacement_per_kw om_per_kw_year life_years"
_RATED = f"count kw {_PRICED} {_DATED}"
_STACK = Keys(f"{_RATED} kwh_per_kg life_hours life_starts", left_out="min_load")

COVERED: dict[type[Table], Keys] = {
    Sizing: Keys(
        "project load pv wind hydro battery converter diesel utility pumped_storage electrolyser "
        "hydrogen_tank fuel_cell reserve dispatch",
        "weather utc_offset_hours",
        "format kind name currency placeholders precision search uncertainty cases baseline "
        "frequency survival",
    ),
    Project: Keys(
        "years discount_rate inflation_rate salvage capex om_per_year grant co2_price_per_tonne "
        "unmet_price_per_kwh om_escalation_rate replacement_escalation_rate",
        left_out="currency tariff_per_kwh tariff_escalation_rate",
    ),
    Load: Keys("", "power synthetic scale"),
    Reserve: Keys("load_share pv_share wind_share"),
    Dispatch: Keys(
        "",
        left_out="rule setpoint_soc commitment secure forecast forecast_hours run_share fill_share",
    ),
    PV: Keys(
        f"{_RATED} inverter",
        "profile resource_scale module tilt_deg azimuth_deg albedo noct_deg_c losses sky_model "
        "temperature_coefficient_per_deg_c",
    ),
    Inverter: Keys(f"kw dc_ac_ratio efficiency {_PRICED}"),
    Wind: Keys(
        f"{_RATED} tower_capex_per_m",
        "profile resource_scale speed power_curve curve_kw rotor measured_height_m hub_height_m "
        "shear_exponent correct_density elevation_m",
    ),
    Hydro: Keys(
        f"count design_flow_m3_s works_capex works_life_years {_PRICED} {_DATED}",
        "flow resource_scale head_m efficiency pipe_loss min_flow_share residual_flow_m3_s",
    ),
    Battery: Keys(
        "count kwh charge_kw_per_kwh discharge_kw_per_kwh charge_efficiency discharge_efficiency "
        "soc_min soc_max soc_initial capex_per_kwh replacement_per_kwh om_per_kwh_year life_years "
        f"life_cycles used_cycles kinetic {_DATED}",
        left_out="priority end_of_life_share grid_forming inertia_s droop lag_s",
    ),
    Kinetic: Keys("", left_out="capacity_ratio rate_per_hour charge_rate_per_hour"),
    Converter: Keys(f"{_RATED} efficiency"),
    Diesel: Keys(
        "count kw min_load idle_litres_per_kw_hour litres_per_kwh min_run_hours start_cost "
        "start_litres fuel_price co2_kg_per_litre capex_per_kw replacement_per_kw om_per_kw_hour "
        "life_hours used_hours fuel_escalation_rate om_escalation_rate replacement_escalation_rate",
        "fuel_curve",
        "inertia_s droop valve_s engine_s",
    ),
    Utility: Keys(
        "count import_kw export_kw net_metering demand_charge_per_kw_month fixed_charge_per_month "
        "price_escalation_rate export_escalation_rate co2_kg_per_kwh connection_cost capex_per_kw "
        f"line_km line_cost_per_km om_per_km_year life_years {_DATED}",
        "price price_scale export_price available outages timezone",
        "ratchet reserve_soc shave_above_kw shave_soc charge_below_price discharge_above_price",
    ),
    PumpedStorage: Keys(
        "count m3 head_m pump_kw turbine_kw pump_efficiency turbine_efficiency fill_initial "
        "capex_per_m3 om_per_m3_year reservoir_life_years pump_capex_per_kw turbine_capex_per_kw "
        f"om_per_kw_year life_years {_DATED}"
    ),
    Electrolyser: _STACK,
    FuelCell: _STACK,
    HydrogenTank: Keys(
        f"count kg fill_initial capex_per_kg replacement_per_kg om_per_kg_year life_years {_DATED}"
    ),
}


def _tables_in(value: Any) -> Mapping[str, Table]:
    """By what each adds to its key's path."""
    if isinstance(value, Table):
        return {"": value}
    members = value.items() if isinstance(value, Mapping) else ()
    return {f".{name}" if name else "": one for name, one in members if isinstance(one, Table)}


def _uncovered(table: Table, keys: Keys, prefix: str = "") -> Iterator[str]:
    listed = " ".join(keys).split()
    for key, value in table.entries().items():
        inner = _tables_in(value)
        if key not in listed and value is not None and value is not False:
            yield f"[{prefix}{key}]" if inner else prefix + key
        for name, member in inner.items() if key in keys.in_rows.split() else ():
            # By the exact class, as a subclass may behave in another way.
            if type(member) in COVERED:
                yield from _uncovered(member, COVERED[type(member)], f"{prefix}{key}{name}.")
            else:
                yield f"[{prefix}{key}{name}]"


def refuse_uncovered(scenario: Sizing) -> None:
    """Raise an `InputError` that names the first thing for which the programs have no rows."""
    uncertainty = scenario.uncertainty
    causes = [f"the failures of {path}" for path, table in scenario.components() if table.fails]
    causes += ["[uncertainty]"] * bool(uncertainty.drawn or uncertainty.weather != "fixed")
    causes += [f"{path}, by which the years differ" for path in scenario.changing()]
    causes += _uncovered(scenario, COVERED[Sizing])
    if causes:
        raise InputError(f"its program can't hold {causes[0]}; leave that out for this question")
