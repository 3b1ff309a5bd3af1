"""Connects the Lambda function's code to AWS when the CLI runs that code."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from token_exchange.aws.table import Table, Write
from token_exchange.core.errors import Outage, Reason
from token_exchange.keys.download import Connect
from token_exchange.service import Connections
from token_exchange_tools.operations.stack.aws import Aws
from token_exchange_tools.operations.stack.failures import AwsFailure


def read_only_connections(aws: Aws, table_name: str, connect: Connect) -> Connections:
    table, kms = _DryRunTable(_CliService(aws, "dynamodb"), table_name), _CliService(aws, "kms")
    return Connections(table, kms, kms, events=None, connect_to_key_host=connect)


def read_write_connections(
    aws: Aws, table_name: str, connect: Connect, warn: Callable[[str], None]
) -> Connections:
    table, kms = Table(_CliService(aws, "dynamodb"), table_name), _CliService(aws, "kms")
    return Connections(table, kms, kms, _EventBridge(aws, warn), connect)


@dataclass(frozen=True)
class _CliService:
    """A client for one AWS service, with the CLI's time-outs, retries and error messages."""

    aws: Aws
    name: str

    def call(self, operation: str, **parameters: Any) -> dict[str, Any]:
        return self.aws.call(self.name, operation, **parameters)


@dataclass(frozen=True)
class _EventBridge:
    aws: Aws
    warn: Callable[[str], None]
    # The first thread that fails takes this lock and keeps it, so that there is only one warning.
    _first_failure: threading.Lock = field(default_factory=threading.Lock)

    def call(self, operation: str, **parameters: Any) -> dict[str, Any]:
        try:
            return self.aws.call("events", operation, **parameters)
        except AwsFailure as failure:
            if self._first_failure.acquire(blocking=False):
                self.warn(
                    "Events were not sent to EventBridge. They stay in the table, and the function "
                    f"sends them on its next scheduled run. {failure}"
                )
            # Our caller, the Outbox class, catches Outage and keeps the events for a later attempt.
            # The command itself therefore still succeeds.
            raise Outage(Reason.STORAGE_UNAVAILABLE, str(failure)) from None


class _DryRunTable(Table):
    """Reads from the real table and skips every write.

    Dry runs and the `inspect` command run the service's normal code, which would otherwise change
    the table.
    """

    def write(self, write: Write) -> None:
        pass

    def transact(self, writes: Sequence[Write]) -> None:
        pass
