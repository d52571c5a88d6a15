"""Scenarios and tools that several test files use."""

import copy
import os
import subprocess
import sys
import time
import warnings
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import jax
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import jaxgrid as jg
from jaxgrid import devices
from jaxgrid.cli.commands import app
from jaxgrid.engine import batch, paths, plans, selfcheck
from jaxgrid.kinds.plant.schema import Plant
from jaxgrid.search import job

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
OUESSANT = SHARED / "scenarios" / "ouessant.toml"
STORED = ROOT / "tests" / "stored"
SITE = STORED / "site.toml"
needs_shared = pytest.mark.skipif(not OUESSANT.exists(), reason="../shared is absent")


def cli(*arguments):
    return CliRunner().invoke(app, [str(word) for word in arguments], catch_exceptions=False)


def timed(values, minutes=60, start="2001-01-01"):
    return pd.Series(values, pd.date_range(start, periods=len(values), freq=f"{minutes}min"))


def village(steps=480, minutes=30, seed=0):
    """A scenario with every table of the basic model, on random series."""
    random = np.random.default_rng(seed)
    hours = np.arange(steps) * minutes / 60
    day = np.maximum(np.sin((hours - 6) / 12 * np.pi), 0)
    gusts = np.convolve(random.normal(0.25, 1, steps + 11), np.ones(12) / 12, "valid")
    return {
        "project": {"years": 20, "discount_rate": 0.07, "inflation_rate": 0.02,
                    "salvage": "linear"},
        "load": {"power": timed(random.uniform(20, 100, steps), minutes)},
        "pv": {"count": 1, "kw": 120.0, "profile": timed(day * random.random(steps), minutes),
               "capex_per_kw": 1000, "om_per_kw_year": 15, "life_years": 30},
        "wind": {"count": 2, "kw": 40.0, "profile": timed(np.clip(gusts, 0, 1), minutes),
                 "capex_per_kw": 3000, "om_per_kw_year": 80, "life_years": 12},
        "battery": {"count": 2, "kwh": 90.0, "charge_kw_per_kwh": 0.3, "discharge_kw_per_kwh": 0.4,
                    "charge_efficiency": 0.93, "discharge_efficiency": 0.9, "soc_min": 0.2,
                    "soc_max": 0.95, "soc_initial": 0.6, "capex_per_kwh": 400,
                    "replacement_per_kwh": 250, "om_per_kwh_year": 8, "life_years": 14,
                    "life_cycles": 3500},
        "diesel": {"count": 2, "kw": 30.0, "min_load": 0.4, "idle_litres_per_kw_hour": 0.08,
                   "litres_per_kwh": 0.25, "fuel_price": 1.3, "capex_per_kw": 500,
                   "om_per_kw_hour": 0.02, "life_hours": 20000},
        "converter": {"kw": 60.0, "efficiency": 0.94, "capex_per_kw": 300, "om_per_kw_year": 2,
                      "life_years": 10},
        "reserve": {"load_share": 0.1, "pv_share": 0.25, "wind_share": 0.5},
        "dispatch": {"rule": "battery_first", "setpoint_soc": 0.7},
    }  # fmt: skip


def village_designs(size, seed=1):
    """Random sizes, a tenth of them zero."""
    random = np.random.default_rng(seed)
    tops = {"pv.kw": 300, "battery.kwh": 300, "diesel.kw": 70, "wind.kw": 80}
    designs = {
        p: random.uniform(0, top, size) * (random.random(size) > 0.1) for p, top in tops.items()
    }
    return pd.DataFrame(designs)


def changed(scenario, values):
    scenario = copy.deepcopy(scenario)
    for path, value in values.items():
        table, key = path.split(".")
        scenario.setdefault(table, {})[key] = value
    return scenario


def assert_alike(actual, expected):
    """Equal but for rounding, at the scale of each column."""
    actual, expected = (
        np.asarray(
            values.select_dtypes("number") if isinstance(values, pd.DataFrame) else values, float
        )
        for values in (actual, expected)
    )
    scale = np.abs(np.nan_to_num(expected, posinf=0)).max(axis=0) + 1e-9
    np.testing.assert_allclose(
        actual / scale, expected / scale, atol=2e-4, equal_nan=False, strict=True
    )


def imbalance_kw(series):
    """The largest error in the power balance, with the signs that the components declare."""
    flows = [flow for table in Plant.component_kinds().values() for flow in table.flows.values()]
    signs = {flow.column: flow.sign for flow in flows if flow.sign}
    signs |= {"unmet_kw": 1, "load_kw": -1, "spilled_kw": -1, "converter_loss_kw": -1}
    return sum(sign * series.get(column, 0) for column, sign in signs.items()).abs().max()


@contextmanager
def compilations():
    """A list that gains an entry whenever XLA compiles."""
    seen = []

    def listen(event, duration, **details):
        if event.endswith("backend_compile_duration"):
            seen.append(details)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield seen
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


@contextmanager
def as_on_a_gpu():
    """The CPU stands in for a GPU. No verdict or compiled code comes in or goes out."""
    cpus = tuple(jax.local_devices(backend="cpu"))

    def forget():
        for kept in (plans.compiled, paths._trial_compile, batch._compiled_details, job._engine):
            kept.cache_clear()
        for known in (paths._warned, selfcheck._faults, batch._cpu_wins, batch._details_faults):
            known.clear()

    forget()
    with (
        mock.patch.object(jax, "default_backend", lambda: "gpu"),
        mock.patch.object(devices, "local", lambda kind=None: cpus),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("error", "the GPU kernel")
        warnings.filterwarnings("ignore", "a population of")
        try:
            yield
        finally:
            forget()


def read_load(folder, content, overrides=None, **keys):
    """A load file's values by time, as a study reads them, and the warnings about it."""
    path = folder / "load.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    study = jg.load({"load": {"power": {"file": path, **keys}}}, overrides)
    load = study._evaluator.definition.timeline.load
    return pd.Series(load.values, load.times), "\n".join(study.check()["warnings"])


def series_of(scenario):
    """The series of a plant's components on the load's steps, by path."""
    return jg.load(scenario)._evaluator.definition.data.time_series.series


def command(*arguments, **environment):
    """`jaxgrid` as a process of its own, started."""
    quick = {"JAX_DISABLE_MOST_OPTIMIZATIONS": "1"}
    return subprocess.Popen(
        [sys.executable, "-m", "jaxgrid", *map(str, arguments)],
        env=os.environ | quick | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def wait_for(path, process):
    deadline = time.monotonic() + 200
    while not path.exists():
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.02)


def named_village(steps=240, **dispatch):
    """`village` with two of each source and store, and three kinds of genset."""
    one = village(steps)
    pv, wind, battery, diesel = (one[kind] for kind in ("pv", "wind", "battery", "diesel"))
    line = {"idle_litres_per_kw_hour", "litres_per_kwh"}
    curved = {key: value for key, value in diesel.items() if key not in line}
    shares = [0, 0.3, 0.75, 1]
    return one | {
        "pv": [
            pv | {"name": "field", "kw": 50.0},
            pv | {"name": "roof", "kw": 40.0,
                  "inverter": {"kw": 15.0, "efficiency": 0.95, "capex_per_kw": 150}},
        ],
        "wind": [wind | {"name": name, "count": 1, "kw": kw} for name, kw in (("a", 9), ("b", 20))],
        "battery": [
            battery | {"name": "lead", "count": 1, "kwh": 70.0},
            battery | {"name": "ion", "count": 1, "kwh": 30.0, "discharge_kw_per_kwh": 0.9,
                       "charge_efficiency": 0.98},
        ],
        "diesel": [
            curved | {"name": "big", "count": 1, "kw": 53.0, "min_run_hours": 2, "start_litres": 1,
                      "fuel_curve": {"load_share": shares, "litres_per_hour": [3, 7, 11.5, 17]},
                      "start_cost": 5},
            diesel | {"name": "twin", "kw": 19.0, "min_load": 0.25, "min_run_hours": 1.2},
            diesel | {"name": "gas", "count": 1, "kw": 11.0, "fuel_price": 0.9, "min_load": 0.1},
        ],
        "dispatch": one["dispatch"] | dispatch,
    }  # fmt: skip


def ageing_village(steps=96):
    """`village` with every key by which years differ."""
    ageing = {
        "project.years": 14, "project.capex": 30_000, "project.om_per_year": 2000,
        "project.grant": 40_000, "project.co2_price_per_tonne": 40,
        "project.unmet_price_per_kwh": 0.7, "project.tariff_per_kwh": 0.75,
        "project.om_escalation_rate": 0.01, "load.growth_rate": 0.04,
        "pv.fade_rate": 0.01, "pv.om_escalation_rate": 0.03, "pv.install_year": 3,
        "wind.fade_rate": 0.02, "wind.age_years": 4.5,
        "battery.fade_per_year": 0.02, "battery.fade_per_cycle": 1e-4,
        "battery.end_of_life_share": 0.7, "battery.replacement_escalation_rate": -0.04,
        "converter.replacement_escalation_rate": 0.02,
        "diesel.used_hours": 15_000, "diesel.fuel_escalation_rate": 0.025,
    }  # fmt: skip
    return changed(village(steps), ageing)


def connected_village(steps=96):
    """`village` with a utility, a river, pumped water and hydrogen."""
    random = np.random.default_rng(3)
    stack = {"kw": 20.0, "min_load": 0.2, "capex_per_kw": 1500, "life_hours": 9000}
    line = {
        "import_kw": 50.0, "export_kw": 15.0, "price": timed(random.uniform(0, 1, steps), 30),
        "export_price": 0.03, "available": timed((random.random(steps) > 0.3) * 1.0, 30),
        "demand_charge_per_kw_month": 9, "ratchet": {"share": 0.9}, "reserve_soc": 0.4,
        "shave_above_kw": 17.0, "shave_soc": 0.6, "charge_below_price": 0.15,
        "discharge_above_price": 0.3, "co2_kg_per_kwh": 0.5, "fixed_charge_per_month": 30,
    }  # fmt: skip
    return village(steps) | {
        "utility": line,
        "hydro": {"flow": timed(random.uniform(0, 0.2, steps), 30), "head_m": 20,
                  "design_flow_m3_s": 0.1, "min_flow_share": 0.3, "works_capex": 9000},
        "pumped_storage": {"m3": 500, "head_m": 30, "pump_kw": 9, "turbine_kw": 6.0},
        "electrolyser": stack | {"life_starts": 5000},
        "hydrogen_tank": {"kg": 6.0, "capex_per_kg": 500},
        "fuel_cell": stack,
    }  # fmt: skip


def ouessant_per_kw():
    """Ouessant's load, and the output of a kW of PV and of wind, as the outside cases have them."""
    year = pd.read_csv(SHARED / "data" / "ouessant_2016.csv", skiprows=1)
    wind = pd.read_csv(SHARED / "data" / "reference" / "ouessant_wind.csv").iloc[:, -1]
    return year["Load"].to_numpy(), year["Ppv1k"].to_numpy() / 1000, wind.to_numpy()
