"""The table `[boiler]`."""

from collections.abc import Mapping
from typing import Annotated, ClassVar

import numpy as np

from ...kernels.plant.components import heat
from ...quantities import Key, Lifelong, Metric, Size, joined
from ...scenario.numbers import Allowed, Amount, Number, Range, highest, lowest
from ..audit import Bounded
from ..milp import Term, scaled
from .audit_terms import AuditTerms, SimulatedComponent
from .component import RatedUnits
from .declarations import EXAMPLE_PRICES, ExampleSeries, ExampleTables, Flow, between
from .heat import HEAT, NO_POWER, NOT_IN_OPERATION
from .keys import Escalation, KwhPerLitre
from .linear_costs import CostRows
from .linear_dispatch import DispatchRows
from .linear_model import RATED_UNIT_KEYS, KeyCoverage, LinearModel, Stage
from .site import SiteData

_MIN_FUEL_PRICE = 1e-6  # so that a program does not waste free fuel
_KEYS_OF_A_RATING = ("capex_per_kw", "replacement_per_kw", "om_per_kw_year", "life_years",
                     "age_years", "om_escalation_rate", "replacement_escalation_rate",
                     "mttf_hours", "mttr_hours")  # fmt: skip


class LinearBoiler(LinearModel[heat.Boiler]):
    stage: ClassVar = Stage.GENSET
    coverage: ClassVar = KeyCoverage(
        f"{RATED_UNIT_KEYS} efficiency kwh_per_litre fuel_price co2_kg_per_litre "
        "fuel_escalation_rate"
    )

    def _alone(self, rows: DispatchRows) -> np.ndarray:
        """Variables for the heat that the boiler can supply of each step's demand."""
        assert rows.heat_demand_kw is not None
        rating_kw = float(self.kernel.rating_kw)
        limit_kw = np.minimum(rows.heat_demand_kw, rating_kw)
        return rows.flow(limit_kw, "" if self.kernel.kw is None else self.path, rating_kw)

    def add_dispatch(self, rows: DispatchRows) -> None:
        boiler, totals, demand_kw = self.kernel, rows.totals, rows.heat_demand_kw
        assert demand_kw is not None
        output = self._alone(rows)
        rows.heat.delivered.append((1, output))
        # The boiler always runs before heat goes unmet. This is the chord over its open size.
        covered_kw = np.minimum(demand_kw, float(boiler.rating_kw))
        share = rows.sizes.get(self.path, rows.program.variables((), 1, 1))
        terms: list[Term] = [
            (1, rows.unmet_heat_kw),
            (covered_kw, np.broadcast_to(share, rows.shape)),
        ]
        rows.program.require("unmet heat", rows.shape, terms, high=demand_kw)

        litres = scaled(boiler.litres_per_kwh, [(rows.yearly_hours, output)])
        rows.metrics[f"{self.path}.fuel_litres"] = litres
        totals["total_fuel_litres"] += litres
        totals["co2_kg"] += scaled(boiler.co2_kg_per_litre, litres)
        totals["running_cost"] += scaled(boiler.fuel_price, litres)
        price = max(float(boiler.fuel_price), _MIN_FUEL_PRICE)
        rows.tie_breaks += scaled(price - boiler.fuel_price, litres)
        rows.kwh_prices.append(price * float(boiler.litres_per_kwh))

    def add_costs(self, costs: CostRows) -> None:
        boiler, rows, totals = self.kernel, costs.dispatch, costs.totals
        others = len(totals["npc"])
        super().add_costs(costs)
        totals["other_demands"] += totals["npc"][others:]
        fuel = scaled(boiler.fuel_price, rows.metrics[f"{self.path}.fuel_litres"])
        costs.add_yearly(fuel, boiler.fuel_escalation_rate)

        litres = scaled(boiler.litres_per_kwh, [(rows.yearly_hours, self._alone(rows))])
        carbon_price = boiler.co2_kg_per_litre * (costs.project.co2_price_per_tonne or 0) / 1000
        for price, rate in ((boiler.fuel_price, boiler.fuel_escalation_rate), (carbon_price, None)):
            costs.add_yearly(scaled(price, litres), rate, "other_demands")


class Boiler(RatedUnits):
    """A boiler that burns fuel for the heat that nothing else supplies. It needs `[heat]`.

    Every baseline has the boiler too. Its costs count in `npc`. `lcoe` leaves them out, and takes
    a credit for the fuel that the boiler is spared.
    """

    title: ClassVar = "boiler"
    symbol: ClassVar = "Bo"
    kernel: ClassVar = heat.Boiler
    flows: ClassVar = {"heat_kw": Flow("boiler_heat_kw", 0, "boiler", "#44403c", 50, heat_sign=1)}
    metrics: ClassVar = {
        "heat_kwh": Metric("boiler's heat", "kWh/year", yearly=True),
        "fuel_litres": Metric("heating oil", "litres/year", yearly=True),
        "saved_litres": Metric(
            "heating oil that other heat replaces",
            "litres/year",
            more_is_better=True,
            yearly=True,
            definition="The further fuel that the boiler would burn as the only source of heat.",
        ),
    }
    linear_model: ClassVar = LinearBoiler
    frequency_response: ClassVar = NO_POWER
    operation_use: ClassVar = NOT_IN_OPERATION
    required_table: ClassVar = HEAT
    is_supply: ClassVar = False
    price_keys: ClassVar = ("capex_per_kw", "fuel_price")
    assumption_keys: ClassVar = ("efficiency",)
    assumption_words: ClassVar = {"fuel_price": "fuel", "efficiency": "efficiency"}

    kw: Annotated[Amount, Size("heat from one unit", "kW")] = None
    """Without a rating, the boiler is there already, meets any demand, and costs only its fuel."""
    efficiency: Annotated[
        Number, Allowed(low=0.1, high=1.11, fraction=True), Key("efficiency", "fraction")
    ] = 0.85
    """Heat over the fuel's lower heating value. A condensing boiler may exceed 1."""
    fuel_price: Annotated[Amount, Key("price of fuel", "currency/litre")] = 0.0
    kwh_per_litre: KwhPerLitre = 9.84
    """The fuel's lower heating value."""
    co2_kg_per_litre: Annotated[Number, Allowed(high=100), Key("emissions", "kg/litre")] = 2.68
    fuel_escalation_rate: Annotated[
        Escalation, Lifelong("yearly rise in fuel's price", "fraction")
    ] = None
    """The yearly rise on top of inflation. The heater goes by today's prices."""

    def keys_without_effect(self) -> Mapping[str, str]:
        return dict.fromkeys(_KEYS_OF_A_RATING if self.kw is None else (), "without kw")

    @property
    def stands(self) -> bool:
        return self.is_existing or self.kw is None

    def read(self, site: SiteData, path: str) -> None:
        search = site.scenario.search
        objectives = search.minimize or site.scenario.default_objectives
        ranges = [
            f"{path}.{key}"
            for key, value in self.numbers().items()
            if isinstance(value, Range) and lowest(value) < highest(value)
        ]
        if ranges and any(name.startswith("lcoe") for name in objectives):
            site.files.warn(
                f"a search by lcoe can't choose {joined(ranges)}: lcoe leaves out the boiler's "
                "costs, and falls as the fuel that is saved gets dearer",
                "minimise npc, or give the boiler fixed numbers",
            )

    @classmethod
    def audit_terms(cls, simulated: SimulatedComponent) -> AuditTerms:
        rating_kw = simulated.total("kw") if "kw" in simulated.parameters else np.inf
        return AuditTerms({"heat": Bounded(simulated.flow("heat_kw"), 0, rating_kw, "kW")})

    def describe_size(self, values: Mapping[str, float]) -> str:
        if self.kw is None:
            return "as large as needed" if values["count"] else ""
        return super().describe_size(values)

    def connected_through(self) -> str:
        return HEAT

    @classmethod
    def examples(cls, series: ExampleSeries) -> ExampleTables:
        fuel = {"efficiency": between(0.3, 1), "fuel_price": between(0, 6)}
        return {"": {"kw": between(0, 600), **fuel, **EXAMPLE_PRICES}}
