import os
import signal
import subprocess
import sys
import threading
from functools import partial
from pathlib import Path

import pytest

from hybitc import HybitError
from hybitc.api.supervisor import supervise
from hybitc.settings import Settings
from tests.api import chores

ROOT = Path(__file__).parents[2]

# In this process other threads run, so the child is a fresh interpreter; in a lean script it is a fork.
SCRIPT = """
import os, signal, sys
from hybitc.api.supervisor import supervise
from hybitc.settings import Settings
from tests.api import chores
signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job starts with it ignored
os.environ["HYBITC_SPAWN"] = "" if sys.argv[1] == "fork" else "1"
try:
    reuse = sys.argv[1] == "warm" and supervise(chores.own_pid, Settings(), reuse=True)
    print(supervise(getattr(chores, sys.argv[2]), Settings(memory_limit=100 << 20), reuse=reuse))
except KeyboardInterrupt:
    print("interrupted")
"""
every_way = pytest.mark.parametrize("way", ["fork", "interpreter", "warm"])


@pytest.fixture(autouse=True)
def never_fork_pytest(monkeypatch):
    monkeypatch.setenv("HYBITC_SPAWN", "1")


def script(way, chore):
    command = [sys.executable, "-c", SCRIPT, way, chore]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    return subprocess.Popen(command, cwd=ROOT, text=True, start_new_session=True, **pipes)


def failure(task, **limits):
    with pytest.raises(HybitError) as caught:
        supervise(task, Settings(**limits))
    return caught.value


def test_a_large_value_crosses_both_ways_past_stray_output(capfd):
    value = list(range(300_000))
    assert supervise(partial(chores.echo, value), Settings()) == value
    assert capfd.readouterr().out == ""


def test_an_error_keeps_its_place():
    error = failure(chores.refuse)
    assert (error.kind, error.file, error.line, error.column, error.hint) == ("model", "m.hyb", 2, 5, "try x")


def test_the_time_limit_holds_while_the_gil_is_held():
    error = failure(chores.hold_the_gil, time_limit=0.3)
    assert error.kind == "limit"
    assert "time limit of 0.3 s" in error.message


def test_the_time_limit_gives_the_best_answer_so_far():
    answer = supervise(chores.answer_then_hold_the_gil, Settings(time_limit=2))
    assert (answer.log_evidence, answer.converged, answer.warnings[0]) == (-1.5, False, "not yet")
    assert "reached while multiplying" in answer.warnings[1] and "raise --time-limit" in answer.warnings[1]


def test_a_task_that_stops_itself_at_the_time_limit_gets_a_hint():
    assert failure(chores.give_up, time_limit=1e-3).hint.startswith("raise --time-limit")


@every_way
def test_an_int_of_any_length_can_be_written(way):
    assert script(way, "count_digits").communicate() == ("6001\n", "")


def test_the_memory_limit_holds():
    error = failure(chores.eat_memory, memory_limit=100 << 20)
    assert error.kind == "limit"
    assert "memory limit of 100 MB" in error.message


@every_way
def test_the_memory_limit_gives_the_best_answer_so_far(way):
    output, _ = script(way, "answer_then_eat_memory").communicate()
    assert "converged=False" in output and "memory limit of 100 MB" in output


def test_memory_that_is_only_reserved_does_not_count():
    assert supervise(chores.reserve_memory, Settings(memory_limit=100 << 20)) == 1 << 30


def test_a_failed_allocation_is_a_limit():
    assert failure(chores.run_out_of_memory).kind == "limit"


@every_way
def test_deep_recursion_has_room(way):
    assert script(way, "recurse").communicate() == (f"{400 + 2002 + 50_000}\n", "")


@pytest.mark.parametrize(
    ("task", "cause"), [(chores.raise_by_accident, "KeyError"), (chores.crash, "crashed")]
)
def test_an_accident_is_an_internal_fault(task, cause):
    error = failure(task)
    assert error.kind == "internal"
    assert cause in str(error) and "report" in str(error) and "Traceback" not in str(error)


def test_data_that_cannot_cross_is_refused():
    assert "cannot be handed" in failure(partial(chores.echo, threading.Lock())).message


def test_progress_names_the_stage():
    def stop_there(_seconds, stage):
        if stage == "multiplying":
            raise InterruptedError

    with pytest.raises(InterruptedError):
        supervise(chores.hold_the_gil, Settings(), stop_there)


@every_way
def test_ctrl_c_leaves_no_process_and_no_traceback(way):
    parent = script(way, "hold_the_gil")
    child = int(parent.stderr.readline())
    os.killpg(parent.pid, signal.SIGINT)
    assert parent.communicate(timeout=30) == ("interrupted\n", "")
    with pytest.raises(ProcessLookupError):
        os.kill(child, 0)


@every_way
@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere the child needs the GIL to notice")
def test_a_killed_parent_takes_its_child_along(way):
    parent = script(way, "hold_the_gil")
    parent.stderr.readline()
    parent.kill()
    assert parent.communicate(timeout=30) == ("", "")  # the pipes close only when the child has gone too


@pytest.mark.parametrize("way", ["fork", "interpreter"])
def test_the_child_can_read_what_is_piped_in(way):
    assert script(way, "read_standard_input").communicate("1,2,3") == ("1,2,3\n", "")
