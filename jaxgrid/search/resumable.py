"""A search that writes into a folder, and that survives Ctrl-C, a crash and a full disk."""

import signal
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from types import FrameType
from typing import Any

from ..cache.keys import key_of
from ..engine.evaluator import Evaluator
from ..errors import InputError, Notice
from ..kernels.loop.types import PyTree
from ..kinds import kind_module
from ..results import folder as folders
from ..results import output
from ..results.goals import Goals
from ..results.record import differences, identity
from ..results.runs import NEAREST, Result, table_names
from ..results.stored import load_result
from ..results.user_code import code_differences
from ..scenario.search import AUTO, Search
from .checkpoint import Checkpoint
from .engine import Hooks, Snapshot
from .job import Job
from .older_versions import left_to_defaults, outdated_metrics, rescore_state
from .pipeline import optimize
from .settings import settings

_SAME_PRESS_S = 0.3  # within this time, a second signal is a launcher's copy of the first


def optimize_into(
    evaluator: Evaluator,
    changes: Mapping[str, object],
    progress: bool,
    out: Path,
    resume: bool,
    force: bool,
) -> Result:
    """Search with checkpoints in `out`, and save the result there. See `Study.optimize`."""
    search = settings(evaluator, changes)
    code = key_of("code", ())  # the same key means the same numbers; None means unknown

    def checkpoint_of(search: Search) -> Checkpoint:
        software = {"versions": folders.versions(), "code": code}
        return Checkpoint(out, identity(evaluator, search=search) | software)

    checkpoint = checkpoint_of(search)
    has_checkpoint, earlier = earlier_search(out, checkpoint, resume, force)
    same_code = code is not None and earlier.get("code") == code
    may_overwrite = force
    if earlier:
        if (changes.get("population") or evaluator.scenario.search.population) == AUTO:
            # The search keeps the population with which it began, also on another device.
            population = earlier["scenario"].get("search", {}).get("population", search.population)
            changes = {**changes, "population": population}
            search = settings(evaluator, changes)
            checkpoint = checkpoint_of(search)
        refuse_changed_inputs(evaluator, search, out, earlier, same_code)
        if earlier.get("finished") and not has_checkpoint:
            return _open_finished_run(evaluator, out, same_code)
        checkpoint.notices += on_other_versions(earlier["versions"])
        # The study may have been loaded from the very run that is now resumed and overwritten.
        evaluator.files.release(out / "run.json")
        may_overwrite |= earlier.get("command", "optimize") == "optimize"
    folders.check_run_writable(out, _possible_tables(evaluator, search), may_overwrite)

    hooks = Hooks(save=checkpoint.save)
    if resume and has_checkpoint:
        restore = partial(_restore_and_rescore, evaluator, changes, checkpoint)
        hooks = hooks._replace(
            restore=checkpoint.restore if same_code else restore,
            earlier_rounds=checkpoint.earlier_rounds(),
        )
    with deferring_ctrl_c() as pressed:
        result = optimize(evaluator, changes, progress, hooks._replace(interrupted=pressed.is_set))
        result._record["warnings"] += checkpoint.notices
        result._record["code"] = code
        result.save(out, may_overwrite)
        if not result._record["finished"]:
            saved = "the best front so far is"
            if result.missed_limits:
                saved = "no design meets the limits yet, and the nearest so far are"
            raise KeyboardInterrupt(f"{saved} in {out}; --resume goes on")
        checkpoint.path.unlink(missing_ok=True)
    return result


def earlier_search(
    out: Path, checkpoint: Checkpoint, resume: bool, force: bool
) -> tuple[bool, Mapping[str, Any]]:
    """Return whether `out` has a checkpoint, and the record of the search to resume, if any.

    That record is the checkpoint's header, or else the record of the run in `out`.
    """
    with output.writing(out):
        has_checkpoint = checkpoint.path.is_file()
    if has_checkpoint and not resume and not force:
        raise InputError(
            f"{out} holds an unfinished search; go on with --resume, or start afresh with --force"
        )
    if resume and has_checkpoint:
        return True, checkpoint.read()[0]
    has_run = resume and (out / "run.json").is_file()
    return has_checkpoint, folders.read_record(out) if has_run else {}


def refuse_changed_inputs(
    evaluator: Evaluator, search: Search, out: Path, earlier: Mapping[str, Any], same_code: bool
) -> None:
    """Refuse to resume a search whose settings, files or user's code have changed."""
    excused = () if same_code else left_to_defaults(evaluator, earlier, search=search)
    with folders.refusing_damage(out):
        in_code = "; ".join(code_differences(evaluator, earlier))
    if changed := in_code or differences(evaluator, earlier, excused, search=search):
        raise InputError(
            f"can't resume {out}, as the inputs have changed: {changed}. "
            "Undo that, or start afresh with --force and without --resume"
        )


def _open_finished_run(evaluator: Evaluator, out: Path, same_code: bool) -> Result:
    """Open a finished run and leave its files alone. Warn if the model now gives other numbers."""
    result = load_result(out)
    if not same_code and (names := outdated_metrics(evaluator, result)):
        cause = (
            f"the front in {out} is that of an earlier model, and today's gives other values of "
            f"{', '.join(names)}"
        )
        cure = "search again, with --force and without --resume"
        result._record["warnings"].append(Notice(cause, cure))
    return result


def on_other_versions(earlier: Mapping[str, str]) -> list[Notice]:
    if folders.has_same_versions(earlier):
        return []
    cause = (
        "the search began under another version of JAX or jaxgrid, so its front may differ from "
        "an unbroken one's"
    )
    return [Notice(cause, "for that, use --force without --resume")]


def _possible_tables(evaluator: Evaluator, search: Search) -> tuple[str, ...]:
    """Name every table that the search may write, so that a clash is refused before the wait."""
    metrics = (*Goals.of(search).objectives, *kind_module(evaluator.scenario.kind).COSTS)
    picks = [f"{direction} {name}" for direction in ("lowest", "highest") for name in metrics]
    picks += ["compromise", "preferred", "best", NEAREST]
    pick_tables = [name for pick in picks for name in table_names(pick).values()]
    return "front", "history", "schedule", "cases", *pick_tables


def _restore_and_rescore(
    evaluator: Evaluator, changes: Mapping[str, object], checkpoint: Checkpoint, new_state: PyTree
) -> Snapshot:
    """Restore a checkpoint that other code wrote, with the scores of the current model."""
    snapshot = checkpoint.restore(new_state)
    job = Job(evaluator, changes, round_number=len(checkpoint.earlier_rounds()))
    if (state := rescore_state(job, snapshot.state)) is None:
        return snapshot
    cause = (
        "the model has changed since the checkpoint: its designs were evaluated again, but "
        f"the history up to generation {snapshot.generation} is that of the earlier model"
    )
    cure = "for a whole search with today's model, use --force without --resume"
    checkpoint.notices.append(Notice(cause, cure))
    return snapshot._replace(state=state)


@contextmanager
def deferring_ctrl_c() -> Iterator[threading.Event]:
    """Yield an event that the first Ctrl-C sets. A second Ctrl-C interrupts at once."""
    pressed, first_press_s = threading.Event(), 0.0
    previous_handler = signal.getsignal(signal.SIGINT)
    # Only the main thread may set a handler, and one that C code has set can't be put back.
    if threading.current_thread() is not threading.main_thread() or previous_handler is None:
        yield pressed
        return

    def on_ctrl_c(signal_number: int, frame: FrameType | None) -> None:
        nonlocal first_press_s
        if not pressed.is_set():
            first_press_s = time.monotonic()
            pressed.set()
        elif time.monotonic() - first_press_s > _SAME_PRESS_S:
            raise KeyboardInterrupt

    signal.signal(signal.SIGINT, on_ctrl_c)
    try:
        yield pressed
    finally:
        signal.signal(signal.SIGINT, previous_handler)
