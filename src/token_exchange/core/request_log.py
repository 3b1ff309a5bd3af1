"""Writes one log entry and one set of metrics for each request.

The log entry and the metrics never contain a token or a user's name.
"""

import json
import logging
import traceback
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TextIO

from aws_lambda_powertools import Logger
from aws_lambda_powertools.metrics import EphemeralMetrics, MetricUnit

from token_exchange import __version__
from token_exchange.core.errors import Deferred, Outage, Reason, Refusal, sanitize

METRICS_NAMESPACE = "HaiiloTokenExchange"
MAX_CLAIM_NAMES = 50
MAX_NAME_LENGTH = 64

# The CloudWatch alarms in template.yaml use these metric names.
_REASON_METRICS = {
    Reason.KEY_UNAVAILABLE: "KeyHostDown",
    Reason.STORAGE_UNAVAILABLE: "StorageFailed",
    Reason.SIGNING_UNAVAILABLE: "SigningFailed",
}


@dataclass
class RequestLogEntry:
    """The log fields of one request. They are filled in step by step as the request is handled."""

    request_id: str = ""
    lambda_request_id: str | None = None
    route: str | None = None
    outcome: str = "ok"
    reason: Reason | None = None
    description: str | None = None
    token_hash: str | None = None
    key_source: str | None = None
    # These fields are set only after the signature has been verified, so that a forged token cannot
    # put its own text into the log.
    tenant_url: str | None = None
    tenant_id: str | None = None
    claim_names: Iterable[str] | None = None

    def set_refusal(self, refusal: Refusal) -> None:
        match refusal:
            case Deferred():
                self.outcome = "deferred"
            case Outage():
                self.outcome = "failed"
            case _:
                self.outcome = "refused"
        self.reason, self.description = refusal.reason, refusal.description


class RequestLog:
    def __init__(self, service: str, stream: TextIO) -> None:
        self.service = service  # The stack's name.
        self._stream = stream
        # Powertools caches loggers by name, together with their stream. Two local stacks in one
        # process have the same `service`, and must not write to the same stream.
        name = f"{service}-{id(stream)}"
        # Force the level to INFO, because the CLI's `refusals` command needs the INFO entries.
        # Powertools lets AWS_LAMBDA_LOG_LEVEL override its `level` argument, and warns when that
        # happens. So we hide the warning, and then set the level directly with `logging`.
        with warnings.catch_warnings(action="ignore"):
            self._logger = Logger(service=name, level="INFO", stream=stream, location=None)
        self._logger.append_keys(service=service)
        logging.getLogger(name).setLevel(logging.INFO)

    def record(self, log_entry: RequestLogEntry) -> None:
        claim_names = _bounded(log_entry.claim_names) if log_entry.reason else None
        fields = vars(log_entry) | {"claim_names": claim_names, "version": __version__}
        # In the log, the tenant URL's field is named `issuer`. Users' queries rely on that name.
        fields["issuer"] = fields.pop("tenant_url")
        self._logger.info("attempt", extra=fields)
        names = [log_entry.outcome.title()]
        if log_entry.outcome == "failed" and log_entry.reason in _REASON_METRICS:
            names.append(_REASON_METRICS[log_entry.reason])
        if log_entry.key_source == "stale":
            names += ["StaleKeyUsed", "KeyHostDown"]
        self.count(*dict.fromkeys(names))

    def count(self, *names: str) -> None:
        # The service name is the metrics' only dimension. CloudWatch charges for each distinct
        # dimension value, so never use a value from a request as a dimension.
        metrics = EphemeralMetrics(service=self.service, namespace=METRICS_NAMESPACE)
        for name in names:
            metrics.add_metric(name, MetricUnit.Count, 1)
        self.write_line(json.dumps(metrics.serialize_metric_set()))

    def write_line(self, line: str) -> None:
        self._stream.write(line + "\n")
        self._stream.flush()

    def warn(self, failure: str) -> None:
        self._logger.warning(failure)

    def log_unexpected_error(self, error: Exception, request_id: str) -> None:
        # Log where the error was raised, but not its message, which could quote a token.
        frames = [f"{f.filename}:{f.lineno}" for f in traceback.extract_tb(error.__traceback__)]
        self._logger.error(type(error).__name__, extra={"request_id": request_id, "frames": frames})


def _bounded(names: Iterable[str] | None) -> list[str] | None:
    if names is None:
        return None
    # Sort the `cfg.*` claims last. A widget can have many of them, and they would otherwise push
    # the more useful names out of the truncated list.
    by_interest = sorted(names, key=lambda name: (name.startswith("cfg."), name))
    return [sanitize(name[:MAX_NAME_LENGTH]) for name in by_interest[:MAX_CLAIM_NAMES]]
