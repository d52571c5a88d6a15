"""A frequency transient by SciPy's `solve_ivp` with events, written from the equations.

It is the baseline of benchmarks/frequency.py and the tests' reference. It models only the example
frequency-testbed, whose numbers are written in, and shares no code with jaxgrid.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp


class Outcome(NamedTuple):
    nadir_hz: float
    stages_tripped: int
    shed_kw: float
    final_hz: float
    collapsed: bool


def transient(
    batteries: float,
    shed_kw: Sequence[float],
    duration_s: float,
    tolerance: float = 1e-8,
    *,
    lag_s: float = 0.05,
    kwh: float = 3,
    valve_max: float = 1,
    exhaust_s: float = 3,
    delay_s: float = 0.1,
) -> Outcome:
    """Simulate the test bed, with its eight relay stages, after it loses its 65 kW turbine.

    Args:
        batteries: the number of battery units, of 3 kW each.
        shed_kw: the load of each stage.
        duration_s: the time to simulate.
        tolerance: the solver's relative tolerance.
        lag_s: the batteries' lag.
        kwh: the capacity of one battery unit.
        valve_max: the governors' greatest valve opening, per unit.
        exhaust_s: the lag of the exhaust temperature.
        delay_s: the relays' delay.
    """
    references, cells = (40 / 65, 45 / 65), 1000 * kwh / (3.366 * 2.3)

    def rates(time: float, y: np.ndarray, shed: float) -> list[float]:
        speed, current, filtered, drawn, *machines = y.tolist()
        governor_rates, power = [], 0.0
        for n, reference in enumerate(references):
            valve, engine, exhaust = machines[3 * n : 3 * n + 3]
            opening = (min(reference - speed / 0.05, 1 + 2 * (1 - exhaust)) - valve) / 0.4
            # The valve meets its stops within a millisecond, as a jump would stall a stiff solver.
            opening = min(max(opening, -1e3 * valve), 1e3 * (valve_max - valve))
            governor_rates += [opening, (valve - engine) / 0.1, (engine - exhaust) / exhaust_s]
            power += 65 * engine
        empty, drawn = drawn >= 0.99 * 2.3, min(drawn, 0.99 * 2.3)
        volts = 3.366 - 0.01 * current + 0.26422 * math.exp(-26.5487 * drawn)
        volts -= (
            0.0076
            * 2.3
            * (drawn / (2.3 - drawn) + filtered / (2.3 - drawn if filtered >= 0 else drawn + 0.23))
        )
        volts = max(volts, 0.3366)
        watts, max_current = -speed / 0.02 * 3000 / cells, 3000 / cells / 3.366
        demand = (watts / 0.97 if watts > 0 else watts * 0.97) / volts
        demand = min(max(demand, -max_current), 0 if empty else max_current)
        power += batteries * cells * volts * current / 1000 * (0.97 if current > 0 else 1 / 0.97)
        acceleration = (power + 30 - (180 - shed) * (1 + speed)) / (2 * 5 * 130)
        return [
            acceleration,
            (demand - current) / lag_s,
            (current - filtered) / 30,
            current / 3600,
            *governor_rates,
        ]

    def crossing(time: float, y: np.ndarray, shed: float) -> float:
        return y[0] + 0.02 + 0.01 * len(trips)  # after the last stage, this is the collapse

    crossing.terminal, crossing.direction = True, -1
    time, y = 0.0, np.array([0, 0, 0, 0.46, *np.repeat(references, 3)])
    trips: list[float] = []
    lowest = 0.0

    def shed_by(time: float) -> list[float]:
        return [kw for kw, trip in zip(shed_kw, trips, strict=False) if trip <= time]

    while time < duration_s and len(trips) <= len(shed_kw):
        part = solve_ivp(
            rates,
            (time, min([trip for trip in trips if trip > time] + [duration_s])),
            y,
            "LSODA",
            args=(sum(shed_by(time)),),
            events=crossing,
            rtol=tolerance,
            atol=tolerance / 100,
        )
        assert part.success, part.message
        time, y, lowest = part.t[-1], part.y[:, -1], min(lowest, part.y[0].min())
        if part.status == 1:
            trips.append(time + delay_s)
    shed = shed_by(time)
    return Outcome(
        60 * (1 + lowest), len(shed), sum(shed), 60 * (1 + y[0]), len(trips) > len(shed_kw)
    )
