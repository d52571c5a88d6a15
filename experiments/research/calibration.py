"""Fit a genset's fuel curve and a battery's efficiencies to a noisy hourly log.

The log is synthetic. A plain loop that shares no code with jaxgrid makes it from known values, and
adds noise to the fuel meter and to the state of charge. The load and the PV output are exact. Adam
then starts from the data sheets, and follows the gradient of the misfit through the simulation.

The log can't tell the capacity apart from the efficiencies. A battery that is 3% larger, charges 3%
better and discharges 3% worse makes the same log, as the script shows. So the capacity must be
known; without it, only the round-trip efficiency is. Nor can a point of the curve be fitted if the
genset never runs near it.

    python -m experiments.research.calibration [--quick] [--out FILE]
"""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
from matplotlib.figure import Figure

import jaxgrid as jg
from experiments.research.output import parse_options, save

GENSET_KW, PV_KW, BATTERY_KWH, SOC_MIN, SOC_INITIAL = 100, 220, 400, 0.1, 0.5
LOAD_SHARES = [0.25, 0.5, 0.75, 1.0]
POINTS = [f"diesel.fuel_curve.litres_per_hour[{index}]" for index in range(len(LOAD_SHARES))]
PATHS = [*POINTS, "battery.charge_efficiency", "battery.discharge_efficiency"]
TRUE = pd.Series([11.0, 16.0, 22.5, 31.5, 0.93, 0.89], PATHS)
DATA_SHEET = pd.Series([8.5, 14.5, 20.5, 27.0, 0.97, 0.97], PATHS)
NOISE = {"diesel_litres_per_hour": 1.0, "battery_soc": 0.02}  # the meters' standard deviations

Values = dict[str, jax.Array | float]


def make_log(days: int) -> pd.DataFrame:
    """Run a plant that has the `TRUE` values, with the battery first, and read its noisy meters."""
    random, hours = np.random.default_rng(0), np.arange(24 * days)
    evening = np.exp(-(((hours % 24 - 19) / 4) ** 2))
    load_kw = (30 + 55 * evening) * random.uniform(0.7, 1.17, len(hours))
    sun = np.maximum(np.sin((hours % 24 - 6) / 12 * np.pi), 0)
    pv_kw = PV_KW * sun * random.uniform(0.05, 0.9, days).repeat(24)
    *litres, charge_efficiency, discharge_efficiency = TRUE
    idle_litres = 2 * litres[0] - litres[1]  # the first line continues down to no load
    stored_kwh, rows = SOC_INITIAL * BATTERY_KWH, []
    for deficit_kw in load_kw - pv_kw:
        usable_kwh = (stored_kwh - SOC_MIN * BATTERY_KWH) * discharge_efficiency
        discharge_kw = min(max(deficit_kw, 0), usable_kwh)
        charge_kw = min(max(-deficit_kw, 0), (BATTERY_KWH - stored_kwh) / charge_efficiency)
        stored_kwh += charge_kw * charge_efficiency - discharge_kw / discharge_efficiency
        diesel_kw = max(deficit_kw - discharge_kw, 0)
        fuel = np.interp(diesel_kw / GENSET_KW, [0, *LOAD_SHARES], [idle_litres, *litres])
        rows.append((diesel_kw, fuel if diesel_kw else 0, stored_kwh / BATTERY_KWH))
    log = pd.DataFrame(rows, columns=["diesel_kw", *NOISE]).assign(load_kw=load_kw, pv_kw=pv_kw)
    for column, deviation in NOISE.items():
        log[column] += random.normal(0, deviation, len(log))
    return log


def load_study(log: pd.DataFrame) -> jg.Study:
    curve = {"load_share": LOAD_SHARES, "litres_per_hour": DATA_SHEET[POINTS].tolist()}
    battery = {"kwh": BATTERY_KWH, "soc_min": SOC_MIN, "soc_initial": SOC_INITIAL}
    return jg.load(
        {
            "load": {"power": log["load_kw"].to_numpy()},
            "pv": {"kw": PV_KW, "profile": log["pv_kw"].to_numpy() / PV_KW},
            "battery": battery | {"charge_kw_per_kwh": 1, "discharge_kw_per_kwh": 1},
            "diesel": {"kw": GENSET_KW, "fuel_curve": curve},
        }
    )


def calibrate(log: pd.DataFrame, steps: int) -> tuple[pd.Series, dict[str, float]]:
    """Return the fitted values by path, and the misfit of some plants by name."""
    model = load_study(log).function(["fuel_litres"], series=list(NOISE), raw=True)

    @jax.jit
    def misfit(values: Values) -> jax.Array:
        # Huber's loss, because a genset that starts an hour early misses by far more than noise.
        series = model(values)
        residuals = [(series[name] - log[name].to_numpy()) / NOISE[name] for name in NOISE]
        return optax.huber_loss(jnp.stack(residuals), delta=2.0).mean()

    def values_of(factors: jax.Array) -> Values:
        """Adam moves factors on the data sheets' values, so that one rate suits all."""
        return dict(zip(PATHS, factors * DATA_SHEET.to_numpy(), strict=True))

    adam = optax.adam(optax.cosine_decay_schedule(0.01, steps))
    gradient = jax.jit(jax.grad(lambda factors: misfit(values_of(factors))))
    factors = jnp.ones(len(PATHS))
    state = adam.init(factors)
    for _ in range(steps):
        change, state = adam.update(gradient(factors), state)
        factors = optax.apply_updates(factors, change)

    fitted = pd.Series(values_of(factors), dtype=float)
    plants = {"data sheets": DATA_SHEET, "true values": TRUE, "fitted values": fitted}
    plants["fitted, but for a battery 3% larger"] = pd.concat(
        [fitted * [1, 1, 1, 1, 1.03, 1 / 1.03], pd.Series({"battery.kwh": 1.03 * BATTERY_KWH})]
    )
    misfits = {
        name: float(misfit({"battery.kwh": float(BATTERY_KWH)} | plant.to_dict()))
        for name, plant in plants.items()
    }
    return fitted, misfits


def draw(log: pd.DataFrame, fitted: pd.Series) -> Figure:
    figure = Figure((10, 4), layout="constrained")
    fuel, charge = figure.subplots(1, 2, width_ratios=(2, 3))
    running, days = log[log["diesel_kw"] > 0], log.head(4 * 24)
    dots = {"color": "0.65", "ms": 3, "label": "log"}
    fuel.plot(running["diesel_kw"], running["diesel_litres_per_hour"], ".", **dots)
    charge.plot(days.index + 1, 100 * days["battery_soc"], ".", **dots | {"ms": 6})
    study = load_study(log)
    lines = {"data sheet": (DATA_SHEET, "C1--"), "fitted": (fitted, "C0-"), "true": (TRUE, "k:")}
    for name, (values, style) in lines.items():
        fuel.plot(GENSET_KW * np.array(LOAD_SHARES), values[POINTS], style, marker="o", label=name)
        soc = study.simulate(values.to_dict()).series["battery_soc"].head(len(days))
        charge.plot(days.index + 1, 100 * soc, style)
    fuel.set(xlabel="genset's output (kW)", ylabel="fuel (litres/hour)", title="The fuel curve")
    charge.set(xlabel="time (hours)", ylabel="state of charge (%)", title="The first four days")
    fuel.legend(frameon=False)
    figure.suptitle(f"Calibration on a synthetic log of {len(log):,} hours")
    return figure


def main() -> None:
    options = parse_options(__doc__, "calibration", quick="a month's log, and not a year's")
    warnings.simplefilter("ignore", jg.InputWarning)  # about prices and yearly totals, unused here
    log = make_log(days=30 if options.quick else 365)
    fitted, misfits = calibrate(log, steps=200)

    table = pd.DataFrame({"data sheet": DATA_SHEET, "true": TRUE, "fitted": fitted})
    table["error (%)"] = 100 * (fitted / TRUE - 1)
    print(table.round(3).to_string())
    print(f"\nThe misfit:\n{pd.Series(misfits).round(4).to_string()}")
    save(draw(log, fitted), options.out)


if __name__ == "__main__":
    main()
