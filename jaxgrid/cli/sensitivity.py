"""The `sensitivity` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..errors import InputError, within
from ..quantities import number
from ..results.labels import Labels
from .display import as_text, describe_default_design, print_frame, print_report_location
from .evaluate import read_design_table
from .machines import open_study
from .messages import exit_codes, print_json, printed_warnings
from .options import Decimal, Encoding, Force, Json, Pick, Scenario, Settings, Sheet, parse_settings

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd

_MAX_PRINTED_ROWS = 25
_MAX_SWEEP_POINTS = 10**6


def _parse_sweep(sweep: str) -> tuple[str, "np.ndarray | list[str] | None"]:
    """Parse an argument of `--sweep` into its path and values. None stands for the path's range."""
    import numpy as np

    path, _, text = sweep.partition("=")
    if not text:
        return path, None
    try:
        if ":" in text:
            start, stop, count = text.split(":")
            if not 1 <= int(count) <= _MAX_SWEEP_POINTS:
                raise ValueError
            return path, np.linspace(float(start), float(stop), int(count))
        if path.startswith("dispatch.") and text[0].isalpha():  # names, such as those of rules
            return path, text.split(",")
        return path, np.array(text.split(","), float)
    except ValueError:
        raise InputError(f"--sweep {sweep}: write PATH=START:STOP:COUNT or PATH=A,B,C") from None


def _is_of_one_design(table: "pd.DataFrame") -> bool:
    """Return whether a table has the gradients of one design, and so that design's value."""
    return table.attrs["figure"] == "tornado" and "value" in table.attrs


def _json_output(table: "pd.DataFrame") -> dict[str, object]:
    if table.attrs["figure"] == "sweep":
        return table.to_dict("list")
    if table.attrs["figure"] == "sobol":
        return table.to_dict()
    if table.attrs["figure"] == "curvature":
        return {"value": table.attrs["value"], "curvature": table.to_dict()}
    derivatives = table.drop(columns="value")
    if _is_of_one_design(table):
        return {"value": table.attrs["value"], **derivatives.to_dict()}
    return {name: derivatives[name].unstack().to_dict("list") for name in derivatives}


def _print_table(table: "pd.DataFrame", metric: str, labels: Labels) -> None:
    from ..sensitivity.local import trusted_elasticity

    if table.attrs["figure"] == "sweep":
        table = table.set_index(table.columns[0]).rename(index=as_text)
    elif _is_of_one_design(table):
        print(f"{labels.label(metric)} = {number(table.attrs['value'])}")
        if "agrees" in table:
            table = table.assign(agrees=table["agrees"].map({True: "yes", False: "NO"}))
        table = table.filter(["value", "gradient", "elasticity", "secant", "agrees"])
    elif table.attrs["figure"] == "curvature":
        print(f"Second derivatives of {labels.label(metric)}")
    elif table.attrs["figure"] == "tornado":
        print(f"Elasticity of {metric} over the designs")
        table = table.assign(elasticity=trusted_elasticity(table))
        table = table["elasticity"].groupby("path", sort=False).agg(["median", "min", "max"])
    print_frame(table.head(_MAX_PRINTED_ROWS), labels=labels)


def sensitivity(
    scenario: Scenario,
    metric: Annotated[str, typer.Option(help="The metric to explain, such as `lcoe`.")],
    designs: Annotated[
        Path | None,
        typer.Option(
            help="A table of designs, such as a `front.csv`, for the gradients of each of them."
        ),
    ] = None,
    pick: Pick = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    path: Annotated[
        list[str] | None,
        typer.Option(
            "--path",
            metavar="PATH",
            help="A number by which to differentiate. Give it once for each number. By default, "
            "gradients are by all numbers, and `--curvature` is by the ranges.",
        ),
    ] = None,
    raw: Annotated[
        bool,
        typer.Option(
            "--raw",
            help="Take the true derivative, which is 0 for counts such as running hours and "
            "starts. By default, a gradient follows the trend.",
        ),
    ] = False,
    no_secants: Annotated[
        bool,
        typer.Option(
            "--no-secants",
            help="Take all gradients from one backward pass, without a check. That is faster for "
            "many designs, but can be far off where the plant switches.",
        ),
    ] = False,
    curvature: Annotated[
        bool,
        typer.Option(
            "--curvature",
            help="In place of gradients, compute second derivatives and interactions, from "
            "simulations 10% below and above each number.",
        ),
    ] = False,
    sobol: Annotated[
        bool,
        typer.Option(
            "--sobol",
            help="In place of gradients, compute Sobol indices with 95% intervals. They show which "
            "of the scenario's ranges matter most.",
        ),
    ] = False,
    samples: Annotated[
        int,
        typer.Option(
            help="The number of samples for `--sobol`: a power of two, from 16. Each sample takes "
            "two evaluations more than there are ranges."
        ),
    ] = 4096,
    sweep: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PATH=START:STOP:COUNT",
            help="In place of gradients, compute the metric at COUNT evenly spaced values of PATH. "
            "`PATH=A,B,C` lists the values, and `PATH` alone takes its range. Give it twice for a "
            "grid over two paths.",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            help="A folder for the table, its plot and a report. With the gradients of one design, "
            "`steps.csv` also has the gradient by each time step, if the study has time series."
        ),
    ] = None,
    settings: Settings = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Show how a metric depends on the scenario's numbers.

    By default the command gives the metric's gradient and elasticity by every number. The
    elasticity is the metric's change in percent when the number changes by one percent. Each
    gradient is checked against a secant, from simulations 6% below and above the number.

    Each range in the scenario takes its `default`, unless `--set` fixes it. If SCENARIO is a
    search's folder, the design is one of that search's picks.
    """
    from ..results import folder, output
    from ..sensitivity.saving import save

    with exit_codes(as_json):
        if pick and (designs or sobol):
            raise InputError("--pick is one design; --designs and --sobol take many")
        if sobol + bool(sweep) + curvature + bool(designs or raw or no_secants) > 1:
            raise InputError(
                "choose one of --sobol, --sweep, --curvature, or gradients (--designs, --raw, "
                "--no-secants)"
            )
        if path and (sobol or sweep):
            raise InputError("--path is for gradients and --curvature; leave it out")
        study = open_study(scenario, settings, pick)
        design_table: pd.DataFrame | dict[str, float] = {}
        if designs:
            about = f"the designs in {designs.name}"
            design_table, _ = read_design_table(study, designs, decimal, sheet, encoding)
        elif sobol:
            about = "all designs in the ranges"
        else:
            about = describe_default_design(study, parse_settings(settings))
        chosen = {"sobol": sobol, "sweep": sweep, "curvature": curvature, "sensitivity": True}
        table_name = next(name for name, is_chosen in chosen.items() if is_chosen)
        if out:
            folder.check_run_writable(out, (table_name, "steps"), force)
            output.check_writable([out / f"{table_name}.png"], force)
        with within(scenario):
            if sobol:
                table = study.sobol(metric, samples=samples)
            elif sweep:
                table = study.sweep(dict(map(_parse_sweep, sweep)), [metric])
            elif curvature:
                table = study.curvature({}, metric, paths=path or None)
            else:
                table = study.sensitivity(
                    design_table, metric, paths=path or None, raw=raw, secants=not no_secants
                )
        if out:
            steps = None
            if _is_of_one_design(table) and study._evaluator.definition.step_gradients:
                steps = study.step_sensitivity({}, metric, raw=raw)
            save(study._evaluator, table_name, table, steps, printed_warnings(), about, out, force)
    if as_json:
        return print_json(_json_output(table) | {"about": about})
    print(f"This is about {about}.")
    _print_table(table, metric, Labels.of(study._evaluator))
    if out:
        print_report_location(out)
    else:
        print("Add --out DIR for a report.")
