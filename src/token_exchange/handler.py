"""Dispatches an invocation: an HTTP request, an admin request, a scheduled run or a self-check.

The CLI's `doctor` command requests the self-check.
"""

from collections.abc import Mapping
from typing import Any

from token_exchange.core.deadline import time_limit
from token_exchange.http.gateway import handle_request
from token_exchange.service import Service

# The time limit for one invocation. It is shorter than Lambda's time-out, so that a slow request
# gets our 503 response instead of an API Gateway error.
REQUEST_SECONDS = 13


def handle(service: Service, event: Mapping[str, Any], context: object = None) -> dict[str, Any]:
    with time_limit(REQUEST_SECONDS):
        # An HTTP client cannot set the event fields below, because API Gateway builds the event.
        # Only a caller with the IAM permission to invoke this function can set them. An event with
        # `tenant_url` also goes to the admin API, which reports a misspelt `admin` field.
        if ("admin" in event or "tenant_url" in event) and "requestContext" not in event:
            # Imported here to keep the admin API out of the cold start.
            from token_exchange.admin.actions import handle_admin_request

            return handle_admin_request(service, event)
        if event.get("self_check") is True:
            # Imported here to keep the self-check out of the cold start.
            from token_exchange.self_check.report import run_self_check

            return run_self_check(service)
        if event.get("detail-type") == "Scheduled Event":
            return service.maintenance.run()
        return handle_request(service, event, getattr(context, "aws_request_id", None))
