"""Checking the options of a run, for the command and the Python API alike."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from importlib import import_module
from numbers import Integral, Real
from typing import Any, Literal, get_args

from hybitc.api.memory import default_memory_limit
from hybitc.diagnostics.errors import HybitError
from hybitc.settings import MOST_BITS, MOST_PIECES, Method, Settings

MOST_DRAWS = 100_000_000
_UNITS = "KMGT"


def make_settings(
    *,
    tol: float | None = None,
    bits: int | None = None,
    pieces: int | None = None,
    time_limit: float | None = None,
    memory_limit: int | str | None = None,
    engine: Literal["factored", "plain"] = "factored",
    backend: Literal["cudd", "oxidd"] | None = None,
    bins: int | Literal["all"] | None = None,
    method: Method = "auto",
    quantiles: Iterable[float] | None = None,
    prior: bool = False,
    certify: bool = False,
    curves: bool = False,
) -> Settings:
    """Settings from what a user gave, where None stands for the default."""
    defaults = Settings()
    if tol is not None and bits is not None:
        raise usage_error(
            "give tol or bits, not both", "bits fixes the precision, and tol lets hybitc choose it"
        )
    if tol is not None and _positive("tol", tol) >= 1:
        raise usage_error(f"tol must be less than 1, not {tol!r}", "it is a share of the posterior sd")
    if engine not in ("factored", "plain"):
        raise usage_error(f"engine must be 'factored' or 'plain', not {engine!r}")
    if backend not in (None, "cudd", "oxidd"):
        raise usage_error(f"backend must be 'cudd' or 'oxidd', not {backend!r}")
    if method not in get_args(Method):
        *others, last = map(repr, get_args(Method))
        raise usage_error(f"method must be {', '.join(others)} or {last}, not {method!r}")
    if bits is not None and method not in ("auto", "bitblast"):
        raise usage_error(
            f"bits cannot be given with the {method} method", "bits is for bit blasting; give tol instead"
        )
    for name, flag in {"prior": prior, "certify": certify}.items():
        if flag not in (False, True):
            raise usage_error(f"{name} must be True or False, not {flag!r}")
    if certify and (bits is not None or pieces is not None):
        raise usage_error("certify cannot be given with bits or pieces", "it chooses its own cells; give tol")
    return Settings(
        tol=None if tol is None else float(tol),
        bits=None if bits is None else whole_number("bits", bits, 1, MOST_BITS),
        pieces=None if pieces is None else _pieces(pieces),
        time_limit=defaults.time_limit if time_limit is None else _positive("the time limit", time_limit),
        memory_limit=default_memory_limit() if memory_limit is None else parse_size(memory_limit),
        engine=engine,
        backend=backend,
        bins=bins if bins is None or bins == "all" else whole_number("bins, unless it is 'all',", bins, 1),
        method=method if bits is None else "bitblast",
        quantiles=defaults.quantiles if quantiles is None else _levels(quantiles),
        prior=bool(prior),
        certify=bool(certify),
        curves=curves,
    )


def _levels(given: object) -> tuple[float, ...]:
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise usage_error(f"quantiles must be a list of levels, such as [0.05, 0.95], not {given!r}")
    levels = tuple(sorted({share("a quantile's level", level) for level in given}))
    if not levels:
        raise usage_error("quantiles must have at least one level")
    return levels


def share(name: str, value: object) -> float:
    if isinstance(value, Real) and 0 < float(value) < 1:
        return float(value)
    raise usage_error(f"{name} must be a number between 0 and 1, not {value!r}", "write 5 % as 0.05")


def _pieces(value: object) -> int:
    pieces = whole_number("pieces", value, 1, MOST_PIECES)
    if pieces.bit_count() != 1:
        raise usage_error(f"pieces must be a power of two, not {pieces}", f"try {1 << pieces.bit_length()}")
    return pieces


def usage_error(message: str, hint: str | None = None) -> HybitError:
    return HybitError(message, hint=hint, kind="usage")


def optional_module(name: str, user: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise usage_error(f"`{user}` needs {name}, which is not installed", f"pip install {name}") from None


def whole_number(name: str, value: object, least: int, most: int | None = None) -> int:
    if isinstance(value, Integral) and not isinstance(value, bool):
        number = int(value)
        if least <= number and (most is None or number <= most):
            return number
    bounds = f"of at least {least}" if most is None else f"from {least} to {most:,}"
    raise usage_error(f"{name} must be a whole number {bounds}, not {value!r}")


def _positive(name: str, value: object) -> float:
    if isinstance(value, Real) and not isinstance(value, bool) and 0 < float(value) < math.inf:
        return float(value)
    raise usage_error(f"{name} must be a positive, finite number, not {value!r}")


def parse_size(size: int | float | str) -> int:
    """Bytes from `500M`, `2GB`, `1.5 GiB` or a plain number. Every unit is a power of 1024."""
    match = re.fullmatch(r"(\d{1,20}\.?\d*|\.\d+) *(?:([KMGT])I?)?B?", str(size).strip().upper())
    hint = "write a size such as 500M or 2GB; a plain number counts bytes"
    if not match:
        raise usage_error(f"the memory limit must be a size, not {size!r}", hint)
    count = int(float(match[1]) * (1024 ** (_UNITS.index(match[2]) + 1) if match[2] else 1))
    if count < 1 << 20:
        raise usage_error(f"the memory limit must be at least 1M, not {size!r}", hint)
    return count


def format_size(count: int) -> str:
    return f"{count / 2**30:.4g} GB" if count >= 1 << 30 else f"{count / 2**20:.4g} MB"
