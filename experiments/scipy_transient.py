"""A frequency transient by scipy's `solve_ivp` with events, written from the equations.

It is the baseline of bench_frequency.py and the tests' reference. It knows gas turbines alike in
all but their output, and takes usual values for what its arguments don't give.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.integrate import solve_ivp


def transient(
    batteries: float, shed_kw: Sequence[float], inertia_s: float, lag_s: float, tolerance: float
) -> tuple[float, int]:
    """The nadir in Hz and the stages tripped, when the test bed loses its 65 kW turbine."""
    references, cells = (40 / 65, 45 / 65), 3000 / (3.366 * 2.3)

    def rates(time: float, y: np.ndarray, shed: float) -> list[float]:
        speed, current, filtered, drawn, *machines = y.tolist()
        found, power = [], 0.0
        for n, reference in enumerate(references):
            valve, engine, exhaust = machines[3 * n : 3 * n + 3]
            opening = (min(reference - speed / 0.05, 1 + 2 * (1 - exhaust)) - valve) / 0.4
            stuck = (valve >= 1 and opening > 0) or (valve <= 0 and opening < 0)
            found += [0 if stuck else opening, (valve - engine) / 0.1, (engine - exhaust) / 3]
            power += 65 * engine
        volts = 3.366 - 0.01 * current + 0.26422 * math.exp(-26.5487 * drawn)
        volts -= (
            0.0076
            * 2.3
            * (drawn / (2.3 - drawn) + filtered / (2.3 - drawn if filtered >= 0 else drawn + 0.23))
        )
        watts, most = -speed / 0.02 * 3000 / cells, 3000 / cells / 3.366
        wanted = min(max((watts / 0.97 if watts > 0 else watts * 0.97) / volts, -most), most)
        power += batteries * cells * volts * current / 1000 * (0.97 if current > 0 else 1 / 0.97)
        swing = (power + 30 - (180 - shed) * (1 + speed)) / (2 * inertia_s * 130)
        return [
            swing,
            (wanted - current) / lag_s,
            (current - filtered) / 30,
            current / 3600,
            *found,
        ]

    def crossing(time: float, y: np.ndarray, shed: float) -> float:
        return y[0] + 0.02 + 0.01 * len(trips)  # after the last stage, this is the collapse

    def turning(time: float, y: np.ndarray, shed: float) -> float:
        return rates(time, y, shed)[0]

    crossing.terminal, crossing.direction, turning.direction = True, -1, 1
    time, y = 0.0, np.array([0, 0, 0, 0.46, *np.repeat(references, 3)])
    trips: list[float] = []
    lowest = 0.0
    while time < 15 and len(trips) <= len(shed_kw):
        shed = sum(kw for kw, trip in zip(shed_kw, trips, strict=False) if trip <= time)
        end = min([trip for trip in trips if trip > time] + [15])
        part = solve_ivp(
            rates,
            (time, end),
            y,
            args=(shed,),
            events=(crossing, turning),
            rtol=tolerance,
            atol=tolerance / 100,
        )
        time, y = part.t[-1], part.y[:, -1]
        lowest = min(lowest, y[0], *(state[0] for state in part.y_events[1]))
        if part.status == 1:
            trips.append(time + 0.1)
    return 60 * (1 + lowest), sum(trip <= time for trip in trips)
