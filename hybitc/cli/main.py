"""The entry point of the `hybitc` command."""

import gc
import os
import sys

INTERRUPTED = 130


def main() -> None:
    gc.set_threshold(100_000)  # the default of 700 scans the imported modules again and again
    sys.set_int_max_str_digits(0)  # a query's value may be any integer
    for name in ("stdin", "stdout", "stderr"):  # closed by the caller, as with `>&-`
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, "r" if name == "stdin" else "w"))  # noqa: SIM115
    try:
        from hybitc.cli.group import dispatch  # here, so that a Ctrl-C during the imports is caught too

        sys.exit(dispatch())
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        sys.exit(INTERRUPTED)
    finally:
        gc.freeze()  # spares the interpreter a last collection
