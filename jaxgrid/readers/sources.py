"""Read a series that a scenario names: from listed values, a weather file, or tables."""

import hashlib
from dataclasses import replace

import numpy as np
import pandas as pd

from ..errors import InputError, Notice, within
from ..scenario.inputs import SeriesInput
from .cells import as_numbers
from .files import Files, Warn
from .meters import Channel, join_channels, nem12, read_channels
from .meters.counters import looks_cumulative
from .meters.green_button import is_green_button, read_green_button
from .meters.registers import select_registers
from .series import Series, column_to_series, warn_at
from .services import read_service_file, table_with_site
from .services.weather_file import Column, WeatherFile
from .stamps import Stamps
from .stations import read_coded_table, refuse_wind_component, warn_of_old_clock
from .stretches import Period
from .table import Table, matching_headings, parse_in_chunks, parse_table, read_table
from .text import Text
from .units import IRRADIANCE, POWER, PROFILE, SPEED, Quantity
from .zones import has_summer_time

# The column of a weather file that is read if the scenario names none.
_DEFAULT_COLUMNS = (
    (PROFILE, "output"),
    (POWER, "output"),
    (SPEED, "wind_speed"),
    (IRRADIANCE, "ghi"),
)


def read_series(
    path: str, settings: SeriesInput, quantity: Quantity, files: Files, period: Period | None = None
) -> Series:
    """Read one series. Several files are joined in time, and several columns are added up.

    Args:
        path: The series' dotted path, such as "load.power", with which messages start.
        settings: The scenario's table at that path.
        quantity: The physical quantity of the values.
        files: Opens the files, and records the warnings.
        period: The time that is needed. A long gap in another part of the record is then accepted.
    """
    warn = warn_at(path, files)
    with within(path):
        if settings.unit is not None:
            quantity.factor(settings.unit)  # refuses an unknown unit before any file is read
        if settings.file is None:
            column, stamps = Column(as_numbers(settings.values), ""), _index_stamps(settings.values)
            content = column.values.tobytes() + (stamps.times.tobytes() if stamps else b"")
            files.hashes[path] = hashlib.sha256(content).hexdigest()
            return _add_channels([Channel(column, stamps)], settings, quantity, warn, None, period)

        names = files.expand_patterns(settings.file)
        channels_by_file, sources = [], []
        for name in names:
            with within(name):
                file_settings = settings.model_copy(update={"file": name})
                channels, source = _read_file(file_settings, quantity, files, warn)
            channels_by_file.append(channels)
            sources.append(source)
        with within(names[0] if len(names) == 1 else f"{names[0]} to {names[-1]}"):
            if len(set(map(len, channels_by_file))) > 1:
                raise InputError("the files don't have the same channels; export them alike")
            channels, source = join_channels(channels_by_file, quantity), sources[0]
            del channels_by_file  # long files take much memory
            files.forget_long_text()
            if source and len(names) > 1:  # its other columns would cover only the first file
                source = replace(source, columns={})
            series = _add_channels(channels, settings, quantity, warn, source, period)
    warn_of_old_clock(series, settings, period, warn)
    return series


def _read_file(
    settings: SeriesInput, quantity: Quantity, files: Files, warn: Warn
) -> tuple[list[Channel], WeatherFile | None]:
    """Return the channels of one file, and the file's content if it is a weather file."""
    names = settings.columns
    expected_word = names[0] if names else ""
    if source := read_service_file(settings, files, expected_word):
        return _weather_channels(source, names, quantity), source

    text = files.text(str(settings.file), settings.encoding, settings.sheet, expected_word)
    if is_green_button(text.content):
        return read_green_button(text.content, settings, quantity, warn), None
    if nem12.is_nem12(text.content):
        table = parse_table(Text(nem12.as_csv(text.content)), decimal=".")
        return read_channels(table, settings, quantity, warn), None
    if quantity is POWER and (channels := _read_long_load(text, settings, warn)):
        return channels, None
    table = read_table(settings, files, expected_word).with_words_replaced(quantity.words)
    if quantity in (PROFILE, SPEED, IRRADIANCE) and (
        found := _read_as_weather(table, settings, quantity, warn)
    ):
        return found
    return read_channels(table, settings, quantity, warn), None


def _read_as_weather(
    table: Table, settings: SeriesInput, quantity: Quantity, warn: Warn
) -> tuple[list[Channel], WeatherFile] | None:
    """Read a table as a weather file, if that yields more than one column's values."""
    (table,) = select_registers(table, settings.rows, False, warn, may_add=False)
    in_table = [name for name in settings.columns if matching_headings(name, table.names)]
    try:
        coded = None if quantity is PROFILE else read_coded_table(table, settings.day_first)
    except InputError:  # the mistake may be in a column that isn't needed
        if quantity is not SPEED or not 0 < len(in_table) == len(settings.columns):
            raise
        coded = None
    derived = coded.columns.keys() - set(table.names) if coded else set()
    headings = [
        name if name in derived else table.names[table.find(name, warn)]
        for name in settings.columns
    ]
    if quantity is SPEED:
        refuse_wind_component(table, headings)
    if (source := coded or table_with_site(table, settings, quantity)) is None:
        return None
    if quantity is SPEED and not settings.columns and "wind_speed" not in source.columns:
        raise InputError("it holds no wind speed")
    return _weather_channels(source, headings, quantity), source


def _read_long_load(text: Text, settings: SeriesInput, warn: Warn) -> list[Channel] | None:
    """Read a long table in chunks, which takes far less memory. None if it must be read whole."""
    notices: list[Notice] = []
    channels_by_chunk = []
    try:
        for table in parse_in_chunks(text, settings.decimal):
            channels = read_channels(table, settings, POWER, notices.append)
            if not all(stamps and stamps.dated and not stamps.typical for _, stamps in channels):
                return None
            channels_by_chunk.append(channels)
        channels = join_channels(channels_by_chunk, POWER)
    except ValueError:  # reading the whole file reports any real mistake, with its line
        return None
    for notice in notices:
        warn(notice)
    return channels


def _index_stamps(values: object) -> Stamps | None:
    """Return the time stamps of a pandas Series that has a DatetimeIndex."""
    index = getattr(values, "index", None)
    if not isinstance(index, pd.DatetimeIndex):
        return None
    if index.hasnans:
        raise InputError(f"value {np.argmax(index.isna()) + 1} has no time")
    times = index.tz_localize(None).to_numpy("datetime64[s]")
    if index.tz is None or index.empty:
        return Stamps(times)
    utc_times = index.tz_convert(None).to_numpy("datetime64[s]")
    summer_time = has_summer_time(index.tz, index[-1].year)
    return Stamps(times, (times - utc_times).astype(int) / 3600, summer_time=summer_time)


def _weather_channels(source: WeatherFile, names: list[str], quantity: Quantity) -> list[Channel]:
    return [
        Channel(_weather_column(source, name, quantity), source.stamps) for name in names or [""]
    ]


def _weather_column(source: WeatherFile, name: str, quantity: Quantity) -> Column:
    """Return the named column, or the quantity's default one. Power may be read as a profile."""
    default = next((heading for kind, heading in _DEFAULT_COLUMNS if kind is quantity), "")
    column = source.find(name or default)
    if quantity is PROFILE and source.rated_kw and column.unit and POWER.canonical(column.unit):
        unit = column.unit.removesuffix("h")
        return column._replace(values=column.values / source.rated_kw, unit=f"{unit}/kW")
    return column


def _find_counters(
    channels: list[Channel], settings: SeriesInput, quantity: Quantity
) -> list[bool]:
    """Return which channels hold a counter's readings.

    Beside a counter, any channel that never falls is one too, such as that of an unused tariff.
    """
    if settings.cumulative is not None or not quantity.per_step or quantity is IRRADIANCE:
        return [bool(settings.cumulative)] * len(channels)
    in_order, is_counter = [], []
    for column, stamps in channels:
        values = column.values[::-1] if stamps and stamps.newest_first else column.values
        unit = quantity.canonical(settings.unit or column.unit or "")
        is_amount = unit in quantity.per_step
        may_be_counter = is_amount or (unit is None and settings.file is not None)
        is_counter.append(may_be_counter and looks_cumulative(values, is_amount))
        in_order.append(values)
    if not any(is_counter):
        return is_counter
    return [
        counter or not (np.diff(values) < 0).any()
        for counter, values in zip(is_counter, in_order, strict=True)
    ]


def _add_channels(
    channels: list[Channel],
    settings: SeriesInput,
    quantity: Quantity,
    warn: Warn,
    source: WeatherFile | None,
    period: Period | None,
) -> Series:
    """Make a series of each channel, and add them up over the steps that they share."""
    counters = _find_counters(channels, settings, quantity)
    total, *others = (
        column_to_series(column, stamps, settings, quantity, warn, source, cumulative, period)
        for (column, stamps), cumulative in zip(channels, counters, strict=True)
    )
    for other in others:
        step = pd.Timedelta(minutes=total.step_minutes)
        steps_later, remainder = divmod(other.start - total.start, step)
        left, right = total.values[max(steps_later, 0) :], other.values[max(-steps_later, 0) :]
        shared, longest = min(len(left), len(right)), max(len(total.values), len(other.values))
        if remainder or other.step_minutes != total.step_minutes or shared < 0.99 * longest:
            raise InputError("the parts that are to be added don't cover the same steps")
        if shared < longest:
            warn(
                Notice(f"{longest - shared:,} steps at the ends are left out, as a part lacks them")
            )
        total = replace(
            total,
            values=left[:shared] + right[:shared],
            start=max(total.start, other.start),
            read_as=f"{total.read_as}; plus {other.read_as}",
        )
    return total
