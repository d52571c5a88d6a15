"""Measure the speed of a random study: Song et al. 2019's full model on island-outpost.

1,024 designs in 64 realisations of the missions are timed against a numba loop of the same work.

    python -m experiments.benchmarks.realisations
"""

import math
import tomllib
from importlib.resources import files

import numba
import numpy as np
import pvlib

import jaxgrid as jg
from experiments.benchmarks.sizing import WEATHER, sky_columns
from experiments.common import ScenarioDict, median_seconds, peak_memory_gb, random_designs
from experiments.rivals import numba_loops
from experiments.rivals.numba_loops import ONE, ZERO, Constants, f32, jit, parallel

DESIGNS, REALISATIONS = 1024, 64
METRICS = ["diesel_share", "annual_cost", "demand_lack_share"]
ORDER = ["pv.count", "pv.tilt_deg", "wind.count", "wind.hub_height_m", "battery.count",
         "diesel.count", "shiftable.tank_count"]  # fmt: skip


def missions(random: np.random.Generator, changes: list[ScenarioDict], packs: int) -> np.ndarray:
    """Draw the packs' missions, as [realisations, hours, 3].

    The three columns are the packs online, the full packs' worth of energy gained, and the mission
    hours lost for each pack that is missing.
    """
    changes_by_hour, away = (
        np.zeros((REALISATIONS, 8760, 3), "f4"),
        np.zeros((REALISATIONS, packs), int),
    )
    by_hour = {int(change["time"][:2]): change for change in changes}
    for hour in range(8760):
        if change := by_hour.get(hour % 24):
            uniform = random.random(away.shape)
            back = (away > 0) & (uniform < change["return_probability"])
            leave = (away == 0) & (uniform < change["leave_probability"])
            charge = np.atleast_1d(change["return_charge"]).take(away - 1, mode="clip")
            away = np.where(back, 0, away + (away > 0) + leave)
            period = next(h for h in range(1, 25) if (hour + h) % 24 in by_hour)
            changes_by_hour[:, hour, 1] = (charge * back).sum(axis=1) - leave.sum(axis=1)
            changes_by_hour[:, hour, 2] = period / np.maximum(leave.sum(axis=1), 1)
        changes_by_hour[:, hour, 0] = (away == 0).sum(axis=1)
    return changes_by_hour


@jit
def annuity(const: Constants, price: float, life_years: float) -> float:
    """Return price x the capital recovery factor, at the real discount rate."""
    rate = (const.project_discount_rate - const.project_inflation_rate) / (
        1 + const.project_inflation_rate
    )
    return price * rate / (1 - (1 + rate) ** -life_years)


@parallel
def song_by_numba(
    const: Constants,
    designs: np.ndarray,
    load: np.ndarray,
    water: np.ndarray,
    sky: np.ndarray,
    speed: np.ndarray,
    packs: np.ndarray,
) -> np.ndarray:
    """Return the means of `METRICS` for each design. The columns of `designs` are `ORDER`."""
    totals, tiny, pack_efficiency = np.zeros((len(designs), 3)), f32(1e-5), f32(0.95)
    module_kw = const.module_voc_v * const.module_isc_a * const.module_fill_factor / f32(1000)
    cubic = (
        f32(math.pi / 8000) * const.rotor_diameter_m**2 * const.rotor_power_coefficient * f32(1.225)
    )
    for i in numba.prange(len(designs)):
        panels, tilt, turbines, hub_m, cells, diesels, tanks = designs[i]
        north, up = f32(-math.sin(math.radians(tilt))), f32(math.cos(math.radians(tilt)))
        speedup, kwh = f32((hub_m / 10) ** (1 / 7)), cells * const.battery_kwh
        pv_scale = panels * const.module_fill_factor * (ONE - const.pv_losses) / f32(1e6)
        fleet_kw, min_output, tank = (
            diesels * const.diesel_kw,
            const.diesel_min_load * const.diesel_kw,
            tanks,
        )
        for r in range(len(packs)):
            energy, level, pool = kwh, tank, packs[r, 0, 0] * const.mobile_kwh
            diesel_kwh = hours = unmet_hours = lost_mission_hours = throughput = renewable_kwh = (
                ZERO
            )
            for t in range(len(load)):
                renewable = ZERO
                if sky[t, 3] > 0 or sky[t, 1] != 0:
                    irradiance = max(sky[t, 0] * north + sky[t, 1] * up, ZERO)
                    irradiance += (
                        sky[t, 2] * (ONE + up) + sky[t, 3] * f32(0.2) * (ONE - up)
                    ) / f32(2)
                    above_25_deg_c = sky[t, 4] + f32(25 / 800) * irradiance - f32(25)
                    volts = const.module_voc_v + const.module_voc_v_per_deg_c * above_25_deg_c
                    renewable = (
                        pv_scale
                        * irradiance
                        * volts
                        * (const.module_isc_a + const.module_isc_a_per_deg_c * above_25_deg_c)
                    )
                v = speed[t] * speedup
                if const.rotor_cut_in_m_s <= v < const.rotor_cut_out_m_s:
                    rising = min(cubic * v * v * v, const.wind_kw)
                    renewable += turbines * (
                        rising if v <= const.rotor_rated_m_s else const.wind_kw
                    )
                pool += packs[r, t, 1] * const.mobile_kwh
                if pool < 0:
                    lost_mission_hours, pool = (
                        lost_mission_hours - pool / const.mobile_kwh * packs[r, t, 2],
                        ZERO,
                    )
                online = packs[r, t, 0] * const.mobile_kwh
                max_discharge = (
                    energy - const.battery_soc_min * kwh
                ) * const.battery_discharge_efficiency
                max_discharge = min(max_discharge, kwh * const.battery_discharge_kw_per_kwh)
                packs_max_discharge = min(
                    pool * pack_efficiency, online * const.mobile_discharge_kw_per_kwh
                )

                deficit, level = load[t] - renewable, level - water[t]
                fewest = np.ceil(
                    (const.shiftable_reserve_m3 - level) / const.shiftable_m3_per_hour - f32(1e-4)
                )
                fewest = min(max(fewest, ZERO), const.shiftable_count)
                if deficit < -fewest * const.shiftable_kw:
                    most = np.ceil((tank - level) / const.shiftable_m3_per_hour - f32(1e-4))
                    running = min(
                        np.floor(-deficit / const.shiftable_kw), most, const.shiftable_count
                    )
                else:
                    spare = max_discharge + fleet_kw + packs_max_discharge - deficit + tiny
                    running = min(max(np.floor(spare / const.shiftable_kw), ZERO), fewest)
                level = min(max(level + running * const.shiftable_m3_per_hour, ZERO), tank)
                deficit += running * const.shiftable_kw

                if diesels > 0 and (deficit >= min_output or deficit > max_discharge + tiny):
                    units = min(np.ceil((deficit - tiny) / const.diesel_kw), diesels)
                    output = min(max(deficit, units * min_output), units * const.diesel_kw)
                    diesel_kwh, hours, deficit = (
                        diesel_kwh + output,
                        hours + units,
                        deficit - output,
                    )
                if deficit > 0:
                    battery = min(deficit, max_discharge)
                    energy -= battery / const.battery_discharge_efficiency
                    packs_discharge = min(deficit - battery, packs_max_discharge)
                    pool -= packs_discharge / pack_efficiency
                    unmet_hours += (
                        ONE
                        if deficit - battery - packs_discharge > tiny or running < fewest
                        else ZERO
                    )
                else:
                    packs_charge = min(
                        -deficit,
                        (online - pool) / pack_efficiency,
                        online * const.mobile_charge_kw_per_kwh,
                    )
                    pool += packs_charge * pack_efficiency
                    room = (kwh - energy) / const.battery_charge_efficiency
                    battery = min(
                        -deficit - packs_charge, room, kwh * const.battery_charge_kw_per_kwh
                    )
                    energy += battery * const.battery_charge_efficiency
                    renewable += deficit + packs_charge + battery
                    unmet_hours += ONE if running < fewest else ZERO
                throughput, renewable_kwh = throughput + battery, renewable_kwh + renewable

            life = min(
                const.battery_life_years,
                const.battery_life_cycles * 2 * kwh / max(throughput, 1e-9),
            )
            wind_price = (
                const.wind_kw * const.wind_capex_per_kw + hub_m * const.wind_tower_capex_per_m
            )
            cost = annuity(const, panels * module_kw * const.pv_capex_per_kw, const.pv_life_years)
            cost += annuity(const, turbines * wind_price, const.wind_life_years)
            cost += annuity(const, kwh * const.battery_capex_per_kwh, max(life, 1e-3))
            diesel_life = max(diesels, 1) * const.diesel_life_hours / max(hours, 1)
            cost += annuity(const, fleet_kw * const.diesel_capex_per_kw, diesel_life)
            cost += annuity(const, tank * const.shiftable_tank_capex_per_m3, 25)
            cost += (
                panels * module_kw * const.pv_om_per_kw_year + kwh * const.battery_om_per_kwh_year
            )
            cost += turbines * const.wind_kw * const.wind_om_per_kw_year
            cost += (
                const.diesel_kw
                * hours
                * (const.diesel_om_per_kw_hour + 0.08145 * const.diesel_fuel_price)
            )
            totals[i, 0] += diesel_kwh / max(diesel_kwh + renewable_kwh, 1e-9)
            totals[i, 1] += cost + 0.246 * diesel_kwh * const.diesel_fuel_price
            totals[i, 2] += (unmet_hours + lost_mission_hours) / 17520
    return totals / len(packs)


def main() -> None:
    text = (files("jaxgrid.examples") / "island-outpost" / "island-outpost.toml").read_text()
    scenario = tomllib.loads(text)
    # As the numba loop has it: stores that start full, and air as at sea level.
    full = dict.fromkeys(("battery.soc_initial", "mobile.soc_initial", "shiftable.fill_initial"), 1)
    simple_weather = {"pv.sky_model": "isotropic", "wind.correct_density": False}
    study = jg.load(
        "island-outpost", {"uncertainty.realisations": REALISATIONS} | full | simple_weather
    )
    designs = random_designs(study.variables, DESIGNS)
    results = study.evaluate(designs, METRICS)
    print(f"Peak memory before numba: {peak_memory_gb():.2f} GB")

    series = study.simulate().series
    tables = scenario | {"module": scenario["pv"]["module"], "rotor": scenario["wind"]["rotor"]}
    speed = pvlib.iotools.read_tmy3(WEATHER)[0]["wind_speed"].to_numpy("f4")
    inputs = [numba_loops.constants(tables), designs[ORDER].to_numpy("f4").copy()]
    inputs += [series[name].to_numpy("f4") for name in ("load_kw", "water_demand_m3_h")]
    mobile = scenario["mobile"]
    inputs += [
        sky_columns(),
        speed,
        missions(np.random.default_rng(0), mobile["missions"], mobile["count"]),
    ]
    gaps = np.abs(
        song_by_numba(*inputs) / results.mean().to_numpy() - results / results.mean()
    ).quantile(0.99)
    print(
        "99% of designs agree, on different draws, within (of the mean):", gaps.round(4).to_dict()
    )

    runners = {
        "jaxgrid": lambda: study.evaluate(designs, METRICS),
        "numba": lambda: song_by_numba(*inputs),
    }
    jaxgrid_s, numba_s = median_seconds(runners, rounds=3).values()
    print(f"jaxgrid {jaxgrid_s:.2f} s, numba prange {numba_s:.2f} s: {numba_s / jaxgrid_s:.1f}x")


if __name__ == "__main__":
    main()
