"""Repeats the CLI's AWS calls for about a minute while the network or an AWS service is down.

botocore's own retries are not enough. For DynamoDB they all happen within about three seconds, and
they cannot tell the operator that the CLI is waiting.
"""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from token_exchange.core.deadline import in_background
from token_exchange_tools.operations.stack.failures import AwsFailure, no_answer_from

T = TypeVar("T")

_RETRY_SECONDS = 60
_PAUSES = (0.1, 0.4, 0.5, 1, 2, 2, *[3] * 18)  # In seconds. The sum is _RETRY_SECONDS.
_QUIET_SECONDS = 0.9  # The operator is not told about an outage shorter than this.
# An action is retried for at least this long, even if the outage's time limit has already passed.
_MIN_SECONDS = 3


@dataclass
class _Outage:
    """A period in which AWS calls fail. All threads stop retrying _RETRY_SECONDS after it began."""

    started_at: float
    has_notified: bool = False


@dataclass
class _FailingAction:
    outage: _Outage
    retry_until: float
    failure: AwsFailure
    skip_until: float = 0


class Retries:
    """Retries failed AWS calls. A command waits a total of about a minute for each outage.

    Failures are tracked for each action, such as dynamodb:GetItem. A successful read does not reset
    the time limit for writes, because a service can answer reads while it fails every write.
    """

    def __init__(self, notify: Callable[[str], None]) -> None:
        self._notify = notify
        self._lock = threading.Lock()
        self._failing: dict[str, _FailingAction] = {}
        # If no call has succeeded since the last failure, the network may be down. If another
        # service fails next, that failure counts as the same outage, so the command does not wait
        # twice.
        self._unbroken_outage: _Outage | None = None

    def run(self, action: str, call: Callable[[], T]) -> T:
        """Returns the result of `call`, and retries its temporary failures.

        Once the retries have run out, further calls of this action fail at once.
        """
        failing = self._failing.get(action)
        if failing and time.monotonic() < failing.skip_until:
            raise failing.failure
        pauses = iter(_PAUSES)
        while True:
            started_at = time.monotonic()
            try:
                result = self._attempt(action, call)
            except AwsFailure as failure:
                if not failure.is_temporary:
                    self._note_answer(action)
                    raise
                seconds_left = self._note_failure(action, failure, started_at)
                pause = next(pauses, None)
                if pause is None or seconds_left <= 0:
                    raise
                time.sleep(min(pause, seconds_left))
            except Exception:
                # Any other error is a response from AWS, such as a failed DynamoDB condition.
                self._note_answer(action)
                raise
            else:
                self._note_answer(action)
                return result

    def failure_of(self, service: str) -> AwsFailure | None:
        """Returns the last failure of a service that is still down."""
        with self._lock:
            failing = self._failing_action_of(service)
        return failing.failure if failing else None

    def _attempt(self, action: str, call: Callable[[], T]) -> T:
        with self._lock:
            failing = self._failing_action_of(_service_of(action))
        if not failing:
            # Stay in the caller's thread, because the AWS profile may prompt for an MFA code.
            return call()
        # Run the retry in another thread, so that we can stop waiting for it at the time limit.
        seconds_left = failing.outage.started_at + _RETRY_SECONDS - time.monotonic()
        try:
            return in_background(call).result(max(seconds_left, _MIN_SECONDS))
        except TimeoutError:
            raise no_answer_from(_service_of(action), is_temporary=True) from None

    def _note_answer(self, action: str) -> None:
        with self._lock:
            self._failing.pop(action, None)
            self._unbroken_outage = None

    def _note_failure(self, action: str, failure: AwsFailure, started_at: float) -> float:
        """Records a temporary failure. Returns the seconds for which the action may be retried."""
        with self._lock:
            if action not in self._failing:
                other = self._failing_action_of(_service_of(action))
                outage = other.outage if other else self._unbroken_outage or _Outage(started_at)
                retry_until = max(outage.started_at + _RETRY_SECONDS, started_at + _MIN_SECONDS)
                self._failing[action] = _FailingAction(outage, retry_until, failure)
            failing, now = self._failing[action], time.monotonic()
            failing.failure, self._unbroken_outage = failure, failing.outage
            waited = now - failing.outage.started_at
            if now >= failing.retry_until:
                # The retries have run out. Still allow one attempt each minute, so that a
                # long-running command notices when the service is back.
                failing.skip_until = now + _RETRY_SECONDS
            elif waited >= _QUIET_SECONDS and not failing.outage.has_notified:
                failing.outage.has_notified = True
                self._notify(
                    f"{failure}\nWaiting for AWS, and retrying for up to a minute. "
                    "Press Ctrl-C to stop."
                )
            return failing.retry_until - now

    def _failing_action_of(self, service: str) -> _FailingAction | None:
        return next((f for name, f in self._failing.items() if _service_of(name) == service), None)


def _service_of(action: str) -> str:
    return action.partition(":")[0]
