"""Lets the CLI's commands work on the local stack that `dev` is running in this folder."""

import os
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from token_exchange_tools.common.errors import ToolError
from token_exchange_tools.local.stack.emulator import Emulator
from token_exchange_tools.local.stack.state import StateFolder
from token_exchange_tools.operations.stack.aws import Aws
from token_exchange_tools.operations.stack.deployment import FILE_SETTINGS, Deployment
from token_exchange_tools.operations.stack.key_hosts import connect_directly
from token_exchange_tools.operations.stack.logs import Lines


def local_deployment(notify: Callable[[str], None] = lambda _: None) -> Deployment:
    folder = StateFolder.in_use_nearby()
    stack = folder and folder.running()
    if not folder or not stack:
        raise ToolError(
            "Name the stack with --stack, or start `token-exchange dev` in this folder."
        )
    settings = dict(stack.settings)
    for name in FILE_SETTINGS:
        # These settings can name a file. A relative path is relative to the folder in which
        # `token-exchange dev` was started.
        file = folder.started_in / settings.get(name, "")
        if os.path.isfile(file):  # noqa: PTH113 - Path.is_file raises for PEM text
            settings[name] = str(file)
    return deployment_at(stack.url, Emulator(stack.emulator_url), settings, folder.log, notify)


def deployment_at(
    url: str,
    emulator: Emulator,
    settings: Mapping[str, str],
    log: Path,
    notify: Callable[[str], None] = lambda _: None,
) -> Deployment:
    aws = Aws(emulator.client, notify=notify)
    return Deployment(aws, settings, url, _FileLog(log), connect=connect_directly)


@dataclass(frozen=True)
class _FileLog:
    """The local stack's log file, which has both the request log and the audit log."""

    path: Path

    def refusals_since(self, start_time: float) -> Iterator[str]:
        for line in self._lines():
            stamp = re.search(r'"timestamp":"([^"]+)"', line)
            if stamp and datetime.fromisoformat(stamp[1]).timestamp() >= start_time:
                yield line

    def request_lines(self, request_id: str, start_time: float) -> Iterator[str]:
        return self.refusals_since(start_time)

    def audit_lines(self) -> Iterator[str]:
        return self._lines()

    def admin_api_lines(self, start_time: float, end_time: float) -> Iterator[str]:
        # The function writes to the same file, so `audit_lines` already has its entries.
        return iter(())

    def caller(self) -> str:
        return "local"

    def append(self, lines: Lines) -> None:
        with self.path.open("a", encoding="utf-8") as file:
            file.writelines(f"{line}\n" for _, line in lines)

    def _lines(self) -> Iterator[str]:
        with self.path.open(encoding="utf-8", errors="replace", newline="\n") as file:
            yield from file
