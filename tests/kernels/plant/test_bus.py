"""The bus holds the limits, the balance and the merit order, whatever a rule or a table says."""

from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxgrid.kernels.loop.timeloop import Layout
from jaxgrid.kernels.plant.bus.commitment import CommitmentSettings
from jaxgrid.kernels.plant.bus.reserve import Reserve
from jaxgrid.kernels.plant.bus.topology import DispatchSettings
from jaxgrid.kernels.plant.component import Component
from jaxgrid.kernels.plant.components.battery import Battery
from jaxgrid.kernels.plant.components.diesel import Diesel
from jaxgrid.kernels.plant.components.hydro import Hydro
from jaxgrid.kernels.plant.flows import ComponentTotals
from jaxgrid.kernels.plant.roles import AcStore, StepModel, StoreLimits
from jaxgrid.kernels.plant.rules.interface import DispatchRule, Order
from jaxgrid.kernels.plant.system import System, trajectory
from jaxgrid.kernels.plant.time_series import TimeSeries

LOAD_KW = np.random.default_rng(0).uniform(5, 100, 60).astype("f4")


def arrays(**numbers):
    return {key: jnp.float32(value) for key, value in numbers.items()}


BATTERY = Battery(
    **arrays(count=1, kwh=100, charge_kw_per_kwh=0.3, discharge_kw_per_kwh=0.3, soc_min=0.2,
             soc_max=1, soc_initial=1, charge_efficiency=0.9, discharge_efficiency=0.9,
             capex_per_kwh=0, replacement_per_kwh=0, om_per_kwh_year=0, life_years=10)
)  # fmt: skip
GENSETS = Diesel(
    **arrays(count=3, kw=40, min_load=0.3, idle_litres_per_kw_hour=0.08, litres_per_kwh=0.25,
             fuel_price=1, co2_kg_per_litre=0, capex_per_kw=0, replacement_per_kw=0,
             om_per_kw_hour=0, life_hours=1e4)
)  # fmt: skip


def simulate(components, rule=lambda now: Order(), reserve=None):
    time_series = TimeSeries(*jnp.float32([1, 100, 50]), jnp.asarray(LOAD_KW), {}, {}, {})
    commitment = CommitmentSettings(("in_order",))
    rules = [DispatchRule(lambda now, params, memory: (rule(now), memory))]
    system = System(
        components=components,
        dispatch=DispatchSettings(rules, None, commitment, jnp.float32(0.8), reserve=reserve),
        failures={},
        survival=None,
        load_scale=None,
        load_growth_rate=None,
        stage_years=(),
    )
    return jax.device_get(trajectory(system, time_series, (), Layout()))


def erratic_kw(now):
    return 500 * jnp.sin(37 * now.net_load_kw)


@pytest.mark.parametrize(
    "rule",
    [
        lambda now: Order(diesel_kw=-1e6, rating_kw=-1e6),
        lambda now: Order(diesel_kw=1e6, rating_kw=1e6),
        lambda now: Order(diesel_kw=1e6, rating_kw=0.0),
        lambda now: Order(diesel_kw=erratic_kw(now), rating_kw=-erratic_kw(now)),
        lambda now: Order(diesel_kw=1e6, still_to_charge_kw=erratic_kw(now)),
    ],
    ids=["negative", "too much", "output without units", "erratic", "erratic stops"],
)
def test_no_order_makes_energy_sheds_load_or_breaks_a_limit(rule):
    reserve = Reserve(*jnp.float32([0.15, 0, 0]))
    flows = simulate({"battery": BATTERY, "diesel": GENSETS}, rule, reserve)
    diesel_kw, battery_kw, units = flows["diesel.kw"], flows["battery.kw"], flows["diesel.units"]
    np.testing.assert_allclose(diesel_kw + battery_kw - flows["spilled_kw"], LOAD_KW, atol=1e-3)
    assert not flows["unmet_kw"].any() and not flows["capacity_shortage_kw"].any()
    assert set(units) <= {0, 1, 2, 3}
    assert (diesel_kw >= 12 * units - 1e-4).all() and (diesel_kw <= 40 * units).all()
    assert abs(battery_kw).max() <= 30 + 1e-4
    stored_kwh = 100 - np.cumsum(np.where(battery_kw > 0, battery_kw / 0.9, battery_kw * 0.9))
    assert stored_kwh.min() >= 20 - 1e-3 and stored_kwh.max() <= 100 + 1e-3


@dataclass(frozen=True, kw_only=True)
class Toy(Component):
    model: type

    def step_model(self, context):
        return self.model()

    def assets(self, totals):
        return {}


class Unranked(AcStore):
    """Discharges up to 30 kW for ever, and has no state."""

    round_trip_efficiency = 1.0

    def limits(self, state, inputs):
        return StoreLimits(state, 30.0, 0.0, {})

    def soc(self, state):
        return 1.0

    def advance(self, state, kw):
        return state, {"kw": kw}


class Early(Unranked):
    merit_order = 1


class Late(Unranked):
    merit_order = 2


@pytest.mark.parametrize("order", [1, -1])
def test_stores_discharge_in_their_declared_merit_order_and_not_in_that_of_the_tables(order):
    flows = simulate(dict([("a", Toy(model=Late)), ("b", Toy(model=Early))][::order]))
    np.testing.assert_allclose(flows["b.kw"], LOAD_KW.clip(0, 30), atol=1e-4)
    np.testing.assert_allclose(flows["a.kw"], (LOAD_KW - 30).clip(0, 30), atol=1e-4)


@pytest.mark.parametrize(
    ("model", "message"), [(Unranked, "declare its merit_order"), (StepModel, "one of the roles")]
)
def test_an_incomplete_step_model_is_refused_by_name(model, message):
    with pytest.raises(TypeError, match=f"step model of flywheel must .*{message}"):
        simulate({"flywheel": Toy(model=model)})


def test_two_components_of_one_kind_never_share_the_name_of_an_asset():
    river = Hydro(
        **arrays(count=1, design_flow_m3_s=1, head_m=10, efficiency=0.8, pipe_loss=0,
                 min_flow_share=0, residual_flow_m3_s=0, capex_per_kw=1, replacement_per_kw=1,
                 om_per_kw_year=0, life_years=20, works_capex=100, works_life_years=50)
    )  # fmt: skip

    def prices(path, works_capex):
        assets = replace(river, works_capex=works_capex).named_assets(ComponentTotals(path, {}, 1))
        return {name: float(asset.capex) for name, asset in assets.items() if "works" in name}

    assert prices("hydro", 7) == {"hydro works": 7}
    both = prices("hydro.north", 7) | prices("hydro.south", 9)
    assert both == {"hydro.north.works": 7, "hydro.south.works": 9}
