"""Train a small network as the dispatch rule, together with the sizes, and judge it on other weeks.

The year is split into alternate weeks. evosax's SNES minimises the lcoe of the odd weeks, by the
network's weights and the example's sizes at once. The network's only forecast is the day before.
All figures are from the even weeks, whose weather and load the network never saw.

A perfect operator minimises the running cost, which is that of fuel and starts. So at the chosen
sizes the network is trained further on that cost, and the built-in rules are tuned for it. The gap
is from the best of those rules to the perfect operator.

    python -m experiments.research.learned_dispatch [--quick] [--out FILE]
"""

import warnings
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from evosax.algorithms import SNES
from jax.flatten_util import ravel_pytree
from matplotlib.figure import Figure

import jaxgrid as jg
from experiments.research.output import parse_options, save

INPUTS, HIDDEN_UNITS, OUTPUTS = 12, 16, 3
MAX_UNMET_SHARE = 0.001
# For each example's renewables: the keys that a profile replaces, and the column of the output.
SOURCES = {
    "diesel-village": {
        "pv.school": (["tilt_deg", "azimuth_deg"], "pv.school.kw"),
        "pv.field": (["tilt_deg"], "pv.field.kw"),
    },
    "sand-point": {
        "pv": (["tilt_deg", "azimuth_deg", "losses"], "pv_kw"),
        "wind": (["power_curve", "hub_height_m", "tower_capex_per_m"], "wind_kw"),
    },
}
SIMPLE_RULES = ["battery_first", "diesel_first", "cycle_charging"]
RULES = [*SIMPLE_RULES, "look_ahead"]
NETWORK, FOR_LCOE, PERFECT = "network", "network trained for lcoe", "perfect operator"
BUILT_IN_RULES = {
    "dispatch.rule": {"choices": RULES, "default": "battery_first"},
    "dispatch.setpoint_soc": {"min": 0.1, "max": 1, "default": 0.8},
    "dispatch.run_share": {"min": 0, "max": 3, "default": 1},
    "dispatch.fill_share": {"min": 0, "max": 1, "default": 1},
}

Overrides = dict[str, Any]
Design = dict[str, Any]  # sizes and arrays of weights, by path


class Budget(NamedTuple):
    weeks: int  # for training, and as many again for judging
    population: int
    generations: int


def split_weeks(example: str, weeks: int) -> tuple[Overrides, Overrides]:
    """Return the overrides that leave the example with `weeks` odd weeks, and with even ones."""
    sources = SOURCES[example]
    one_kw = {f"{path}.{key}": 1 for path in sources for key in ("kw", "count")}
    unscaled = {"wind.curve_kw": 250} if "wind" in sources else {"pv.school.inverter": None}
    year = jg.load(example, one_kw | unscaled).simulate().series
    pairs = np.linspace(0, 25, weeks).round()

    def part(parity: int) -> Overrides:
        rows = year[np.isin(year.index // 168, 2 * pairs + parity)]
        overrides: Overrides = {"load": {"power": rows["load_kw"].to_numpy()}, "weather": None}
        for path, (keys, column) in sources.items():
            overrides |= {f"{path}.{key}": None for key in keys}
            overrides[f"{path}.profile"] = rows[column].to_numpy()
        if "wind" in sources:  # a profile has no tower, so its price goes into that of the turbine
            overrides["wind.capex_per_kw"] = 4500 + 40 * 4000 / 250
        return overrides

    return part(0), part(1)


def shuffled(weeks: Overrides, random: np.random.Generator) -> dict[str, np.ndarray]:
    """Pair the weeks' load and sun anew, so that the network can't learn their days by heart."""
    load_kw = np.roll(weeks["load"]["power"], 24 * random.integers(-7, 8))
    days = np.arange(len(load_kw) // 24)
    sunny_days = np.clip(days + random.integers(-7, 8, len(days)), 0, days[-1])
    return {"load.power": load_kw * random.uniform(0.9, 1.1)} | {
        path: profile.reshape(-1, 24)[sunny_days].ravel()
        for path, profile in weeks.items()
        if path.startswith("pv.") and path.endswith(".profile")
    }


def network_rule(scale_kw: float) -> jg.Rule:
    """A network with one hidden layer. Its memory is the mean net load of the last few hours."""

    def network(now: Any, params: Any, mean_kw: jax.Array) -> tuple[jg.Order, jax.Array]:
        net_kw, future_kw = now.net_load_kw, now.forecast_load_kw - now.forecast_renewable_kw
        powers_kw = [now.forecast_deficit_kw / 4, future_kw[0], future_kw[3], net_kw]
        powers_kw += [net_kw - mean_kw, now.diesel_running_kw, now.required_rating_kw]
        day_angle = now.hour * (2 * np.pi / 24)
        unit_angle = net_kw * (2 * np.pi / now.smallest_unit_kw)  # tells the last unit's load
        inputs = jnp.stack(
            [
                *(jnp.clip(kw * (1 / scale_kw), -2, 2) for kw in powers_kw),
                3 * now.battery_soc - 1,
                *(wave(angle) for angle in (day_angle, unit_angle) for wave in (jnp.sin, jnp.cos)),
            ]
        )
        hidden = jnp.tanh(params["w1"] @ inputs + params["b1"])
        start, more_rating, charging = params["w2"] @ hidden + params["b2"]
        # With all weights at 0, gensets start early only before a large deficit.
        rating_kw = jnp.where(start + inputs[0] > 0.8, net_kw + scale_kw * more_rating / 2, 0)
        order = jg.Order(
            diesel_kw=net_kw + jnp.minimum(scale_kw * charging, now.max_charge_kw),
            rating_kw=rating_kw,
            expected_kw=jnp.maximum(rating_kw, now.shortfall_kw),
        )
        return order, mean_kw + (net_kw - mean_kw) / 4

    shapes = {
        "w1": (HIDDEN_UNITS, INPUTS),
        "b1": HIDDEN_UNITS,
        "w2": (OUTPUTS, HIDDEN_UNITS),
        "b2": OUTPUTS,
    }
    return jg.Rule(network, {name: np.zeros(shape) for name, shape in shapes.items()}, memory=0.0)


def train(study: jg.Study, weeks: Overrides, start: Design, metric: str, budget: Budget) -> Design:
    """Minimise a metric by the weights, and if it is the lcoe, by the sizes too."""
    model = study.function(["lcoe", "running_cost", "unmet_share"], batched=True)
    ranges, size_step = study.variables, 0.1 if metric == "lcoe" else 0
    weights, unravel = ravel_pytree({path: start[path] for path in start if path not in ranges})

    @jax.jit
    @jax.vmap
    def decode(genes: jax.Array) -> Design:
        """The first genes move the sizes away from `start`."""
        design = unravel(genes[len(ranges) :])
        for gene, (path, (low, high)) in zip(genes, ranges.items(), strict=False):
            size = jnp.clip(start[path] + size_step * (high - low) * gene, low, high)
            design[path] = jnp.round(size) if isinstance(low, int) else size
        return design

    first = jnp.concatenate([jnp.zeros(len(ranges)), weights])
    strategy = SNES(budget.population, first)
    settings = strategy.default_params.replace(std_init=0.15)
    ask, tell = jax.jit(strategy.ask), jax.jit(strategy.tell)
    state, random = strategy.init(jax.random.key(0), first, settings), np.random.default_rng(0)
    for key in jax.random.split(jax.random.key(0), budget.generations):
        genes, state = ask(key, state, settings)
        metrics = model(decode(genes), inputs=shuffled(weeks, random))
        excess = jnp.maximum(metrics["unmet_share"] - MAX_UNMET_SHARE, 0)
        state = tell(key, genes, metrics[metric] * (1 + 300 * excess), state, settings)[0]
    return {path: np.asarray(values[0]) for path, values in decode(state.mean[None]).items()}


def tuned_rules(study: jg.Study, sizes: Design) -> pd.DataFrame:
    """Return each built-in rule with the settings that cost least to run at these sizes."""
    axes = RULES, np.linspace(0.1, 1, 10), np.linspace(0, 3, 31), np.linspace(0, 1, 5)
    grid = pd.MultiIndex.from_product(axes, names=list(BUILT_IN_RULES)).to_frame(index=False)
    costs = study.evaluate(grid.assign(**sizes), ["running_cost", "lcoe"])["running_cost"]
    return grid.loc[costs.groupby(grid["dispatch.rule"]).idxmin()].assign(**sizes)


class Outcome(NamedTuple):
    """The results on the even weeks."""

    sizes: Design
    running_cost: pd.Series  # a year at those sizes, by operator
    lcoe: dict[str, float]  # of the best built-in rule and of the network, each at its best sizes
    series: pd.DataFrame  # under the network

    def closed_share(self, rules: list[str], operator: str = NETWORK) -> float:
        """The share of the gap from the best of `rules` to the perfect operator."""
        best = self.running_cost[rules].min()
        return (best - self.running_cost[operator]) / (best - self.running_cost[PERFECT])


def experiment(example: str, budget: Budget) -> Outcome:
    odd, even = split_weeks(example, budget.weeks)
    built_in = jg.load(example, BUILT_IN_RULES | odd)
    search = {"algorithm": "de", "generations": budget.generations // 10}
    rival = built_in.optimize(minimize="lcoe", **search).front.head(1)[list(built_in.variables)]

    rule = network_rule(scale_kw=float(odd["load"]["power"].mean()))
    study = jg.load(example, odd, rule=rule)
    start = {path: rival.at[0, path] for path in study.variables}
    start |= {f"dispatch.params.{name}": weights for name, weights in rule.params.items()}
    for_lcoe = train(study, odd, start, "lcoe", budget)
    for_running = train(study, odd, for_lcoe, "running_cost", budget)
    sizes = {path: for_lcoe[path].item() for path in study.variables}

    rules = pd.concat([tuned_rules(built_in, sizes), rival], ignore_index=True)
    judged = jg.load(example, BUILT_IN_RULES | even).evaluate(rules, ["running_cost", "lcoe"])
    judged.index = pd.Index(rules["dispatch.rule"])
    study = jg.load(example, even, rule=rule)
    first_network = study.evaluate(for_lcoe, ["running_cost", "lcoe"]).iloc[0]
    run = study.simulate(for_running, foresight=True)
    costs = judged["running_cost"].head(len(RULES)).to_dict()
    costs[FOR_LCOE] = first_network["running_cost"]
    costs[NETWORK], costs[PERFECT] = run.tables["foresight"]["running_cost"][
        ["custom", "foresight"]
    ]
    lcoe = {judged.index[-1]: judged["lcoe"].iloc[-1], NETWORK: first_network["lcoe"]}
    return Outcome(sizes, pd.Series(costs), lcoe, run.series)


def draw(outcomes: dict[str, Outcome]) -> Figure:
    figure = Figure((11, 3.3 * len(outcomes)), layout="constrained")
    rows = figure.subplots(len(outcomes), 2, squeeze=False)
    for (costs, policy), (example, outcome) in zip(rows, outcomes.items(), strict=True):
        cost = outcome.running_cost
        shown = [cost[SIMPLE_RULES].idxmin(), "look_ahead", FOR_LCOE, NETWORK]
        excess = 100 * (cost[shown] / cost[PERFECT] - 1)
        bars = costs.barh(
            excess.index.str.replace("_", " "), excess, color=[*["0.6"] * 2, "C9", "C0"]
        )
        costs.bar_label(bars, fmt="%.1f%%", padding=3)
        costs.invert_yaxis()
        costs.margins(x=0.15)
        costs.set(xlabel="running cost above the perfect operator's (%)", title=example)

        series = outcome.series.assign(soc=100 * outcome.series["battery_soc"].shift())
        series["net_kw"] = series["load_kw"] - series["pv_kw"] - series["wind_kw"]
        dots = policy.scatter(
            "net_kw", "diesel_kw", c="soc", s=4, vmin=0, vmax=100, data=series.query("net_kw > 0")
        )
        figure.colorbar(dots, label="state of charge (%)")
        policy.set(xlabel="load less renewables (kW)", ylabel="gensets' output (kW)")
        policy.set_title("The network's dispatch in each hour")
    figure.suptitle("Learned dispatch, on weeks that the network was not trained on")
    return figure


def main() -> None:
    options = parse_options(__doc__, "learned_dispatch", "two weeks each, and a short search")
    budget = Budget(2, 64, 50) if options.quick else Budget(26, 256, 1000)
    warnings.simplefilter("ignore", jg.InputWarning)  # that half a year is no whole year
    warnings.filterwarnings("error", "AUDIT FAILED")
    outcomes = {}
    for example in SOURCES:
        outcomes[example] = outcome = experiment(example, budget)
        sizes = ", ".join(f"{path} = {size:,.0f}" for path, size in outcome.sizes.items())
        print(f"{example}, with {sizes}. Running cost a year:")
        print(outcome.running_cost.round().to_string())
        for name in (NETWORK, FOR_LCOE):
            print(
                f"The {name} closes {outcome.closed_share(RULES, name):.0%} of the gap from the "
                f"best rule, and {outcome.closed_share(SIMPLE_RULES, name):.0%} of that from the "
                "best rule without a forecast."
            )
        print("lcoe:", ", ".join(f"{name} {lcoe:.4f}" for name, lcoe in outcome.lcoe.items()), "\n")
    save(draw(outcomes), options.out)


if __name__ == "__main__":
    main()
