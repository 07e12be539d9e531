import json
import os
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest
from packaging.requirements import Requirement

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
SHIPPED = {"hybitc": "hybitc", "grammar": "hybitc/grammar", "stdlib": "hybitc/stdlib"}


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The wheel that is built from the sdist, unpacked outside the checkout."""
    scratch = tmp_path_factory.mktemp("packaging")
    source = scratch / "source"
    for folder in SHIPPED:
        shutil.copytree(ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for file in (ROOT / "pyproject.toml", ROOT / "MANIFEST.in", *ROOT.glob("*.md")):
        shutil.copy(file, source)
    subprocess.run([sys.executable, "-m", "build", "--no-isolation"], cwd=source, check=True)
    with zipfile.ZipFile(next(source.glob("dist/*.whl"))) as wheel:
        wheel.extractall(scratch / "site")
    return scratch / "site"


def test_the_wheel_is_whole_and_runs_without_dd(installed, tmp_path):
    for folder, home in SHIPPED.items():
        for file in (ROOT / folder).rglob("*"):
            if file.suffix in (".py", ".typed", ".lark", ".hyb"):
                assert (installed / home / file.relative_to(ROOT / folder)).is_file()

    (tmp_path / "m.hyb").write_text("x ~ chi_squared(2)\nreturn x, k = binomial(4, 0.5)\n")
    (tmp_path / "dd.py").write_text("raise ImportError")

    def python(*arguments):
        env = {**os.environ, "PYTHONPATH": str(installed)}
        return subprocess.check_output([sys.executable, *arguments], cwd=tmp_path, env=env, text=True)

    assert python("-c", "import hybitc; print(hybitc.__file__)").startswith(str(installed))
    assert "oxidd" in python("-m", "hybitc", "--version")
    queries = json.loads(python("-m", "hybitc", "run", "m.hyb", "--format", "json"))["queries"]
    assert [query["mean"] for query in queries] == pytest.approx([2, 2], abs=1e-3)


@pytest.mark.parametrize(
    ("system", "machine", "python", "wanted"),
    [
        ("linux", "x86_64", "3.11", True),
        ("linux", "x86_64", "3.13", True),
        ("linux", "x86_64", "3.14", False),
        ("linux", "aarch64", "3.12", False),
        ("darwin", "x86_64", "3.12", False),
        ("darwin", "arm64", "3.12", False),
        ("win32", "AMD64", "3.12", False),
    ],
)
def test_dd_is_required_only_where_it_has_cudd(system, machine, python, wanted):
    (dd,) = [each for each in map(Requirement, PROJECT["project"]["dependencies"]) if each.name == "dd"]
    environment = {
        "sys_platform": system,
        "platform_machine": machine,
        "python_version": python,
        "platform_python_implementation": "CPython",
    }
    assert dd.marker.evaluate(environment) == wanted
