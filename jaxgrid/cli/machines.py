"""Where a command runs: on which device, and on how many hosts.

With several hosts, every process is started with the same command. Process 0 runs the command, and
the others only simulate their shares of each batch.
"""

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
from types import EllipsisType
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer

from ..errors import InputError, within
from .messages import BAD_INPUT, exit_codes
from .options import Site
from .scaling import load_with_settings
from .sites import with_site

if TYPE_CHECKING:
    import numpy as np

    from ..engine.hosts import Hosts
    from ..study import Study

Command = Callable[..., None]
PickOption = str | EllipsisType | None  # `...` in a command that has no `--pick`

_PANEL = "Where it runs"
_hosts: "Hosts | None" = None  # of the running command, if it runs on several

Device = Annotated[
    str,
    typer.Option(
        help="`cpu`, `gpu` or `auto`. `auto` takes a GPU if JAX finds one, unless the GPU kernel "
        "can't be used and the CPU is then faster.",
        rich_help_panel=_PANEL,
    ),
]
Coordinator = Annotated[
    str | None,
    typer.Option(
        metavar="HOST:PORT",
        help="To run on several hosts, the address of process 0. Start the same command on each "
        "host. Nothing is authenticated or encrypted, so use a network that you trust.",
        rich_help_panel=_PANEL,
    ),
]
Processes = Annotated[
    int | None,
    typer.Option(min=1, help="The number of processes that take part.", rich_help_panel=_PANEL),
]
ProcessId = Annotated[
    int | None,
    typer.Option(
        help="The number of this process, counted from 0. Process 0 writes the results.",
        rich_help_panel=_PANEL,
    ),
]
Bind = Annotated[
    str | None,
    typer.Option(
        help="The address at which process 0 listens, if it is not that of `--coordinator`. "
        "With `--slurm` alone, process 0 listens on every interface.",
        rich_help_panel=_PANEL,
    ),
]
Slurm = Annotated[
    bool,
    typer.Option(
        "--slurm",
        help="Take the coordinator, the number of processes and this one's number from SLURM.",
        rich_help_panel=_PANEL,
    ),
]
LostAfter = Annotated[
    float,
    typer.Option(
        min=1,
        max=86_400,
        help="The seconds after which a silent process counts as lost. The run then ends with exit "
        "code 1.",
        rich_help_panel=_PANEL,
    ),
]


def _announce_compilation(call_counter: Iterator[int]) -> None:
    if next(call_counter) == 0:  # only once, even if two threads begin to compile together
        message = "Compiling this study, which only its first run needs ..."
        print(message, file=sys.stderr, flush=True)


def set_up_machines(
    *,
    device: Device = "auto",
    coordinator: Coordinator = None,
    processes: Processes = None,
    process_id: ProcessId = None,
    bind: Bind = None,
    slurm: Slurm = False,
    lost_after: LostAfter = 30,
) -> "Hosts | None":
    """Choose the device, switch the compilation cache on, and join the other processes if any."""
    from .. import cache, devices
    from ..engine.hosts import Hosts
    from ..engine.joining import join

    if device not in ("auto", "cpu", "gpu"):
        raise InputError(f"--device is cpu, gpu or auto, not {device!r}")
    devices.prefer(device)
    cache.cache_compiled_code()
    cache.before_compiling[:] = [functools.partial(_announce_compilation, itertools.count())]
    single_process = not slurm and {coordinator, processes, process_id, bind} == {None}
    if not single_process:
        join(coordinator, processes, process_id, bind, slurm, lost_after)
    devices.require(device)
    return None if single_process else Hosts(lost_after)


def _start_cpu_self_check(background: ThreadPoolExecutor) -> None:
    """Start the self-check now, because a core is idle while the scenario is read."""
    import numpy as np

    from .. import devices
    from ..engine import selfcheck

    if devices.platform() == "cpu":
        background.submit(selfcheck.fault, "cpu", np.dtype("f4"))


def open_study(scenario: str, settings: list[str] | None, pick: PickOption = ...) -> "Study":
    """Load a command's study. On several hosts, check that all have read the same inputs.

    A command that takes one design passes its `pick`, even if that is None.
    """
    from ..results.record import differences
    from ..study import load

    load_scenario = functools.partial(load, scenario, pick=None if pick is ... else pick)
    study = load_with_settings(load_scenario, settings, one_design=pick is not ...)
    if not gc.isenabled():  # `main` switched it off for the imports
        gc.freeze()
        gc.enable()
    if _hosts and study._programme:
        with within(scenario):
            study._programme.sites()  # so that their files are compared too
    if _hosts and _hosts.rank == 0:
        _hosts.check_same_study(functools.partial(differences, study._evaluator))
        study._evaluator.hosts = _hosts
    return study


def _load_for_worker(
    arguments: dict[str, Any],
) -> tuple[dict[str, Any], Callable[..., "np.ndarray"]]:
    """Return the study's identity, and the function that simulates a share of a batch."""
    from ..results.record import identity

    study = open_study(arguments["scenario"], arguments["settings"], arguments.get("pick", ...))

    def evaluate_share(
        request: dict[str, Any], shared: "np.ndarray", varied: "np.ndarray"
    ) -> "np.ndarray":
        if study._programme and "sites" in request:
            return study._programme.evaluate_share(request, varied)
        return study._evaluator.evaluate_share(request, shared, varied)

    return identity(study._evaluator), evaluate_share


def _run_as_worker(hosts: "Hosts", arguments: dict[str, Any]) -> int:
    """Simulate for process 0 until it ends, and return its exit code."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # process 0 handles Ctrl-C for all
    with exit_codes(as_json=False):
        code = hosts.serve(functools.partial(_load_for_worker, arguments))
    if code:
        print(f"error: process 0 ended with exit code {code}; it tells why", file=sys.stderr)
    return code


def _run_on_hosts(hosts: "Hosts", command: Command, arguments: dict[str, Any]) -> NoReturn:
    code = 0
    try:
        if hosts.rank == 0:
            command(**arguments)
        else:
            code = _run_as_worker(hosts, arguments)
    except typer.Exit as typer_exit:
        code = typer_exit.exit_code
    except BaseException:
        traceback.print_exc()
        code = 1
    hosts.end(code)
    _exit_at_once(code)


def _exit_at_once(code: int) -> NoReturn:
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(code)  # JAX's shutdown would wait minutes for a process that is lost


def with_machine_options(command: Command) -> Command:
    """Add the options of `set_up_machines` to a command, and run the command where they say.

    The command also gets `--site`, which is short for a setting that every process applies.
    The command must have the parameters `scenario`, `settings` and `as_json`.
    """
    command_parameters = inspect.signature(command).parameters
    machine_parameters = inspect.signature(set_up_machines).parameters

    @functools.wraps(command)
    def run(site: str | None, **arguments: Any) -> None:
        global _hosts
        arguments["settings"] = with_site(arguments["settings"], site)
        machine_options = {name: arguments.pop(name) for name in machine_parameters}
        try:
            with exit_codes(arguments["as_json"]):
                _hosts = set_up_machines(**machine_options)
        except typer.Exit as typer_exit:
            was_joining = machine_options["slurm"] or machine_options["coordinator"]
            if was_joining and typer_exit.exit_code != BAD_INPUT:
                _exit_at_once(typer_exit.exit_code)  # a thread is still waiting for the others
            raise
        with ThreadPoolExecutor(1) as background:
            _start_cpu_self_check(background)
            if _hosts:
                _run_on_hosts(_hosts, command, arguments)
            else:
                command(**arguments)

    # Typer reads a command's options from its signature and annotations.
    site = inspect.Parameter("site", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Site)
    parameters = [*command_parameters.values(), site, *machine_parameters.values()]
    vars(run)["__signature__"] = inspect.Signature(parameters)
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run
