"""Judge the gradients by every size against secants, on each sizing example and under each rule.

The reference is the secant over +-5%, from `study.evaluate`. A row passes if its median error is at
most 10%, or at most twice the median disagreement between the secants over +-1% and +-5%. A wrong
sign is "clear" if those two secants have the same sign. A whole number moves by at least 1, so the
gradient by a small count is its reference, and proves nothing.

    python -m experiments.benchmarks.gradient_accuracy [EXAMPLE ...] [--no-secants] [--out FILE]
"""

from collections.abc import Sequence
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import jaxgrid as jg
from experiments.common import SIZING, basic_parser, random_designs
from jaxgrid.kernels.plant.rules import RULES
from jaxgrid.quantities import Extent

METRICS = ("lcoe", "npc", "fuel_litres", "diesel_hours", "unmet_share")
DESIGNS = 64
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
    allowed, size = study._space.allowed[path], designs[path]
    step = np.maximum((share * size).round(), 1) if allowed.whole else share * size
    ends = [(size + sign * step).clip(allowed.low, allowed.high) for sign in (-1, 1)]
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
        narrow, wide = (secants(study, designs, path, share) for share in (0.01, 0.05))
        for metric in METRICS:
            has_effect = wide[metric].to_numpy() != 0
            if not has_effect.any():
                continue
            reference = wide[metric].to_numpy()[has_effect]
            ratio = np.asarray(gradients[metric][path])[has_effect] / reference
            narrow_ratio = narrow[metric].to_numpy()[has_effect] / reference
            rows[path, metric] = {
                "designs": has_effect.sum(),
                "error": np.median(np.abs(ratio - 1)),
                "allowed": max(0.1, 2 * np.median(np.abs(narrow_ratio - 1))),
                "wrong signs": (ratio < 0).sum(),
                "clear": ((ratio < 0) & (narrow_ratio > 0)).sum(),
            }
    return pd.DataFrame.from_dict(rows, "index").rename_axis(["size", "metric"])


def summary(table: pd.DataFrame) -> pd.Series:
    designs = table["designs"].sum()
    return pd.Series(
        {
            "rows": f"{len(table)}",
            "failed": f"{(table['error'] > table['allowed']).sum()}",
            "median error": f"{table['error'].median():.1%}",
            "90% of rows": f"{table['error'].quantile(0.9):.1%}",
            "wrong signs": f"{table['wrong signs'].sum() / designs:.2%}",
            "clear": f"{table['clear'].sum() / designs:.2%}",
            "rows above 2%": f"{(table['wrong signs'] > 0.02 * DESIGNS).sum()}",
        }
    )


def main() -> None:
    arguments = basic_parser(__doc__)
    arguments.add_argument("examples", nargs="*", default=SIZING)
    arguments.add_argument("--no-secants", action="store_true", help="judge the backward pass")
    arguments.add_argument("--out", type=Path, help="a CSV file for the whole table")
    options = arguments.parse_args()
    tables, percent = {}, "{:.1%}".format
    for example in options.examples:
        for rule in RULES:
            study = jg.load(example, {"dispatch.rule": rule})
            table = tables[example, rule] = accuracy(study, None, not options.no_secants)
            text = table.to_string(formatters={"error": percent, "allowed": percent})
            print(f"{example}, {rule}\n{text}\n", flush=True)
    whole = pd.concat(tables, names=["example", "rule"])
    if options.out:
        whole.to_csv(options.out)
    parts = {name: summary(part) for name, part in whole.groupby("example", sort=False)}
    parts |= {name: summary(part) for name, part in whole.groupby("rule", sort=False)}
    print(pd.DataFrame(parts | {"all": summary(whole)}).T.to_string())


if __name__ == "__main__":
    main()
