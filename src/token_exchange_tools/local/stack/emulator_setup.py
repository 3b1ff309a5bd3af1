"""Installs MiniStack, the AWS emulator, into a cache folder.

MiniStack requires an old botocore. As a normal dependency, it would downgrade the user's botocore.
"""

import hashlib
import os
import subprocess
import sys
import tempfile
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from token_exchange_tools.common.errors import ToolError, missing_tools_message
from token_exchange_tools.common.pip_install import pip_install

_LOCK = Path(__file__).with_name("emulator.txt")


def emulator_path() -> str:
    """Returns the folder to put on PYTHONPATH so that MiniStack can be imported.

    The first call installs MiniStack into that folder. If this Python environment already has
    MiniStack, nothing is installed and the result is an empty string.
    """
    if find_spec("ministack"):
        return ""
    cache = Path(
        os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "haiilo-token-exchange"
    )
    version = hashlib.sha256(_LOCK.read_bytes()).hexdigest()[:12]
    folder = cache / f"emulator-{sys.implementation.cache_tag}-{version}"
    if not folder.exists():
        if not find_spec("pip"):  # uv creates virtual environments without pip.
            raise ToolError(missing_tools_message(["pip"]))
        print(f"First run: installing the AWS emulator into {folder} ...", file=sys.stderr)
        try:
            _install(folder)
        except (OSError, subprocess.CalledProcessError) as error:
            raise ToolError(
                f"The AWS emulator could not be installed: {getattr(error, 'stderr', error)}\n"
                "If this machine cannot reach a package index, use a Python environment that has "
                "ministack installed, or set XDG_CACHE_HOME to the cache of an earlier run."
            ) from None
    return str(folder)


def _install(folder: Path) -> None:
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder.parent) as work:
        target = Path(work, "packages")
        pip_install("--require-hashes", "--target", target, "--requirement", _LOCK)
        # The rename fails if a parallel test process has just created `folder`. That is harmless,
        # because the other process installed the same packages.
        with suppress(OSError):
            target.rename(folder)
