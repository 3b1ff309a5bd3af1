"""The folder in which `dev` saves its data, and where other commands find a running `dev`."""

import json
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self
from urllib.parse import urlsplit

from token_exchange.core.audit import AUDIT_MESSAGE
from token_exchange_tools.common.errors import ToolError
from token_exchange_tools.local.stack.emulator import is_listening
from token_exchange_tools.local.web_server import LOOPBACK
from token_exchange_tools.operations.stack.logs import entries_in

FOLDER = Path(".local/dev")


@dataclass(frozen=True)
class RunningStack:
    url: str
    emulator_url: str
    settings: Mapping[str, str]
    # The port of the local stack's web page (the playground). The `token` command requests its
    # tokens from this port.
    playground_port: int | None = None


@dataclass(frozen=True)
class StateFolder:
    path: Path = FOLDER

    @classmethod
    def in_use_nearby(cls) -> Self | None:
        """Returns the state folder of a running `dev` command, or None if none is found.

        The search starts in the current folder, and continues in its parent folders.
        """
        folders = (cls(start / FOLDER) for start in (Path.cwd(), *Path.cwd().parents))
        return next((folder for folder in folders if folder.running()), None)

    @property
    def started_in(self) -> Path:
        return self.path.parents[len(FOLDER.parts) - 1]

    @property
    def emulator(self) -> Path:
        return self.path / "emulator"

    @property
    def log(self) -> Path:
        return self.path / "log.jsonl"

    def prepare(self, fresh: bool) -> None:
        try:
            if fresh and self.path.exists():
                shutil.rmtree(self.path)
            self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The folder contains private keys, which must stay out of the user's Git repository.
            (self.path / ".gitignore").write_text("*\n")
        except OSError as error:
            raise ToolError(f"Cannot save data in {self.path}: {error.strerror}.") from None

    def trim_log(self) -> None:
        """Deletes the log entries of earlier runs.

        Audit entries are kept, because `tenants history` reads them.
        """
        lines = self.log.read_text("utf-8", "replace").split("\n") if self.log.exists() else []
        kept = entries_in(lines, AUDIT_MESSAGE)
        self.log.write_text("".join(f"{json.dumps(entry)}\n" for entry in kept), "utf-8")

    def load(self) -> dict[str, Any] | None:
        return self._read("kept.json")

    def save(self, values: Mapping[str, Any]) -> None:
        (self.path / "kept.json").write_text(json.dumps(values))

    def running(self) -> RunningStack | None:
        found = self._read("running.json")
        if not found:
            return None
        stack = RunningStack(**found)
        ports = (urlsplit(url).port or 0 for url in (stack.url, stack.emulator_url))
        # If `dev` was killed, running.json still exists. So also check that the stack's ports are
        # open.
        return stack if all(is_listening(LOOPBACK, port) for port in ports) else None

    @contextmanager
    def marked_as_running(self, stack: RunningStack) -> Iterator[None]:
        file = self.path / "running.json"
        file.write_text(json.dumps(vars(stack)))
        try:
            yield
        finally:
            file.unlink(missing_ok=True)

    def record_playground(self, url: str) -> None:
        details = (self._read("running.json") or {}) | {"playground_port": urlsplit(url).port}
        (self.path / "running.json").write_text(json.dumps(details))

    def _read(self, name: str) -> dict[str, Any] | None:
        try:
            return dict(json.loads((self.path / name).read_text()))
        except FileNotFoundError:
            return None
        except (ValueError, TypeError):
            raise ToolError(f"{self.path / name} is damaged. Start `dev` with --fresh.") from None
