"""Tasks that misbehave, for the supervisor to deal with. They import little, so a fork stays possible."""

import itertools
import mmap
import os
import signal
import sys

from hybitc.diagnostics.errors import HybitError, Source, Span
from hybitc.posterior.answer import Answer

SO_FAR = Answer((), -1.5, None, False, 1, 2, ("not yet",))


def echo(value, _channel):
    os.write(1, b"noise from a library\n")
    return value


def hold_the_gil(channel):
    channel.enter("multiplying")
    print(os.getpid(), file=sys.stderr, flush=True)
    return sum(itertools.repeat(0))


def eat_memory(_channel):
    return [b"x" * (1 << 20) for _ in range(2000)]


def answer_then_eat_memory(channel):
    channel.send("best", SO_FAR)
    return eat_memory(channel)


def answer_then_hold_the_gil(channel):
    channel.send("best", SO_FAR)
    return hold_the_gil(channel)


def reserve_memory(_channel):
    return len(mmap.mmap(-1, 1 << 30))


def recurse(_channel):
    nested = []
    for _ in range(1000):
        nested = [nested]

    def depth(levels):
        return 1 + max(map(depth, [levels - 1])) if levels else len(repr(nested))

    return depth(400) + plain_depth(50_000)


def plain_depth(levels):
    return 1 + plain_depth(levels - 1) if levels else 0


def refuse(_channel):
    raise HybitError("no good", Span(Source("m.hyb", "x = 1\ny = z"), 10, 11), "try x")


def raise_by_accident(_channel):
    return {}["key"]


def crash(_channel):
    os.kill(os.getpid(), signal.SIGTERM)


def run_out_of_memory(_channel):
    raise MemoryError


def read_standard_input(_channel):
    with open("/dev/stdin") as stream:
        return stream.read()


def give_up(_channel):
    raise HybitError("no time is left", kind="limit")


def count_digits(_channel):
    return len(str(10**6000))


def own_pid(_channel):
    return os.getpid()


def hoard(_channel):
    sys.hoard = b"x" * (64 << 20)
    return os.getpid()


def surroundings(_channel):
    return os.getcwd(), os.environ.get("HYBITC_DEBUG")


def threads(_channel):
    return os.environ["OMP_NUM_THREADS"], os.environ["OPENBLAS_NUM_THREADS"]
