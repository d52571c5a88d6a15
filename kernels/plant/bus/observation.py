"""The third stage of a step: what the dispatch rule is told."""

from ..flows import total
from ..roles import ComponentInputs
from ..rules.interface import Observation, Outlook
from .availability import Availability
from .demand import Demand
from .forecast import lacking_kw
from .inputs import StepInputs
from .topology import Bus


def observe(
    bus: Bus, available: Availability, demand: Demand, inputs: StepInputs
) -> Observation | None:
    """The step as a rule sees it. None without gensets, as a rule then has nothing to decide."""
    if (fleet := available.fleet) is None:
        return None
    observation = Observation(
        net_load_kw=demand.net_load_kw,
        shortfall_kw=demand.shortfall_kw,
        required_rating_kw=demand.required_rating_kw,
        charge_kw=available.ac.charge_kw + available.charge_kw(bus.backups),
        below_setpoint_kw=total(
            battery.below_setpoint_kw(available.states[path])
            for path, battery in bus.batteries.items()
        ),
        soc_tolerance_kw=bus.soc_tolerance_kw,
        units_running=total(fleet.previous_units),
        smallest_unit_kw=fleet.smallest_unit_kw,
        unit_min_kw=fleet.unit_min_kw,
        tolerance_kw=fleet.tolerance_kw,
        outlook=_outlook(bus, available, demand, inputs),
    )
    return demand.trade.adjusted(observation) if demand.trade else observation


def _outlook(
    bus: Bus, available: Availability, demand: Demand, inputs: StepInputs
) -> Outlook | None:
    if (settings := bus.forecast) is None:
        return None
    future_kw = []
    for steps, (load_kw, series) in zip(settings.forecast.windows, inputs.forecast, strict=True):
        renewable_kw = total(
            source.output(ComponentInputs(series[path]))["kw"]
            for path, source in bus.sources.items()
        )
        future_kw.append(steps * (load_kw - renewable_kw))
    stored_kw, to_full_kw = (
        total(
            battery.power_to_threshold_kw(available.states[path], threshold)
            for path, battery in bus.batteries.items()
        )
        for threshold in ("empty", "full")
    )
    now_kw = demand.net_load_kw - available.ac_stores.discharge_kw
    return Outlook(
        lacking_kw(now_kw, future_kw, stored_kw, -to_full_kw),
        settings.run_share,
        settings.fill_share,
    )
