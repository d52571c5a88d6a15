"""Made-up records of the Utility Rate Database, and their bills by a plain NumPy loop."""

import numpy as np
import pandas as pd

HOURS = pd.date_range("2018", periods=8760, freq="h")  # from a Monday, as SAM's year is
SUMMER = range(5, 9)


def schedule(period_of):
    return [[period_of(month, hour) for hour in range(24)] for month in range(12)]


def tiers(rates, limits=(), **fields):
    ends = [*({"max": limit} for limit in limits), {}]
    return [{"rate": rate, **end, **fields} for rate, end in zip(rates, ends, strict=True)]


def energy(*periods):
    """The fields of one period for all hours, or of three: off-peak, and each season's peak."""
    several = len(periods) > 1
    return {
        "energyratestructure": list(periods),
        "energyweekdayschedule": schedule(
            lambda month, hour: (1 + (month in SUMMER)) * (several and 12 <= hour < 19)
        ),
        "energyweekendschedule": schedule(lambda month, hour: 0),
    }


FLAT_DEMAND = {
    "flatdemandstructure": [tiers([4, 6], [120]), tiers([11, 7], [150], adj=0.5)],
    "flatdemandmonths": [int(month in SUMMER) for month in range(12)],
}
TIMED_DEMAND = {
    "demandratestructure": [tiers(rates, [100]) for rates in ([0, 0], [3, 4], [14, 9])],
    "demandweekdayschedule": schedule(
        lambda month, hour: 2 if month in SUMMER and 14 <= hour < 18 else int(8 <= hour < 21)
    ),
    "demandweekendschedule": schedule(lambda month, hour: int(month == 11 and hour < 3)),
}
BLOCKS = [30_000, 70_000]
RECORDS = {
    "time of use": energy(
        tiers([0.08], adj=0.01, sell=0.03), tiers([0.12], sell=0.04), tiers([0.21], sell=0.09)
    )
    | TIMED_DEMAND
    | {"mincharge": 2500, "minchargeunits": "$/month"}
    | {"fixedchargefirstmeter": 3.2, "fixedchargeunits": "$/day"},
    "everything": energy(
        tiers([0.1, 0.08, 0.05], BLOCKS, sell=0.03),
        tiers([0.12, 0.15, 0.2], BLOCKS, sell=0.04),
        tiers([0.3, 0.25, 0.22], BLOCKS, sell=0.06, adj=-0.01),
    )
    | FLAT_DEMAND
    | TIMED_DEMAND
    | {"fixedchargefirstmeter": 90, "fixedchargeunits": "$/month"}
    | {"mincharge": 8000, "minchargeunits": "$/month"},
    "ratchet": energy(tiers([0.1])) | FLAT_DEMAND | {"lookbackpercent": 0.8, "lookbackrange": 4},
    "daily": energy(tiers([0.1, 0.16], [2000], unit="kWh daily"))
    | {"mincharge": 150_000, "minchargeunits": "$/year"},
    "hours of use": energy(tiers([0.14, 0.09, 0.06], [200, 400], unit="kWh/kW"))
    | FLAT_DEMAND
    | {"lookbackpercent": 0.9, "lookbackrange": 11}
    | {"lookbackmonths": [month in SUMMER for month in range(12)]},
    "blocks within blocks": energy(
        [
            {"rate": 0, "max": 200, "unit": "kWh/kW"},
            *tiers([0.17, 0.15, 0.13, 0.1], [3000, 10_000, 40_000], unit="kWh"),
            *tiers([0.05, 0.03, 0.02], [400, 450], unit="kWh/kW"),
        ]
    ),
    "daily hours of use": energy(tiers([0.14, 0.09], [9], unit="kWh/kW daily")),
}


def office_kw(times=HOURS):
    """A load with a daily, a weekly and a yearly pattern, and no two equal peaks."""
    hour, day = times.hour + times.minute / 60, times.day_of_year
    pattern = (1 + 0.5 * np.sin((hour - 9) * np.pi / 12)) * np.where(times.day_of_week < 5, 1, 0.7)
    noise = 1 + 0.15 * np.sin(np.arange(len(times)) ** 2 % 1009)
    return pd.Series(pattern * noise * (100 - 40 * np.cos((day - 20) * np.pi / 182.5)), times)


def sun(times=HOURS):
    return pd.Series(np.sin((times.hour - 6) * np.pi / 12).to_numpy().clip(0), times)


def _through_tiers(amount, period, factor=1):
    cost, start = 0, 0
    for tier in period:
        end = min(tier.get("max", np.inf) * factor, amount)
        cost, start = cost + (end - start) * (tier["rate"] + tier.get("adj", 0)), end
    return cost


def _periods(record, kind, times):
    weekday, weekend = (
        np.array(record[f"{kind}{day}schedule"])[times.month - 1, times.hour]
        for day in ("weekday", "weekend")
    )
    return np.where(times.day_of_week < 5, weekday, weekend)


def plain_bill(record, net_kw):
    """A year's bill by part, without net metering. `net_kw` is negative for an export."""
    hours, bought_kw = 8760 / len(net_kw), net_kw.clip(lower=0)
    peaks_kw = bought_kw.groupby(net_kw.index.month).max().to_numpy()
    fixed = record.get("fixedchargefirstmeter", 0)
    fixed *= 365 / 12 if record.get("fixedchargeunits") == "$/day" else 1
    minimum = {record.get("minchargeunits"): record.get("mincharge")}
    parts = dict.fromkeys(["energy_cost", "demand_cost", "bill"], 0.0)
    for month in range(12):
        kw = net_kw[net_kw.index.month == month + 1]
        billed_kw = peaks_kw[month]
        for back in range(1, record.get("lookbackrange", 0) + 1):
            if record.get("lookbackmonths", [True] * 12)[month - back]:
                billed_kw = max(billed_kw, record["lookbackpercent"] * peaks_kw[month - back])
        energy_cost = demand_cost = earned = 0
        month_kwh = kw.clip(lower=0).sum() * hours
        for number, in_period in kw.groupby(_periods(record, "energy", kw.index)):
            period = record["energyratestructure"][number]
            unit = period[0].get("unit", "kWh")
            factor = billed_kw if "/kW" in unit else 1
            factor *= kw.index[0].days_in_month if "daily" in unit else 1
            share = in_period.clip(lower=0).sum() * hours / month_kwh
            energy_cost += share * _through_tiers(month_kwh, period, factor)
            earned -= in_period.clip(upper=0).sum() * hours * period[0].get("sell", 0)
        if "flatdemandstructure" in record:
            period = record["flatdemandstructure"][record["flatdemandmonths"][month]]
            demand_cost += _through_tiers(billed_kw, period)
        if "demandratestructure" in record:
            for number, in_period in kw.groupby(_periods(record, "demand", kw.index)):
                period = record["demandratestructure"][number]
                demand_cost += _through_tiers(max(in_period.max(), 0), period)
        parts["energy_cost"] += energy_cost
        parts["demand_cost"] += demand_cost
        month_bill = energy_cost + demand_cost + fixed - earned
        parts["bill"] += max(month_bill, minimum.get("$/month", -np.inf))
    return parts | {"bill": max(parts["bill"], minimum.get("$/year", -np.inf))}
