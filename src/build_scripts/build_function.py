"""Builds the Lambda deployment package. Usage: `python build_function.py ARCHITECTURE FOLDER`."""

import gzip
import json
import shutil
import subprocess
import sys
import venv
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from check_config import config_files, problems_in
from find_python import RUNTIME, find_python

SOURCE = Path(__file__).parents[1]
sys.path.insert(1, str(SOURCE))

from token_exchange_tools.common.pip_install import pip_install  # noqa: E402 - needs the path above

MACHINES = {"x86_64": "x86_64", "arm64": "aarch64"}
# Lambda's Python runtime is based on Amazon Linux 2023, which runs wheels for glibc 2.34 or older.
WHEEL_TAGS = ("manylinux_2_34", "manylinux_2_28", "manylinux_2_17", "manylinux2014")
AWS_SERVICES = {"dynamodb", "kms", "events"}


def install_wheels(target: str | Path, *options: str) -> None:
    """Installs the wheels from requirements.txt into `target`."""
    locked = ["--require-hashes", "--only-binary=:all:", "-r", str(SOURCE / "requirements.txt")]
    with TemporaryDirectory() as folder:
        python = sys.executable
        if not find_spec("pip"):  # uv creates virtual environments without pip.
            venv.create(folder, with_pip=True, symlinks=True)
            python = f"{folder}/bin/python"
        pip_install("--target", target, *locked, *options, python=python)


def stop_on_bad_config() -> None:
    """Exits with an error if the Lambda function would not be able to read a file in src/config/.

    The check runs the function's code on this machine, where wheels for Lambda may not work. So it
    first installs the function's dependencies for this machine into a temporary folder.
    """
    if not config_files(SOURCE):
        return
    with TemporaryDirectory() as libraries:
        # If pip fails, continue anyway: the dependencies may already be installed in this Python.
        try:
            install_wheels(libraries)
        except subprocess.CalledProcessError as error:
            print(error.stderr, file=sys.stderr)
        sys.path.insert(2, libraries)
        try:
            problems = list(problems_in(SOURCE))
        except ImportError as error:
            sys.exit(
                f"src/config/ cannot be checked with {sys.executable}: {error}. Set PYTHON to a "
                "Python in which this project is installed."
            )
    if problems:
        sys.exit("\n".join([*problems, "Correct each file, or move it out of src/config/."]))


def install_dependencies(architecture: str, target: Path) -> None:
    """Installs the wheels for Lambda's platform, regardless of the platform that runs the build."""
    for_lambda = ["--python-version", RUNTIME, "--implementation", "cp"]
    for_lambda += [f"--platform={tag}_{MACHINES[architecture]}" for tag in WHEEL_TAGS]
    try:
        install_wheels(target, *for_lambda)
    except subprocess.CalledProcessError as error:
        sys.exit(f"The function's libraries could not be installed:\n{error.stderr}")
    # Remove the files that would make builds differ between machines: the scripts in bin/ contain
    # the path of this machine's Python, and the RECORD files contain the scripts' hashes.
    shutil.rmtree(target / "bin", ignore_errors=True)
    for record in target.glob("*.dist-info/RECORD"):
        record.unlink()


def copy_own_files(target: Path) -> None:
    for folder in ("token_exchange", "config"):
        if (SOURCE / folder).exists():
            shutil.copytree(
                SOURCE / folder, target / folder, ignore=shutil.ignore_patterns("__pycache__")
            )


def trim_service_data(data: Path) -> None:
    """Deletes botocore's API documentation, and its data for the AWS services that we do not use.

    botocore would otherwise parse much of this data during each cold start.
    """
    for folder in [path for path in data.iterdir() if path.is_dir()]:
        if folder.name not in AWS_SERVICES:
            shutil.rmtree(folder)

    endpoints = _take_json(next(data.glob("endpoints.json*")))
    for partition in endpoints["partitions"]:
        partition["services"] = {
            n: s for n, s in partition["services"].items() if n in AWS_SERVICES
        }
    (data / "endpoints.json").write_text(json.dumps(endpoints))

    for path in list(data.glob("*/*/service-2.json*")):
        path.with_name("service-2.json").write_text(json.dumps(_without_docs(_take_json(path))))


def _take_json(path: Path) -> Any:
    content = path.read_bytes()
    path.unlink()
    return json.loads(gzip.decompress(content) if path.suffix == ".gz" else content)


def _without_docs(model: Any) -> Any:
    if not isinstance(model, dict):
        return model
    return {name: _without_docs(part) for name, part in model.items() if name != "documentation"}


def compile_bytecode(target: Path) -> None:
    """Compiles the package to bytecode.

    Lambda's code folder is read-only, so Python would otherwise compile every module again at each
    cold start.
    """
    python = find_python()
    if python is None:
        print(f"Python {RUNTIME} was not found. The function will work, but start much slower.")
        return
    # Use hash-based bytecode. Zipping resets each file's modification time, so Python would discard
    # timestamp-based bytecode as outdated.
    options = ["-q", "-j0", "--invalidation-mode", "unchecked-hash"]
    # Record Lambda's path in the bytecode instead of the build folder, so that the same source
    # always gives the same zip.
    options += ["-s", str(target), "-p", "/var/task"]
    subprocess.run([python, "-m", "compileall", *options, str(target)], check=True)


def main(architecture: str, folder: str) -> None:
    if architecture not in MACHINES:
        sys.exit(f"ARCHITECTURE is {architecture!r}; it must be x86_64 or arm64.")
    target = Path(folder)
    stop_on_bad_config()
    install_dependencies(architecture, target)
    copy_own_files(target)
    trim_service_data(target / "botocore/data")
    compile_bytecode(target)


if __name__ == "__main__":
    main(*sys.argv[1:])
