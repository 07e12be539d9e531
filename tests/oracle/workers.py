"""A pool of processes that outlives a task that crashes or hangs, as one inside a BDD library can."""

import multiprocessing
import signal
import time
from multiprocessing.connection import wait
from typing import NamedTuple


class Lost(NamedTuple):
    """Stands for the result of a task whose process died, or was stopped."""

    reason: str


def _serve(function, pipe):
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent handles Ctrl-C
    while True:
        pipe.send(function(pipe.recv()))


class Worker:
    def __init__(self, function):
        context = multiprocessing.get_context("spawn")
        self.pipe, far_end = context.Pipe()
        self.process = context.Process(target=_serve, args=(function, far_end), daemon=True)
        self.process.start()
        far_end.close()
        self.task, self.started = None, 0.0

    def begin(self, task):
        self.task, self.started = task, time.monotonic()
        self.pipe.send(task)

    def result(self):
        try:
            return self.pipe.recv()
        except (EOFError, ConnectionResetError):
            self.process.join()
            return Lost(f"the process died with status {self.process.exitcode}")

    def stop(self):
        self.process.kill()
        self.process.join()
        self.pipe.close()


def run_all(function, tasks, jobs, patience):
    """Yields each task with `function(task)`, or with `Lost`, in the order in which they end."""
    waiting, idle, busy = list(reversed(tasks)), [], []
    try:
        while waiting or busy:
            while waiting and len(busy) < jobs:
                busy.append(idle.pop() if idle else Worker(function))
                busy[-1].begin(waiting.pop())
            ready = wait([worker.pipe for worker in busy], timeout=1)
            for worker in list(busy):
                if worker.pipe in ready or time.monotonic() - worker.started > patience:
                    result = worker.result() if worker.pipe in ready else Lost(f"no result in {patience:g} s")
                    busy.remove(worker)
                    if isinstance(result, Lost):
                        worker.stop()
                    else:
                        idle.append(worker)
                    yield worker.task, result
    finally:
        for worker in idle + busy:
            worker.stop()
