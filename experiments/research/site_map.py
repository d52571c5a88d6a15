"""Find the cheapest design for each of 1,000 synthetic sites, in one search.

The sites are no real places. All have one synthetic load, and the hourly sun and wind of
Greensboro, North Carolina (NREL's TMY3), scaled to a grid of solar yields and mean wind speeds.
Prices are round figures. Every site has a population of differential evolution, and `jax.vmap`
makes one batch of them all in each generation. A few sites are then searched alone, as a check.

    python -m experiments.research.site_map [--quick] [--out FILE]
"""

import time
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pvlib
from matplotlib.figure import Figure

import jaxgrid as jg
from experiments.research.output import parse_options, save
from jaxgrid.algorithms import ALGORITHMS, Space, Task

POPULATION, GENERATIONS, MAX_UNMET_SHARE = 32, 60, 0.001
YIELD, SPEED = "solar yield (kWh/kW a year)", "mean wind speed (m/s)"
# The top of each size's range.
SIZES = {"pv.kw": 6000.0, "wind.kw": 3000.0, "battery.kwh": 10_000.0, "diesel.kw": 1000.0}
PANELS = {
    "lcoe": "cost of energy (USD/kWh)",
    "renewable_share": "renewable share (fraction)",
    "pv.kw": "PV (kW)",
    "wind.kw": "wind (kW)",
    "battery.kwh": "battery (kWh)",
    "diesel.kw": "genset (kW)",
}
SCENARIO = {
    "project": {"years": 25, "discount_rate": 0.05},
    "load": {"synthetic": {"yearly_kwh": 3_500_000, "day_noise": 0.06, "step_noise": 0.04}},
    "pv": {"capex_per_kw": 1800, "om_per_kw_year": 25, "life_years": 25},
    "wind": {"capex_per_kw": 4500, "om_per_kw_year": 120, "life_years": 20},
    "battery": {"capex_per_kwh": 450, "om_per_kwh_year": 10, "life_years": 15, "soc_min": 0.1},
    "diesel": {"capex_per_kw": 900, "om_per_kw_hour": 0.03, "life_hours": 40000, "fuel_price": 1.4},
    "search": {"minimize": ["lcoe"], "limits": {"unmet_share": {"max": MAX_UNMET_SHARE}}},
}

Profiles = dict[str, np.ndarray]  # by path: the output for each kW of rating, as [sites, hours]


def synthetic_sites(yields: int, speeds: int) -> tuple[pd.DataFrame, Profiles]:
    """Return a table with a row for each site of the grid, and the sites' profiles."""
    grid = np.linspace(800, 1600, yields), np.linspace(3, 9, speeds)
    sites = pd.MultiIndex.from_product(grid, names=[YIELD, SPEED]).to_frame(index=False)
    weather, _ = pvlib.iotools.read_tmy3(Path(pvlib.__file__).parent / "data" / "723170TYA.CSV")
    sun = np.outer(sites[YIELD], weather["ghi"] / weather["ghi"].sum())
    speed = np.outer(sites[SPEED], weather["wind_speed"] / weather["wind_speed"].mean())
    # A turbine that starts at 3 m/s, reaches its rating at 12 m/s, and stops at 25 m/s.
    wind = np.where(speed < 25, ((speed**3 - 3**3) / (12**3 - 3**3)).clip(0, 1), 0)
    return sites, {"pv.profile": sun.astype("f4"), "wind.profile": wind.astype("f4")}


def study_of(profiles: Profiles, site: int) -> jg.Study:
    ranges = {path: {"min": 0, "max": most} for path, most in SIZES.items()}
    return jg.load(SCENARIO, ranges | {path: values[site] for path, values in profiles.items()})


def search_all(profiles: Profiles) -> pd.DataFrame:
    """Return a row for each site, with the sizes and the metrics of its best design."""
    study = study_of(profiles, 0)
    most = jnp.array(list(SIZES.values()))
    space = Space(lower=0 * most, upper=most, whole=jnp.zeros(len(most), bool))
    algorithm = ALGORITHMS["de"](Task(space, POPULATION, objectives=1, generations=GENERATIONS))
    ask, tell = jax.jit(jax.vmap(algorithm.ask)), jax.jit(jax.vmap(algorithm.tell))

    def simulate(metrics: list[str], x: jax.Array) -> dict[str, jax.Array]:
        """Simulate [sites, designs, sizes]. Outside `jax.jit`, this uses all cores of a CPU."""
        model = study.function(metrics, batched=True)
        designs = dict(zip(SIZES, jnp.moveaxis(x, -1, 0), strict=True))
        return jax.vmap(model)(designs, inputs=profiles)

    keys = jax.random.split(jax.random.key(0), len(profiles["pv.profile"]))
    state = jax.vmap(algorithm.init)(keys)
    for _ in range(GENERATIONS):
        x, state = ask(state)
        metrics = simulate(["lcoe", "unmet_share"], x)
        violation = jnp.maximum(metrics["unmet_share"] - MAX_UNMET_SHARE, 0)
        state = tell(state, x, metrics["lcoe"][..., None], violation)

    best = jax.vmap(algorithm.best)(state).x[:, :1]
    metrics = simulate(["lcoe", "unmet_share", "renewable_share"], best)
    columns = {name: np.asarray(values)[:, 0] for name, values in metrics.items()}
    return pd.DataFrame(np.asarray(best)[:, 0], columns=list(SIZES)).assign(**columns)


def gaps(profiles: Profiles, designs: pd.DataFrame, count: int) -> pd.DataFrame:
    """Search `count` random sites alone, with a larger budget, and compare the costs."""
    rows = {}
    for site in sorted(np.random.default_rng(0).choice(len(designs), count, replace=False)):
        study = study_of(profiles, site)
        in_map = study.evaluate(designs.loc[site], ["lcoe"])["lcoe"].item()
        alone = study.optimize(algorithm="de", population=256, generations=100).front["lcoe"].min()
        rows[site] = {"lcoe": in_map, "lcoe alone": alone, "gap (%)": 100 * (in_map / alone - 1)}
    return pd.DataFrame.from_dict(rows, "index")


def draw(table: pd.DataFrame) -> Figure:
    figure = Figure((12, 6.5), layout="constrained")
    panels = figure.subplots(2, 3, sharex=True, sharey=True)
    for axes, (column, label) in zip(panels.flat, PANELS.items(), strict=True):
        grid = table.pivot(index=YIELD, columns=SPEED, values=column)
        figure.colorbar(axes.pcolormesh(grid.columns, grid.index, grid))
        axes.set(title=label, xlabel=SPEED, ylabel=YIELD)
        axes.label_outer()
    figure.suptitle(f"The cheapest design for each of {len(table):,} synthetic sites")
    return figure


def main() -> None:
    options = parse_options(__doc__, "site-map", quick="40 sites, and not 1,000")
    sites, profiles = synthetic_sites(5, 8) if options.quick else synthetic_sites(25, 40)
    start_s = time.perf_counter()
    designs = search_all(profiles)
    print(
        f"{len(sites):,} sites x {POPULATION} designs x {GENERATIONS} generations took "
        f"{time.perf_counter() - start_s:.0f} s, with compilation"
    )
    print(designs.agg(["min", "median", "max"]).round(4).to_string())
    checked = gaps(profiles, designs, count=2 if options.quick else 6)
    print("\nAgainst study.optimize on one site:")
    print(sites.join(checked, how="right").round(4).to_string())
    save(draw(sites.join(designs)), options.out)


if __name__ == "__main__":
    main()
