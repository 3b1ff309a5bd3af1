"""Describes a deployed stack, and runs the function's code against it inside the CLI."""

import io
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from token_exchange import __version__
from token_exchange.core.errors import Outage, Reason
from token_exchange.core.request_log import RequestLog
from token_exchange.keys.download import Connect
from token_exchange.settings import load_settings
from token_exchange_tools.common.errors import ToolError
from token_exchange_tools.operations.stack import versions
from token_exchange_tools.operations.stack.aws import Aws
from token_exchange_tools.operations.stack.connections import (
    read_only_connections,
    read_write_connections,
)
from token_exchange_tools.operations.stack.key_hosts import connect_as_boto3_would
from token_exchange_tools.operations.stack.logs import Log, UnknownLog
from token_exchange_tools.operations.stack.operator import Operator

FILE_SETTINGS = ("PINNED_KEYS_FILE", "JKU_CA_BUNDLE", "KEY_CHAIN_ROOTS")
STACK_NAME = "POWERTOOLS_SERVICE_NAME"  # The template puts the stack's name into this variable.
_UNREAD_LOG = io.StringIO()


def _record_nothing(**_: object) -> None:
    pass


@dataclass(frozen=True)
class Deployment:
    aws: Aws
    environment: Mapping[str, str]
    url: str
    log: Log = field(default_factory=UnknownLog)
    # Invokes the deployed Lambda function and returns its response. This field is None if the
    # operator did not give --stack.
    invoke: Callable[[Mapping[str, Any]], Any] | None = None
    connect: Connect = connect_as_boto3_would
    warn: Callable[[str], None] = lambda _: None
    record: Callable[..., None] = _record_nothing

    @property
    def version(self) -> str:
        """The stack's version. If RELEASE_VERSION is not set, this is the CLI's own version."""
        return self.environment.get(versions.VARIABLE) or __version__

    def read_only(self, files: tuple[str, ...] = (), at: float | None = None) -> Operator:
        """Returns an `Operator` that never writes to the table and never publishes an event.

        Settings such as PINNED_KEYS_FILE name a file that may be missing on this machine. Those
        settings are ignored, except for the ones listed in `files`.

        If `at` is given, the clock of the returned object always shows that time.
        """
        return self._operator(files, self.aws.clock if at is None else lambda: at, may_write=False)

    def read_write(self, files: tuple[str, ...] = ()) -> Operator:
        if problem := versions.cli_is_older(self.version):
            raise ToolError(problem)
        return self._operator(files, self.aws.clock, may_write=True)

    def _operator(
        self, files: tuple[str, ...], clock: Callable[[], float], may_write: bool
    ) -> Operator:
        environment = dict(self.environment)
        for name in FILE_SETTINGS:
            environment[name] = _in_checkout(environment.get(name, "")) if name in files else ""
        settings = load_settings(environment)
        table_name = settings.resources.table_name
        if may_write:
            connections = read_write_connections(self.aws, table_name, self.connect, self.warn)
        else:
            connections = read_only_connections(self.aws, table_name, self.connect)
        stack_name = environment.get(STACK_NAME, "")
        if may_write and not stack_name:
            connections = replace(connections, events=_LeftForTheFunction(self.warn))
        operator = Operator(settings, connections, RequestLog(stack_name, _UNREAD_LOG), clock)
        operator.warn, operator.record = self.warn, self.record if may_write else _record_nothing
        return operator


@dataclass(frozen=True)
class _LeftForTheFunction:
    """Replaces EventBridge if the CLI does not know the stack's name, which every event needs."""

    warn: Callable[[str], None]

    def call(self, operation: str, **parameters: Any) -> dict[str, Any]:
        notice = (
            "The events stay in the table, and the function sends them on its next scheduled run. "
            "To send them at once, name the stack with --stack."
        )
        self.warn(notice)
        raise Outage(Reason.STORAGE_UNAVAILABLE, notice)  # The outbox then keeps the events.


def _in_checkout(path: str) -> str:
    if not path.startswith("config/") or Path(path).exists():
        return path
    if not Path("src", path).exists():
        raise ToolError(
            f"The stack's settings name the file src/{path}, which is not in this folder. This "
            "command reads that file as the function does, so run it in the checkout that has it."
        )
    return str(Path("src", path))
