"""Checks a stack's public routes, and then asks its Lambda function to run a self-check."""

from base64 import b64decode
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from token_exchange.tokens.signing_keys import ALGORITHM
from token_exchange_tools.common.errors import ToolError
from token_exchange_tools.common.steps import Step
from token_exchange_tools.common.urls import parse_page_origin
from token_exchange_tools.operations.diagnosis.doctor import (
    check_service,
    parse_service_url,
    published_keys,
)
from token_exchange_tools.operations.stack.deployment import Deployment
from token_exchange_tools.operations.stack.versions import cli_is_older

# This event makes the Lambda function run its self-check. An older release has no self-check. The
# `detail-type` makes such a release treat the event as a harmless scheduled run, instead of an
# error.
SELF_CHECK = {"self_check": True, "detail-type": "Scheduled Event"}


def check_stack(stack: Deployment, typed_url: str | None, origins: Sequence[str]) -> Iterator[Step]:
    """Checks the stack, and yields the result of each check.

    The Lambda function is invoked directly for its self-check, so that check runs even if the
    service URL is unreachable.
    """
    url, is_reachable = parse_service_url(typed_url or stack.url), True
    # Validate the origins now, so that a typing error is not reported as a failure of the stack.
    origins = list(map(parse_page_origin, origins))
    yield Step("Version", True, cli_is_older(stack.version) or stack.version)
    try:
        yield from check_service(url, origins)
    except ToolError as error:
        is_reachable = False
        advice = "Check your network and any proxy, then DomainName and TokenIssuer."
        yield Step("The service's URL", False, f"{error}\n{advice}")
    try:
        report = _self_check(stack)
    except ToolError as error:
        yield Step("The function's self-check", False, str(error))
        return
    yield from (Step(step["name"], step["ok"], step["detail"]) for step in report["steps"])
    if is_reachable and report["signature"]:
        yield _verified_at(url, report["signed_text"].encode(), b64decode(report["signature"]))


def _self_check(stack: Deployment) -> Mapping[str, Any]:
    report = stack.invoke and stack.invoke(SELF_CHECK)
    if not isinstance(report, dict) or "steps" not in report:
        raise ToolError(
            "The deployed release has no self-check. Upgrade the stack: "
            "docs/guides/upgrade.md has the steps for sam deploy."
        )
    return report


def _verified_at(url: str, content: bytes, signature: bytes) -> Step:
    keys = [key for key in published_keys(url) if key.algorithm_name == ALGORITHM]
    ok = any(key.Algorithm.verify(content, key.key, signature) for key in keys)
    advice = f"{url} does not publish this function's key. It may point to another stack."
    if not keys:
        advice = f"{url} returned no key, so the signature could not be checked."
    return Step("The JWKS verifies the signature", ok, "" if ok else advice)
