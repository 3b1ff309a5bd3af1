"""Gives a customer access to your plug-in for as long as its subscription is paid.

Set the environment variable TOKEN_EXCHANGE_FUNCTION to the stack's FunctionArn output.
"""

import json
import os
from typing import Any

import boto3


class AdminApiError(Exception):
    def __init__(self, result: dict[str, Any]) -> None:
        super().__init__(f"{result['reason']}: {result['description']}")
        self.reason, self.retryable = result["reason"], result["retryable"]


def admin(action: str, tenant_url: str, **fields: object) -> dict[str, Any]:
    response = boto3.client("lambda").invoke(
        FunctionName=os.environ["TOKEN_EXCHANGE_FUNCTION"],
        Payload=json.dumps({"admin": action, "tenant_url": tenant_url, **fields}),
    )
    result = json.load(response["Payload"])
    if "FunctionError" in response:
        raise RuntimeError(f"The token exchange function failed: {result}")
    if not result["ok"]:
        raise AdminApiError(result)
    return result


def update_customer(tenant_url: str, order: str, is_paid: bool) -> str | None:
    """Allows or blocks a customer. Returns a pairing code to show, if the customer needs one.

    Call this only for a URL that the person has proved to control. Payment web-hooks can arrive
    late or twice, so take `is_paid` from the subscription's current state, not from the web-hook.
    """
    if not is_paid:
        admin("block", tenant_url, reference=order)
        return None
    admin("allow", tenant_url, reference=order)
    try:
        # With `enforce_on_first_use`, a payment never locks out users who can already sign in.
        return admin("pair", tenant_url, reference=order, enforce_on_first_use=True)["pairing_code"]
    except AdminApiError as error:
        if error.reason == "already_paired":
            return None  # The code in the customer's settings still works.
        raise
