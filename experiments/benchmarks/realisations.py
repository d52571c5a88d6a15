"""Song's full model, 1,024 designs x 64 realisations, beside a numba loop of the same work."""

import math
import tomllib
from importlib.resources import files
from typing import Any

import numba
import numpy as np
import pvlib

import jaxgrid as jg
from experiments.benchmarks.sizing import WEATHER, sky_columns
from experiments.common import peak_gb, race, random_designs
from experiments.rivals import numba_loops
from experiments.rivals.numba_loops import ONE, ZERO, f32, jit, parallel

DESIGNS, REALISATIONS = 1024, 64
METRICS = ["diesel_share", "annual_cost", "demand_lack_share"]
ORDER = ["pv.count", "pv.tilt_deg", "wind.count", "wind.hub_height_m", "battery.count",
         "diesel.count", "shiftable.tank_count"]  # fmt: skip


def missions(random: np.random.Generator, changes: list[dict[str, Any]], packs: int) -> np.ndarray:
    """By realisation and hour: packs online, full packs gained, hours lost per missing pack."""
    found, away = np.zeros((REALISATIONS, 8760, 3), "f4"), np.zeros((REALISATIONS, packs), int)
    by_hour = {int(change["time"][:2]): change for change in changes}
    for hour in range(8760):
        if change := by_hour.get(hour % 24):
            luck = random.random(away.shape)
            back = (away > 0) & (luck < change["return_probability"])
            leave = (away == 0) & (luck < change["leave_probability"])
            charge = np.atleast_1d(change["return_charge"]).take(away - 1, mode="clip")
            away = np.where(back, 0, away + (away > 0) + leave)
            period = next(h for h in range(1, 25) if (hour + h) % 24 in by_hour)
            found[:, hour, 1] = (charge * back).sum(axis=1) - leave.sum(axis=1)
            found[:, hour, 2] = period / np.maximum(leave.sum(axis=1), 1)
        found[:, hour, 0] = (away == 0).sum(axis=1)
    return found


@jit
def annuity(c: Any, price: float, life_years: float) -> float:
    rate = (c.project_discount_rate - c.project_inflation_rate) / (1 + c.project_inflation_rate)
    return price * rate / (1 - (1 + rate) ** -life_years)


@parallel
def song(c: Any, designs: Any, load: Any, water: Any, sky: Any, speed: Any, packs: Any) -> Any:
    found, tiny, eta = np.zeros((len(designs), 3)), f32(1e-5), f32(0.95)
    module_kw = c.module_voc_v * c.module_isc_a * c.module_fill_factor / f32(1000)
    cubic = f32(math.pi / 8000) * c.rotor_diameter_m**2 * c.rotor_power_coefficient * f32(1.225)
    for i in numba.prange(len(designs)):
        panels, tilt, turbines, hub_m, cells, diesels, tanks = designs[i]
        north, up = f32(-math.sin(math.radians(tilt))), f32(math.cos(math.radians(tilt)))
        speedup, kwh = f32((hub_m / 10) ** (1 / 7)), cells * c.battery_kwh
        pv_scale = panels * c.module_fill_factor * (ONE - c.pv_losses) / f32(1e6)
        fleet_kw, least, tank = diesels * c.diesel_kw, c.diesel_min_load * c.diesel_kw, tanks
        for r in range(len(packs)):
            energy, level, pool = kwh, tank, packs[r, 0, 0] * c.mobile_kwh
            diesel_kwh = hours = dark = lost = throughput = used = ZERO
            for t in range(len(load)):
                made = ZERO
                if sky[t, 3] > 0 or sky[t, 1] != 0:
                    light = max(sky[t, 0] * north + sky[t, 1] * up, ZERO)
                    light += (sky[t, 2] * (ONE + up) + sky[t, 3] * f32(0.2) * (ONE - up)) / f32(2)
                    warmth = sky[t, 4] + f32(25 / 800) * light - f32(25)
                    volts = c.module_voc_v + c.module_voc_v_per_deg_c * warmth
                    made = (
                        pv_scale
                        * light
                        * volts
                        * (c.module_isc_a + c.module_isc_a_per_deg_c * warmth)
                    )
                v = speed[t] * speedup
                if c.rotor_cut_in_m_s <= v < c.rotor_cut_out_m_s:
                    rising = min(cubic * v * v * v, c.wind_kw)
                    made += turbines * (rising if v <= c.rotor_rated_m_s else c.wind_kw)
                pool += packs[r, t, 1] * c.mobile_kwh
                if pool < 0:
                    lost, pool = lost - pool / c.mobile_kwh * packs[r, t, 2], ZERO
                online = packs[r, t, 0] * c.mobile_kwh
                give = (energy - c.battery_soc_min * kwh) * c.battery_discharge_efficiency
                give = min(give, kwh * c.battery_discharge_kw_per_kwh)
                packs_give = min(pool * eta, online * c.mobile_discharge_kw_per_kwh)

                deficit, level = load[t] - made, level - water[t]
                fewest = np.ceil(
                    (c.shiftable_reserve_m3 - level) / c.shiftable_m3_per_hour - f32(1e-4)
                )
                fewest = min(max(fewest, ZERO), c.shiftable_count)
                if deficit < -fewest * c.shiftable_kw:
                    most = np.ceil((tank - level) / c.shiftable_m3_per_hour - f32(1e-4))
                    running = min(np.floor(-deficit / c.shiftable_kw), most, c.shiftable_count)
                else:
                    spare = give + fleet_kw + packs_give - deficit + tiny
                    running = min(max(np.floor(spare / c.shiftable_kw), ZERO), fewest)
                level = min(max(level + running * c.shiftable_m3_per_hour, ZERO), tank)
                deficit += running * c.shiftable_kw

                if diesels > 0 and (deficit >= least or deficit > give + tiny):
                    units = min(np.ceil((deficit - tiny) / c.diesel_kw), diesels)
                    output = min(max(deficit, units * least), units * c.diesel_kw)
                    diesel_kwh, hours, deficit = (
                        diesel_kwh + output,
                        hours + units,
                        deficit - output,
                    )
                if deficit > 0:
                    battery = min(deficit, give)
                    energy -= battery / c.battery_discharge_efficiency
                    drawn = min(deficit - battery, packs_give)
                    pool -= drawn / eta
                    dark += ONE if deficit - battery - drawn > tiny or running < fewest else ZERO
                else:
                    taken = min(
                        -deficit, (online - pool) / eta, online * c.mobile_charge_kw_per_kwh
                    )
                    pool += taken * eta
                    room = (kwh - energy) / c.battery_charge_efficiency
                    battery = min(-deficit - taken, room, kwh * c.battery_charge_kw_per_kwh)
                    energy += battery * c.battery_charge_efficiency
                    made += deficit + taken + battery
                    dark += ONE if running < fewest else ZERO
                throughput, used = throughput + battery, used + made

            life = min(
                c.battery_life_years, c.battery_life_cycles * 2 * kwh / max(throughput, 1e-9)
            )
            wind_price = c.wind_kw * c.wind_capex_per_kw + hub_m * c.wind_tower_capex_per_m
            cost = annuity(c, panels * module_kw * c.pv_capex_per_kw, c.pv_life_years)
            cost += annuity(c, turbines * wind_price, c.wind_life_years)
            cost += annuity(c, kwh * c.battery_capex_per_kwh, max(life, 1e-3))
            diesel_life = max(diesels, 1) * c.diesel_life_hours / max(hours, 1)
            cost += annuity(c, fleet_kw * c.diesel_capex_per_kw, diesel_life)
            cost += annuity(c, tank * c.shiftable_tank_capex_per_m3, 25)
            cost += panels * module_kw * c.pv_om_per_kw_year + kwh * c.battery_om_per_kwh_year
            cost += turbines * c.wind_kw * c.wind_om_per_kw_year
            cost += c.diesel_kw * hours * (c.diesel_om_per_kw_hour + 0.08145 * c.diesel_fuel_price)
            found[i, 0] += diesel_kwh / max(diesel_kwh + used, 1e-9)
            found[i, 1] += cost + 0.246 * diesel_kwh * c.diesel_fuel_price
            found[i, 2] += (dark + lost) / 17520
    return found / len(packs)


def main() -> None:
    text = (files("jaxgrid.examples") / "island-outpost" / "island-outpost.toml").read_text()
    scenario = tomllib.loads(text)
    # As the numba loop has it: stores that start full, and air as at sea level.
    full = dict.fromkeys(("battery.soc_initial", "mobile.soc_initial", "shiftable.fill_initial"), 1)
    plain = {"pv.sky_model": "isotropic", "wind.correct_density": False}
    study = jg.load("island-outpost", {"uncertainty.realisations": REALISATIONS} | full | plain)
    designs = random_designs(study.variables, DESIGNS)
    ours = study.evaluate(designs, METRICS)
    print(f"Peak memory before numba: {peak_gb():.2f} GB")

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
    gaps = np.abs(song(*inputs) / ours.mean().to_numpy() - ours / ours.mean()).quantile(0.99)
    print(
        "99% of designs agree, on different draws, within (of the mean):", gaps.round(4).to_dict()
    )

    runners = {"jaxgrid": lambda: study.evaluate(designs, METRICS), "numba": lambda: song(*inputs)}
    fast, slow = race(runners, rounds=3).values()
    print(f"jaxgrid {fast:.2f} s, numba prange {slow:.2f} s: {slow / fast:.1f}x")


if __name__ == "__main__":
    main()
