"""The `[sites]` table: a file with a row for each site of a programme."""

from pydantic import Field, field_validator

from .inputs import FileInput


class Sites(FileInput):
    """A programme of sites, each of which is this scenario with some other values.

    `optimize` then finds each site's best design, by the first objective and within the limits.
    Only a sizing study takes this table.
    """

    file: str
    """The path of a table with a row for each site. The column `site` has the names. Each other
    column is headed by a dotted path, such as `diesel.fuel_price`, `pv.kw.max` or
    `load.power.file`. An empty cell leaves the scenario's value, and a file is named relative to
    the table. The columns `latitude_deg` and `longitude_deg` only place a site in the report."""
    notes: list[str] = Field(default_factory=list)
    """The headings of columns that are no paths, such as `["district"]`. They are copied to
    `sites.csv` as text."""
    ignore: list[str] = Field(default_factory=list)
    """The headings of columns that are not read."""
    budget: float | None = Field(None, gt=0, strict=True)
    """The money for the first investment, `capex`, at all sites together. The report says which
    sites it builds."""
    rank_by: str = "served_kwh"
    """The metric or number by which sites are built first. A gain that adds up over sites, such as
    `served_kwh`, `npv` or `project.connections`, counts for each unit of `capex`. Any other metric,
    such as `lcoe` or `irr`, counts as it is."""
    site: str | None = None
    """The name of one site. The scenario is then that site's alone, as with `--site`."""

    @field_validator("site", mode="before")
    @classmethod
    def _number_as_name(cls, name: object) -> object:
        return str(name) if type(name) is int else name
