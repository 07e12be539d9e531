"""Runs the pages as a reader would: saves each `hyb` block, and runs each `console` and `python` block."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from decimal import Decimal

import pytest

from tests.docs.pages import PAGES, ROOT, blocks

TOLERANCE = 1e-4
NUMBER = re.compile(r"-?\d+(\.\d+)?(e-?\d+)?")
SUMMARY_TOLERANCES = (1, 1, 10, 10, 10)  # of the mean, the sd and the quantiles


def words(line):
    """Without the bars and the error estimates, whose digits are no promise."""
    return re.sub(r"[▏▎▍▌▋▊▉█]| \(error \S+\)", "", line).replace(";", " ;").split()


def same_word(shown, printed, slack):
    if not (NUMBER.fullmatch(shown) and NUMBER.fullmatch(printed)):
        return shown == printed
    rounding = sum(10.0 ** Decimal(text).as_tuple().exponent / 2 for text in (shown, printed) if "." in text)
    return abs(float(shown) - float(printed)) <= slack + rounding


def same_line(shown, printed, in_summary):
    shown, printed = words(shown), words(printed)
    if len(shown) != len(printed):
        return False
    slacks = [10 * TOLERANCE] * len(shown)
    if in_summary:
        sd = float(shown[2]) if NUMBER.fullmatch(shown[2]) else 1.0
        slacks = [0, *(share * TOLERANCE * sd for share in SUMMARY_TOLERANCES)]
        shown = shown[:-1]
    return all(map(same_word, shown, printed, slacks))


def differences(shown, printed):
    """A last line of `...` stands for the rest of the output."""
    if shown[-1:] == ["..."]:
        shown, printed = shown[:-1], printed[: len(shown) - 1]
    if len(shown) != len(printed):
        return [(shown, printed)]
    found, in_summary = [], False
    for expected, line in zip(shown, printed, strict=True):
        in_summary = in_summary and bool(expected)
        if not same_line(expected, line, in_summary):
            found.append((expected, line))
        in_summary = in_summary or expected.startswith("query ")
    return found


def code_of(model):
    return [line for line in model.splitlines() if line and not line.startswith("#")]


def save_model(text, folder):
    file = folder / text.splitlines()[0].removeprefix("# ")
    if file.exists():
        assert code_of(text) == code_of(file.read_text(encoding="utf-8"))
    else:
        file.write_text(text, encoding="utf-8")


def python(arguments, folder):
    return subprocess.run(
        [sys.executable, *arguments],
        cwd=folder,
        env={**os.environ, "LC_ALL": "C.UTF-8"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
    )


def run_transcript(text, folder):
    command, *shown = text.splitlines()
    prompt, program, *arguments = shlex.split(command)
    if (prompt, program) == ("$", "cat"):  # how a page gives a data file
        (folder / arguments[0]).write_text("".join(f"{line}\n" for line in shown), encoding="utf-8")
        return
    assert (prompt, program) == ("$", "hybitc")
    done = python(["-m", "hybitc", *arguments], folder)
    assert not differences(shown, done.stdout.splitlines()), command
    assert done.returncode == (": error: " in text)
    for flag, file in zip(arguments, arguments[1:], strict=False):
        if flag in ("-o", "--plot"):
            assert (folder / file).stat().st_size


@pytest.mark.parametrize("page", [page for page in PAGES if "console" in dict(blocks(page))])
def test_a_page_shows_what_its_commands_print(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    for language, text in blocks(page):
        if language == "hyb":
            save_model(text, tmp_path)
        elif language == "console":
            run_transcript(text, tmp_path)
        elif language == "python":
            done = python(["-c", text], tmp_path)
            assert done.returncode == 0, done.stdout


@pytest.mark.parametrize(
    "row, agrees",
    [
        ("x  1.00001  0.500000  0.020  1.000  1.980  7e-6", True),
        ("x  1.00020  0.500000  0.020  1.000  1.980  1e-7", False),
        ("x  1.00000  0.500000  0.020  1.000  1.983  1e-7", False),
        ("x  1.00000  undefined  0.020  1.000  1.980  1e-7", False),
    ],
)
def test_numbers_are_compared_within_the_tolerance(row, agrees):
    header = "query  mean  sd  2.5%  median  97.5%  error"
    shown = [header, "x  1.00000  0.500000  0.020  1.000  1.980  1e-7", "..."]
    assert (not differences(shown, [header, row, "", "more"])) == agrees
