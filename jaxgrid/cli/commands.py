"""The commands. Each imports what it needs when it runs, so that `--help` is quick."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .. import __version__
from ..errors import InfeasibleError, within
from ..quantities import number
from ..results.labels import Terms
from .check import check
from .display import design_named, print_answer, print_frame, print_metrics, print_picks, print_rows
from .machines import anywhere, open_study
from .options import (
    Decimal,
    Encoding,
    Force,
    Generations,
    Json,
    Pick,
    Population,
    Realisation,
    Scenario,
    Seed,
    Settings,
    Sheet,
    Year,
    exit_codes,
    number_or_word,
    overrides,
    print_json,
    tell,
)
from .sensitivity import sensitivity
from .starter import init

if TYPE_CHECKING:
    from ..results.runs import Result
    from ..study import Study

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

# Without --out, `simulate` waits for so many realisations at most, to give their mean.
_MOST_UNASKED = 256
# Shown beside the objectives and limits, where the study has them.
_HEADLINE_METRICS = (
    "capex",
    "npc",
    "renewable_share",
    "total_cost",
    "saving",
    "irr",
    "payback_years",
    "npv",
    "project_irr",
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"jaxgrid {__version__}")
        raise typer.Exit


@app.callback()
def jaxgrid(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Design isolated microgrids. Try: jaxgrid optimize sand-point --out run"""


app.command()(init)
app.command()(check)


@app.command()
@anywhere
def simulate(
    scenario: Scenario,
    out: Annotated[
        Path | None, typer.Option(help="A folder for the series and the report.")
    ] = None,
    pick: Pick = None,
    realisation: Realisation = 0,
    year: Year = 1,
    foresight: Annotated[
        bool, typer.Option("--foresight", help="Set each rule beside a perfect operator.")
    ] = False,
    settings: Settings = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Run one design: a search's pick, or the ranges' defaults. --set fixes a range."""
    import pandas as pd

    with exit_codes(as_json):
        study = open_study(scenario, settings, pick)
        with within(scenario):
            run = study.simulate(
                realisation=realisation, year=year, foresight=foresight, progress=True
            )
            count = study._evaluator.realisations.count
            wanted = not as_json and (out or count <= _MOST_UNASKED)
            items = run._sheets["the design"] if wanted else ()
        if out:
            run.save(out, force)
    fixed = {p: study._space.numbers[p] for p in overrides(settings) if p in study._space.numbers}
    design, costs = fixed | run.design, run.tables.get("costs", pd.DataFrame())
    about, rules = design_named(study, overrides(settings)), run.tables.get("foresight")
    if as_json:
        found = {
            "design": design,
            "about": about,
            "metrics": run.metrics,
            "costs": costs.to_dict("index"),
        }
        return print_json(found | ({} if rules is None else {"foresight": rules.to_dict("index")}))
    print(f"This is about {about.partition(' (')[0]}.")
    if shown := {path: design[path] for path in design if not path.startswith("schedule.")}:
        print_rows(["design", "value"], shown.items())
    alone = f"realisation {realisation}" if count > 1 else ""
    print_metrics(run.metrics, alone or "value", items, Terms.of(study._evaluator.scenario))
    if len(costs):
        print_frame(costs.rename_axis(f"cost by {costs.index.name}, {alone}".removesuffix(", ")))
    if len(trips := run.tables.get("trips", pd.DataFrame())):
        print_frame(trips.rename_axis("stage tripped"))
    if rules is not None:
        print_frame(rules)
    if run.metrics.get("collapsed"):
        print("The frequency collapses: this design is infeasible.")
    print_answer(run._record, items)
    if not wanted:
        print(f"Add --out for the answer and its conditions, over all {count:,} realisations.")
    if out:
        print(f"Wrote {out}; open {out / 'report.html'}")


@app.command()
def transient(
    scenario: Scenario,
    out: Annotated[Path, typer.Option(help="The scenario file to write.")],
    step: Annotated[
        int | None, typer.Option(help="A row of series.csv, from 0. Default: the worst.")
    ] = None,
    pick: Pick = None,
    realisation: Realisation = 0,
    year: Year = 1,
    settings: Settings = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Write one hour of a design as a frequency scenario, with that hour's worst event."""
    import tomlkit

    from ..results import output

    with exit_codes(as_json):
        study = open_study(scenario, settings, pick)
        output.check_writable([out], force)
        with within(scenario):
            made = study.frequency_scenario(step=step, realisation=realisation, year=year)
        output.write_text(out, tomlkit.dumps(made))
    if as_json:
        return print_json({"scenario": str(out)})
    print(
        f"Wrote {out}, of {design_named(study, overrides(settings))}. To follow it, run: "
        f"jaxgrid simulate {out} --out trip"
    )


@app.command()
@anywhere
def evaluate(
    scenario: Scenario,
    designs: Annotated[Path, typer.Argument(help="A table: a column per path.")],
    out: Annotated[Path, typer.Option(help="The CSV file to write.")],
    metric: Annotated[
        list[str] | None, typer.Option(help="A metric to compute (repeatable). Default: all.")
    ] = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    settings: Settings = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Compute a row of metrics for each row of designs."""
    from ..readers.designs import read_designs
    from ..results import output

    with exit_codes(as_json):
        output.check_writable([out], force)
        study = open_study(scenario, settings)
        names = study._evaluator.metric_names(metric or None)
        table, labels = read_designs(
            designs,
            Terms.of(study._evaluator.scenario).units(study._space.allowed),
            study._evaluator.case.model.declared,
            study._space.words,
            decimal=decimal,
            sheet=sheet,
            encoding=encoding,
        )
        with within(str(designs)):
            metrics = study.evaluate(table, names)
        output.write_csv(out, labels.join(table).join(metrics.astype(study._evaluator.dtype)))
    if as_json:
        return print_json({"designs": len(table), "out": str(out)})
    print(f"Wrote {len(table):,} rows to {out}")


@app.command()
@anywhere
def optimize(
    scenario: Scenario,
    out: Annotated[Path, typer.Option(help="A folder for the results.")],
    algorithm: Annotated[str | None, typer.Option(help="Default: the scenario's.")] = None,
    population: Population = None,
    generations: Generations = None,
    seed: Seed = None,
    refine: Annotated[bool, typer.Option("--refine", help="Polish by gradients.")] = False,
    bound: Annotated[
        bool, typer.Option("--bound", help="Add what no design can beat, by a linear program.")
    ] = False,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on from the last checkpoint.")
    ] = False,
    settings: Settings = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Search for the Pareto front of designs."""
    outcome: dict[str, Any] = {}
    with exit_codes(as_json, outcome):
        study = open_study(scenario, settings)
        try:
            with within(scenario):
                result = study.optimize(
                    algorithm=algorithm,
                    population=number_or_word(population),
                    generations=generations,
                    seed=seed,
                    refine=refine or None,
                    bound=bound or None,
                    progress=True,
                    out=out,
                    resume=resume,
                    force=force,
                )
        except InfeasibleError as error:
            if error.result is not None:
                outcome |= {"out": str(out), "missed_limits": error.result.missed_limits}
                if not as_json:
                    print("No design meets the limits. This one is the nearest:")
                    _print_picks(study, error.result)
                    print(f"Wrote the nearest designs to {out}; open {out / 'report.html'}")
            raise
    effort = {key: result._record[key] for key in ("evaluations", "seconds", "bounds")}
    if as_json:
        picks = result.picks.to_dict("index")
        return print_json({"out": str(out), "designs": len(result.front), **effort, "picks": picks})
    how = f"from {effort['evaluations']:,} simulated" if effort["evaluations"] else "solved"
    print(f"On the front: {len(result.front):,}, {how} in {effort['seconds']:.1f} s.")
    for name, least in result.bounds.items():
        gap = (
            f"; the best found is {result.front[name].min() / least - 1:.1%} above"
            if least > 0
            else ""
        )
        print(f"No design has a {name} below {number(least, 6)}{gap}.")
    _print_picks(study, result)
    if "cases" in result.tables:
        print(f"{out / 'cases.csv'} has the best design for each of {len(result.cases):,} cases.")
    print(f"Wrote {out}; open {out / 'report.html'}")


def _print_picks(study: "Study", result: "Result") -> None:
    terms = Terms.of(study._evaluator.scenario)
    judged = [name + suffix for name in result._goals.metrics for suffix in ("", "_se")]
    sizes = [path for path in study.variables if not path.startswith("schedule.")]
    shown = dict.fromkeys([*sizes, *judged, *terms.shortfalls(result.front), *_HEADLINE_METRICS])
    print_picks(result, list(shown), terms)


@app.command()
@anywhere
def compare(
    scenario: Scenario,
    algorithms: Annotated[str, typer.Option(help="Names, separated by commas.")],
    runs: Annotated[int, typer.Option(min=1, max=10_000, help="Seeds for each.")] = 5,
    out: Annotated[Path | None, typer.Option(help="A folder for the table and plot.")] = None,
    population: Population = None,
    generations: Generations = None,
    seed: Seed = None,
    settings: Settings = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Compare algorithms over seeds, at an equal number of evaluations."""
    from ..results import output
    from ..search.compare import Comparison

    names = [name.strip() for name in algorithms.split(",")]
    with exit_codes(as_json):
        if out:
            output.check_writable((out / name for name in Comparison._FILES), force)
        study = open_study(scenario, settings)
        with within(scenario):
            found = study.compare(
                names,
                runs,
                population=number_or_word(population),
                generations=generations,
                seed=seed,
                progress=True,
            )
        if out:
            found.save(out, force)
    measure = Terms.of(study._evaluator.scenario).label(found.measure)
    evaluations = int(found.history["evaluations"].max())
    if as_json:
        table = found.table.to_dict("index")
        return print_json(
            {"measure": found.measure, "evaluations": evaluations, "algorithms": table}
        )
    print(f"{measure} over {runs} runs of {evaluations:,} evaluations")
    print_frame(found.table, digits=5)
    print(f"Wrote {out}" if out else "Add --out DIR for the convergence plot.")


app.command()(anywhere(sensitivity))


@app.command()
def report(
    folder: Annotated[Path, typer.Argument(help="From optimize, simulate or sensitivity.")],
    as_json: Json = False,
) -> None:
    """Write a run's report.html again, from the other files of its folder."""
    from ..results.folder import read_record
    from ..results.runs import rebuild_report

    with exit_codes(as_json):
        path = rebuild_report(folder)
        record = read_record(folder)
        tell(f"no design meets the limits: {miss}" for miss in record.get("missed_limits", ()))
        tell(record["warnings"])
    if as_json:
        return print_json({"report": str(path)})
    print(f"Wrote {path}")


@app.command()
@anywhere
def bench(
    scenario: Scenario = "sand-point",
    designs: Annotated[int, typer.Option(min=1, max=10**7, help="Designs in a batch.")] = 16_384,
    settings: Settings = None,
    as_json: Json = False,
) -> None:
    """Measure how many designs a second this device simulates."""
    from .bench import bench

    with exit_codes(as_json):
        found = bench(open_study(scenario, settings)._evaluator, designs)
    if as_json:
        return print_json(found)
    print(f"{scenario} ({', '.join(found['metrics'])}) with JAX {found['jax']}")
    for own in filter(None, (found, cpu := found.get("cpu"))):
        print(
            f"{own['designs_per_second']:,.0f} designs a second on {own['device']}\n"
            f"  {own['designs']:,} designs in {own['seconds']:.3f} s, after "
            f"{own['compile_seconds']:.1f} s of compilation\n"
            f"  path: {own['path']}\n  self-check against the plain scan: {own['check']}"
        )
        if own["speedup"] is not None:
            usual = f"the fused loop runs at {own['speedup']:.1f} times the plain scan's speed"
            print(f"  self-check of speed: {own['lost_speed'] or usual}")
    if cpu:
        print(
            f"The GPU runs at {found['designs_per_second'] / cpu['designs_per_second']:.3g} times "
            f"the CPU's rate; {cpu['share_that_agrees']:.1%} of designs agree within 0.1%."
        )
