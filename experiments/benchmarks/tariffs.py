"""Measure what the parts of a tariff cost in time, for a year with PV, a battery and a utility.

python -m experiments.benchmarks.tariffs [--designs N] [--rounds N]
"""

import warnings
from functools import partial

import numpy as np

import jaxgrid as jg
from experiments.common import ScenarioDict, median_seconds, parser, random_designs

_PEAK, _NIGHT = {"from_hour": 12, "to_hour": 20}, {"from_hour": 20, "to_hour": 12}
_PLAIN = {"price": 0.1, "demand_charge_per_kw_month": 8}
_BY_PERIOD = {
    "energy_charge": [
        {"name": "peak", "periods": [_PEAK], "price": 0.2},
        {"name": "night", "periods": [_NIGHT], "price": 0.1},
    ],
    "demand_charge_per_kw_month": 8,
    "demand_charge": {"periods": [_PEAK | {"months": [6, 7, 8]}], "price_per_kw_month": 12},
}
_TIERS = {"energy_charge": {"price": [0.12, 0.08], "up_to_kwh": [20_000]}}
_MONTHLY = {"ratchet": {"share": 0.8}, "minimum_bill_per_month": 900}
TARIFFS: dict[str, ScenarioDict] = {
    "one price and one demand charge": _PLAIN,
    "charges by period": _BY_PERIOD,
    "tiers of energy": _PLAIN | _TIERS,
    "tiers, periods, a ratchet and a minimum": _BY_PERIOD | _TIERS | _MONTHLY,
}


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--designs", type=int, default=8192)
    arguments.add_argument("--rounds", type=int, default=7)
    options = arguments.parse_args()
    warnings.simplefilter("ignore", jg.InputWarning)
    sun = np.sin((np.arange(8760) - 6) * np.pi / 12).clip(0)
    plant = {
        "load": {"synthetic": {"yearly_kwh": 600_000}},
        "pv": {"kw": {"min": 0.0, "max": 300.0}, "profile": sun},
        "battery": {"kwh": {"min": 0.0, "max": 600.0}},
    }
    runners = {}
    for name, keys in TARIFFS.items():
        study = jg.load(plant | {"utility": {"import_kw": 300, "export_kw": 100, **keys}})
        designs = random_designs(study.variables, options.designs)
        runners[name] = partial(study.evaluate, designs, ["npc"])
    seconds = median_seconds(runners, options.rounds)
    plain_s = next(iter(seconds.values()))
    for name, tariff_s in seconds.items():
        rate = options.designs / tariff_s
        print(f"{name:42}{rate:10,.0f} design-years a second, {tariff_s / plain_s:.2f} x the time")


if __name__ == "__main__":
    main()
