"""Writes the audit log: one entry in the function's log group for each change by the CLI."""

import threading
from contextlib import suppress
from typing import Self

from token_exchange.core.audit import audit_line
from token_exchange.core.deadline import finish_within
from token_exchange_tools.common.errors import ToolError
from token_exchange_tools.operations.stack.deployment import Deployment

_BATCH_SIZE = 200
# After Ctrl-C, the CLI spends at most this long on writing the remaining audit entries.
_SECONDS_AFTER_CTRL_C = 2


class AuditLog:
    """Queues audit entries, and writes them when a batch is full or the `with` block ends.

    A change is made before its audit entry is written, so a failing log never prevents a change.
    """

    def __init__(self, deployment: Deployment, command: str) -> None:
        self._deployment, self.command = deployment, command
        self._entries: list[tuple[float, dict[str, object]]] = []
        self._written = 0  # How many of the entries have been written to the log.
        self._caller: str | None = None
        self._write_lock = threading.Lock()
        self._is_writing_early = threading.Lock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        cause = ""
        try:
            if error_type is not KeyboardInterrupt and not self.is_complete:
                self._deployment.aws.retries.run("logs:PutLogEvents", self._write_the_rest)
        except ToolError as failure:
            cause = str(failure)
        finally:
            # If entries are missing although no write has failed, the operator has pressed Ctrl-C.
            if not cause and not self.is_complete:
                cause = self._write_after_ctrl_c()
            if not self.is_complete:
                what = "Part of what" if self._written else "What"
                self._deployment.warn(
                    f"{what} this command did is missing from the audit log. {cause}".strip()
                )

    @property
    def entries(self) -> list[dict[str, object]]:
        return [audit_fields for _, audit_fields in self._entries]

    @property
    def is_complete(self) -> bool:
        return self._written == len(self._entries)

    def record(self, **audit_fields: object) -> None:
        self._entries.append((self._deployment.aws.clock(), audit_fields))
        is_full = len(self._entries) - self._written >= _BATCH_SIZE
        if is_full and self._is_writing_early.acquire(blocking=False):
            # If this write fails, we keep the lock on purpose, so that later batches do not wait
            # again for a log that is down. The remaining entries are written when the command ends.
            with suppress(ToolError):
                self._look_up_caller()
                self._write(at_least=_BATCH_SIZE)
                self._is_writing_early.release()

    def _write_after_ctrl_c(self) -> str:
        """Makes one short attempt to write the entries. Returns the cause if that fails."""
        try:
            finish_within(_SECONDS_AFTER_CTRL_C, self._write_the_rest)
        except (ToolError, TimeoutError, KeyboardInterrupt) as failure:
            return str(failure)
        return ""

    def _write_the_rest(self) -> None:
        # If the operator's AWS identity cannot be looked up, the entries' author is "unknown".
        with suppress(ToolError):
            self._look_up_caller()
        self._write(at_least=1)

    def _look_up_caller(self) -> None:
        self._caller = self._caller or self._deployment.log.caller()

    def _write(self, at_least: int) -> None:
        with self._write_lock:
            while len(batch := self._entries[self._written :][:_BATCH_SIZE]) >= at_least:
                self._deployment.log.append(
                    [(at, self._line(at, audit_fields)) for at, audit_fields in batch]
                )
                self._written += len(batch)

    def _line(self, at: float, audit_fields: dict[str, object]) -> str:
        return audit_line(self.command, self._caller or "unknown", at, audit_fields)
