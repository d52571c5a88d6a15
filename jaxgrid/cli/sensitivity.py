"""The `sensitivity` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..errors import InputError, within
from ..quantities import number
from ..results.labels import Terms
from .display import design_named, print_frame
from .machines import open_study
from .options import (
    Decimal,
    Encoding,
    Force,
    Json,
    Pick,
    Scenario,
    Settings,
    Sheet,
    exit_codes,
    overrides,
    print_json,
    told,
)

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS = 25


def _sweep_values(sweeps: list[str]) -> dict[str, Any]:
    import numpy as np

    values: dict[str, Any] = {}
    for sweep in sweeps:
        path, _, text = sweep.partition("=")
        try:
            if not text:
                values[path] = None
            elif ":" in text:
                start, stop, count = text.split(":")
                if not 1 <= int(count) <= 10**6:
                    raise ValueError
                values[path] = np.linspace(float(start), float(stop), int(count))
            else:
                values[path] = (
                    text.split(",")
                    if path.startswith("dispatch.") and text[0].isalpha()
                    else np.array(text.split(","), float)
                )
        except ValueError:
            raise InputError(
                f"--sweep {sweep}: write PATH=START:STOP:COUNT or PATH=A,B,C"
            ) from None
    return values


def sensitivity(
    scenario: Scenario,
    metric: Annotated[str, typer.Option(help="The metric to explain.")],
    designs: Annotated[Path | None, typer.Option(help="Many designs, such as a front.csv.")] = None,
    pick: Pick = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    raw: Annotated[bool, typer.Option("--raw", help="Give counts their true slope, 0.")] = False,
    sobol: Annotated[bool, typer.Option("--sobol", help="Sobol indices over the ranges.")] = False,
    samples: Annotated[int, typer.Option(help="For --sobol; a power of two.")] = 4096,
    sweep: Annotated[
        list[str] | None, typer.Option(metavar="PATH=START:STOP:COUNT", help="Once or twice.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="A folder for the tables and the report.")
    ] = None,
    settings: Settings = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Show how a metric moves with every number. A range takes its default."""
    from ..readers.designs import read_designs
    from ..results import folder, output
    from ..sensitivity.saving import save

    with exit_codes(as_json):
        if pick and (designs or sobol):
            raise InputError("--pick is one design; --designs and --sobol take many")
        if sobol + bool(sweep) + bool(designs or raw) > 1:
            raise InputError("choose one of --sobol, --sweep, or gradients (--designs, --raw)")
        stem = "sobol" if sobol else "sweep" if sweep else "sensitivity"
        study = open_study(scenario, settings, pick)
        about = (
            f"the designs in {designs.name}"
            if designs
            else "all designs in the ranges"
            if sobol
            else design_named(study, overrides(settings))
        )
        given = (
            read_designs(
                designs,
                Terms.of(study._evaluator.scenario).units(study._space.allowed),
                study._evaluator.case.model.declared,
                study._space.words,
                decimal=decimal,
                sheet=sheet,
                encoding=encoding,
            )[0]
            if designs
            else {}
        )
        if out:
            folder.check_free(out, (stem, "steps"), force)
            output.check_writable([out / f"{stem}.png"], force)
        with within(scenario):
            if sobol:
                table = study.sobol(metric, samples=samples)
            elif sweep:
                table = study.sweep(_sweep_values(sweep), [metric])
            else:
                table = study.sensitivity(given, metric, raw=raw)
        if out:
            steps = None
            if "value" in table.attrs and study._evaluator.case.step_slopes:
                steps = study.step_sensitivity({}, metric, raw=raw)
            save(study._evaluator, stem, table, steps, told, about, out, force)
    if as_json:
        return print_json(_as_json(table) | {"about": about})
    print(f"This is about {about}.")
    _show(table, metric, Terms.of(study._evaluator.scenario))
    print(f"Wrote {out}; open {out / 'report.html'}" if out else "Add --out DIR for a report.")


def _as_json(table: "pd.DataFrame") -> dict[str, Any]:
    if table.attrs["figure"] == "sweep":
        return table.to_dict("list")
    if table.attrs["figure"] == "sobol":
        return table.to_dict()
    slopes = table[["gradient", "elasticity"]]
    if "value" in table.attrs:
        return {"value": table.attrs["value"], **slopes.to_dict()}
    return {name: slopes[name].unstack().to_dict("list") for name in slopes}


def _show(table: "pd.DataFrame", metric: str, terms: Terms) -> None:
    if table.attrs["figure"] == "sweep":
        table = table.set_index(table.columns[0]).rename(
            index=lambda own: own if isinstance(own, str) else number(own)
        )
    elif "value" in table.attrs:
        print(f"{terms.label(metric)} = {number(table.attrs['value'])}")
        table = table[["value", "gradient", "elasticity"]]
    elif table.attrs["figure"] == "tornado":
        print(f"Elasticity of {metric} over the designs")
        table = table["elasticity"].groupby("path", sort=False).agg(["median", "min", "max"])
    print_frame(table.head(_MOST_ROWS), terms=terms)
