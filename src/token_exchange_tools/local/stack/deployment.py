"""The `dev` that runs in this folder, as a stack for the commands to work on."""

import os
import re
from collections.abc import Iterator
from datetime import datetime
from functools import partial
from pathlib import Path

from token_exchange_tools.common.errors import ToolError
from token_exchange_tools.local.stack.emulator import Emulator
from token_exchange_tools.local.stack.state import StateFolder
from token_exchange_tools.operations.stack.deployment import FILE_SETTINGS, Deployment


def local_deployment() -> Deployment:
    folder = StateFolder.in_use_nearby()
    stack = folder and folder.running()
    if not folder or not stack:
        raise ToolError(
            "Name the stack with --stack, or start `token-exchange dev` in this folder."
        )
    settings = dict(stack.settings)
    for name in FILE_SETTINGS:  # Their paths start from the folder in which `dev` runs.
        file = folder.started_in / settings.get(name, "")
        if os.path.isfile(file):  # noqa: PTH113 - Path.is_file raises for PEM text
            settings[name] = str(file)
    log = partial(_file_lines, folder.log)
    return Deployment(Emulator(stack.emulator_url).client, settings, stack.url, log)


def _file_lines(path: Path, since: float) -> Iterator[str]:
    for line in path.read_text("utf-8", "replace").splitlines():
        stamp = re.search(r'"timestamp":"([^"]+)"', line)
        if stamp and datetime.fromisoformat(stamp[1]).timestamp() >= since:
            yield line
