"""Build the case of a cluster scenario: read its series, and declare its schedule's variables."""

from functools import partial
from itertools import combinations

import numpy as np

from ...errors import InputError
from ...readers.files import Files
from ...readers.timeline import Timeline, read_timeline
from ...readers.units import POWER, PRICE
from ...scenario.numbers import Allowed, Range, lowest
from ..interface import StudyDefinition
from .audit import audit
from .charts import show
from .exact import solve
from .model import ClusterModel, Data
from .schema import LinkedMicrogrids, Storage
from .tables import tables
from .without_trade import cost_without_trade

_MAX_VARIABLES = 50_000


def build(scenario: LinkedMicrogrids, files: Files) -> StudyDefinition:
    """Read the loads, forecasts and prices, and make the model."""
    timeline = _read_series(scenario, files)
    names, market, storage = tuple(scenario.microgrids), scenario.market, scenario.storage
    load_kw = np.array([timeline.on_steps(f"microgrids.{name}.load") for name in names]).T
    forecast_kw = _forecasts_kw(scenario, timeline, steps=len(load_kw))
    grid_price = timeline.on_steps("market.grid_price")
    trade_price = timeline.on_steps("market.trade_price") if market.trade_price else grid_price
    times, step_hours = timeline.load.times, timeline.load.step_minutes / 60

    links = list(combinations(names, 2)) if market.links is None else market.links
    truck = storage if storage and storage.kind == "truck" else None
    sites = tuple(storage.at or names) if storage and storage.kind == "fixed" else ()
    model = ClusterModel(
        microgrids=names,
        steps=len(load_kw),
        links=tuple((names.index(start), names.index(end)) for start, end in links),
        stores=("truck",) if truck else sites,
        has_truck=truck is not None,
        risk=scenario.forecast.risk,
    )
    variables = _schedule_variables(model)
    has_battery = np.array([[name == site for site in sites] for name in names], float)
    data = Data._make(  # of NumPy arrays, which the engine moves to the device
        (
            np.float64(step_hours),
            load_kw[..., None],
            forecast_kw[..., None],
            grid_price[:, None, None],
            trade_price[:, None, None],
            has_battery,
            _travel_steps(scenario, truck, step_hours) if truck else None,
        )
    )
    ranges = {path: span for path, (_, span) in variables.items()}
    solve_exactly = partial(solve, model, data)
    return StudyDefinition(
        model,
        data,
        timeline,
        tables=partial(tables, model, data, times),
        show=partial(show, scenario, partial(cost_without_trade, scenario, solve_exactly, ranges)),
        variables=dict(variables),
        initial_designs=({path: span.default or 0 for path, span in ranges.items()},),
        schedule_by="total_cost",
        exact=solve_exactly,
        audit=partial(audit, model, times),
    )


def _read_series(scenario: LinkedMicrogrids, files: Files) -> Timeline:
    powers = {
        f"microgrids.{name}.{key}": (getattr(microgrid, key), POWER)
        for key in ("load", "wind", "pv")
        for name, microgrid in scenario.microgrids.items()
    }
    prices = {
        "market.grid_price": (scenario.market.grid_price, PRICE),
        "market.trade_price": (scenario.market.trade_price, PRICE),
    }
    return read_timeline(powers | prices, scenario.utc_offset_hours, files)


def _forecasts_kw(scenario: LinkedMicrogrids, timeline: Timeline, steps: int) -> np.ndarray:
    """Return the forecasts as [wind and PV, steps, microgrids]. Refuse one above its rating."""
    forecast_kw = np.zeros((2, steps, len(scenario.microgrids)))
    for column, (name, microgrid) in enumerate(scenario.microgrids.items()):
        for row, source in enumerate(("wind", "pv")):
            if not getattr(microgrid, source):
                continue
            forecast_kw[row, :, column] = timeline.on_steps(f"microgrids.{name}.{source}")
            peak_kw = forecast_kw[row, :, column].max()
            if peak_kw > lowest(getattr(microgrid, f"{source}_kw")):
                raise InputError(
                    f"microgrids.{name}: {source} peaks at {peak_kw:g} kW, above {source}_kw"
                )
    return forecast_kw


def _travel_steps(scenario: LinkedMicrogrids, truck: Storage, step_hours: float) -> np.ndarray:
    """Return distance / speed + delay as [from, to], in whole steps (Qu et al. 2021, eq. 1)."""
    positions_km = np.array(
        [(grid.east_km, grid.north_km) for grid in scenario.microgrids.values()]
    )
    distances_km = np.linalg.norm(positions_km[:, None] - positions_km, axis=2)
    hours = distances_km / truck.speed_km_h + truck.delay_hours
    steps = np.floor(hours / step_hours + 0.5).clip(max=1e6).astype("i4")
    np.fill_diagonal(steps, 0)
    return steps


def _schedule_variables(model: ClusterModel) -> dict[str, tuple[Allowed, Range]]:
    """Return the allowed values and the range of each request, by path."""
    # Counted before any path is made, as there may be millions.
    per_step = 3 * len(model.microgrids) + len(model.links) + len(model.stores) + model.has_truck
    if (count := model.steps * per_step) > _MAX_VARIABLES:
        raise InputError(
            f"this schedule has {count:,} variables; the limit is {_MAX_VARIABLES:,}. "
            "Plan fewer steps, or list fewer market.links"
        )
    share = Allowed(high=1), Range(0.0, 1.0, 0.5)
    signed_share = Allowed(-1, 1), Range(-1.0, 1.0, 0.0)
    last_index = len(model.microgrids) - 1
    by_field = {
        "renewables": share,
        "diesel": share,
        "trades": signed_share,
        "storage": signed_share,
        "destinations": (Allowed(high=last_index, whole=True), Range(0, last_index, 0)),
    }
    return {path: by_field[field] for field, paths in model.request_paths.items() for path in paths}
