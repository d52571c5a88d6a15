"""Even steps without holes, from rows that may lack both."""

import numpy as np
import pandas as pd

from ..errors import InputError
from ..scenario.inputs import MAX_GAP_HOURS
from .clock import HOUR, Warn, usual_step
from .files import MOST_ROWS
from .stamps import Stamps

_MARKS = (-99, -99.9, -99.99, -999, -999.9, -999.99, -9900, -9999, -9999.9, -99999)
_HIGH_MARKS = (999, 999.9, 9999, 9999.9, 99999, 999999)
MOST_MISSING = 0.2
_LINEAR_MINUTES = 120
_STEADY_ROWS = 6  # so many equal spans in a row are a change of step, and no lost rows


def means(values: np.ndarray, edges: np.ndarray, starts: np.ndarray, length: float) -> np.ndarray:
    """Means over `length` from each of `starts`, of values that hold between their `edges`."""
    first = np.searchsorted(edges, starts + 1e-6, "right").clip(1, len(values)) - 1
    if (starts + length <= edges[first + 1] + 1e-6).all():  # no step straddles two values
        return values[first]
    area = np.append(0, np.cumsum(values * np.diff(edges)))
    return (np.interp(starts + length, edges, area) - np.interp(starts, edges, area)) / length


def unmarked(values: np.ndarray) -> np.ndarray:
    """NaN for each mark such as -999. One such as 9999 counts if nothing else comes near it."""
    high = np.isin(values, _HIGH_MARKS)
    others = np.nanmax(values[~high], initial=0)
    high &= (values > 3 * others) & (others > 0)
    return np.where(np.isin(values, _MARKS) | high, np.nan, values)


def unmarked_prices(values: np.ndarray, warn: Warn) -> np.ndarray:
    """As `unmarked`, but -99 is a real price if other negative prices come near it."""
    found = unmarked(values)
    real = np.isin(values, _MARKS) & (values >= 3 * np.nanmin(found, initial=0))
    if real.any():
        warn(
            f"{values[real][0]:g} is taken for a real price; "
            "if it marks a missing value, empty those cells"
        )
    return np.where(real, values, found)


def too_long(first: object, end: object, hours: float, most_hours: float) -> InputError:
    return InputError(
        f"a gap of {hours:,.4g} hours: values are missing (NaN) from {first} to {end}. "
        f"Gaps of up to {most_hours:g} hours are filled; fill this one, or "
        + (
            "raise max_gap_hours"
            if hours <= MAX_GAP_HOURS
            else "keep only the rows on one side of it"
        )
    )


def check_missing_share(missing: int, total: int, first: object) -> None:
    if missing > MOST_MISSING * total:
        raise InputError(
            f"{missing:,} of {total:,} values are missing (NaN), from {first} on; "
            f"at most {MOST_MISSING:.0%} are filled"
        )


def lacking_rows(spans: np.ndarray, step: int) -> np.ndarray:
    """Which spans between rows are gaps, where the usual span is `step`. Both are in seconds.

    A logger may change its step, or have no regular one. Then a value holds for up to an hour.
    """
    irregular = np.mean(np.abs(spans - step) <= step / 10) < 0.5
    runs = np.cumsum(np.abs(np.diff(spans, prepend=0)) > spans / 10)
    steady = np.bincount(runs)[runs] >= _STEADY_ROWS
    return spans > np.where(irregular | steady, max(3600 + step / 10, 1.5 * step), 1.5 * step)


def _distinct(times: np.ndarray, written: np.ndarray, values: np.ndarray, warn: Warn) -> np.ndarray:
    again = np.flatnonzero(np.diff(times).astype(int) == 0)
    if not len(again):
        return values
    differ = ~np.isclose(values[again], values[again + 1], equal_nan=True)
    if differ.any():
        raise InputError(
            f"{pd.Timestamp(written[again[differ][0]])} is there twice, with different values; "
            'remove one, or if the clock follows daylight saving, set timezone, like "Europe/Paris"'
        )
    warn(
        f"{len(again):,} repeated rows are dropped, the first at {pd.Timestamp(written[again[0]])}"
    )
    return np.delete(values, again)


def even_step(times: np.ndarray) -> int:
    """In seconds."""
    step = int(usual_step(times).astype(int))
    step = round(step / 60) * 60 if step > 55 and abs(step - round(step / 60) * 60) < 5 else step
    if step > 3600:
        raise InputError(f"the step is {step / 60:g} minutes; it must be at most 60")
    return step


def on_even_steps(
    times: np.ndarray,
    written: np.ndarray,
    values: np.ndarray,
    most_hours: float,
    amounts: bool,
    warn: Warn,
) -> tuple[pd.Timestamp, float, np.ndarray]:
    """The first start, the step in minutes, and the values, with NaN where a row is absent.

    `amounts` are totals over a step, such as kWh, which uneven steps leave without meaning.
    `written` are the times as the file has them.
    """
    spans = np.diff(times).astype(int)
    if (spans < 0).any():
        order = np.argsort(times, kind="stable")
        times, written, values = times[order], written[order], values[order]
        spans = np.diff(times).astype(int)
    step = even_step(times)
    start = pd.Timestamp(times[0]).round("min" if step >= 60 else "s")
    if (spans == step).all():
        return start, step / 60, values
    leap_days = (times[:-1] + HOUR).astype("datetime64[D]") == (
        times[:-1].astype("datetime64[Y]") + np.timedelta64(59, "D")
    )
    skipped = leap_days & (spans == 86_400 + step) & pd.DatetimeIndex(times[:-1]).is_leap_year
    if (holes := np.where(skipped, 0, spans - step) / 3600).max(initial=0) > most_hours:
        at = int(holes.argmax())
        ends = pd.Timestamp(times[at] + np.timedelta64(step, "s")), pd.Timestamp(times[at + 1])
        raise too_long(*ends, holes[at], most_hours)
    if (count := spans.sum() // step) > MOST_ROWS:
        raise InputError(f"it spans {count:,} steps; the limit is {MOST_ROWS:,}")

    seconds = (times - start.to_datetime64()).astype("timedelta64[s]").astype(float)
    places = np.round(seconds / step).astype(int)
    gaps = lacking_rows(spans, step)
    slower_steps = np.diff(places)[~gaps].clip(1).sum() - np.sum(~gaps)
    if np.abs(seconds - places * step).max() <= step / 10 and (
        not slower_steps or len(times) > (1 - MOST_MISSING) * places[-1]
    ):
        even = start.to_datetime64().astype("datetime64[s]") + places * np.timedelta64(step, "s")
        values = _distinct(even, written, values, warn)
        found = np.full(places[-1] + 1, np.nan)
        found[np.unique(places)] = values
        for at in places[:-1][skipped] + 1:
            day = 86_400 // step
            found[at : at + day] = (
                found[at - day : at] if at >= day else found[at + day : at + 2 * day]
            )
            warn(f"29 February is left out, so its {day:,} values repeat the day before")
        return start, step / 60, found
    if amounts:
        raise InputError("the steps are uneven, so amounts per step can't be read; give power")
    after_gaps = np.flatnonzero(gaps) + 1
    seconds = np.insert(seconds, after_gaps, seconds[after_gaps - 1] + step)
    values = np.insert(values, after_gaps, np.nan)
    step = max(round(step / 60), 1) * 60
    warn(
        f"the steps are uneven; each value holds until the next, in means over {step // 60} minutes"
    )
    edges = np.append(seconds, seconds[-1] + step)
    starts = np.arange(max(edges[-1] // step, 1)) * step
    known = means(np.isfinite(values) * 1.0, edges, starts, step)
    found = means(np.nan_to_num(values), edges, starts, step) / np.where(
        known > 1e-6, known, np.nan
    )
    return start, step / 60, found


def by_the_hour(
    values: np.ndarray, stamps: Stamps | None, start: str | None
) -> tuple[np.ndarray, pd.Timestamp, str] | None:
    """Values by the day or the month as hours, their start, and which it was. None: neither."""
    if stamps is None:
        if len(values) not in (12, 365, 366):
            return None
        unit = "M" if len(values) == 12 else "D"
        first = {12: "2001-01", 365: "2001-01-01", 366: "2004-01-01"}[len(values)]
        if start and unit == "M" and not start.endswith("-01"):
            raise InputError(
                "twelve values are read as months, so start must be a month's first day"
            )
        periods = np.datetime64(start or first).astype(f"datetime64[{unit}]") + np.arange(
            len(values)
        )
    elif len(values) < 2 or not stamps.dated or usual_step(stamps.times) < 23 * HOUR:
        return None
    else:
        unit = "M" if usual_step(stamps.times) >= 28 * 24 * HOUR else "D"
        periods = stamps.times.astype(f"datetime64[{unit}]")
    if len(np.unique(periods)) < len(periods):
        raise InputError(f"{pd.Series(periods).mode()[0]:%Y-%m-%d} is there twice; remove one")
    edges = np.arange(periods.min(), periods.max() + 2)
    hours = np.diff(edges.astype("datetime64[h]")).astype(int)
    if hours.sum() > MOST_ROWS:
        raise InputError(f"it spans {hours.sum():,} hours; the limit is {MOST_ROWS:,}")
    found = np.full(len(hours), np.nan)
    found[(periods - edges[0]).astype(int)] = values
    return (
        np.repeat(found, hours),
        pd.Timestamp(edges[0]),
        "by the " + {"M": "month", "D": "day"}[unit],
    )


def filled(
    values: np.ndarray, start: pd.Timestamp | None, minutes: float, most_hours: float, warn: Warn
) -> np.ndarray:
    """A short gap follows a straight line; a longer one, the days before and after it."""
    missing = np.isnan(values)
    if not missing.any():
        return values

    def when(place: int) -> object:
        return (
            f"value {place + 1}" if start is None else start + pd.Timedelta(minutes=place * minutes)
        )

    firsts, ends = np.flatnonzero(np.diff(missing, prepend=False, append=False)).reshape(-1, 2).T
    longest = int(np.argmax(ends - firsts))
    if (hours := (ends - firsts)[longest] * minutes / 60) > most_hours:
        raise too_long(when(firsts[longest]), when(ends[longest]), hours, most_hours)
    check_missing_share(missing.sum(), len(values), when(firsts[0]))
    places = np.flatnonzero(missing)
    found = values.copy()
    found[places] = np.interp(places, np.flatnonzero(~missing), values[~missing])
    long = places[np.repeat(ends - firsts, ends - firsts) * minutes > _LINEAR_MINUTES]
    day = round(1440 / minutes)
    padded = np.pad(values, day, constant_values=np.nan)
    around = pd.DataFrame({"before": padded[long], "after": padded[long + 2 * day]}).mean(axis=1)
    found[long] = np.where(around.notna(), around, found[long])
    warn(
        f"filled {len(places):,} missing value{'s' * (len(places) > 1)} in {len(firsts):,} "
        f"gap{'s' * (len(firsts) > 1)}, the longest of {hours:.3g} h from {when(firsts[longest])}"
    )
    return found
