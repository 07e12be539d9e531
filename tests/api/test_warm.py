"""The child that is kept between calls, and calls from the workers of a pool."""

import os
import signal
import subprocess
import sys
import threading
from functools import partial

import pytest

import hybitc
from hybitc.api import warm
from hybitc.api.cores import share_of_cores
from hybitc.api.supervisor import supervise
from hybitc.settings import Settings
from tests.api import chores

TOSSES = "data heads\nbias ~ uniform(0, 1)\nheads ~ binomial(10, bias)\nreturn bias"


def call(task=chores.own_pid, **limits):
    return supervise(task, Settings(**limits), reuse=True)


def exists(pid):
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return False
    return True


def test_one_child_serves_many_calls_and_outlives_a_faulty_model():
    first = call()
    with pytest.raises(hybitc.HybitError):
        call(chores.refuse)
    assert call() == first != os.getpid()


@pytest.mark.parametrize("task", [chores.hold_the_gil, chores.raise_by_accident, chores.crash])
def test_a_limit_or_an_accident_ends_the_child(task):
    first = call()
    with pytest.raises(hybitc.HybitError):
        call(task, time_limit=0.2)
    assert not exists(first) and exists(call())


def test_a_child_that_ended_while_idle_is_replaced():
    first = call()
    os.kill(first, signal.SIGKILL)
    assert call() != first and not exists(first)


def test_memory_is_given_back_and_never_charged_to_a_later_call(monkeypatch):
    large = call(chores.hoard)
    assert call(memory_limit=60 << 20) != large and not exists(large)
    monkeypatch.setattr(warm, "MOST_KEPT_BYTES", 60 << 20)
    assert not exists(call(chores.hoard))


def test_the_child_follows_the_folder_and_the_environment(monkeypatch, tmp_path):
    call()
    monkeypatch.chdir(tmp_path)
    assert call(chores.surroundings)[0] == str(tmp_path.resolve())
    monkeypatch.setenv("HYBITC_DEBUG", "changed")
    assert call(chores.surroundings)[1] == "changed"


def test_a_thread_has_its_own_child_which_ends_with_it():
    pids = [call()]
    thread = threading.Thread(target=lambda: pids.extend([call(), call()]))
    thread.start()
    thread.join()
    assert pids[0] != pids[1] == pids[2] and not exists(pids[1]) and call() == pids[0]


def test_a_script_and_its_fork_leave_no_process_behind():
    program = (
        "import os, sys; from hybitc.api.supervisor import supervise; from hybitc.settings import Settings\n"
        "from tests.api.chores import own_pid\n"
        "show = lambda: print(supervise(own_pid, Settings(), reuse=True), flush=True)\n"
        "show()\n"
        "if not os.fork(): show(); sys.exit()\n"
        "os.wait(); show()"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    first, of_fork, again = map(int, done.stdout.split())
    assert first == again != of_fork and not exists(first) and not exists(of_fork)


@pytest.mark.skipif(sys.platform != "linux", reason="only a fork can be given such data")
def test_what_only_a_fork_can_reach_still_works():
    program = (
        "import hybitc\n"
        "model = 'data p\\nreturn x = flip(p)'\n"
        "for data in ({'p': 0.25, 'other': lambda: 0}, '/dev/stdin'):\n"
        "    print(round(hybitc.run(source=model, data=data)['x'].mean, 9))"
    )
    env = {**os.environ, "HYBITC_SPAWN": ""}
    output = subprocess.check_output([sys.executable, "-c", program], input='{"p": 0.5}', text=True, env=env)
    assert output == "0.25\n0.5\n"


def test_an_answer_does_not_depend_on_earlier_calls():
    def solve(heads):
        return hybitc.run(source=TOSSES, data={"heads": heads}).to_dict()["queries"]

    first = solve(3)
    assert solve(8) != first == solve(3)


def test_calls_that_are_under_way_share_the_cores(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "6")
    monkeypatch.delenv("OPENBLAS_NUM_THREADS", raising=False)
    assert call(chores.threads) == ("6", "1")
    with share_of_cores(), share_of_cores():
        assert call(chores.threads) == ("2", "1")


def sweep_tasks():
    """Built from importable parts, since a worker cannot import this module."""
    fit = partial(hybitc.run, None, source=TOSSES)
    return fit, partial(supervise, chores.threads, Settings(), reuse=True), [{"heads": k} for k in range(6)]


def check_sweep(results):
    means = [result["bias"].mean for result in results]
    assert means == pytest.approx([(heads + 1) / 12 for heads in range(6)], abs=2e-5)


def test_a_sweep_on_a_dask_cluster(monkeypatch):
    from distributed import Client, LocalCluster

    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    fit, threads, data = sweep_tasks()
    # Given no host, Dask would look for this machine's outward address, and listen there.
    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "processes": True, "dashboard_address": None}
    loopback["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster, Client(cluster) as client:
        check_sweep(client.gather(client.map(fit, data)))
        assert client.submit(threads).result() == ("1", "1")


def test_a_sweep_with_joblib(monkeypatch):
    from joblib import Parallel, cpu_count, delayed
    from joblib.externals.loky import get_reusable_executor

    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    fit, threads, data = sweep_tasks()
    *results, (cores, _) = Parallel(n_jobs=2)([*map(delayed(fit), data), delayed(threads)()])
    get_reusable_executor(reuse=True).shutdown()
    check_sweep(results)
    assert int(cores) == max(cpu_count() // 2, 1)
