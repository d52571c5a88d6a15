"""The options that say where a command runs: on which device, and on how many hosts."""

import functools
import gc
import inspect
import itertools
import os
import signal
import sys
import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer

from ..errors import InputError
from .options import exit_codes, overrides

if TYPE_CHECKING:
    from ..engine.hosts import Hosts
    from ..study import Study

_hosts: "Hosts | None" = None


def _option(about: str, **more: Any) -> Any:
    return typer.Option(help=about, rich_help_panel="Where it runs", **more)


def _say_compiling(calls: Iterator[int]) -> None:
    if next(calls) == 0:  # once, even if two threads begin to compile together
        words = "Compiling this study, which only its first run needs ..."
        print(words, file=sys.stderr, flush=True)


def _start(
    *,
    device: Annotated[str, _option("cpu, gpu, or auto for a GPU unless it is slower.")] = "auto",
    coordinator: Annotated[str | None, _option("Process 0's address.", metavar="HOST:PORT")] = None,
    processes: Annotated[int | None, _option("How many take part.", min=1)] = None,
    process_id: Annotated[int | None, _option("This one, from 0. Process 0 writes.")] = None,
    bind: Annotated[
        str | None, _option("Where process 0 listens, if not at --coordinator.")
    ] = None,
    slurm: Annotated[
        bool,
        typer.Option("--slurm", help="Take the above from SLURM.", rich_help_panel="Where it runs"),
    ] = False,
    lost_after: Annotated[
        float, _option("Seconds after which a silent process is lost.", min=1, max=86_400)
    ] = 30,
) -> "Hosts | None":
    from ..engine import cache, devices
    from ..engine.hosts import Hosts
    from ..engine.joining import join

    if device not in ("auto", "cpu", "gpu"):
        raise InputError(f"--device is cpu, gpu or auto, not {device!r}")
    devices.prefer(device)
    cache.cache_compiled_code()
    cache.before_compiling[:] = [functools.partial(_say_compiling, itertools.count())]
    alone = not slurm and {coordinator, processes, process_id, bind} == {None}
    if not alone:
        join(coordinator, processes, process_id, bind, slurm, lost_after)
    devices.require(device)
    return None if alone else Hosts(lost_after)


def _check_the_cpu(aside: ThreadPoolExecutor) -> None:
    """Start the self-check now, because a core is idle while the scenario is read."""
    import numpy as np

    from ..engine import devices, selfcheck

    if devices.platform() == "cpu":
        aside.submit(selfcheck.fault, "cpu", np.dtype("f4"))


def open_study(scenario: str, settings: list[str] | None, pick: str | None = None) -> "Study":
    from ..results.record import differences
    from ..study import load

    study = load(scenario, overrides(settings), pick=pick)
    if not gc.isenabled():
        gc.freeze()
        gc.enable()
    if _hosts and _hosts.rank == 0:
        _hosts.greet(functools.partial(differences, study._evaluator))
        study._evaluator.hosts = _hosts
    return study


def _to_serve(given: dict[str, Any]) -> tuple[dict[str, Any], Callable[..., Any]]:
    from ..results.record import identity

    evaluator = open_study(given["scenario"], given["settings"])._evaluator
    return identity(evaluator), evaluator.answer


def _with_others(hosts: "Hosts", command: Callable[..., None], given: dict[str, Any]) -> None:
    code = 0
    try:
        if hosts.rank == 0:
            command(**given)
        else:
            signal.signal(signal.SIGINT, signal.SIG_IGN)  # process 0 answers Ctrl-C for all
            with exit_codes(as_json=False):
                code = hosts.serve(functools.partial(_to_serve, given))
            if code:
                print(
                    f"error: process 0 ended with exit code {code}; it tells why", file=sys.stderr
                )
    except typer.Exit as ending:
        code = ending.exit_code
    except BaseException:
        traceback.print_exc()
        code = 1
    hosts.end(code)
    _leave(code)


def _leave(code: int) -> NoReturn:
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(code)  # JAX's own shutdown would wait minutes for a process that is lost


def anywhere(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options of `_start`."""
    own, added = (inspect.signature(function).parameters for function in (command, _start))

    @functools.wraps(command)
    def run(**given: Any) -> None:
        global _hosts
        where = {name: given.pop(name) for name in added}
        try:
            with exit_codes(given["as_json"]):
                _hosts = _start(**where)
        except typer.Exit as ending:
            if ending.exit_code != 2 and (where["slurm"] or where["coordinator"]):
                _leave(ending.exit_code)  # a thread is still waiting for the others
            raise
        with ThreadPoolExecutor(1) as aside:
            _check_the_cpu(aside)
            return _with_others(_hosts, command, given) if _hosts else command(**given)

    vars(run)["__signature__"] = inspect.Signature([*own.values(), *added.values()])
    run.__annotations__ = command.__annotations__ | _start.__annotations__ | {"return": None}
    return run
