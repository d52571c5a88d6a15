"""The command that runs papers and writes their results."""

import argparse
import importlib
import sys
import textwrap
import time
import traceback
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

import jaxgrid as jg
from experiments.common import basic_parser
from experiments.papers import folder, tables
from experiments.papers.plots import journal_style
from experiments.papers.reproduction import Reproduction, Settings
from jaxgrid import cache, devices

PAPERS = ("tang2014", "song2019", "zhou2018", "qu2021", "hong2018")

Reproduce: TypeAlias = Callable[[Settings], Reproduction]


def _print_results(found: Reproduction) -> None:
    print(textwrap.fill(found.stand_ins, 100))
    for table in found.tables:
        print(f"\n{tables.for_terminal(table)}")
    print()
    for claim in map(folder.claim_record, found.claims):
        share = f" Over the ranges: {claim['holding']} of {claim['tested']} cases."
        text = f"{claim['text']} {claim['evidence']}{share if claim['cases'] else ''}"
        verdict = f"{claim['verdict']:23}"
        print(textwrap.fill(text, 100, initial_indent=verdict, subsequent_indent=" " * 23))
    for note in found.notes:
        print(f"\n{textwrap.fill(note, 100)}")


def run(papers: Mapping[str, Reproduce], settings: Settings, out: Path) -> list[str]:
    """Run each paper and write its results at once. Return the names of those that failed."""
    folder.check(out, papers)
    failed = []
    for name, reproduce in papers.items():
        print(f"\n== {name} ==", flush=True)
        start = time.perf_counter()
        try:
            with journal_style(), warnings.catch_warnings():
                found = reproduce(settings)
            _print_results(found)
            folder.write_paper(out / name, found, settings, time.perf_counter() - start)
        except Exception as error:  # the other papers still run
            traceback.print_exc()
            failed.append(name)
            folder.write_failure(out / name, f"{type(error).__name__}: {error}")
        folder.write_page(out, [*PAPERS, *papers])
    return failed


def _imported_when_called(name: str) -> Reproduce:
    """Return a paper's `reproduce`, so that a fault in its module stops no other paper."""
    return lambda settings: importlib.import_module(f"{__package__}.{name}").reproduce(settings)


def parse(
    description: str | None, name: str | None, argv: Sequence[str] | None
) -> argparse.Namespace:
    """Parse the options of the named paper's script, or with None those of all papers."""
    parser = basic_parser(description)
    if name is None:
        parser.add_argument("names", nargs="*", help=f"any of {', '.join(PAPERS)} (default: all)")
    parser.add_argument("--quick", action="store_true", help="small budgets, to try the script")
    parser.add_argument("--device", choices=("auto", "cpu", "gpu"), default="auto")
    parser.add_argument("--out", type=Path, default=Path("figures"), help="(default: figures)")
    parser.add_argument("--seed", type=int, default=0, help="the first seed (default: 0)")
    parser.add_argument("--population", type=int, help="of the searches; try 4096 on a GPU")
    options = parser.parse_args(argv)
    options.names = [name] if name else options.names or PAPERS
    if unknown := [name for name in options.names if name not in PAPERS]:
        parser.error(f"there is no paper {unknown[0]!r}; choose from {', '.join(PAPERS)}")
    if not 0 <= options.seed < 2**31:
        parser.error("--seed must be from 0 to 2147483647")
    if options.population is not None and options.population < 4:
        parser.error("--population must be at least 4")
    return options


def main(
    description: str | None, name: str | None = None, argv: Sequence[str] | None = None
) -> None:
    """Run the command, for all papers or for one.

    A paper's module ends with `main(__doc__, "song2019")`, below `if __name__ == "__main__":`.
    """
    options = parse(description, name, argv)
    settings = Settings(options.quick, options.seed, options.population)
    papers = {name: _imported_when_called(name) for name in options.names}
    try:
        devices.prefer(options.device)
        cache.cache_compiled_code()
        devices.require(options.device)
        failed = run(papers, settings, options.out)
    except jg.InputError as error:
        sys.exit(f"error: {error}")
    print(f"\nOpen {options.out / folder.PAGE}. {folder.QUICK_WARNING * options.quick}".rstrip())
    if failed:
        sys.exit(f"error: {', '.join(failed)} failed; see above")
