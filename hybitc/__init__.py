"""A compiler for probabilistic programs that mix discrete and continuous randomness.

>>> import hybitc
>>> hybitc.run(source="x ~ flip(0.25); return x")["x"].mean
0.25
"""

from typing import TYPE_CHECKING

__all__ = ["HybitError", "Query", "Result", "run", "sample"]
__version__ = "0.1.0"

if TYPE_CHECKING:
    from hybitc.api.functions import run, sample
    from hybitc.api.result import Query, Result
    from hybitc.diagnostics.errors import HybitError
else:
    # Loaded on first use, so that importing one stage does not import the stages after it.
    _HOMES = {
        "HybitError": "hybitc.diagnostics.errors",
        "Query": "hybitc.api.result",
        "Result": "hybitc.api.result",
        "run": "hybitc.api.functions",
        "sample": "hybitc.api.functions",
    }

    def __getattr__(name):
        from importlib import import_module

        if name not in _HOMES:
            raise AttributeError(f"module 'hybitc' has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)

    def __dir__():
        return [*__all__, "__version__"]
