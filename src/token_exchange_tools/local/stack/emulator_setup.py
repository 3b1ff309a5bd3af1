"""MiniStack pins an old botocore, so it gets a folder of its own and not the user's environment."""

import hashlib
import os
import subprocess
import sys
import tempfile
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from token_exchange_tools.common.errors import ToolError

_LOCK = Path(__file__).with_name("emulator.txt")


def emulator_path() -> str:
    """The PYTHONPATH with which `python -m ministack` works. The first call installs it."""
    if find_spec("ministack"):
        return ""
    cache = Path(
        os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "haiilo-token-exchange"
    )
    version = hashlib.sha256(_LOCK.read_bytes()).hexdigest()[:12]
    folder = cache / f"emulator-{sys.implementation.cache_tag}-{version}"
    if not folder.exists():
        print(f"Installing the AWS emulator into {folder}, once ...", file=sys.stderr)
        try:
            _install(folder)
        except (OSError, subprocess.CalledProcessError) as error:
            raise ToolError(
                f"The AWS emulator could not be installed: {getattr(error, 'stderr', error)}\n"
                "Without a network, use an environment that has ministack, or set XDG_CACHE_HOME "
                "to a folder from an earlier run."
            ) from None
    return str(folder)


def _install(folder: Path) -> None:
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder.parent) as work:
        target = Path(work, "packages")
        command = [sys.executable, "-m", "pip", "install", "--quiet", "--no-compile", "--no-deps"]
        command += ["--require-hashes", "--target", str(target), "--requirement", str(_LOCK)]
        subprocess.run(command, check=True, capture_output=True, text=True)
        with suppress(OSError):  # Another test process was quicker.
            target.rename(folder)
