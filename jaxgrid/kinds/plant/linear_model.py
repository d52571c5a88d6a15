"""The base classes of a component's linear model, which the bound and foresight are built from.

A linear model must be a relaxation: it can do all that the kernel can, at no higher cost. Otherwise
the "bound" may lie above the cost of a real design. docs/models/bounds.md describes the programs.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from enum import IntEnum
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import jax
import numpy as np

from ...kernels.economics.costs import Asset
from ...kernels.plant.component import Component as ComponentKernel
from ...kernels.plant.component import PlantContext
from ...kernels.plant.flows import ComponentTotals
from ...kernels.plant.roles import ComponentInputs, Source
from ...kernels.plant.time_series import TimeSeries
from ...quantities import Size
from ...scenario.tables import Table
from .linear_costs import CostRows, WearByUse
from .linear_dispatch import DispatchRows

Kernel = TypeVar("Kernel", bound=ComponentKernel)


class KeyCoverage(NamedTuple):
    """The keys of a table that the programs account for, with spaces between them.

    The programs refuse any other key by name, as soon as a scenario sets it.
    """

    modelled: str  # keys that the variables, constraints or costs use
    in_series: str = ""  # keys that only shape a series, which the programs take from the kernel
    ignored: str = ""  # keys without which the optimum can only be lower

    @property
    def all_keys(self) -> list[str]:
        return " ".join(self).split()


# The keys that the default `add_costs` covers.
AGEING_KEYS = "om_escalation_rate replacement_escalation_rate age_years"
PRICE_KEYS = "capex_per_kw replacement_per_kw om_per_kw_year life_years"
RATED_UNIT_KEYS = f"count kw {PRICE_KEYS} {AGEING_KEYS}"


class Stage(IntEnum):
    """The order in which components join a program. A later one sees the terms of earlier ones."""

    SOURCE = 0
    STORE = 1
    GENSET = 2
    CONVERTER = 3
    GRID = 4  # after the unmet load


class FixedDesign(NamedTuple):
    """One design of a plant. Its kernels hold NumPy scalars, and every size is at its largest."""

    values: Mapping[str, float]  # by path
    context: PlantContext  # with the kernels and the time series
    has_dc_bus: bool


class UnitCommitment(NamedTuple):
    """The units of a component that are switched on and off."""

    units: float
    total_kw: float
    min_run_steps: int
    matters: bool  # whether the cost depends on which units run


def unused_assets(path: str, kernel: ComponentKernel, time_series: TimeSeries) -> dict[str, Asset]:
    """The assets of a kernel in a year in which it never runs, by name."""
    no_flows: dict[str, Any] = defaultdict(np.float64)
    return kernel.named_assets(ComponentTotals(path, no_flows, time_series.step_hours))


class LinearModel(Generic[Kernel]):
    """One component as the variables, constraints and costs of a linear program.

    A subclass sets `stage` and `coverage`, and writes `add_dispatch`. The default costs are the
    kernel's assets without any use, in proportion to the size.
    """

    stage: ClassVar[Stage]
    coverage: ClassVar[KeyCoverage]
    inner_tables: ClassVar[Mapping[type[Table], KeyCoverage]] = {}  # under a modelled key
    # The keys of sizes beside the main size, such as a pump's. Each is named by its key's path.
    separate_sizes: ClassVar[tuple[str, ...]] = ()
    main_size_is_derived: ClassVar[bool] = False  # if it follows the separate sizes
    # Keys that may be ranges although they are no sizes. Each takes its highest value, unless
    # `relaxed_values` gives another.
    free_keys: ClassVar[tuple[str, ...]] = ()

    def __init__(self, path: str, kernel: Kernel, design: FixedDesign) -> None:
        self.path, self.kernel, self.design = path, kernel, design

    @classmethod
    def size_keys(cls, table: Any) -> tuple[str, ...]:
        """The keys of the `table` whose product is the main size. `count` comes first."""
        sizes = (
            key for key in type(table).model_fields if isinstance(table.declaration(key), Size)
        )
        return tuple(sorted(sizes, key=lambda key: key != "count"))

    @classmethod
    def relaxed_values(cls, table: Any) -> dict[str, float]:
        """Values by key that the bound takes in place of the `table`'s, as they only help."""
        return {}

    @classmethod
    def relaxations(cls, table: Any) -> list[str]:
        """The ways in which the bound's model is freer than the kernel, in words."""
        return []

    @classmethod
    def key_refused_by_foresight(cls, table: Any) -> str | None:
        """A key that the `table` sets and that only the bound can model."""
        return None

    def add_dispatch(self, rows: DispatchRows) -> None:
        """Add the component's variables and constraints for the steps of `rows`."""
        raise NotImplementedError

    def add_costs(self, costs: CostRows) -> None:
        """Add the component's costs, after its dispatch."""

        def dated(asset: Asset) -> Asset:
            return self.kernel.dated(asset, costs.project)

        for size, name, asset in self.sized_assets():
            if name == self.path and (wear := self.wear_by_use()):
                costs.add_wearing_asset(self.path, asset, dated, wear)
            else:
                costs.add_asset(size, self.kernel.dated(asset, costs.project, name))

    def unused_assets(self, kernel: Kernel) -> dict[str, Asset]:
        return unused_assets(self.path, kernel, self.design.context.time_series)

    def sized_assets(self) -> Iterator[tuple[str, str, Asset]]:
        """Each asset as the name of the size that it grows with, its name, and itself."""
        for name, asset in self.unused_assets(self.kernel).items():
            yield self.path, name, asset

    def wear_by_use(self) -> WearByUse | None:
        """The wear of the asset that is named by the path. None if it ages only by the calendar."""
        return None

    @property
    def rewards_waste(self) -> bool:
        """Whether the component ever pays the plant for consuming power."""
        return False

    @property
    def commitment(self) -> UnitCommitment | None:
        """The units that `add_dispatch` puts into `rows.running_units`, if there are any."""
        return None


class LinearSource(LinearModel[Kernel]):
    """A source that can't be dispatched. The program takes its output from the kernel."""

    stage: ClassVar = Stage.SOURCE

    def __init__(self, path: str, kernel: Kernel, design: FixedDesign) -> None:
        super().__init__(path, kernel, design)
        source = kernel.step_model(design.context._replace(path=path))
        assert isinstance(source, Source)
        flows = source.output(ComponentInputs(source.series))
        self.flows: dict[str, np.ndarray] = jax.tree.map(np.asarray, flows)
        self.on_dc_bus = source.behind_converter and design.has_dc_bus
        self.resource = source.resource

    def unclipped_kw(self) -> np.ndarray | None:
        """The output without a limit that doesn't shrink with the size. None: there is no limit."""
        return None

    def add_dispatch(self, rows: DispatchRows) -> None:
        rows.add_source(self.path, self.flows["kw"], self.on_dc_bus, self.unclipped_kw())
