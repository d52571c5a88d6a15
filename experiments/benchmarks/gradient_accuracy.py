"""Judge the gradients by every size, on each sizing example and under each rule.

There are two references, both from `study.evaluate`:

- The secant over +-5%. Where a plant switches, the default gradient is that secant by definition.
  This reference then only shows that the secants are taken correctly.
- The slope of the least-squares line through twelve other points, from -7% to +7%. It shares no
  simulation with the gradient, and so shows how well the gradient follows the trend. The exception
  is a small count, because a whole number moves by at least 1.

A row passes if its median error is at most 10%, or at most twice the median disagreement between
the secants over +-1% and +-5%.

    python -m experiments.benchmarks.gradient_accuracy [EXAMPLE ...] [--no-secants] [--out FILE]
"""

from collections.abc import Sequence
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import jaxgrid as jg
from experiments.common import SIZING, basic_parser, random_designs
from jaxgrid.engine.secants import steppers_of, values_read
from jaxgrid.kernels.plant.rules import RULES
from jaxgrid.quantities import Extent

METRICS = ("lcoe", "npc", "fuel_litres", "diesel_hours", "unmet_share")
DESIGNS = 64
_LINE_SHARES = (0.01, 0.02, 0.03, 0.04, 0.06, 0.07)
_ROUNDING = 1e-6  # a metric that changes by less than this share has not changed


def sizes_of(study: jg.Study) -> list[str]:
    """List the sizes and ratings. A count is one only if it is a design variable."""
    space = study._space
    return [
        path
        for path in space.numbers
        if space.is_a(path, Extent) and (path in space.ranges or not space.allowed[path].whole)
    ]


def secants(study: jg.Study, designs: pd.DataFrame, path: str, share: float) -> pd.DataFrame:
    """Return each metric's secant by one size, or 0 where the metric only changes by rounding."""
    stepper, size = steppers_of(study._evaluator, [path])[path], designs[path]
    limits = stepper.limits(values_read(study._evaluator, [stepper], dict(designs)))
    step = np.maximum((share * size).round(), 1) if stepper.allowed.whole else share * size
    ends = [np.clip(size.to_numpy() + sign * np.asarray(step), *limits) for sign in (-1, 1)]
    below, above = (study.evaluate(designs.assign(**{path: end}), METRICS) for end in ends)
    rise = (above - below).where((above - below).abs() > _ROUNDING * above.abs(), 0)
    return rise.div(ends[1] - ends[0], axis=0)


def accuracy(
    study: jg.Study, sizes: Sequence[str] | None = None, with_secants: bool = True
) -> pd.DataFrame:
    """Return a row for each size and metric, over the designs in which that size has an effect."""
    sizes = sizes or sizes_of(study)
    fixed = {path: study._space.numbers[path] for path in sizes if path not in study.variables}
    designs = random_designs(study.variables, DESIGNS).assign(**fixed).astype(float)
    model = study.function(METRICS, batched=True, secants=with_secants)
    columns = {path: designs[path].to_numpy(np.float32) for path in designs}
    _, pullback = jax.vjp(lambda moved: model(columns | moved), {p: columns[p] for p in sizes})
    gradients = {
        metric: pullback({m: np.full(DESIGNS, m == metric, np.float32) for m in METRICS})[0]
        for metric in METRICS
    }
    rows = {}
    for path in sizes:
        by_share = {h: secants(study, designs, path, h) for h in (0.05, *_LINE_SHARES)}
        line = sum(h**2 * by_share[h] for h in _LINE_SHARES) / sum(h**2 for h in _LINE_SHARES)
        for metric in METRICS:
            has_effect = ((by_share[0.05][metric] != 0) & (line[metric] != 0)).to_numpy()
            if not has_effect.any():
                continue
            gradient, narrow, secant, slope = (
                np.asarray(values)[has_effect]
                for values in (
                    gradients[metric][path],
                    by_share[0.01][metric],
                    by_share[0.05][metric],
                    line[metric],
                )
            )
            rows[path, metric] = {
                "designs": has_effect.sum(),
                "allowed": max(0.1, 2 * np.median(np.abs(narrow / secant - 1))),
                "secant error": np.median(np.abs(gradient / secant - 1)),
                "secant wrong signs": (gradient * secant < 0).sum(),
                "line error": np.median(np.abs(gradient / slope - 1)),
                "line wrong signs": (gradient * slope < 0).sum(),
            }
    return pd.DataFrame.from_dict(rows, "index").rename_axis(["size", "metric"])


def summary(table: pd.DataFrame, reference: str) -> pd.Series:
    errors, wrong_signs = table[f"{reference} error"], table[f"{reference} wrong signs"]
    return pd.Series(
        {
            "rows": f"{len(table)}",
            "failed": f"{(errors > table['allowed']).sum()}",
            "median error": f"{errors.median():.1%}",
            "in 90% of rows": f"{errors.quantile(0.9):.1%}",
            "wrong signs": f"{wrong_signs.sum() / table['designs'].sum():.2%}",
            "rows above 2%": f"{(wrong_signs > 0.02 * DESIGNS).sum()}",
        }
    )


def main() -> None:
    arguments = basic_parser(__doc__)
    arguments.add_argument("examples", nargs="*", default=SIZING)
    arguments.add_argument("--no-secants", action="store_true", help="judge the backward pass")
    arguments.add_argument("--out", type=Path, help="a CSV file for the whole table")
    options = arguments.parse_args()
    tables, percent = {}, dict.fromkeys(("allowed", "secant error", "line error"), "{:.1%}".format)
    for example in options.examples:
        for rule in RULES:
            study = jg.load(example, {"dispatch.rule": rule})
            table = tables[example, rule] = accuracy(study, None, not options.no_secants)
            print(f"{example}, {rule}\n{table.to_string(formatters=percent)}\n", flush=True)
    whole = pd.concat(tables, names=["example", "rule"])
    if options.out:
        whole.to_csv(options.out)
    parts = [*whole.groupby("example", sort=False), *whole.groupby("rule", sort=False)]
    for reference in ("secant", "line"):
        rows = {name: summary(part, reference) for name, part in (*parts, ("all", whole))}
        print(f"Against the {reference}\n{pd.DataFrame(rows).T.to_string()}\n")


if __name__ == "__main__":
    main()
