"""Tests how the Makefiles choose a Python. tests/deploy/test_setup.py runs make and SAM with it."""

import shlex
import shutil
import subprocess
import sys

import pytest

from tests.support.commands import ROOT

# This stands in for another Python. It runs the search's own program, with another version number.
OTHER_PYTHON = """
import sys
path, version, hidden, _, program, *arguments = sys.argv[1:]
import importlib.util
sys.executable, sys.argv = path, ["-c", *arguments]
sys.version_info = tuple(map(int, version.split(".")))
sys.modules.update(dict.fromkeys(hidden.split()))
exec(program)
"""


@pytest.fixture
def home(tmp_path):
    return tmp_path / "a home"


@pytest.fixture
def install(home):
    def install(name, version=None, without=""):
        """Without a version, the program fails like a shim of a Python that is not selected."""
        (path := home / name).parent.mkdir(parents=True, exist_ok=True)
        command = [sys.executable, "-S", "-c", OTHER_PYTHON, str(path), version, without]
        path.write_text(f'#!/bin/sh\n{shlex.join(command) if version else "false"} "$@"\n')
        path.chmod(0o755)
        return str(path)

    return install


@pytest.fixture
def find(home):
    def find(newest="3.15", **variables):
        script = ROOT / "src/build_scripts/find_python.sh"
        result = subprocess.run(
            [shutil.which("sh"), script, "3.11", newest, "ensurepip"],
            env={"HOME": str(home), "PATH": f"{home}/first:{home}/bin"} | variables,
            capture_output=True,
            text=True,
        )
        assert bool(result.returncode) == bool(result.stderr) != bool(result.stdout)
        [line] = (result.stdout + result.stderr).splitlines()
        return line

    return find


def test_the_default_python_is_used_by_the_commands_that_support_it(install, find):
    default = install("bin/python3", "3.15")
    install("bin/python3.12", "3.12")
    runtime = install("bin/python3.13", "3.13")

    assert [find("3.15"), find(""), find("3.14")] == [default, default, runtime]


@pytest.mark.parametrize(
    "place",
    [
        "bin/python3",
        "bin/python3.12",
        "bin/python",
        ".pyenv/versions/3.12.1/bin/python3.12",
        ".local/share/uv/python/cpython-3.12.1-macos-aarch64-none/bin/python3.12",
    ],
)
def test_a_python_is_found_behind_an_old_one_and_a_broken_shim(install, find, place):
    install("first/python3", "3.9")
    install("first/python3.13")
    suitable = install(place, "3.12")

    assert find() == suitable


def test_without_a_suitable_python_one_line_names_the_versions(install, find):
    install("bin/python3", "3.9")
    install("bin/python3.15", "3.15")

    assert "needs Python 3.11 to 3.14, but none was found. Install" in find("3.14")


def test_debians_python_without_venv_is_skipped_or_its_package_is_named(install, find):
    install("first/python3", "3.12", without="ensurepip")
    assert "install python3.12-venv" in find()

    complete = install("bin/python3.11", "3.11")
    assert find() == complete


def test_a_python_that_the_user_names_is_never_replaced_by_another(install, find):
    install("bin/python3", "3.11")
    install("bin/python3.15", "3.15")
    install("bin/python3.13")
    chosen = install(".pyenv/versions/3.13.0/bin/python3.13", "3.13")

    for name in (chosen, "python3.13", "~/.pyenv/versions/3.13.0/bin/python3.13"):
        assert find(PYTHON=name) == chosen
    for name in ("python3.15", "python3.12", "nowhere/python"):
        assert f"needs Python 3.11 to 3.14, but PYTHON={name} " in find("3.14", PYTHON=name)
