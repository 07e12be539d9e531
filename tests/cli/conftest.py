import os
import subprocess
import sys

import pytest


@pytest.fixture
def hybitc(tmp_path):
    """Runs the command in a folder that holds the model `m.hyb`."""

    def run(*arguments, model="x ~ flip(0.25)\nreturn x\n", env=(), **streams):
        (tmp_path / "m.hyb").write_text(model, encoding="utf-8")
        return subprocess.run(
            [sys.executable, "-m", "hybitc", *arguments],
            cwd=tmp_path,
            env={**os.environ, "LC_ALL": "C.UTF-8", "TERM": "xterm", "NO_COLOR": "", **dict(env)},
            encoding="utf-8",
            **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **streams},
        )

    return run
