"""One invocation: a request goes to http/, and the schedule's tick to upkeep.py."""

from collections.abc import Mapping
from typing import Any

from token_exchange.core.deadline import time_limit
from token_exchange.http.gateway import answer
from token_exchange.service import Service

# Below the function's time-out, so that the caller gets our 503 and not the gateway's error.
REQUEST_SECONDS = 13


def handle(service: Service, event: Mapping[str, Any], context: object = None) -> dict[str, Any]:
    with time_limit(REQUEST_SECONDS):
        if event.get("detail-type") == "Scheduled Event":
            return service.upkeep.run()
        return answer(service, event, getattr(context, "aws_request_id", None))
