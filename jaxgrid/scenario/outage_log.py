"""The table with which a scenario names a file of outages."""

from typing import Literal

from pydantic import Field, field_validator

from .inputs import FileInput


class OutageLog(FileInput):
    """A file with a row for each outage of the line, which has its start and its end or duration.

    The line is up at all other times. [Input files](input-files.md#outages) has the layouts.
    """

    file: str | list[str]  # type: ignore[assignment]
    """The file's path, relative to the scenario file. It may be a list of paths, or a pattern such
    as `"outages/*.csv"`."""
    column: list[str] | None = Field(None, min_length=1, max_length=4)
    """The headings or positions of the start and then of the end or duration, such as
    `["off", "on"]`. A column of dates stands before its column of times. The key is needed only if
    the headings don't show them."""
    rows: str | list[str] | None = Field(None, min_length=1)
    """Read only the rows that hold this text, or all these texts, such as the name of a feeder."""
    unit: Literal["s", "min", "h", "days"] | None = None
    """The unit of durations that are plain numbers. The default is the unit in their heading."""
    timezone: str | None = None
    """The zone of times that have no offset from UTC, such as `"Europe/Paris"` or `"+02:00"`. The
    default is the zone that the file states, then `utility.timezone`, and then the site's standard
    time."""
    day_first: bool | None = None
    """Whether the day comes before the month in a date such as 01/02/2024. It is needed only if all
    dates can be read both ways."""

    @field_validator("column", mode="before")
    @classmethod
    def _names_as_text(cls, column: object) -> object:
        names = column if isinstance(column, list | tuple) else [column]
        return [str(name) if type(name) is int else name for name in names]
