"""Load many sites on all cores.

Loading is Python code, of which a process runs one thread at a time. So this process starts a
helper process for each further core, once it has seen that the work repays their start. A file that
several sites name is read and parsed by whoever needs it first, and is then handed to the others.
"""

import os
import pickle
import subprocess
import sys
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from .. import devices
from ..errors import InputError, within
from ..kinds.user import building
from ..kinds.user.additions import Additions
from ..readers.files import Files
from ..readers.services import read_service_file
from ..readers.shared_files import FileContent, Location, SharedFiles, named_files
from ..readers.tariff import with_tariff
from ..scenario import loading
from .draw_sets import DrawSets
from .evaluator import Evaluator
from .site_arrays import Coordinates, Site, SitePool

_WORTH_A_HELPER_S = 5.0  # of the work that is left; a helper takes some seconds to start
_HELPER = (
    "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); "
    f"from {__name__} import serve; serve()"
)

Contents = dict[str, FileContent]  # by a file's name


def build_evaluator(tables: dict[str, Any], files: Files, additions: Additions) -> Evaluator:
    """Check a scenario's tables, and let its kind of study read the series and build the model."""
    loading.check_format(tables)
    scenario = building.validate(with_tariff(tables, files), additions)
    if scenario.placeholders:
        files.warn(
            "the prices are placeholders, so no cost here is real",
            "put in your own, and remove placeholders = true",
        )
    evaluator = Evaluator(scenario, building.build(scenario, files, additions), files)
    files.forget()
    # Mistakes in `[search]` are refused now, and not only when a search starts.
    for key in ("minimize", "maximize", "limits"):
        with within(f"search.{key}"):
            evaluator.check_metrics(getattr(scenario.search, key))
    return evaluator


class _Task(NamedTuple):
    tables: dict[str, Any]
    location: Location
    draw_sets: DrawSets


def _coordinates(evaluator: Evaluator, files: Files) -> Coordinates:
    """Return the place of a site's weather. `files` has parsed that file already."""
    if (weather := getattr(evaluator.scenario, "weather", None)) is None:
        return None, None
    source = read_service_file(weather, files) or weather
    return (
        source.latitude_deg if weather.latitude_deg is None else weather.latitude_deg,
        source.longitude_deg if weather.longitude_deg is None else weather.longitude_deg,
    )


def _load(task: _Task, contents: Contents, additions: Additions) -> Site | str:
    """Return the site, or the message of its error. The files that are read join `contents`."""
    try:
        evaluator = build_evaluator(task.tables, SharedFiles(task.location, contents), additions)
        place = _coordinates(evaluator, SharedFiles(task.location, contents))
        return Site.of(evaluator.with_draws(task.draw_sets), place)
    except InputError as error:
        return str(error)


def serve() -> None:
    """Be a helper process: load the sites that arrive on standard input, until that closes."""
    requests, replies = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # so that nothing that is printed gets among the replies
    reply: object = "ready"
    contents: Contents = {}
    with suppress(EOFError, BrokenPipeError):
        while True:
            pickle.dump(reply, replies)
            replies.flush()
            task, kept, given, wanted = pickle.load(requests)
            contents = {name: contents[name] for name in kept} | given
            site = _load(task, contents, Additions())
            reply = site, {name: contents[name] for name in wanted if name in contents}


class _Helper:
    """A helper process. It keeps the shared files of one site for the next."""

    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _HELPER],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,  # its work is done again here if it fails
            env=os.environ | {"JAX_PLATFORMS": "cpu"},
        )
        self._held: set[str] = set()

    def ask(self, request: object) -> Any:
        assert self._process.stdin and self._process.stdout
        self._process.stdin.write(pickle.dumps(request))
        self._process.stdin.flush()
        return pickle.load(self._process.stdout)

    def load(self, task: _Task, contents: Contents, wanted: set[str]) -> Site | str:
        """Do as `_load`. Of the files that are read, only the `wanted` join `contents`."""
        kept = self._held & contents.keys()
        given = {name: content for name, content in contents.items() if name not in kept}
        site, read = self.ask((task, kept, given, wanted))
        contents |= read
        self._held = set(contents)
        return site

    def kill(self) -> None:
        self._process.kill()

    def close(self) -> None:
        with suppress(OSError), self._process:
            self.kill()


class SiteLoader:
    """Loads a list of sites once.

    Args:
        tables_of: returns the scenario of the site with a given number, as nested dicts.
        numbers: the sites to load.
        location: the place of their files.
        contents: the files that have been read already. The loader takes this dict over.
        additions: the user's code. A helper process can't be given that, so none is then started.
        draw_sets: the sets of random draws to make.
    """

    def __init__(
        self,
        tables_of: Callable[[int], dict[str, Any]],
        numbers: Sequence[int],
        location: Location,
        contents: Contents,
        additions: Additions,
        draw_sets: DrawSets,
    ) -> None:
        self._task_of = lambda number: _Task(tables_of(number), location, draw_sets)
        self._contents, self._additions = contents, additions
        self._loaded: dict[int, Site | str] = {}
        self._names: dict[int, set[str]] = {}
        files = Files(*location)
        for number in numbers:
            try:
                self._names[number] = set(named_files(tables_of(number), files))
            except InputError as error:
                self._loaded[number] = str(error)
        self._users = Counter(name for names in self._names.values() for name in names)
        # Sites with the same files follow each other, so that few files are held at a time.
        self._waiting = deque(sorted(self._names, key=self._shared_names))
        self._being_read: set[str] = set()
        self._in_work, self._changed, self._pool = 0, threading.Condition(), SitePool()

    def _shared_names(self, number: int) -> list[tuple[int, str]]:
        names = self._names[number]
        return sorted((-self._users[name], name) for name in names if self._users[name] > 1)

    def _take(self) -> int | None:
        """Wait for a site none of whose files is being read. None if all sites are loaded."""
        while self._waiting or self._in_work:
            for number in self._waiting:
                if self._being_read.isdisjoint(self._names[number]):
                    self._waiting.remove(number)
                    self._in_work += 1
                    return number
            self._changed.wait()
        return None

    def _load_next(self, helper: _Helper | None) -> bool:
        """Load one site, here or in a helper process. Return whether there was one."""
        with self._changed:
            if (number := self._take()) is None:
                return False
            names = self._names[number]
            contents = {name: self._contents[name] for name in names if name in self._contents}
            wanted = {name for name in names - contents.keys() if self._users[name] > 1}
            self._being_read |= wanted
        site = None
        try:
            task = self._task_of(number)
            if helper:
                site = helper.load(task, contents, wanted)
            else:
                site = _load(task, contents, self._additions)
        finally:
            with self._changed:
                self._being_read -= wanted
                self._in_work -= 1
                if site is None:
                    self._waiting.append(number)
                else:
                    self._loaded[number] = site if isinstance(site, str) else self._pool.add(site)
                    self._contents |= {name: contents[name] for name in wanted & contents.keys()}
                    self._users.subtract(names)
                    for name in names:
                        if not self._users[name]:
                            self._contents.pop(name, None)
                self._changed.notify_all()
        return True

    def _feed(self, helper: _Helper) -> None:
        # A helper that fails leaves its site to this process, which reports any real error.
        with suppress(Exception):
            helper.ask(sys.path)
            while self._load_next(helper):
                pass

    def load(self, report: Callable[[int], None]) -> dict[int, Site | str]:
        """Return each site, or the message of its error. `report` gets the number done so far."""
        added = self._additions
        may_start = sys.executable and not (added.rule or added.metrics or added.components)
        helpers: dict[_Helper, threading.Thread] = {}
        least_s, started_s = float("inf"), time.monotonic()
        try:
            while self._load_next(None):
                report(len(self._loaded))
                # The quickest site so far has paid for no import and no compilation.
                least_s, started_s = min(least_s, time.monotonic() - started_s), time.monotonic()
                wanted = int(least_s * len(self._waiting) / _WORTH_A_HELPER_S)
                while may_start and len(self._loaded) > 1:
                    if len(helpers) >= min(wanted, devices.cores() - 1):
                        break
                    try:
                        helper = _Helper()
                    except OSError:
                        may_start = False
                    else:
                        helpers[helper] = threading.Thread(target=self._feed, args=(helper,))
                        helpers[helper].start()
        finally:
            with self._changed:
                self._waiting.clear()
                self._changed.notify_all()
            for helper, thread in helpers.items():
                helper.kill()
                thread.join()
                helper.close()
            self._contents.clear()
        return self._loaded
