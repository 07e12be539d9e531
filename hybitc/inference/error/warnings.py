"""What the user is told when an answer falls short. Every method words it here."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from hybitc.graph.nodes import Node
from hybitc.inference.method import Stop
from hybitc.rewrite.chains import origin

# Why an answer has no error estimate, or cannot rest on the one that it has.
NOT_LOCATED = "The bulk of the posterior had not been located"
UNSETTLED = "The ranges or cells had not settled, so the errors are unknown"
MODES_IN_DOUBT = "The search for modes was not complete, so a larger one may have been missed"
FAULT_IN_DOUBT = "An invalid operation may lie between the cells"

EVIDENCE = ""  # stands for the log evidence among the names of queries

_MOST_NAMES = 5  # fit on a line or two
_LOOSEST_TOLERANCE = 0.5  # a looser one is not worth suggesting


def named(draws: Iterable[Node]) -> str:
    """Each draw by its name and line."""
    sources = dict.fromkeys((source.name, source.span) for source in map(origin, draws))
    listed = [f"`{name}` (line {span.line})" for name, span in list(sources)[:_MOST_NAMES]]
    return _joined(list(dict.fromkeys(listed)), len(sources) - _MOST_NAMES)


def shortfall(
    stop: Stop, draws: Iterable[Node], excesses: Mapping[str, float], tol: float, doubt: str | None = None
) -> str:
    """`excesses` has the ratio of error to tolerance for each query by its name, and for `EVIDENCE`."""
    remedies = ["bound those draws with lo= and hi=", "let fewer of them meet in one expression"]
    if stop is Stop.FLOATING_POINT:
        remedies = [
            "model a small difference, such as 1 - p, as a draw of its own",
            "keep them off 0 with lo=",
        ]
    if stop in (Stop.TIME, Stop.MEMORY):
        remedies.insert(0, "raise --time-limit" if stop is Stop.TIME else "raise --memory-limit")
    worst = max(excesses.values(), default=0.0)
    if not doubt and worst > 1 and (reachable := 2 * tol * worst) < _LOOSEST_TOLERANCE:
        remedies.insert(0, f"accept --tol {_plain(reachable)}")
    state = doubt or (_over_tolerance(excesses) if worst > 1 else UNSETTLED)
    return (
        f"not converged: stopped by {stop.value}. {state}. The draws that limit it: {named(draws)}. "
        f"You can {', '.join(remedies[:-1])}, or {remedies[-1]}."
    )


def cut_short(draws: Iterable[Node]) -> str:
    return (
        f"the posterior leans on the end of the range that the prior gave {named(draws)}, "
        "so it is cut short. Give lo= and hi=, or leave the precision automatic."
    )


def pinned(draws: Iterable[Node]) -> str:
    return f"the error estimate does not cover the pinned bits or pieces of {named(draws)}."


def _over_tolerance(excesses: Mapping[str, float]) -> str:
    failing = sorted((name for name in excesses if excesses[name] > 1), key=lambda name: -excesses[name])
    worst, *others = (f"`{name}`" if name else "the log evidence" for name in failing[:_MOST_NAMES])
    times = excesses[failing[0]]
    size = f"about {_plain(times)} times the tolerance" if times < float("inf") else "unknown"
    state = f"The error of {worst} is {size}"
    if others:
        state += f"; also over the tolerance: {_joined(others, len(failing) - _MOST_NAMES)}"
    return state + ". The other queries are within it" * bool(excesses.keys() - {EVIDENCE, *failing})


def _joined(names: list[str], more: int) -> str:
    return ", ".join(names) + (f" and {more} more" if more > 0 else "")


def _plain(number: float) -> str:
    return f"{float(f'{number:.2g}'):g}"
