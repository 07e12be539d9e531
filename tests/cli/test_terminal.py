import os
import pty
import sys
import termios

import pytest

from hybitc.cli import terminal

GREEK = 'μ ~ choice(["α", "β"])\nreturn μ\n'


@pytest.fixture
def screen():
    """A terminal's descriptor, and a function that gives what has been written to it."""
    reader, writer = pty.openpty()

    def shown():
        os.write(writer, b"\0")
        content = b""
        while not content.endswith(b"\0"):
            content += os.read(reader, 4096)
        return content[:-1].decode()

    yield writer, shown
    os.close(writer)
    os.close(reader)


@pytest.mark.parametrize("env", [{"LC_ALL": "C"}, {"PYTHONIOENCODING": "ascii"}])
def test_an_ascii_locale(hybitc, env):
    done = hybitc("run", "m.hyb", model=GREEK, env=env)
    assert done.stdout.isascii() and "\\u03bc" in done.stdout and "###" in done.stdout


def test_csv_is_utf8_in_any_locale(hybitc):
    done = hybitc("run", "m.hyb", "--format", "csv", model=GREEK, env={"PYTHONIOENCODING": "ascii"})
    assert "μ,probability,α" in done.stdout


def test_a_closed_pipe_is_no_fault(hybitc):
    reader, writer = os.pipe()
    os.close(reader)
    done = hybitc("run", "m.hyb", stdout=writer)
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize(("no_color", "coloured"), [("", True), ("1", False)])
def test_colour_on_a_terminal(hybitc, screen, no_color, coloured):
    writer, shown = screen
    assert hybitc("run", "m.hyb", env={"NO_COLOR": no_color}, stdout=writer).returncode == 0
    assert ("\x1b[" in shown()) == coloured


def test_progress_appears_after_two_seconds_and_is_wiped(screen, monkeypatch):
    writer, shown = screen
    with open(writer, "w", closefd=False) as stream:
        monkeypatch.setattr(sys, "stderr", stream)
        with terminal.progress_line() as progress:
            progress(1.9, "starting")
            progress(2.1, "solving")
            progress(2.2, "solving")
    assert shown() == f"\r2 s: solving\r{' ' * 12}\r"


def test_no_progress_off_a_terminal(capsys):
    with terminal.progress_line() as progress:
        assert progress is None
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(("rows", "first_word"), [(50, "query"), (6, "x")])
def test_the_summary_goes_last_where_it_would_scroll_away(hybitc, screen, rows, first_word):
    writer, shown = screen
    termios.tcsetwinsize(writer, (rows, 80))
    hybitc("run", "m.hyb", env={"NO_COLOR": "1"}, stdout=writer)
    words = shown().split()
    assert words[0] == first_word and (words[-1] == "converged") == (first_word == "x")
