"""Runs `pip install` without the user's pip settings, except those that say how to get packages.

Settings such as `user`, `target` and `require-virtualenv` are meant for the user's own installs.
They would make our installs fail, or put the packages somewhere else.

The Makefile and the build use this module before anything is installed, so it imports only the
standard library. Usage: `python pip_install.py ARGUMENTS`.
"""

import ast
import os
import re
import subprocess
import sys
from pathlib import Path

_KEPT_SETTINGS = re.compile(
    r"(extra-)?index-url|no-index|find-links|only-binary|proxy|(client-)?cert|trusted-host"
    r"|keyring-provider|no-input|use-(feature|deprecated)|(default-)?timeout|(resume-)?retries"
    r"|(no-)?cache-dir"
)


def pip_install(*arguments: str | Path, python: str | Path = sys.executable) -> None:
    """Raises a CalledProcessError if pip fails. Its `stderr` holds pip's message."""
    pip = [python, "-m", "pip"]
    environment = {name: value for name, value in os.environ.items() if not _is_for_pip(name)}
    for name, value in _user_settings(pip, environment).items():
        if _KEPT_SETTINGS.fullmatch(name):
            environment[f"PIP_{name.upper().replace('-', '_')}"] = value
    environment["PIP_CONFIG_FILE"] = os.devnull  # With this value, pip reads no pip.conf at all.
    options = ["--quiet", "--disable-pip-version-check", "--no-deps", "--no-compile"]
    _run([*pip, "install", *options, *arguments], environment)


def _user_settings(pip: list[str | Path], environment: dict[str, str]) -> dict[str, str]:
    """Returns the settings that `pip install` would take from pip.conf files and PIP_ variables."""
    variables = {
        name[4:].lower().replace("_", "-"): value
        for name, value in os.environ.items()
        if _is_for_pip(name) and value
    }
    # Override the user's `quiet` and `user` settings, which would shorten pip's list of settings.
    neutral = {
        "PIP_QUIET": "0",
        "PIP_USER": "0",
        "PIP_CONFIG_FILE": variables.get("config-file", ""),
    }
    listing = _run([*pip, "config", "list"], environment | neutral)
    from_files = {
        name: ast.literal_eval(value)
        for section in ("global", "install")  # The later section wins.
        for name, value in re.findall(rf"^{section}\.([\w-]+)=(.+)$", listing, re.MULTILINE)
    }
    return from_files | variables


def _is_for_pip(variable: str) -> bool:
    return variable.startswith("PIP_")


def _run(command: list[str | Path], environment: dict[str, str]) -> str:
    result = subprocess.run(
        command, env=environment, capture_output=True, text=True, errors="replace", check=True
    )
    return result.stdout


if __name__ == "__main__":
    try:
        pip_install(*sys.argv[1:])
    except subprocess.CalledProcessError as error:
        sys.exit(error.stderr)
