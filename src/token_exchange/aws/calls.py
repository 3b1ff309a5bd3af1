"""Calls AWS with a time limit, and turns each failure into an Outage or a ConditionFailed."""

import json
import random
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

from botocore.config import Config
from botocore.exceptions import ClientError

from token_exchange.core.deadline import (
    finish_within,
    raise_if_past_deadline,
    stretched,
    time_limit,
)
from token_exchange.core.errors import Outage, Reason

T = TypeVar("T")

# The time limit for one AWS call. It leaves time for botocore to retry once if the first attempt
# times out.
CALL_SECONDS = 4
_BEST_EFFORT_SECONDS = 1.5

# A function that returns the boto3 client for a service name, such as "kms".
Clients = Callable[[str], Any]

MAX_WRITE_ATTEMPTS = 25

_PERMANENT_ERRORS = {
    "AccessDeniedException",
    "DisabledException",
    "InvalidCiphertextException",
    "KMSInvalidStateException",
    "NotFoundException",
    "ResourceNotFoundException",
}
# A write that fails with one of these DynamoDB error codes may succeed if we repeat it. Throttling
# codes are included because botocore does not retry a throttled transaction.
_RETRYABLE_WRITE_ERRORS = {
    "ConditionalCheckFailed",
    "ConditionalCheckFailedException",
    "ProvisionedThroughputExceeded",
    "ThrottlingError",
    "TransactionConflict",
    "TransactionConflictException",
    "TransactionInProgressException",
}


def client_config() -> Config:
    return Config(
        connect_timeout=stretched(1),
        read_timeout=stretched(1.5),
        parameter_validation=False,  # AWS validates the parameters anyway.
        retries={"mode": "standard", "total_max_attempts": 2},
    )


class PermanentAwsError(Outage):
    """An outage that a retry cannot fix, such as a missing IAM permission or a deleted table."""

    def __init__(self, reason: Reason, failure: str, code: str = "") -> None:
        advice = "The operator has to restore the IAM permission or the resource. Then try again."
        super().__init__(reason, f"{failure}. {advice}")
        self.failure, self.code = failure, code


class ConditionFailed(Exception):
    """DynamoDB rejected a write because of a concurrent change or throttling.

    The caller should read the item again, and then retry the write.
    """


class AwsService(Protocol):
    """A client for one AWS service.

    The Lambda function uses TimeLimitedService. The CLI has its own class, with longer time-outs.
    """

    def call(self, operation: str, **parameters: Any) -> dict[str, Any]:
        """Calls a boto3 operation, such as "get_item", and returns its response.

        Raises ConditionFailed if DynamoDB rejects a write because of a failed condition, a
        transaction conflict or throttling. The caller can retry in all three cases.
        """


@dataclass(frozen=True)
class TimeLimitedService:
    """An AWS client that gives up on each call after CALL_SECONDS.

    If DynamoDB rejects a write because of a failed condition, a conflict or throttling, the client
    raises ConditionFailed. It raises Outage for every other failure.
    """

    client: Any
    outage_reason: Reason
    report_failure: Callable[[str], None]

    def __post_init__(self) -> None:
        events = self.client.meta.events
        events.register_first("before-send", _abort_if_past_deadline, unique_id=f"{__name__}.send")
        events.register("before-parse", reject_garbled_success, unique_id=f"{__name__}.parse")

    def call(self, operation: str, **parameters: Any) -> dict[str, Any]:
        method = getattr(self.client, operation)
        with failures_as_outages(self.client, operation, self.outage_reason, self.report_failure):
            return finish_within(CALL_SECONDS, lambda: dict(method(**parameters)))


@contextmanager
def failures_as_outages(
    client: Any, operation: str, reason: Reason, report_failure: Callable[[str], None]
) -> Iterator[None]:
    """Turns any failure of the AWS call in the block into an Outage or a ConditionFailed."""
    try:
        yield
        return
    except ClientError as error:
        if is_retryable_write_error(error):
            raise ConditionFailed from None
        # Report only the error code, because AWS's error messages name accounts and roles.
        cause = error.response.get("Error", {}).get("Code") or "an error without a code"
    except Exception as error:  # noqa: BLE001 - a garbled response can raise anything
        cause = type(error).__name__
    failure = f"{client.meta.service_model.service_id} {operation} failed ({cause})"
    report_failure(failure)
    if cause in _PERMANENT_ERRORS:
        raise PermanentAwsError(reason, failure, cause) from None
    raise Outage(reason, f"{failure}. Try again.") from None


def retry_on_conflict(attempt: Callable[[], T]) -> T:
    """Returns the result of `attempt`, retrying it if it raises ConditionFailed.

    `attempt` must read its table items again on each call, because another writer may have changed
    them.
    """
    for _ in range(MAX_WRITE_ATTEMPTS):
        try:
            return attempt()
        except ConditionFailed:
            time.sleep(random.uniform(0, 0.2))  # noqa: S311 - this is jitter, not cryptography
    raise Outage(
        Reason.STORAGE_UNAVAILABLE,
        "The table is throttled, or too many changes to one tenant came at once. Try again.",
    )


@contextmanager
def best_effort() -> Iterator[None]:
    """Runs a block of optional AWS calls with a short time limit, and ignores their failures."""
    with suppress(Outage, ConditionFailed), time_limit(_BEST_EFFORT_SECONDS):
        yield


def _abort_if_past_deadline(**_: Any) -> None:
    """Stops botocore from sending a request after the caller's time limit has passed.

    When we stop waiting for an AWS call, its thread lives on, and Lambda may resume that thread in
    the next invocation. Without this check, the thread could retry a write minutes too late.
    """
    raise_if_past_deadline()


def reject_garbled_success(response_dict: dict[str, Any], **_: Any) -> None:
    """Raises if an HTTP 200 response from AWS is not JSON.

    botocore would treat such a response as an empty result, which we would mistake for a successful
    write or a missing item.
    """
    if response_dict["status_code"] == 200:
        json.loads(response_dict["body"])


def is_retryable_write_error(error: ClientError) -> bool:
    causes = [error.response.get("Error", {}), *error.response.get("CancellationReasons", ())]
    return any(cause.get("Code") in _RETRYABLE_WRITE_ERRORS for cause in causes)
