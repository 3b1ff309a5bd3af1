"""Fills the folder that is deployed: `python build_function.py ARCHITECTURE FOLDER`."""

import shutil
import subprocess
import sys
from pathlib import Path

from find_python import RUNTIME

SOURCE = Path(__file__).parent
MACHINES = {"x86_64": "x86_64", "arm64": "aarch64"}
# The runtime's Amazon Linux 2023 has glibc 2.34.
WHEEL_TAGS = ("manylinux_2_34", "manylinux_2_28", "manylinux_2_17", "manylinux2014")


def install_dependencies(architecture: str, target: Path) -> None:
    """Wheels for Lambda, whatever this machine is."""
    command = [sys.executable, "-m", "pip", "install", "--quiet", "--target", str(target)]
    command += ["--require-hashes", "--no-deps", "--no-compile", "--only-binary=:all:"]
    command += ["--python-version", RUNTIME, "--implementation", "cp"]
    command += [f"--platform={tag}_{MACHINES[architecture]}" for tag in WHEEL_TAGS]
    subprocess.run([*command, "--requirement", str(SOURCE / "requirements.txt")], check=True)
    shutil.rmtree(target / "bin", ignore_errors=True)


def copy_own_files(target: Path) -> None:
    for folder in ("token_exchange", "config"):
        if (SOURCE / folder).exists():
            shutil.copytree(
                SOURCE / folder, target / folder, ignore=shutil.ignore_patterns("__pycache__")
            )


def main(architecture: str, folder: str) -> None:
    if architecture not in MACHINES:
        sys.exit(f"ARCHITECTURE is {architecture!r}; it must be x86_64 or arm64.")
    target = Path(folder)
    install_dependencies(architecture, target)
    copy_own_files(target)


if __name__ == "__main__":
    main(*sys.argv[1:])
