"""The stage of a step that checks the frequency. `security.py` has the model."""

from collections.abc import Callable

from jax import Array

from ...loop.arithmetic import maximum
from ..flows import ZERO, Flows, total
from .availability import Availability
from .commitment import Units
from .demand import Demand
from .heat import HeaterPower, HeatNetwork
from .security import FrequencyCheck, Line, OperatingPoint
from .topology import Bus
from .turbines import WaterPower


def check_frequency(
    bus: Bus,
    available: Availability,
    demand: Demand,
    units: Units,
    diesel_kw: Array,
    import_kw: Array,
    heater: HeaterPower | None,
) -> Flows:
    """The nadir and RoCoF after the worst event, with these gensets running; empty if not asked."""
    if (check := bus.frequency_check) is None:
        return {}
    point = operating_point(bus, check, available, demand, lambda diesel_kw: import_kw)
    if heater:  # imports for the heater are balanced on the line, and stop with the heater
        heater_kw = total([heater.surplus_kw, heater.diesel_kw])
        point = point._replace(interruptible_kw=lambda units, diesel_kw: heater_kw)
        diesel_kw += heater.diesel_kw
    return check.assess(available.fleet, point, units, diesel_kw)


def with_heater_on_surplus(
    point: OperatingPoint, network: HeatNetwork | None, available: Availability
) -> OperatingPoint:
    """The point for the secure dispatch, which counts only on what the heater is sure to draw."""
    if network is None or network.heater is None:
        return point
    stores_kw = available.ac.charge_kw + available.ac_stores.charge_kw
    stores_kw += available.charge_kw(network.bus.backups)
    taken_first_kw = (available.grid.export_kw if available.grid else ZERO) - stores_kw

    def heater_kw(units: Units, diesel_kw: Array) -> Array:
        surplus_kw = diesel_kw - point.net_load_kw - taken_first_kw
        return network.surplus_used_kw(network.recovered_kw(units, diesel_kw), surplus_kw)

    return point._replace(interruptible_kw=heater_kw)


def operating_point(
    bus: Bus,
    check: FrequencyCheck,
    available: Availability,
    demand: Demand,
    import_kw: Callable[[Array], Array],
) -> OperatingPoint:
    """Collect the inputs of the frequency check. `import_kw` takes the gensets' output."""
    trade = demand.trade
    converter, dc = available.converter, available.dc
    batteries_kw = {path: available.store_limits[path].discharge_kw for path in bus.batteries}
    if converter and batteries_kw:
        passing_share = converter.rating_kw / maximum(dc.discharge_kw, converter.rating_kw + 1e-9)
        batteries_kw = {path: kw * passing_share for path, kw in batteries_kw.items()}
    loss_share = check.settings.loss_share
    drops_kw = {name: loss_share(name) * kw for name, kw in available.variable_kw.items()}
    if converter and bus.dc_resource:
        drops_kw[bus.dc_resource] += converter.drop_kw(dc, loss_share(bus.dc_resource))
    return OperatingPoint(
        demand.load_kw,
        demand.net_load_kw,
        drops_kw,
        available.ac,
        batteries_kw,
        available.ac_stores,
        Line(trade.grid.available, import_kw, trade.batteries_first_kw) if trade else None,
        _water_power(bus, available),
    )


def _water_power(bus: Bus, available: Availability) -> WaterPower | None:
    models = {**bus.sources, **bus.ac_stores}
    turbines = {path: model.turbines for path, model in models.items() if model.turbines}
    if not turbines:
        return None
    return WaterPower(
        turbines,
        {path: available.flows[path]["kw"] for path in bus.sources if path in turbines},
        {path: available.store_limits[path].discharge_kw for path in bus.ac_stores},
        bus.tolerance_kw,
    )
