"""The tables of a plant. `Plant` is the one list of components, for sizing and for operation."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Self

from pydantic import Field, model_validator

from ...errors import InputError, unknown
from ...quantities import Lifelong
from ...scenario.numbers import possible_names
from ...scenario.several import Members, Several
from .battery import Battery
from .boiler import Boiler
from .component import Component
from .converter import Converter
from .critical import CRITICAL, CRITICAL_COLUMNS
from .declarations import FrequencyResponse, Service, because
from .diesel import Diesel, check_fleet_size
from .dispatch import Dispatch, Reserve
from .heat import Heat
from .heat_store import HeatStore
from .heater import Heater
from .hydro import Hydro
from .hydrogen import Electrolyser, FuelCell, HydrogenTank
from .mobile import Mobile
from .project import Project
from .pumped_storage import PumpedStorage
from .pv import PV
from .security import Frequency, Survival
from .shiftable import Shiftable
from .site import SiteScenario
from .utility import Utility
from .wind import Wind


class Plant(SiteScenario):
    """A site and its plant. A table that is left out is a component that the plant doesn't have."""

    # To add a component, add its line at the end. `Several` lets a scenario repeat the table.
    # Keep the order of these lines: it is that of the design variables, on which seeded searches
    # and checkpoints depend.
    pv: Annotated[dict[str, PV], Several(8)] = Members()
    wind: Annotated[dict[str, Wind], Several(8)] = Members()
    battery: Annotated[dict[str, Battery], Several(8)] = Members()
    diesel: Annotated[dict[str, Diesel], Several(12)] = Members()
    converter: Converter | None = None
    reserve: Reserve | None = None
    shiftable: Shiftable | None = None
    dispatch: Dispatch = Field(default_factory=Dispatch)
    frequency: Frequency | None = None
    project: Project | None = None
    mobile: Mobile | None = None
    hydro: Hydro | None = None
    utility: Utility | None = None
    pumped_storage: PumpedStorage | None = None
    electrolyser: Electrolyser | None = None
    hydrogen_tank: HydrogenTank | None = None
    fuel_cell: FuelCell | None = None
    heat: Heat | None = None
    boiler: Boiler | None = None
    heater: Heater | None = None
    heat_store: HeatStore | None = None

    @classmethod
    def component_kinds(cls) -> dict[str, type[Component]]:
        """Every kind of component that a scenario may have, by the key of its table."""
        tables = {key: cls.table_at(key) for key in cls.model_fields}
        return {
            key: table for key, table in tables.items() if table and issubclass(table, Component)
        }

    @classmethod
    def is_repeatable(cls, key: str) -> bool:
        """Whether a scenario may have several named tables under `key`."""
        return any(isinstance(note, Several) for note in cls.model_fields[key].metadata)

    def components(self) -> Iterator[tuple[str, Component]]:
        """The components of this plant, each with its path, such as "diesel.big"."""
        for prefix, table in self.walk():
            if isinstance(table, Component):
                yield prefix.removesuffix("."), table

    def kinds_present(self) -> dict[str, type[Component]]:
        """The kinds of component that this plant has, by the key of their tables."""
        return {path.partition(".")[0]: type(component) for path, component in self.components()}

    def services(self) -> list[Service]:
        """The demands beside the electric load that this plant has to meet."""
        return [table.service for table in self.kinds_present().values() if table.service]

    def lifelong_paths(self, kind: type[Lifelong] = Lifelong) -> list[str]:
        """The paths of the keys of this `kind`, by which the project's years differ."""
        paths = [path for path in self.numbers() if isinstance(self.declaration(path), kind)]
        return [*paths, "load.year_factors"] if self.load.year_factors else paths

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_tables(cls, tables: object) -> object:
        """An unknown table may be that of a user's component, whose code no scenario can name."""
        if not isinstance(tables, Mapping):
            return tables
        errors = []
        for key in (key for key in tables if key not in cls.model_fields):
            errors.append(unknown("key", key, cls.model_fields))
            if isinstance(tables[key], Mapping):
                errors.append(
                    f"if [{key}] is a component of your own, it needs its code: in Python, call "
                    f'jaxgrid.load(..., components={{"{key}": ...}})'
                )
        if errors:
            raise InputError("\n".join(errors))
        return tables

    @model_validator(mode="after")
    def _stages_have_a_year(self) -> Self:
        dated = [
            path
            for path, component in self.components()
            if getattr(component, "install_year", None) is not None
        ]
        for path, component in self.components():
            leader = getattr(component, "install_with", None)
            if leader is not None and leader not in dated:
                fault = unknown("component with an install_year", leader, dated)
                raise InputError(f"{path}.install_with: {fault}")
        return self

    @model_validator(mode="after")
    def _components_fit_together(self) -> Self:
        if self.dispatch.secure and not self.frequency:
            raise InputError("dispatch.secure needs a [frequency] table, which says what is secure")
        for path, component in self.components():
            if component.required_table and not getattr(self, component.required_table):
                raise InputError(f"{path} needs a [{component.required_table}] table; add that")
            for key, table in component.needed_tables().items():
                if not getattr(self, table):
                    raise InputError(f"{path}.{key} has no effect without a [{table}] table")
            component.check_failure_keys(path, self.uncertainty)
            if self.frequency:
                _prepare_frequency_response(path, component)
            else:
                _refuse_frequency_keys(path, component)
        return self

    @model_validator(mode="after")
    def _reserves_have_a_critical_load(self) -> Self:
        for path, component in self.components():
            key = component.reserve_key
            if key and getattr(component, key) is not None and self.load.critical is None:
                raise InputError(f"{path}.{key} has no effect without {CRITICAL}; remove it")
        return self

    @model_validator(mode="after")
    def _critical_load_is_given_once(self) -> Self:
        if self.load.critical is None:
            return self
        for prefix, table in self.walk():
            if isinstance(table, Survival):
                path = f"{prefix}load_share"
                varies = path in self.uncertainty.drawn or path in (self.cases or {})
                if varies or "load_share" in table.model_fields_set:
                    raise InputError(
                        f"{path} and {CRITICAL} both say which load is critical; "
                        "remove one of the two"
                    )
                table.set_default("load_share", None)
            for flow in table.flows.values() if isinstance(table, Component) else ():
                if flow.column in CRITICAL_COLUMNS:
                    raise InputError(
                        f"{CRITICAL} needs the column {flow.column}, which [{prefix[:-1]}] has "
                        "too; give that component another name"
                    )
        return self

    @model_validator(mode="after")
    def _fleet_can_be_committed(self) -> Self:
        for commitment in possible_names(self.dispatch.commitment):
            check_fleet_size(list(self.diesel.values()), commitment)
        return self


def _prepare_frequency_response(path: str, component: Component) -> None:
    """Fill in the defaults of a component's frequency response, or refuse it if it has none."""
    response = component.frequency_response
    if not isinstance(response, FrequencyResponse):
        raise InputError(
            f"[frequency] can't go with [{path}], {because(response, 'frequency response')}; "
            "remove one of the two"
        )
    for key, default in component.frequency_defaults().items():
        if getattr(component, key) is None:
            component.set_default(key, default)


def _refuse_frequency_keys(path: str, component: Component) -> None:
    response = component.frequency_response
    if isinstance(response, FrequencyResponse):
        for key in (*response.defaults, *response.other_keys):
            if key in component.model_fields_set:
                raise InputError(f"{path}.{key} has no effect without a [frequency] table")
