"""Several devices, and two processes on loopback."""

import json
import signal
import socket
import threading
from unittest import mock

import jax
import numpy as np
import pandas as pd
import pytest
import typer

import jaxgrid as jg
from jaxgrid.cli.messages import exit_codes
from jaxgrid.engine import joining
from tests.helpers import SITE, cli, wait_for

SEARCH = ["optimize", SITE, "--population", 601, "--generations"]


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


def start_pair(start, *arguments, second=(), **environment):
    """Start two processes. `second` has arguments for process 1, `environment` is process 0's."""
    address = free_address()
    common = ["--coordinator", address, "--bind", address, "--processes", 2, "--device", "cpu"]
    return (
        start(*arguments, *common, "--process-id", 0, **environment),
        start(*arguments, *second, *common, "--process-id", 1),
    )


def ended(process):
    """Wait for a process, and return its exit code, standard output and standard error."""
    stdout, stderr = process.communicate(timeout=200)
    return process.returncode, stdout, stderr


@pytest.mark.slow
def test_three_devices_give_the_same_numbers_as_one(tmp_path, start):
    designs = pd.DataFrame(
        np.random.default_rng(0).uniform(0, 30, (13_001, 2)), columns=["pv.kw", "battery.kwh"]
    )
    designs.to_csv(tmp_path / "in.csv", index=False)
    process = start(
        "evaluate",
        SITE,
        tmp_path / "in.csv",
        "--out",
        tmp_path / "out.csv",
        JAX_NUM_CPU_DEVICES="3",
    )
    expected = designs.join(jg.load(SITE).evaluate(designs))
    assert ended(process)[0] == 0
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "out.csv"), expected, rtol=1e-5)


@pytest.mark.slow
def test_two_processes_find_the_same_front_as_one_and_only_the_first_writes(tmp_path, start):
    arguments = [*SEARCH, 5, "--json", "--out", tmp_path / "first"]
    first, second = start_pair(
        start, *arguments, second=["--out", tmp_path / "second"], JAX_NUM_CPU_DEVICES="2"
    )
    alone = jg.load(SITE).optimize(population=601, generations=5).front
    assert ended(second)[:2] == (0, "") and json.loads(ended(first)[1])["designs"] == len(alone)
    pd.testing.assert_frame_equal(jg.load_result(tmp_path / "first").front, alone, rtol=1e-5)
    record = json.loads((tmp_path / "first" / "run.json").read_text())
    assert (record["processes"], record["device"]) == (2, "2 x cpu")
    assert not (tmp_path / "second").exists()


def test_processes_with_different_inputs_are_refused(tmp_path, start):
    first, second = start_pair(
        start, *SEARCH, 5, "--out", tmp_path, second=["--set", "diesel.kw*=0.75"]
    )
    code, _, stderr = ended(first)
    assert code == ended(second)[0] == 2 and "diesel.kw is 12.0 here, but 9.0 there" in stderr


def test_the_first_process_says_that_it_waits_and_ctrl_c_ends_the_wait(tmp_path, start):
    where = ["--coordinator", free_address(), "--processes", 2, "--process-id", 0]
    alone = start(*SEARCH, 5, "--out", tmp_path, "--device", "cpu", *where)
    assert any("for all 2 processes to join" in line for line in alone.stderr)
    alone.send_signal(signal.SIGINT)
    code, stderr = alone.wait(60), alone.stderr.read()
    assert code == 130 and "error: interrupted" in stderr, stderr


def test_ctrl_c_counts_as_such_even_if_it_leaves_a_lock_unlocked(capsys):
    lock = threading.Lock()
    with pytest.raises(typer.Exit) as ending, exit_codes(as_json=False), lock:
        lock.release()  # as `Condition.wait` does, just before its `try`
        raise KeyboardInterrupt
    assert ending.value.exit_code == 130 and "error: interrupted" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize("lost", [1, 0])
def test_a_lost_process_ends_the_run_with_a_message(tmp_path, start, lost):
    processes = start_pair(start, *SEARCH, 1_000_000, "--out", tmp_path, "--lost-after", 4)
    wait_for(tmp_path / "checkpoint.npz", processes[0])
    processes[lost].send_signal(signal.SIGKILL if lost else signal.SIGSTOP)
    code, _, stderr = ended(processes[1 - lost])
    assert code == 1 and f"process {lost} was lost" in stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--processes", 2], "give --coordinator, --processes and --process-id"),
        (["--coordinator", "127.0.0.1", "--processes", 2, "--process-id", 0], "HOST:PORT"),
        (["--coordinator", "127.0.0.1:1", "--processes", 2, "--process-id", 2], "from 0 to 1"),
        (["--device", "tpu"], "cpu, gpu or auto"),
    ],
)
def test_bad_options_exit_2(options, message):
    result = cli("bench", SITE, *options)
    assert result.exit_code == 2 and message in result.stderr


@pytest.mark.parametrize(
    ("environment", "cards"),
    [
        ({"STEP_TASKS_PER_NODE": "1(x2)"}, [0, 1, 2, 3]),  # --gres=gpu:4, a task on each node
        ({"STEP_TASKS_PER_NODE": "4(x2)", "LOCALID": "2"}, [2]),
        ({"STEP_TASKS_PER_NODE": "4(x2),2", "NODEID": "2", "LOCALID": "1"}, [1, 3]),
        ({"STEP_TASKS_PER_NODE": "6", "LOCALID": "5"}, [1]),
        ({"STEP_TASKS_PER_NODE": "2", "LOCALID": "1", "GPUS_PER_TASK": "4"}, [0, 1, 2, 3]),
        ({"STEP_TASKS_PER_NODE": "2", "LOCALID": "1", "GPUS_ON_NODE": "8"}, [0, 1, 2, 3]),
        ({}, None),
    ],
)
def test_a_slurm_task_takes_all_the_cards_that_it_was_given(environment, cards, monkeypatch):
    for name, value in environment.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "4,5,6,7")
    monkeypatch.setattr(jax.config, "update", lambda *_: None)
    with mock.patch.object(jax.distributed, "initialize") as initialize:
        joining.join(None, None, None, None, slurm=True, lost_after_s=30)
    assert initialize.call_args.kwargs["local_device_ids"] == cards
