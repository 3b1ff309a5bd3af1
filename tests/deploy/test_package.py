"""Installs the Python package outside the repository, as a user would, and runs the CLI and the
fixtures.
"""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.commands import ROOT, copy_checkout, run

NAME = "haiilo-token-exchange"


@pytest.fixture(autouse=True)
def cache_of_its_own(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.getbasetemp() / "cache"))


@pytest.fixture
def install(tmp_path):
    def install(*requirements):
        run(sys.executable, "-m", "venv", tmp_path / "venv")
        run(tmp_path / "venv/bin/pip", "install", "--quiet", "--no-compile", *requirements)
        return tmp_path / "venv/bin/token-exchange"

    return install


def demo_passes(command, folder):
    return json.loads(run(command, "demo", "--json", cwd=folder))["ok"]


def test_from_a_wheel(install, tmp_path):
    run(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=ROOT)
    [wheel] = tmp_path.glob("*.whl")

    bare = subprocess.run([install(wheel), "demo"], capture_output=True, text=True)
    assert (bare.returncode, "[tools]" in bare.stderr) == (1, True)
    assert demo_passes(install(f"{wheel}[tools]"), tmp_path)


def test_a_back_end_with_aioboto3_keeps_its_botocore(install, tmp_path):
    pip = install("aioboto3==15.5.0").with_name("pip")
    before = set(run(pip, "freeze").split())

    command = install(f"{copy_checkout(tmp_path / 'checkout')}[tools]")

    assert before <= set(run(pip, "freeze").splitlines())
    assert "No broken requirements" in run(pip, "check")
    assert demo_passes(command, tmp_path)


def test_the_fixtures_work_beside_the_boto3_that_is_deployed(install, tmp_path):
    [boto3] = re.findall(r"^boto3==\S+", (ROOT / "src/requirements.txt").read_text(), re.M)
    tools = f"{copy_checkout(tmp_path / 'checkout')}[tools]"
    python = install(boto3, "pytest", tools).with_name("python")
    (project := tmp_path / "project").mkdir()
    shutil.copy(ROOT / "examples/backend/test_with_real_tokens.py", project)
    # The empty cache makes this the first run, which installs the emulator with pip.
    first_run = os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache"), "PIP_USER": "yes"}

    assert "2 passed" in run(python, "-m", "pytest", "-q", cwd=project, env=first_run)
    assert "No broken requirements" in run(python, "-m", "pip", "check")
    assert boto3 in run(python, "-m", "pip", "freeze").split()


def test_from_a_git_url_with_pip_and_with_uvx(install, tmp_path):
    repository = copy_checkout(tmp_path / "repository")
    git = ["git", "-C", repository, "-c", "user.name=test", "-c", "user.email=test@example.com"]
    for arguments in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "--message", "Test"]):
        run(*git, *arguments)
    requirement = f"{NAME}[tools] @ git+file://localhost{repository}"

    assert demo_passes(install(requirement), tmp_path)
    uvx = [Path(sys.executable).with_name("uvx"), "--python", sys.executable, "--from", requirement]
    assert json.loads(run(*uvx, "token-exchange", "demo", "--json", cwd=tmp_path))["ok"]
