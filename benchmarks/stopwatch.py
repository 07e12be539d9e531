"""Time a command and read its peak memory: `stopwatch.py REPORT TIMEOUT COMMAND...`.

A child's peak memory starts at its parent's, so the parent is this small script and not the harness.
"""

import contextlib
import os
import signal
import sys
import time


def main(report: str, timeout: str, *command: str) -> None:
    start = time.perf_counter()
    child = os.posix_spawn(command[0], command, os.environ, setpgroup=0)

    def stop(*_: object) -> None:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(child, signal.SIGKILL)

    for cause in (signal.SIGALRM, signal.SIGINT, signal.SIGTERM):
        signal.signal(cause, stop)
    signal.setitimer(signal.ITIMER_REAL, float(timeout))
    _, status, usage = os.wait4(child, 0)
    seconds = time.perf_counter() - start
    signal.setitimer(signal.ITIMER_REAL, 0)
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    with open(report, "w") as file:
        print(os.waitstatus_to_exitcode(status), seconds, peak_bytes, file=file)


if __name__ == "__main__":
    main(*sys.argv[1:])
