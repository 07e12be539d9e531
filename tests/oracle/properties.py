"""What must hold of every generated program. Each check raises `Mismatch`, or names what it confirmed."""

import math
from functools import wraps
from importlib.util import find_spec

from hybitc.count.refusals import OutOfTime
from hybitc.diagnostics.errors import HybitError
from tests.oracle.comparing import (
    EXACT,
    Mismatch,
    against_answer,
    against_exact,
    against_nearly_exact,
    against_sample,
)
from tests.oracle.enumeration import enumerate_paths
from tests.oracle.solving import solve

ENGINES = ("factored", "plain")
BACKENDS = ("cudd", "oxidd") if find_spec("dd") and find_spec("dd.cudd") else ("oxidd",)
SMALL_BITS = 3
TOL = 1e-3
FEWEST_PARTICLES = 1000
HYBRID_SECONDS = 8
TOO_LARGE = "too large for the plain engine, which said so"
UNCONVERGED = "ran out of time, and said so"


def _outcome(case, **settings):
    """The answer, or the error that blames the model. A limit or an internal fault is raised."""
    try:
        return solve(case.text, case.data, **settings)
    except HybitError as error:
        if error.kind != "model":
            raise
        return error


def _claimed(answer):
    """The tolerance that an answer says it has met. A run that ran out of time is held to that."""
    return TOL if answer.converged else TOL * max(answer.rounds[-1].excess or math.inf, 1)


def matches_enumeration(case, engines=ENGINES, backends=BACKENDS):
    exact = enumerate_paths(case.text, case.data)
    if exact.unfinished > EXACT * exact.evidence:
        return "too deep to enumerate"
    expected = "impossible" if not exact.evidence else "faulty" if exact.fault else "answered"
    for engine in engines:
        for backend in backends:
            try:
                _match_exact(case, exact, expected, engine=engine, backend=backend, bins="all")
            except Exception as problem:
                problem.add_note(f"with --engine {engine} --backend {backend}")
                raise
    return expected


def _match_exact(case, exact, expected, **settings):
    if expected == "answered" and exact.unfinished:
        against_nearly_exact(solve(case.text, case.data, tol=TOL, **settings), exact, TOL)
    elif expected == "answered":
        against_exact(solve(case.text, case.data, **settings), exact)
    elif not isinstance(error := _outcome(case, **settings), HybitError):
        raise Mismatch(f"answered though {expected}", f"see lines {sorted(exact.blamed)}")
    elif error.line not in exact.blamed:
        raise Mismatch("the wrong line is blamed", f"{error}; wanted one of {sorted(exact.blamed)}")


def engines_agree(case):
    factored = _outcome(case, engine="factored", bits=SMALL_BITS)
    try:
        plain = _outcome(case, engine="plain", bits=SMALL_BITS)
    except HybitError as error:
        if error.kind != "limit":
            raise
        return TOO_LARGE
    refusals = [outcome for outcome in (factored, plain) if isinstance(outcome, HybitError)]
    if len(refusals) == 1:
        raise Mismatch("only one engine refuses", refusals[0])
    if refusals:
        return "refused by both engines"  # coarse cells may miss the evidence
    against_answer("the engines disagree", factored, plain, 1e-9, 1e-9)
    return "engines agree"


def _may_time_out(check):
    """A run that has no answer at all when its time is up counts with those that did not converge."""

    @wraps(check)
    def checked(*arguments, **settings):
        try:
            return check(*arguments, **settings)
        except OutOfTime:
            return UNCONVERGED

    return checked


@_may_time_out
def matches_sampler(case, **settings):
    from tests.oracle.sampling import sample  # scipy.stats is slow to import, and discrete runs do without

    reference = sample(case.text, case.data)
    if reference.effective_size < FEWEST_PARTICLES:
        return "too rare to sample"
    answer = solve(case.text, case.data, tol=TOL, **{"seconds": HYBRID_SECONDS, **settings})
    if _claimed(answer) < 1:
        against_sample(answer, reference, _claimed(answer))
    if settings.get("method", answer.method) != answer.method:
        return "needs no such method"  # its continuous draws were rewritten away
    return "matches the sampler" if answer.converged else UNCONVERGED


def method_matches_sampler(case, method, **settings):
    """A method that is forced on a model may decline it, or fall short, but may not be wrong."""
    try:
        outcome = matches_sampler(case, method=method, **settings)
    except HybitError as error:
        if error.kind != "limit":
            raise
        return f"declined by {method}"
    return f"{method} {outcome}"


@_may_time_out
def rewrite_keeps_answer(case, rewrite, random, hybrid, **settings):
    changed = rewrite(case, random)
    if changed is None:
        return "nothing to rewrite"
    reason = f"{rewrite.__name__} changes the answer"
    settings = {"seconds": HYBRID_SECONDS, **settings} if hybrid else settings
    before, after = (_outcome(each, tol=TOL, **settings) for each in (case, changed))
    try:
        if isinstance(before, HybitError) != isinstance(after, HybitError):
            raise Mismatch(reason, before if isinstance(before, HybitError) else after)
        if isinstance(before, HybitError):
            return "refused before and after"
        # Each of the two may be off by three times the error that it estimates.
        tol = max(_claimed(before), _claimed(after))
        if tol < 1:
            against_answer(reason, after, before, *((6 * tol, 60 * tol) if hybrid else (EXACT, EXACT)))
    except Mismatch as mismatch:
        mismatch.add_note(f"rewritten:\n{changed!r}")
        raise
    return "kept by a rewrite" if before.converged and after.converged else UNCONVERGED
