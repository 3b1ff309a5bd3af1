"""Tests the set-up on machines that differ from ours: other Pythons, and other pip settings."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.commands import ROOT, copy_checkout, python313, run

UV = Path(sys.executable).with_name("uv")
PIP_INSTALL = ROOT / "src/token_exchange_tools/common/pip_install.py"
# Each lock file, with the newest Python that the Makefile uses it with.
LOCK_FILES = {
    "requirements/dev.txt": "NEWEST_PYTHON",
    "requirements/example.txt": "NEWEST_PYTHON",
    "requirements/extra.txt": "NEWEST_PYTHON",
    "requirements/sam.txt": "NEWEST_FOR_SAM",
    "requirements/lowest.txt": "NEWEST_FOR_LOWEST",
    "src/token_exchange_tools/local/stack/emulator.txt": "NEWEST_PYTHON",
}


@pytest.fixture(autouse=True)
def outside_make(monkeypatch):
    for name in ("PYTHON", "MAKEFLAGS", "MFLAGS", "MAKELEVEL"):
        monkeypatch.delenv(name, raising=False)


@pytest.mark.parametrize("lock", LOCK_FILES)
def test_each_lock_file_has_wheels_for_the_pythons_that_make_accepts(lock, tmp_path):
    newest = (ROOT / "Makefile").read_text().split(f"\n{LOCK_FILES[lock]} := 3.")[1].split()[0]
    install = [UV, "pip", "install", "--dry-run", "--no-deps", "--only-binary", ":all:"]
    install += ["--python", sys.executable, "--target", tmp_path, "--python-platform", "linux"]

    for minor in range(11, int(newest) + 1):
        run(*install, "--python-version", f"3.{minor}", "-r", ROOT / lock)


@pytest.fixture
def checkout(tmp_path):
    folder = copy_checkout(tmp_path / "my projects", "requirements")
    shutil.copy(ROOT / "Makefile", folder)
    return folder


def makes_it_again(checkout, *arguments):
    """Returns whether make replaced .venv, and checks that .venv then has a working pip."""
    (leftover := checkout / ".venv/leftover").parent.mkdir(exist_ok=True)
    leftover.touch()
    run("make", ".venv/identity", *arguments, cwd=checkout)
    run(checkout / ".venv/bin/pip3", "--version")
    return not leftover.exists()


def test_an_environment_is_kept_until_its_python_vanishes_or_the_checkout_moves(checkout):
    assert makes_it_again(checkout)
    assert not makes_it_again(checkout)

    (checkout / ".venv/bin/python").unlink()
    (checkout / ".venv/bin/python").symlink_to(checkout / "uninstalled")
    assert makes_it_again(checkout)

    assert makes_it_again(checkout.rename(checkout.with_name("moved")))


def test_an_environment_that_uv_made_is_kept_and_gets_pip(checkout):
    run(UV, "venv", "--python", sys.executable, cwd=checkout)

    assert not makes_it_again(checkout, f"PYTHON={sys.executable}")


@pytest.mark.skipif(sys.version_info[:2] == (3, 13), reason="This needs two versions of Python.")
def test_an_environment_with_another_python_than_the_chosen_one_is_made_again(checkout):
    run(sys.executable, "-m", "venv", "--without-pip", checkout / ".venv")

    assert makes_it_again(checkout, f"PYTHON={python313()}")
    assert run(checkout / ".venv/bin/python", "--version").startswith("Python 3.13.")
    assert not makes_it_again(checkout)


@pytest.mark.parametrize(
    ("target", "newest"),
    [("test", "3.15"), ("test-lowest", "3.13"), ("test-browser", "3.14"), ("build", "3.14")],
)
def test_a_target_names_the_pythons_that_it_supports(checkout, target, newest):
    make = ["make", "--assume-old=node", target, "PYTHON=false"]

    result = subprocess.run(make, cwd=checkout, capture_output=True, text=True)

    assert result.stderr.startswith(f"This command needs Python 3.11 to {newest}, ")


def settings_for_other_installs(folder):
    elsewhere = folder / "elsewhere"
    places = dict.fromkeys(("target", "prefix", "root", "constraint"), str(elsewhere))
    switches = dict.fromkeys(("user", "require-virtualenv", "dry-run", "quiet"), "1")
    return places | switches | {"no-binary": ":all:"}


def as_variables(settings, folder):
    return {f"PIP_{name.upper().replace('-', '_')}": value for name, value in settings.items()}


def as_file(settings, folder, section="global"):
    lines = [f"[{section}]", *(f"{name} = {value}" for name, value in settings.items())]
    (folder / "pip.conf").write_text("\n".join(lines))
    return {"PIP_CONFIG_FILE": str(folder / "pip.conf")}


def as_install_section(settings, folder):
    return as_file(settings, folder, "install")


@pytest.mark.parametrize("form", [as_variables, as_file, as_install_section])
def test_only_the_users_pip_settings_for_getting_packages_apply(form, tmp_path):
    (source := tmp_path / "in_house").mkdir()
    (source / "in_house.py").touch()
    (source / "pyproject.toml").write_text('[project]\nname = "in-house"\nversion = "1"')
    run(
        sys.executable,
        "-m",
        "hatchling",
        "build",
        "-t",
        "wheel",
        "-d",
        "index/in-house",
        cwd=source,
    )
    [wheel] = source.glob("index/in-house/*.whl")
    wheel.with_name("index.html").write_text(f'<a href="{wheel.name}">{wheel.name}</a>')
    settings = settings_for_other_installs(tmp_path) | {"index-url": (source / "index").as_uri()}
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("PIP_")}
    install = [sys.executable, "-P", PIP_INSTALL, "--target", tmp_path / "packages", "in-house"]

    run(*install, env=inherited | form(settings, tmp_path))

    assert (tmp_path / "packages/in_house.py").exists()


def test_sam_build_works_in_an_activated_uv_environment_with_pip_settings(checkout, emulator):
    run(UV, "venv", "--python", sys.executable, checkout / "uv")
    variables = as_variables(settings_for_other_installs(checkout), checkout)
    variables |= {
        "VIRTUAL_ENV": f"{checkout}/uv",
        "PATH": f"{checkout}/uv/bin:{os.environ['PATH']}",
    }

    run("sam", "build", cwd=checkout, env=emulator.process_environment() | variables)

    assert (checkout / ".aws-sam/build/Function/jwt/__init__.py").exists()
