"""The command, installed far from the checkout."""

import json
import subprocess
import sys

import pytest

from tests.support.commands import ROOT, copy_checkout, run

NAME = "haiilo-token-exchange"


@pytest.fixture
def install(tmp_path):
    def install(requirement):
        run(sys.executable, "-m", "venv", tmp_path / "venv")
        run(tmp_path / "venv/bin/pip", "install", "--quiet", "--no-compile", requirement)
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


def test_from_a_git_url(install, tmp_path):
    repository = copy_checkout(tmp_path / "repository")
    git = ["git", "-C", repository, "-c", "user.name=test", "-c", "user.email=test@example.com"]
    for arguments in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "--message", "Test"]):
        run(*git, *arguments)

    assert demo_passes(install(f"{NAME}[tools] @ git+file://localhost{repository}"), tmp_path)
