"""A search into a folder, which survives Ctrl-C, a crash and a full disk."""

import signal
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..engine.cache.keys import key_of
from ..engine.evaluator import Evaluator
from ..errors import InputError
from ..kinds import kind_module
from ..results import folder as folders
from ..results import output
from ..results.goals import Goals
from ..results.record import differences, identity
from ..results.runs import NEAREST, Result, load_result, table_names
from ..scenario.search import AUTO, Search
from .checkpoint import Checkpoint
from .earlier import left_to_defaults, outdated_metrics, rescored
from .engine import Progress, Watch
from .optimize import Job, optimize, settings

TABLES = ("front", "history", "schedule", "cases")


@contextmanager
def _deferring_ctrl_c() -> Iterator[threading.Event]:
    """The first Ctrl-C only sets the event. A second one interrupts as usual."""
    pressed, first_s = threading.Event(), 0.0
    if (
        threading.current_thread() is not threading.main_thread()
        or (usual := signal.getsignal(signal.SIGINT)) is None
    ):
        yield pressed
        return

    def note(*_: Any) -> None:
        nonlocal first_s
        if not pressed.is_set():
            first_s = time.monotonic()
            pressed.set()
        elif time.monotonic() - first_s > 0.3:  # a launcher may pass the same press on
            raise KeyboardInterrupt

    signal.signal(signal.SIGINT, note)
    try:
        yield pressed
    finally:
        signal.signal(signal.SIGINT, usual)


def _add_warnings(result: Result, notes: list[str]) -> None:
    result._record["warnings"] = [*result._record["warnings"], *notes]


def optimize_into(
    evaluator: Evaluator,
    changes: Mapping[str, Any],
    progress: bool,
    out: Path,
    resume: bool,
    force: bool,
) -> Result:
    search = settings(evaluator, changes)
    code = key_of("code", ())  # the same key means the same numbers; None, that it is unknown

    def checkpoint_of(search: Search) -> Checkpoint:
        about = {"versions": folders.versions(), "code": code}
        return Checkpoint(out, identity(evaluator, search=search) | about)

    checkpoint = checkpoint_of(search)
    with output.writing(out):
        underway, earlier = checkpoint.path.is_file(), None
    if resume and underway:
        earlier = checkpoint.read()[0]
    elif resume and (out / "run.json").is_file():
        earlier = folders.read_record(out)
    elif underway and not force:
        raise InputError(
            f"{out} holds an unfinished search; go on with --resume, or start afresh with --force"
        )
    if earlier and (changes.get("population") or evaluator.scenario.search.population) == AUTO:
        # The search goes on as it began, also on another device.
        population = earlier["scenario"].get("search", {}).get("population", search.population)
        search = settings(evaluator, changes := {**changes, "population": population})
        checkpoint = checkpoint_of(search)
    same_code = bool(earlier and code and earlier.get("code") == code)
    if earlier:
        excused = () if same_code else left_to_defaults(evaluator, earlier, search=search)
        if changed := differences(evaluator, earlier, excused, search=search):
            raise InputError(
                f"can't resume {out}, as the inputs have changed: {changed}. "
                "Undo that, or start afresh with --force and without --resume"
            )
        if earlier.get("finished") and not underway:
            result = load_result(out)
            if not same_code and (names := outdated_metrics(evaluator, result)):
                note = (
                    f"the front in {out} is that of an earlier model, and today's gives other "
                    f"values of {', '.join(names)}; search again, with --force and without --resume"
                )
                _add_warnings(result, [note])
            return result
        if any(
            earlier["versions"][name] != folders.versions()[name] for name in ("jax", "jaxgrid")
        ):
            checkpoint.notes.append(
                "the search began under another version of JAX or jaxgrid, so its front may "
                "differ from an unbroken one's; for that, use --force without --resume"
            )
    if earlier:  # the study may have been loaded from the very search that it goes on with
        evaluator.files.release(out / "run.json")
    ours = force or bool(earlier and earlier.get("command", "optimize") == "optimize")
    picks = [
        f"{way} {name}"
        for way in ("lowest", "highest")
        for name in (*Goals.of(search).objectives, *kind_module(evaluator.scenario.kind).COSTS)
    ]
    own = (
        own
        for pick in (*picks, "compromise", "preferred", "best", NEAREST)
        for own in table_names(pick).values()
    )
    folders.check_free(out, (*TABLES, *own), ours)

    earlier_rounds = checkpoint.earlier_rounds() if resume and underway else ()

    def restore(first: Progress) -> Progress:
        now = checkpoint.restored(first)
        if same_code:
            return now
        if (state := rescored(Job(evaluator, changes, len(earlier_rounds)), now.state)) is None:
            return now
        checkpoint.notes.append(
            "the model has changed since the checkpoint: its designs were evaluated again, but "
            f"the history up to generation {now.generation} is that of the earlier model. "
            "For a whole search by today's, use --force without --resume"
        )
        return now._replace(state=state)

    with _deferring_ctrl_c() as pressed:
        restoring = restore if resume and underway else None
        watch = Watch(restoring, checkpoint.keep, pressed.is_set, earlier_rounds)
        result = optimize(evaluator, changes, progress, watch)
        _add_warnings(result, checkpoint.notes)
        result._record["code"] = code
        result.save(out, ours)
        if not result._record["finished"]:
            found = "the best front so far is"
            if result.missed_limits:
                found = "no design meets the limits yet, and the nearest so far are"
            raise KeyboardInterrupt(f"{found} in {out}; --resume goes on")
        checkpoint.path.unlink(missing_ok=True)
    return result
