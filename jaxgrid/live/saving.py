"""Saving the state of the live page as a run's folder, with a scenario that reproduces it."""

import itertools
import shutil
from contextlib import suppress
from functools import partial
from pathlib import Path

import tomlkit

from ..engine.draw_sets import DrawSets
from ..errors import Notice
from ..readers.shared_files import SharedFiles
from ..results import output
from ..search.front import check_front
from ..search.result import make_result
from ..search.rounds import draw_sets_of
from ..study import Study, load
from .answers import Described
from .variants import Variants, live_search

SCENARIO, INPUTS, CHOSEN = "scenario.toml", "inputs", "your-design"
_HEADER = f"""\
# Saved from the live page, with the values of its sliders. To search it again, run:
#   jaxgrid optimize {SCENARIO} --out another-run

"""
_LEFT_OUT = Notice(
    "the live page leaves out the scenario's cases, bounds and refinement",
    f"run jaxgrid optimize on {SCENARIO} to get them",
)


def _new_folder(parent: Path, name: str) -> Path:
    """Make a folder that did not exist, so that nothing in it can be overwritten."""
    with output.writing(parent):
        parent.mkdir(parents=True, exist_ok=True)
        for number in itertools.count(1):
            with suppress(FileExistsError):
                (folder := parent / f"{name}-live-{number}").mkdir()
                break
    return folder


def _write_bytes(content: bytes, path: Path) -> None:
    path.write_bytes(content)


class _InputCopies:
    """Copies a scenario's files as they were read, whatever has happened to them since."""

    def __init__(self, files: SharedFiles, folder: Path) -> None:
        self._files, self._folder = files, folder
        self._copies: dict[str, str] = {}  # by the name in the original scenario

    def _copy(self, name: str) -> str:
        if name not in self._copies:
            self._files.digest(name)
            known = self._files.contents[name]
            copy = f"{INPUTS}/{known.path.name}"
            if copy.lower() in map(str.lower, self._copies.values()):
                copy = f"{INPUTS}/{len(self._copies)}/{known.path.name}"
            output.write_whole(self._folder / copy, partial(_write_bytes, known.content))
            self._copies[name] = copy
        return self._copies[name]

    def renamed(self, tree: object) -> object:
        """Return a scenario's nested tables, with the copies in place of the files."""
        if isinstance(tree, list):
            return [self.renamed(item) for item in tree]
        if not isinstance(tree, dict):
            return tree
        renamed = {key: self.renamed(value) for key, value in tree.items()}
        if isinstance(named := tree.get("file"), str | list):
            copies = list(map(self._copy, self._files.expand_patterns(named)))
            renamed["file"] = copies if len(copies) > 1 else copies[0]
        return renamed


def _write(variants: Variants, described: Described, folder: Path) -> None:
    answer = described.answer
    tables = _InputCopies(variants.files(), folder).renamed(variants.tables(answer.values))
    assert isinstance(tables, dict)
    output.write_text(folder / SCENARIO, _HEADER + tomlkit.dumps(tables))

    # The run is made from the saved scenario, so the two can't disagree.
    study = load(folder / SCENARIO)
    evaluator, scenario = study._evaluator, study._evaluator.scenario
    evaluator.kept_paths = answer.evaluator.kept_paths  # so that the page's compiled code serves
    if not study.variables:
        return study.simulate().save(folder)
    search, outcome = live_search(evaluator, scenario.search), answer.settled.outcome
    last_round = evaluator.with_draws(draw_sets_of(len(outcome.rounds) - 1))
    front = check_front(last_round, search, answer.settled.paths, answer.settled.best)
    notices = [*outcome.notices]
    if scenario.cases or scenario.search.bound or scenario.search.refine:
        notices.append(_LEFT_OUT)
    on_front = evaluator.with_draws(DrawSets(fresh=front.evaluator.draw_sets.fresh))
    make_result(on_front, search, outcome._replace(front=front, notices=notices)).save(folder)
    if described.chosen is not None:  # on the front's draws, as the page has shown it
        draw_set = on_front.draw_sets.fresh
        run = Study(evaluator.with_draws(DrawSets(draw_set, draw_set))).simulate(described.chosen)
        run._record["draw_set"] = draw_set
        run.save(folder / CHOSEN)


def save(variants: Variants, described: Described, parent: Path, name: str) -> Path:
    """Write a new folder in `parent`, and return it. After an error, none is left."""
    folder = _new_folder(parent, name)
    try:
        with output.writing(folder):
            _write(variants, described, folder)
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    return folder
