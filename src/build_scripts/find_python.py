"""Finds an interpreter with the same Python version as the Lambda runtime, and prints its path."""

import os
import subprocess
import sys
from pathlib import Path

RUNTIME = "3.13"


def find_python() -> str | None:
    if sys.version.startswith(f"{RUNTIME}."):
        return os.path.realpath(sys.executable)
    search = ["sh", str(Path(__file__).with_suffix(".sh")), RUNTIME, RUNTIME]
    # Clear the variable PYTHON, because it may name a Python other than the runtime's version.
    found = subprocess.run(search, env=os.environ | {"PYTHON": ""}, capture_output=True)
    return None if found.returncode else os.path.realpath(os.fsdecode(found.stdout).strip())


if __name__ == "__main__":
    print(find_python() or sys.exit(f"Python {RUNTIME} is needed, and was not found."))
