"""Makes all of the CLI's AWS calls, with long time-outs, retries and clear error messages."""

import time
from collections.abc import Callable
from functools import cache, partial
from typing import Any

from botocore.config import Config
from botocore.exceptions import ClientError

from token_exchange.aws.calls import (
    ConditionFailed,
    is_retryable_write_error,
    reject_garbled_success,
)
from token_exchange_tools.common.errors import ToolError
from token_exchange_tools.operations.stack.changes import track_writes
from token_exchange_tools.operations.stack.clock import AwsClock
from token_exchange_tools.operations.stack.failures import (
    credentials_problem,
    explained,
    is_throttled_transaction,
)
from token_exchange_tools.operations.stack.retries import Retries

# The time-outs are long enough for a slow VPN. botocore's own retries are off, because the
# `Retries` class repeats failed calls.
OPERATOR_CONFIG = Config(
    connect_timeout=15, read_timeout=30, retries={"mode": "standard", "total_max_attempts": 1}
)


class Aws:
    def __init__(
        self,
        make_client: Callable[[str, Config], Any],
        own_clock: Callable[[], float] = time.time,
        notify: Callable[[str], None] = lambda _: None,
    ) -> None:
        self.clock = AwsClock(own_clock)
        self.client = cache(partial(_instrumented_client, make_client))
        self.retries = Retries(notify)

    def call(self, service: str, operation: str, **parameters: Any) -> dict[str, Any]:
        """Calls AWS with retries, and returns its answer. Raises AwsFailure or ConditionFailed."""
        call = partial(self.call_once, service, operation, **parameters)
        return self.retries.run(_action_of(service, operation), call)

    def call_once(self, service: str, operation: str, **parameters: Any) -> dict[str, Any]:
        client = self.client(service)
        try:
            response = dict(getattr(client, operation)(**parameters))
        except Exception as error:  # noqa: BLE001 - a garbled response can raise anything
            if _is_conflict(error):
                raise ConditionFailed from None
            raise explained(error, _action_of(service, operation), parameters) from None
        self.clock.set_by(response["ResponseMetadata"]["HTTPHeaders"].get("date", ""))
        return response


def _action_of(service: str, operation: str) -> str:
    return f"{service}:{operation.title().replace('_', '')}"


def _is_conflict(error: Exception) -> bool:
    # A throttled transaction does not count as a conflict here. A conflict is retried for only a
    # few seconds, but the CLI should wait a minute for throttling to end.
    return (
        isinstance(error, ClientError)
        and is_retryable_write_error(error)
        and not is_throttled_transaction(error)
    )


def _instrumented_client(make_client: Callable[[str, Config], Any], service: str) -> Any:
    try:
        client = make_client(service, OPERATOR_CONFIG)
    except Exception as error:  # noqa: BLE001 - a broken profile can raise anything
        problem = credentials_problem(error) or "Your AWS settings cannot be used."
        raise ToolError(f"{problem}\n{type(error).__name__}: {error}") from None
    client.meta.events.register("before-parse.dynamodb", reject_garbled_success, unique_id=__name__)
    track_writes(client)
    return client
