"""Runs the CLI and other programs as a user would."""

import json
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

from click.testing import CliRunner

from token_exchange_tools.cli import cli

ROOT = Path(__file__).parents[2]
BUILT_FUNCTION = ROOT / ".aws-sam/build/Function"
COMMAND = [sys.executable, "-m", "token_exchange_tools"]


def run_cli(*arguments, env=None, input=None):
    return CliRunner().invoke(cli, [str(a) for a in arguments], input, env, catch_exceptions=False)


def cli_json(*arguments, env=None):
    result = run_cli(*arguments, "--json", env=env)
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def run(*command, **options):
    """Runs a program, asserts that it succeeds, and returns its standard output."""
    result = subprocess.run(command, capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout[-3000:] + result.stderr[-3000:]
    return result.stdout


def copy_checkout(folder, *more):
    """Copies the files that SAM and pip need into `folder`, where a test may change them."""
    for name in ("src", *more):
        shutil.copytree(ROOT / name, folder / name)
    for name in ("template.yaml", "samconfig.toml", "pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    return folder


def python313():
    return run(sys.executable, ROOT / "src/build_scripts/find_python.py").strip()


@contextmanager
def serving(*arguments, **options):
    """Starts a CLI command such as `dev`, and yields its output lines once it is ready."""
    command = [*COMMAND, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **options) as process:
        try:
            printed = []
            for line in process.stdout:
                printed.append(line.rstrip())
                if line.startswith("Ctrl-C"):
                    break
            assert process.poll() is None, printed
            yield printed
        finally:
            process.send_signal(signal.SIGTERM)
            printed += process.communicate(timeout=300)[0].splitlines()


def as_variables(env):
    """Converts the `env` fixture for a subprocess, by removing the variables that are None."""
    return {name: value for name, value in env.items() if value is not None}


def start_cli(*arguments, env):
    """Starts the CLI in a process of its own, to which a test can send signals."""
    return subprocess.Popen(
        [*COMMAND, *map(str, arguments)],
        env=as_variables(env),
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )
